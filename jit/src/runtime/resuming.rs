//! Calls from compiled code that resume a coroutine.

use super::calls::{call_any, can_enter, current, end_call, returned};
use super::parking;
use super::unwinding::unwindable;
use crate::Jit;
use crate::arch::Pair;
use perilune_vm::{Called, Resumption, Thread, Value, Vm};

/// Calls `coroutine.resume`, which is in slot `func`, with the `count` values above it.
///
/// # Safety
/// As for [`call_value`](super::calls::call_value).
pub(super) unsafe extern "C-unwind" fn resume(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
) -> Pair {
    // SAFETY: the caller's promise.
    unsafe {
        let coroutine = if count > 0 { Value::read(func.add(1)).as_thread() } else { None };
        match coroutine {
            Some(coroutine) => switch::<false>(vm, func, count, wanted, coroutine),
            None => call_any(vm, func, count, wanted),
        }
    }
}

/// Makes a call that resumes `thread`, straight into its parked frames if it can.
///
/// # Safety
/// As for [`resume`].
#[inline(never)]
pub(super) unsafe extern "C-unwind" fn switch<const IS_WRAPPED: bool>(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
    thread: Thread,
) -> Pair {
    let resumption = Resumption { thread, func, count, wanted: wanted as i32, is_wrapped: IS_WRAPPED };
    // SAFETY: compiled code is calling, `can_switch` has checked the resumption, and the place is the thread's.
    unsafe {
        let jit = Jit::of(vm);
        let place = parking::ready_place(vm, thread, thread.depth().wrapping_sub(1));
        let Some(place) = place.filter(|_| vm.can_switch(resumption)) else {
            return start::<IS_WRAPPED>(vm, func, count, wanted, thread);
        };
        make_call(
            vm,
            func,
            #[inline(always)]
            |vm| {
                vm.resume_parked(
                    resumption,
                    #[inline(always)]
                    |vm, count, first| parking::run_parked(jit, vm, place, returned(count, first)),
                )
            },
        )
    }
}

/// The same for a thread that cannot go on in parked frames.
///
/// # Safety
/// As for [`resume`].
#[inline(never)]
unsafe extern "C-unwind" fn start<const IS_WRAPPED: bool>(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
    thread: Thread,
) -> Pair {
    let resumption = Resumption { thread, func, count, wanted: wanted as i32, is_wrapped: IS_WRAPPED };
    // SAFETY: compiled code is calling, and `can_start` has checked the resumption.
    unsafe {
        if vm.can_start(resumption) && can_enter(vm) {
            make_call(
                vm,
                func,
                #[inline(always)]
                |vm| vm.resume_fresh(resumption),
            )
        } else {
            call_any(vm, func, count, wanted)
        }
    }
}

/// # Safety
/// Compiled code must be calling the function in slot `func`.
#[inline(always)]
unsafe fn make_call(vm: &mut Vm, func: *mut Value, call: impl FnOnce(&mut Vm) -> Called) -> Pair {
    let index = vm.thread.index_of(func);
    // SAFETY: the caller's promise.
    let jit = unsafe { Jit::of(vm) };
    match unwindable(
        jit,
        #[inline(always)]
        || call(vm),
    ) {
        Called::Quickly(count, first) => returned(count, first),
        // SAFETY: likewise.
        Called::Otherwise(result) => end_call(vm, unsafe { current(vm) }, index, result),
    }
}
