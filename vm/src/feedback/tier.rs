//! What the VM needs from a JIT.
//!
//! Compiled functions do not appear in a thread's frame stack. To tell which functions are running and
//! where, the VM *reads them in place*. Whenever it needs true frames (to collect, to call a message handler, to
//! reach local variables, or because code became invalid) it asks the tier to *materialise* them. The
//! compiled code is then abandoned: it returns as soon as it regains control, and the interpreter goes on
//! with the frames. A yield materialises them too, unless the tier *parks* them until the next resume.

use crate::object::code::Insn;
use crate::object::thread::FrameView;
use crate::{Liveness, Result, Signals, Thread, Vm};
use std::any::Any;
use std::rc::Rc;

pub use super::mode::Mode;
pub use crate::object::watch::{TYPE_METATABLES, UPVALUES_JOINED, meta_key};

/// The signals that compiled code may leave to its next poll, when a call has returned to it.
pub const IGNORED_AFTER_CALLS: u32 = Signals::COLLECT | Signals::COUNT_HOOK;

/// What the driver does next.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Step {
    /// Interpret the top frame from its `pc`.
    Continue,
    /// The frame called in this slot has returned: finish what the top frame was doing.
    Returned(u32),
}

impl Step {
    /// Finish what the top frame was doing. No driver has this slot as its boundary, so none takes it for its end.
    pub const FINISH_TOP: Step = Step::Returned(u32::MAX);
}

/// When the interpreter turns to the tier.
#[derive(Clone, Copy)]
pub struct Thresholds {
    /// Calls of a function.
    pub calls: u32,
    /// Iterations of a loop.
    pub iterations: u32,
    /// What compiled code calls to have a function interpreted.
    pub interpreter_entry: usize,
}

/// The two words by which the tier finds the compiled frames of one [`crate::context`]; zeros for none.
#[derive(Clone, Copy, Default)]
pub struct Activations(pub [usize; 2]);

/// A JIT compiler.
pub trait Tier: Any {
    /// Fixed for the life of the state.
    fn thresholds(&self) -> Thresholds;

    /// The top frame has just been pushed, with its arguments up to the top. Runs it, or declines.
    fn enter_function(&self, vm: &mut Vm) -> Option<Result<Step>>;

    /// The top frame is at the head of a loop that `counter` counts. Runs the loop, or declines.
    fn enter_loop(&self, vm: &mut Vm, counter: &Insn) -> Option<Result<Step>>;

    /// The yield in slot `func` has returned to frames that the tier has parked. Goes on with them.
    fn unpark(&self, vm: &mut Vm, func: u32) -> Result<Step>;

    /// The compiled frames of a thread that are making calls, innermost first. It changes nothing.
    fn read_frames<'a>(&'a self, vm: &'a Vm, thread: Thread) -> Box<dyn Iterator<Item = FrameView> + 'a>;

    /// The first of those.
    fn read_innermost(&self, vm: &Vm, thread: Thread) -> Option<FrameView>;

    /// Whether the top frame of `thread` stands for compiled code, which is then making no call. A signal
    /// handler may ask.
    fn is_running(&self, thread: Thread) -> bool;

    /// Materialises the compiled frames of one thread, or of all.
    fn materialize(&self, vm: &mut Vm, thread: Option<Thread>);

    /// Another context becomes current. Gives the previous one's words.
    ///
    /// # Safety
    /// `next` is the default, or came from this function for a context whose native frames are still there.
    unsafe fn swap_activations(&self, next: Activations) -> Activations;

    /// Discards the code that depends on the object at this address.
    fn invalidate(&self, vm: &mut Vm, address: u64);

    /// Marking is complete: discards the code that refers to dead objects, and in a major
    /// collection marks the shapes that code tests.
    fn sweep(&self, vm: &mut Vm, liveness: Liveness, major: bool);
}

impl Vm {
    /// The JIT, if there is one.
    #[inline(always)]
    pub fn tier(&self) -> Option<&dyn Tier> {
        self.feedback.tier.as_deref()
    }

    /// Its address, or null. This takes one load, where a `dyn Tier` must be found in its `Rc`.
    #[inline(always)]
    pub fn tier_address(&self) -> *const () {
        self.feedback.tier_address
    }

    /// Calls `body` with the JIT, if there is one, and lends it the state as well.
    #[inline(always)]
    pub(crate) fn with_tier<T>(&mut self, body: impl FnOnce(&dyn Tier, &mut Vm) -> T) -> Option<T> {
        let tier = Rc::as_ptr(self.feedback.tier.as_ref()?);
        // SAFETY: the tier is replaced only before there is any function to run, and so never while it is at
        // work. The state that owns it outlives this borrow.
        Some(body(unsafe { &*tier }, self))
    }

    /// The compiled frames of `thread`, innermost first, read in place.
    pub fn compiled_frames(&self, thread: Thread) -> impl Iterator<Item = FrameView> {
        let tier = self.feedback.tier.as_ref().filter(|_| thread.activations.get() > 0);
        tier.map(|tier| tier.read_frames(self, thread)).into_iter().flatten()
    }

    /// The first of those.
    pub(crate) fn innermost_compiled(&self, thread: Thread) -> Option<FrameView> {
        self.tier().filter(|_| thread.activations.get() > 0)?.read_innermost(self, thread)
    }

    /// Makes the frame stack of `thread` complete.
    #[inline]
    pub fn materialize_frames(&mut self, thread: Thread) {
        if thread.activations.get() > 0 {
            self.with_tier(|tier, vm| tier.materialize(vm, Some(thread)));
        }
    }

    /// Discards the code that depends on the object at this address.
    pub(crate) fn invalidate(&mut self, address: u64) {
        self.with_tier(|tier, vm| tier.invalidate(vm, address));
    }

    /// Makes the frame stacks of all threads complete.
    pub(crate) fn materialize_all_frames(&mut self) {
        self.with_tier(|tier, vm| tier.materialize(vm, None));
    }
}
