//! Making and closing states, their allocator, panic function and warnings.

use crate::abi::{Allocator, CFunction, Opaque, Out, State, Text, Warner};
use crate::format::append;
use crate::host::{Host, SharedAllocator};
use crate::{arch, jit, jump, loader, system};
use perilune_vm::bytecode::Dialect;
use perilune_vm::{Options, Throw, Vm, tier};
use std::cell::Cell;
use std::ffi::{c_int, c_uint, c_void};
use std::hash::BuildHasher;
use std::io::Write;
use std::ptr::null_mut;
use std::rc::Rc;

/// A library has nobody to refuse a bad setting to, so it says so and goes on with the default.
fn or_default<T>(setting: Result<T, String>, default: impl FnOnce() -> T) -> T {
    setting.unwrap_or_else(|message| {
        let _ = writeln!(std::io::stderr(), "perilune: {message}");
        default()
    })
}

fn new_state(dialect: Dialect, allocator: Option<SharedAllocator>, seed: Option<u64>) -> Option<State> {
    if !arch::IS_SUPPORTED {
        return None;
    }
    let options = Options {
        dialect,
        seed,
        tier: or_default(tier::Mode::from_environment(), || Some(tier::Mode::default()))
            .and_then(jit::new_tier),
        allocator: allocator.clone().map(|allocator| Box::new(allocator) as _),
        ..or_default(Options::from_environment(), Options::default)
    };
    let vm = Box::leak(perilune_stdlib::new_state(options).ok()?);
    vm.extension::<Host>().allocator = allocator;
    vm.may_run_on_fibers = true;
    loader::allow_c_modules(vm);
    Some(State::of(vm.main_thread))
}

/// `lua_newstate`.
///
/// # Safety
/// `function` is a `lua_Alloc` that accepts `data`.
pub(crate) unsafe fn new_hosted_state(
    dialect: Dialect,
    function: Allocator,
    data: *mut c_void,
    seed: Option<u64>,
) -> Option<State> {
    new_state(dialect, Some(SharedAllocator(Rc::new(Cell::new((function, data))))), seed)
}

/// `luaL_newstate`.
pub(crate) fn new_standard_state(dialect: Dialect) -> Option<State> {
    let l = new_state(dialect, None, None)?;
    l.vm().extension::<Host>().panic = Some(report_panic);
    l.vm().warn_function = Some(perilune_stdlib::standard_warnings(false));
    Some(l)
}

/// # Safety
/// No thread of the state is used again.
pub unsafe extern "C-unwind" fn lua_close(l: State) {
    let vm = l.thread().vm;
    // Finalizers reach the state through its threads, so it is closed before it is owned again.
    l.vm().close();
    // SAFETY: `new_state` leaked this box, and C does not use the state again.
    drop(unsafe { Box::from_raw(vm) });
}

/// # Safety
/// As for any `lua_Alloc`.
pub unsafe extern "C-unwind" fn luaL_alloc(
    data: *mut c_void,
    block: *mut c_void,
    old: usize,
    new: usize,
) -> *mut c_void {
    // SAFETY: the caller's promise.
    unsafe { system::reallocate(data, block, old, new) }
}

pub extern "C-unwind" fn luaL_makeseed(_: Option<State>) -> c_uint {
    std::hash::RandomState::new().hash_one(0_u8) as c_uint
}

pub extern "C-unwind" fn lua_setcstacklimit(_: State, _: u32) -> c_int {
    perilune_vm::MAX_NESTING as c_int
}

pub extern "C-unwind" fn lua_getallocf(l: State, data: Out<*mut c_void>) -> Allocator {
    let allocator = l.vm().extension::<Host>().allocator.as_ref();
    let (function, own_data) =
        allocator.map_or((system::reallocate as Allocator, null_mut()), |shared| shared.0.get());
    data.set(own_data);
    function
}

/// # Safety
/// `function` is a `lua_Alloc` that accepts `data`, and can free what the last one gave.
pub unsafe extern "C-unwind" fn lua_setallocf(l: State, function: Allocator, data: *mut c_void) {
    let vm = l.vm();
    if let Some(shared) = &vm.extension::<Host>().allocator {
        return shared.0.set((function, data));
    }
    let shared = SharedAllocator(Rc::new(Cell::new((function, data))));
    vm.extension::<Host>().allocator = Some(shared.clone());
    vm.heap.adopt_host(Box::new(shared));
    vm.schedule_collection();
}

/// # Safety
/// `function` can be called with any of the state's threads.
pub unsafe extern "C-unwind" fn lua_atpanic(l: State, function: Option<CFunction>) -> Option<CFunction> {
    std::mem::replace(&mut l.vm().extension::<Host>().panic, function)
}

extern "C-unwind" fn report_panic(l: State) -> c_int {
    let message =
        l.get(-1).as_string().map_or(&b"error object is not a string"[..], |message| message.bytes());
    let _ = std::io::stderr()
        .write_all(&[b"PANIC: unprotected error in call to Lua API (", message, b")\n"].concat());
    0
}

fn warn_through_host(vm: &mut Vm, piece: &[u8], continues: bool) -> Result<(), Throw> {
    let Some((function, data)) = vm.extension::<Host>().warner else { return Ok(()) };
    let mut text = Vec::new();
    append(&mut text, piece).and_then(|()| append(&mut text, b"\0"))?;
    // SAFETY: the host gave both to `lua_setwarnf`.
    let call = || unsafe { function(data, text.as_ptr(), continues.into()) };
    // The collector drops the error, so no frames may be left for it.
    let result = vm.protected(vm.thread.height(), None, |vm| jump::guarded(vm, call));
    result.map_err(|status| vm.throw_with(status, vm.thread.pop()))
}

/// # Safety
/// `function` is a `lua_WarnFunction` that accepts `data`.
pub unsafe extern "C-unwind" fn lua_setwarnf(l: State, function: Option<Warner>, data: Opaque) {
    let vm = l.vm();
    vm.extension::<Host>().warner = function.map(|function| (function, data));
    vm.c_api.warn = Some(warn_through_host);
}

pub extern "C-unwind" fn lua_warning(l: State, message: Text, continues: c_int) {
    l.run(|vm| vm.try_warn(message.bytes(), continues != 0));
}
