//! Sharing functions and tables between states, as skynet asks of its Lua.
//!
//! No object ever leaves its heap. A function is shared by its prototype, which holds no Lua object. A table is
//! shared by a `snapshot`, which each state reads through a `view`. The `vault` finds both by the addresses that
//! C passes around.

mod snapshot;
mod vault;
mod view;

use crate::abi::State;
use perilune_vm::{Closure, Gc, Value, Vm};
use std::ffi::{c_int, c_void};

pub(crate) use view::origin_of;

/// Keeps the function for as long as its state is open.
pub extern "C-unwind" fn lua_sharefunction(l: State, index: c_int) {
    let Some(function) = l.get(index).as_closure() else { l.misuse("Lua function expected") };
    l.run(|vm| vm.retrying(|vm| view::share(vm, function.into())));
}

/// # Safety
/// `function` is what `lua_topointer` gave for a Lua function, which lives during the call.
pub unsafe extern "C-unwind" fn lua_clonefunction(l: State, function: *const c_void) {
    // SAFETY: the caller's promise. Its own state may be running, but never changes the two fields that are read.
    let function: Closure = unsafe { Gc::from_address(function as u64) };
    let source = &function.proto.source;
    l.push_new(|vm| vm.instantiate(source.clone(), vm.globals()));
}

/// Whoever reads a shared table gets strings of its own, so there is nothing to freeze.
pub extern "C-unwind" fn lua_sharestring(l: State, index: c_int) {
    if l.get(index).as_string().is_none() {
        l.misuse("string expected");
    }
}

pub extern "C-unwind" fn lua_clonetable(l: State, table: *const c_void) {
    let Some(vault) = vault::holding(table.addr()) else { l.misuse("shared table expected") };
    // An error jumps over this frame, so the closure must have dropped the vault by then.
    let clone = l.run(move |vm| vm.retrying(|vm| view::local_form(vm, &vault, table.addr())));
    if clone.as_table().is_none() {
        l.misuse("shared table expected");
    }
    l.push(clone);
    l.collect_if_due();
}

/// `makeshared`.
///
/// # Safety
/// `object` is what `lua_topointer` gave for a table or a Lua function, which lives. Unless that is shared already,
/// the caller may use its state.
pub unsafe extern "C-unwind" fn lua_makeshared(object: *const c_void) {
    if lua_isshared(object) == 0 {
        // SAFETY: the caller's promise.
        let (vm, value) =
            unsafe { (Vm::owning(object.addr()), Value::of_object(Gc::from_address(object as u64))) };
        State::of(vm.thread).run(|vm| vm.retrying_with([value], |vm| view::share(vm, value)));
    }
}

/// `isshared`.
pub extern "C-unwind" fn lua_isshared(object: *const c_void) -> c_int {
    vault::holding(object.addr()).is_some().into()
}
