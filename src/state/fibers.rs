//! Running a task's coroutine on a native stack of its own, so that it can be suspended anywhere.
//!
//! A yield returns through the Rust code beneath it, which `gsub`, `sort` and a resume cannot do. A fiber
//! leaves that code where it is. Most waits are plain yields all the same: the fiber then ends, and its
//! stack serves the next poll. So only a task that is suspended where it could not yield keeps one.
//!
//! Three rules make that sound, although the state may move to another thread and the task may be
//! dropped or forgotten anywhere:
//!
//! - **Only our own frames are suspended.** They hold nothing but parts of the state, and nothing that
//!   belongs to a thread. The host's frames could hold anything, so whenever the host's code runs Lua,
//!   suspension is barred until that has returned. The VM bars it beneath C.
//! - **The state owns the suspended fibers**, and not the task. So their frames move with the state, and
//!   last as long as the VM's lists point into them.
//! - **A fiber always runs to its end.** To cancel one is to resume it under a stop, which makes every
//!   frame return. Nothing is unwound, and no Lua code runs.

use crate::{Error, Result, State, Thread};
use corosensei::stack::{DefaultStack, Stack};
use corosensei::{Coroutine, CoroutineResult, Yielder};
use perilune_vm::context::FiberId;
use perilune_vm::gc::Charge;
use perilune_vm::native_stack::stack_pointer;
use perilune_vm::{self as vm, Resumed, Vm};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::ops::Range;
use std::ptr::{self, NonNull};

/// Address space, of which only the pages that get used are resident.
const STACK_SIZE: usize = 2 << 20;
/// What a suspended fiber is taken to keep resident beyond its frames, for calls that have returned.
const TOUCHED_BELOW: usize = 16 << 10;
const MAX_SPARE_STACKS: usize = 8;

thread_local! {
    /// States share them, since a thread polls one task at a time.
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// What a fiber hands over when it is suspended.
struct Suspension {
    /// The fiber's frames hold exclusive references to the VM, which others use meanwhile. That this
    /// escapes from the innermost one tells the optimiser so.
    _vm: *mut Vm,
    stack_pointer: usize,
}

struct Fiber {
    id: FiberId,
    frames: Coroutine<*mut Vm, Suspension, Resumed>,
    stack: Range<usize>,
    /// What counts against the memory limit while it is suspended.
    charge: Charge,
    /// The frames refer to it, whatever becomes of the task.
    coroutine: Thread,
}

/// What the running fiber needs to suspend itself. It lies in that fiber's first frame.
pub(crate) struct Running {
    id: FiberId,
    yielder: *const Yielder<*mut Vm, Suspension>,
}

/// A state's fibers.
#[derive(Default)]
pub(crate) struct Fibers {
    /// The fiber that the caller is on, unless a frame of the host's is on it too.
    suspendable: Option<NonNull<Running>>,
    /// By the coroutine that each is running.
    suspended: FxHashMap<Thread, Fiber>,
}

impl Fiber {
    /// A fiber that will resume `coroutine` with the top `arguments` values of its stack.
    fn new(lua: &mut State, coroutine: Thread, arguments: usize) -> Result<Self> {
        let spare = SPARE_STACKS.try_with(|spares| spares.borrow_mut().pop()).ok().flatten();
        let memory =
            spare.map_or_else(|| DefaultStack::new(STACK_SIZE), Ok).map_err(|_| Error::out_of_memory())?;
        let stack = memory.base().get() - STACK_SIZE..memory.base().get();
        let thread = coroutine.raw(lua)?;
        let id = lua.vm.open_fiber(thread, stack.clone())?;
        let frames = Coroutine::with_stack(memory, move |yielder: &Yielder<_, _>, vm: *mut Vm| {
            // SAFETY: the resumer lends the VM whenever this runs, and a VM does not move.
            let lua = State::of(unsafe { &mut *vm });
            let running = Running { id, yielder };
            lua.host_mut().tasks.fibers.suspendable = Some(NonNull::from(&running));
            lua.vm.resume(thread, arguments)
        });
        Ok(Self { id, frames, stack, charge: Charge::default(), coroutine })
    }

    /// Goes on until the coroutine yields or ends, or else keeps the fiber in the state.
    fn run(mut self, lua: &mut State) -> Option<Resumed> {
        /// The pointer must not outlast the fiber's turn, even in a panic.
        struct Restore<'a>(&'a mut State, Option<NonNull<Running>>);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.host_mut().tasks.fibers.suspendable = self.1;
            }
        }
        self.charge.hand_over(self.charge.bytes());
        let outer = lua.host_mut().tasks.fibers.suspendable.take();
        let restore = Restore(lua, outer);
        // SAFETY: the frames are on the fiber's stack. They are not running, since they are ours, and
        // they are kept below until they have ended.
        let outcome = unsafe { restore.0.vm.in_fiber(self.id, |vm| self.frames.resume(ptr::from_mut(vm))) };
        drop(restore);
        match outcome {
            CoroutineResult::Return(resumed) => {
                lua.vm.close_fiber(self.id);
                keep_spare(self.frames.into_stack());
                Some(resumed)
            }
            CoroutineResult::Yield(Suspension { stack_pointer, .. }) => {
                // If it is elsewhere, the fiber has filled its stack and gone on in a segment.
                let depth = if self.stack.contains(&stack_pointer) {
                    self.stack.end - stack_pointer
                } else {
                    STACK_SIZE
                };
                lua.vm.heap.charge_regardless(&mut self.charge, depth + TOUCHED_BELOW);
                lua.host_mut().tasks.fibers.suspended.insert(self.coroutine.clone(), self);
                None
            }
        }
    }
}

