//! A target without a port. No `Jit` is ever made there, so nothing reaches the trampolines.
#![allow(clippy::missing_safety_doc)]

use super::{Pair, Park, Suspension};
use perilune_vm::{Closure, Value, Vm};

pub type Preserved = [u64; 0];

pub const PROCESSOR_SETTINGS: &[(&str, &str)] = &[];

pub fn is_supported() -> bool {
    false
}

pub unsafe fn call_compiled(_: usize, _: Closure, _: *mut Value, _: [u64; 4]) -> Pair {
    unreachable!("there is no compiled code")
}

macro_rules! stand_in {
    ($function:path) => {
        $function as *const () as usize
    };
}
pub(crate) use stand_in;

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
