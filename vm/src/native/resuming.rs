//! `coroutine.resume`, and the functions that `coroutine.wrap` makes. Compiled code has its own way into both.

use crate::exec::switch::{AfterResume, Resumption};
use crate::feedback::tier::Step;
use crate::{Builtin, Called, Intrinsic, NativeFn, Result, Resumed, Status, Thread, Throw, Value, Vm};

/// `coroutine.resume`.
pub static RESUME: Builtin = Builtin::new("coroutine.resume", resume).intrinsic(Intrinsic::Resume);

/// In a static, it has one address.
static RESUME_WRAPPED: NativeFn = resume_wrapped;

fn resume(vm: &mut Vm) -> Result<usize> {
    let thread = vm.arg(1).as_thread().ok_or_else(|| vm.type_error(1, "thread"))?;
    let resumed = vm.resume_from_here(thread, vm.arg_count() - 1)?;
    after_resume(vm, thread, resumed)
}

#[inline]
fn after_resume(vm: &mut Vm, _: Thread, resumed: Resumed) -> Result<usize> {
    let succeeded = !matches!(resumed, Resumed::Failed(_));
    if !succeeded {
        vm.check_stop()?;
    }
    vm.set_arg(1, succeeded);
    Ok(vm.arg_count())
}

fn resume_wrapped(vm: &mut Vm) -> Result<usize> {
    let thread = vm.current_native().upvalue(0).as_thread();
    let thread = thread.ok_or_else(|| vm.error("cannot resume non-suspended coroutine"))?;
    // The debug library can replace the upvalue meanwhile, so the frame keeps the thread alive.
    vm.insert_arg(1, thread);
    let resumed = vm.resume_from_here(thread, vm.arg_count() - 1)?;
    after_wrapped(vm, thread, resumed)
}

#[inline]
fn after_wrapped(vm: &mut Vm, thread: Thread, resumed: Resumed) -> Result<usize> {
    match resumed {
        Resumed::Yielded(count) | Resumed::Returned(count) => Ok(count),
        Resumed::Failed(status) => Err(propagate(vm, thread, status)),
    }
}

/// Raises the error on top, after closing the coroutine if it died of it.
#[cold]
fn propagate(vm: &mut Vm, thread: Thread, mut status: Status) -> Throw {
    vm.take_last_look_if_stopped();
    let mut error = vm.arg(vm.arg_count());
    if !matches!(thread.status.get(), Status::Ok | Status::Yield)
        && let Err(last) = vm.close_thread(thread)
    {
        status = last;
        error = thread.pop();
    }
    match vm.check_stop() {
        Ok(()) => vm.throw_at(error, usize::from(status != Status::Memory)),
        Err(stop) => stop,
    }
}

#[inline(always)]
fn ending_of(resumption: Resumption) -> AfterResume {
    if resumption.is_wrapped { after_wrapped } else { after_resume }
}

impl Vm {
    /// The function that `coroutine.wrap` gives for a thread.
    pub fn wrap_coroutine(&mut self, thread: Thread) -> Result<Value> {
        Ok(self.new_native(RESUME_WRAPPED, 0, &[thread.into()])?.into())
    }

    /// The coroutine that a function resumes, if `coroutine.wrap` has made it.
    #[inline(always)]
    pub fn wrapped_coroutine(function: Value) -> Option<Thread> {
        let native =
            function.as_native().filter(|native| std::ptr::fn_addr_eq(native.function, RESUME_WRAPPED))?;
        native.upvalue(0).as_thread()
    }

    /// Makes a call for compiled code. `unpark` runs the coroutine's parked frames, given the number of the results
    /// of their yield and the first. Quick results come likewise, and only if that code is to go on.
    ///
    /// # Safety
    /// It must have parked frames just below its top one, [`Vm::can_switch`] must allow it, and the function and its
    /// arguments must be on the current stack.
    #[inline(always)]
    pub unsafe fn resume_parked(
        &mut self,
        resumption: Resumption,
        unpark: impl FnOnce(&mut Vm, usize, Value) -> Result<Step>,
    ) -> Called {
        // SAFETY: the caller's promise.
        unsafe { self.switch_to_parked(resumption, unpark, ending_of(resumption)) }
    }

    /// The same for a coroutine that has yet to start.
    ///
    /// # Safety
    /// [`Vm::can_start`] must allow it, and the function and its arguments must be on the current stack. The native
    /// stack must have the room that entering compiled code takes.
    #[inline(always)]
    pub unsafe fn resume_fresh(&mut self, resumption: Resumption) -> Called {
        // SAFETY: the caller's promise.
        unsafe { self.switch_to_fresh(resumption, ending_of(resumption)) }
    }
}
