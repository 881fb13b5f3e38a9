//! What the VM needs from a JIT, and the watchpoints that it keeps for one.
//!
//! Compiled functions do not appear in a thread's frame stack. Whenever the VM needs true frames
//! (to collect, to raise an error, for the debug library, or because code became invalid) it asks
//! the tier to *materialise* them. The compiled code is then abandoned: it returns as soon as it
//! regains control, and the interpreter goes on with the frames. A yield materialises them too,
//! unless the tier *parks* them until the next resume.
//!
//! Compiled code may take a field of a *watched* table for a constant. The dependence is recorded
//! on the key: a store under that key into any watched table invalidates the code. A key that is
//! overwritten a few times becomes *volatile*; it is never a constant again, and stores under it
//! may be cached.

use crate::code::Insn;
use crate::shape::ShapeWord;
use crate::table::UNWATCHABLE;
use crate::{Liveness, Result, Str, Table, Thread, Value, Vm};
use std::any::Any;
use std::rc::Rc;

/// What the driver does next.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Step {
    /// Interpret the top frame from its `pc`.
    Continue,
    /// The frame called in this slot has returned: finish what the top frame was doing.
    Returned(u32),
}

/// Stands for the metatables of the basic types among the things that code depends on.
/// That of strings is guarded instead, since sandboxes swap it all the time.
pub const TYPE_METATABLES: u64 = 1;

/// Stands for [`Vm::meta_keys`].
pub const META_KEYS: u64 = 2;
/// Stands for [`Vm::upvalues_joined`].
pub const UPVALUES_JOINED: u64 = 3;

/// When code is compiled and installed.
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub enum Mode {
    /// On a thread of its own, while the script runs on.
    #[default]
    Background,
    /// At once, so that a run can be repeated.
    Sync,
    /// At once, after a couple of runs.
    Eager,
}

impl Mode {
    /// The mode that users call by this name; none for `off`.
    pub fn named(name: &str) -> Result<Option<Mode>, String> {
        match name {
            "off" => Ok(None),
            "on" => Ok(Some(Mode::Background)),
            "sync" => Ok(Some(Mode::Sync)),
            "eager" => Ok(Some(Mode::Eager)),
            _ => Err(format!("unknown JIT mode '{name}' (use on, off, sync or eager)")),
        }
    }

    /// The mode that `PERILUNE_JIT` names; the default if it is unset or empty.
    pub fn from_environment() -> Result<Option<Mode>, String> {
        match std::env::var_os("PERILUNE_JIT").filter(|name| !name.is_empty()) {
            Some(name) => {
                Self::named(&name.to_string_lossy()).map_err(|error| format!("PERILUNE_JIT: {error}"))
            }
            None => Ok(Some(Mode::default())),
        }
    }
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

    /// Materialises the compiled frames of one thread, or of all.
    fn materialize(&self, vm: &mut Vm, thread: Option<Thread>);

    /// Another context becomes current. Gives the previous one's words.
    fn swap_activations(&self, next: Activations) -> Activations;

    /// Discards the code that depends on the object at this address.
    fn invalidate(&self, vm: &mut Vm, address: u64);

    /// Marking is complete: discards the code that refers to dead objects, and in a major
    /// collection marks the shapes that code tests.
    fn sweep(&self, vm: &mut Vm, liveness: Liveness, major: bool);
}

const DEPENDED_ON: u8 = 0x80;
const VOLATILE: u8 = 3;

impl Str {
    /// Whether fields of this name change too often to be constants.
    pub fn is_volatile(self) -> bool {
        self.watch.get() == VOLATILE
    }

    /// Whether a store under this key into a watched table would invalidate code.
    pub fn is_depended_on(self) -> bool {
        self.watch.get() & DEPENDED_ON != 0
    }

    /// Makes the next store under this key, which is not volatile, invalidate what depends on it.
    pub fn depend_on(self) {
        self.watch.set(self.watch.get() | DEPENDED_ON);
    }
}

impl Table {
    /// Starts watching; false if the table cannot be watched.
    pub fn watch(self) -> bool {
        if !self.has_flag(UNWATCHABLE) {
            self.shape.set(self.shape.get().with(ShapeWord::WATCHED));
        }
        !self.has_flag(UNWATCHABLE)
    }
}

impl Vm {
    /// The JIT, if there is one. It lives as long as the state.
    #[inline(always)]
    pub fn tier<'a>(&self) -> Option<&'a dyn Tier> {
        // SAFETY: the tier is set at creation and dropped last.
        self.tier.as_ref().map(|tier| unsafe { &*Rc::as_ptr(tier) })
    }

    /// Makes the frame stack of `thread` complete.
    #[inline]
    pub fn sync_frames(&mut self, thread: Thread) {
        if thread.activations.get() > 0
            && let Some(tier) = self.tier()
        {
            tier.materialize(self, Some(thread));
        }
    }

    /// Discards the code that depends on the object at this address.
    pub(crate) fn invalidate(&mut self, address: u64) {
        if let Some(tier) = self.tier() {
            tier.invalidate(self, address);
        }
    }

    #[cold]
    pub(crate) fn before_watched_store(&mut self, table: Table, key: Str, value: Value) {
        if key.is_volatile() {
            return;
        }
        let (old, depended_on) = (self.get_short(table, key), key.watch.get() & DEPENDED_ON != 0);
        if old.is_nil() && (value.is_nil() || !depended_on) {
            return;
        }
        // Functions are redefined now and then; data that changes once will change again.
        let is_data = depended_on && !old.is_nil() && !old.is_function();
        key.watch.set(if is_data { VOLATILE } else { (key.watch.get() & !DEPENDED_ON) + 1 });
        if depended_on {
            self.invalidate(key.address());
        }
    }

    /// Notes that some table now has a key with these [`ShapeWord`] flags.
    #[inline]
    pub(crate) fn note_meta_keys(&mut self, flags: u32) {
        if flags & !self.meta_keys != 0 {
            self.meta_keys |= flags;
            self.invalidate(META_KEYS);
        }
    }

    #[cold]
    pub(crate) fn stop_watching(&mut self, table: Table) {
        self.invalidate(table.address());
        // The globals get a metatable once, to catch typos; what changes one again keeps changing.
        if table.metatable().is_some() {
            table.set_flag(UNWATCHABLE);
            table.shape.set(table.shape.get().without(ShapeWord::WATCHED));
        }
    }
}
