//! C addresses for library functions, which `lua_tocfunction` must be able to give.
//!
//! Hosts copy functions between states by address, so the addresses are those of the process: a
//! row of small entry points, each bound for good to the first function that asks for it.

use crate::access::State;
use perilune_vm::{Builtin, MULTI};
use std::arch::naked_asm;
use std::ffi::c_int;
use std::sync::OnceLock;

/// More than the libraries have functions.
const COUNT: usize = 256;
/// The bytes of `mov esi, n` and `jmp`.
const STRIDE: usize = 10;

static BOUND: [OnceLock<&'static Builtin>; COUNT] = [const { OnceLock::new() }; COUNT];

/// Entry point `n` is `call_bound(l, n)`. They are spelled in bytes to keep their size fixed.
#[unsafe(naked)]
extern "C-unwind" fn entry_points() {
    naked_asm!(
        "2:",
        ".rept {count}",
        "3: .byte 0xbe",
        ".long (3b - 2b) / {stride}",
        ".byte 0xe9",
        ".long 4f - . - 4",
        ".endr",
        "4: jmp {target}",
        count = const COUNT,
        stride = const STRIDE,
        target = sym call_bound,
    )
}

extern "C-unwind" fn call_bound(l: State, n: u32) -> c_int {
    l.make_room(1);
    l.run(|vm| {
        let arguments = vm.arg_count();
        vm.insert_arg(1, BOUND[n as usize].get().copied());
        vm.call_then(arguments, MULTI, |vm, _| Ok(vm.arg_count()))?;
        Ok(vm.arg_count() as c_int)
    })
}

/// A `lua_CFunction` that does what `builtin` does.
pub fn address_of(builtin: &'static Builtin) -> usize {
    let n = BOUND.iter().position(|place| std::ptr::eq(*place.get_or_init(|| builtin), builtin));
    n.map_or(uncallable(), |n| entry_points as *const () as usize + n * STRIDE)
}

/// The inverse of [`address_of`].
#[inline]
pub fn builtin_at(address: usize) -> Option<&'static Builtin> {
    BOUND.get(address.wrapping_sub(entry_points as *const () as usize) / STRIDE)?.get().copied()
}

/// The `lua_CFunction` of a Rust closure, which is nothing without what it has captured.
pub fn uncallable() -> usize {
    extern "C-unwind" fn refuse(l: State) -> c_int {
        l.misuse("this function cannot be called by its address")
    }
    refuse as *const () as usize
}
