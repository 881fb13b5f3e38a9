//! A target without a port. No `Jit` is ever made there, so nothing reaches the trampolines.
#![allow(clippy::missing_safety_doc)]

use super::{Pair, Park, Suspension};
use perilune_vm::{Value, Vm};

pub type Preserved = [u64; 0];

pub fn is_supported() -> bool {
    false
}

pub unsafe extern "C" fn preserving() {
    unreachable!("there is no compiled code")
}

pub unsafe extern "C-unwind" fn yielding<P: Park>(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
) -> Pair {
    // SAFETY: there is no compiled code to call this.
    unsafe { P::park(vm, func, count, wanted, std::ptr::null_mut::<Suspension>()) }
}

pub unsafe extern "C-unwind" fn resuming(_: *const u64, _: usize, _: u64, _: u64) -> Pair {
    unreachable!("there is no compiled code")
}