fn keep_spare(stack: DefaultStack) {
    // A thread that is ending has no list any more, and the stack is then unmapped.
    let _ = SPARE_STACKS.try_with(|spares| {
        let mut spares = spares.borrow_mut();
        if spares.len() < MAX_SPARE_STACKS {
            spares.push(stack);
        }
    });
}

impl State {
    /// Resumes `coroutine` on a fiber, with the top `arguments` values of its stack, or goes on with the
    /// fiber that it is suspended in. It gives nothing if the fiber is suspended again.
    pub(crate) fn resume_on_fiber(&mut self, coroutine: Thread, arguments: usize) -> Result<Option<Resumed>> {
        let fiber = match self.host_mut().tasks.fibers.suspended.remove(&coroutine) {
            Some(fiber) => fiber,
            None => Fiber::new(self, coroutine, arguments)?,
        };
        Ok(fiber.run(self))
    }

    /// Bars suspension while the host's code is running Lua. The result is for [`State::lift_bar`].
    #[inline(always)]
    pub(crate) fn bar_suspension(&mut self) -> Option<NonNull<Running>> {
        self.host_mut().tasks.fibers.suspendable.take()
    }

    #[cold]
    pub(crate) fn lift_bar(&mut self, fiber: NonNull<Running>) {
        self.host_mut().tasks.fibers.suspendable = Some(fiber);
        self.end_overdue_slice();
    }

    pub(crate) fn can_suspend(&mut self) -> bool {
        let running = self.host().tasks.fibers.suspendable;
        // SAFETY: it is set only while its fiber runs.
        running.is_some_and(|running| self.vm.can_suspend(unsafe { running.as_ref() }.id))
    }

    /// A safe point: suspends the running fiber until its task is next polled, or raises the stop that it
    /// is resumed under. It gives false at once if the fiber cannot be suspended here.
    ///
    /// No callback may be running this, since only those that run Lua bar suspension.
    pub(crate) fn try_suspend(&mut self) -> vm::Result<bool> {
        self.vm.check_stop()?;
        let Some(running) = self.can_suspend().then(|| self.bar_suspension()).flatten() else {
            return Ok(false);
        };
        let suspension = Suspension { _vm: &raw mut self.vm, stack_pointer: stack_pointer() };
        // SAFETY: both are in the first frames of the fiber that this is running on.
        unsafe { (*running.as_ref().yielder).suspend(suspension) };
        self.host_mut().tasks.fibers.suspendable = Some(running);
        self.vm.check_stop().map(|()| true)
    }

    /// Ends the fiber that `coroutine` is suspended in, if there is one, and leaves the coroutine dead.
    /// Gives the to-be-closed values that were pending, innermost first, for the caller to unroot.
    pub(crate) fn cancel_fiber(&mut self, coroutine: &Thread) -> Option<Vec<vm::Root>> {
        let fiber = self.host_mut().tasks.fibers.suspended.remove(coroutine)?;
        let thread = coroutine.raw(self).expect("a fiber runs a coroutine of its own state");
        self.vm.signals.stop(vm::Stop::Cancel);
        fiber.run(self).expect("a fiber is not suspended under a stop");
        // The error is only the stop, which a coroutine that is closed no longer has.
        if self.vm.close_thread(thread).is_err() {
            thread.pop();
        }
        self.vm.signals.withdraw(vm::Stop::Cancel);
        Some(self.vm.take_unclosed())
    }

    /// As [`State::cancel_fiber`], for a task whose variables are not to be closed.
    pub(crate) fn discard_fiber(&mut self, coroutine: &Thread) {
        for root in self.cancel_fiber(coroutine).unwrap_or_default() {
            self.vm.unroot(root);
        }
    }

    /// Ends every suspended fiber, as must be done before the state is closed.
    pub(crate) fn discard_fibers(&mut self) {
        let coroutines: Vec<Thread> = self.host().tasks.fibers.suspended.keys().cloned().collect();
        for coroutine in &coroutines {
            self.discard_fiber(coroutine);
        }
    }
}
