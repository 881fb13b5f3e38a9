//! C addresses for library functions, which `lua_tocfunction` must be able to give.
//!
//! Hosts copy functions between states by address, so the addresses are those of the process: a
//! row of small entry points, each bound for good to the first function that asks for it.

use crate::abi::State;
use crate::arch::{self, ENTRY_POINT_SIZE};
use perilune_vm::{Builtin, MULTI};
use std::ffi::c_int;
use std::sync::OnceLock;

/// More than the libraries have functions.
const COUNT: usize = 256;

static BOUND: [OnceLock<&'static Builtin>; COUNT] = [const { OnceLock::new() }; COUNT];

arch::entry_point_row!(entry_points, COUNT, call_bound);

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
    n.map_or(uncallable(), |n| entry_points as *const () as usize + n * ENTRY_POINT_SIZE)
}

/// The inverse of [`address_of`].
#[inline]
pub fn builtin_at(address: usize) -> Option<&'static Builtin> {
    BOUND.get(address.wrapping_sub(entry_points as *const () as usize) / ENTRY_POINT_SIZE)?.get().copied()
}

/// The `lua_CFunction` of a Rust closure, which is nothing without what it has captured.
pub fn uncallable() -> usize {
    extern "C-unwind" fn refuse(l: State) -> c_int {
        l.misuse("this function cannot be called by its address")
    }
    refuse as *const () as usize
}
