//! Making and closing states, their allocator, collector, panic function and warnings.

use crate::abi::{Allocator, CFunction, Opaque, Out, State, Text, VERSION, Warner};
use crate::format::append;
use crate::host::{Host, SharedAllocator};
use crate::{arch, jit, jump, loader, system};
use perilune_vm::gc::Mode;
use perilune_vm::{Collection, Options, Throw, Vm, tier};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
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

fn new_state(allocator: Option<SharedAllocator>) -> Option<State> {
    if !arch::IS_SUPPORTED {
        return None;
    }
    let options = Options {
        tier: or_default(tier::Mode::from_environment(), || Some(tier::Mode::default()))
            .and_then(jit::new_tier),
        allocator: allocator.clone().map(|allocator| Box::new(allocator) as _),
        ..or_default(Options::from_environment(), Options::default)
    };
    let vm = Box::leak(Vm::new(options).ok()?);
    vm.extension::<Host>().allocator = allocator;
    vm.may_run_on_fibers = true;
    loader::allow_c_modules(vm);
    Some(State::of(vm.main_thread))
}

/// # Safety
/// The caller uses the state only as the manual allows, which its other functions take on trust.
/// `function` is a `lua_Alloc` that accepts `data`.
pub unsafe extern "C-unwind" fn lua_newstate(function: Allocator, data: *mut c_void) -> Option<State> {
    new_state(Some(SharedAllocator(Rc::new(Cell::new((function, data))))))
}

/// # Safety
/// The caller uses the state only as the manual allows, which its other functions take on trust.
pub unsafe extern "C-unwind" fn luaL_newstate() -> Option<State> {
    let l = new_state(None)?;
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

pub extern "C-unwind" fn lua_version(_: Option<State>) -> f64 {
    VERSION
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

/// The options of `lua_gc`.
mod option {
    pub const STOP: i32 = 0;
    pub const RESTART: i32 = 1;
    pub const COLLECT: i32 = 2;
    pub const COUNT: i32 = 3;
    pub const COUNT_BYTES: i32 = 4;
    pub const STEP: i32 = 5;
    pub const SET_PAUSE: i32 = 6;
    pub const SET_STEP_MULTIPLIER: i32 = 7;
    pub const IS_RUNNING: i32 = 9;
    pub const GENERATIONAL: i32 = 10;
    pub const INCREMENTAL: i32 = 11;
}

/// It is variadic, but `arch` promises that its integers arrive where fixed arguments would.
pub extern "C-unwind" fn lua_gc(l: State, what: c_int, a: c_int, b: c_int, c: c_int) -> c_int {
    if !l.vm().can_collect() {
        return -1;
    }
    l.run(|vm| Ok(control_collector(vm, what, [a, b, c].map(|argument| argument.max(0) as usize))))
}

fn control_collector(vm: &mut Vm, what: c_int, [a, b, c]: [usize; 3]) -> c_int {
    match what {
        option::STOP | option::RESTART => vm.set_collector_running(what == option::RESTART),
        option::COLLECT => vm.collect(Collection::Full),
        option::COUNT => return (vm.heap.total() >> 10) as c_int,
        option::COUNT_BYTES => return (vm.heap.total() % 1024) as c_int,
        option::STEP => return vm.collect_step(a).into(),
        option::SET_PAUSE => return std::mem::replace(&mut vm.collector_tuning().pause, a) as c_int,
        option::SET_STEP_MULTIPLIER => {
            return std::mem::replace(&mut vm.collector_tuning().step_multiplier, a) as c_int;
        }
        option::IS_RUNNING => return vm.is_collector_running().into(),
        option::GENERATIONAL => {
            let tuning = vm.collector_tuning();
            tune([(&mut tuning.minor_multiplier, a), (&mut tuning.major_multiplier, b)]);
            return change_mode(vm, Mode::Generational);
        }
        option::INCREMENTAL => {
            let tuning = vm.collector_tuning();
            tune([(&mut tuning.pause, a), (&mut tuning.step_multiplier, b), (&mut tuning.step_size, c)]);
            return change_mode(vm, Mode::Incremental);
        }
        _ => return -1,
    }
    0
}

/// Zero leaves a parameter as it is.
fn tune<const N: usize>(parameters: [(&mut usize, usize); N]) {
    for (parameter, value) in parameters {
        if value != 0 {
            *parameter = value;
        }
    }
}

fn change_mode(vm: &mut Vm, mode: Mode) -> c_int {
    if vm.set_collector_mode(mode) == Mode::Generational { option::GENERATIONAL } else { option::INCREMENTAL }
}
