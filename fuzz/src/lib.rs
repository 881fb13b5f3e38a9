//! What the targets share: the crates that `build.rs` supplies, and the program's entry.

pub extern crate perilune_api_driver as api_driver;
pub extern crate perilune_harness as harness;

use std::ffi::{CStr, c_char, c_int};
use std::ptr;

/// Flags for libFuzzer, which those on the command line override.
///
/// Its entropic schedule keeps a sorted list of rare features for each input. One run of a compiler has
/// thousands, and that bookkeeping takes up to half of the time.
const DEFAULT_FLAGS: [&CStr; 1] = [c"-entropic=0"];

type Target = unsafe extern "C" fn(data: *const u8, size: usize) -> c_int;

unsafe extern "C" {
    fn LLVMFuzzerRunDriver(count: *mut c_int, words: *mut *const *const c_char, target: Target) -> c_int;
    fn LLVMFuzzerTestOneInput(data: *const u8, size: usize) -> c_int;
}

/// Takes the place of libFuzzer's own `main`, which has no way to change a default.
///
/// # Safety
/// The arguments must be those that the C runtime passes.
#[unsafe(no_mangle)]
unsafe extern "C" fn main(count: c_int, given: *const *const c_char) -> c_int {
    let _signal_stack = harness::SignalStack::install();
    // SAFETY: the caller's promise.
    let given = unsafe { std::slice::from_raw_parts(given, count as usize) };
    let words = [&given[..1], &DEFAULT_FLAGS.map(CStr::as_ptr), &given[1..], &[ptr::null()]].concat();
    let mut count = (words.len() - 1) as c_int;
    let mut words = words.as_ptr();
    // SAFETY: these are `count` strings and a null pointer, which outlive the call.
    unsafe { LLVMFuzzerRunDriver(&raw mut count, &raw mut words, LLVMFuzzerTestOneInput) }
}
