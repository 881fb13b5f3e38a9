//! C functions as Lua values, and the VM's calls of them.

use crate::abi::{FunctionAddress, State, status_code};
use crate::{jump, thunks};
use perilune_vm::thread::flag;
use perilune_vm::{NativeFn, Result, Status, Value, View, Vm};
use std::ffi::c_int;

/// Runs a C function or continuation in the top frame, and gives the number of its results.
///
/// # Safety
/// `function` must be the address of one.
#[inline(always)]
unsafe fn run(vm: &mut Vm, function: usize, status: usize, context: usize) -> Result<usize> {
    let state = State::of(vm.thread).address();
    // SAFETY: the caller's promise.
    let count = unsafe { jump::enter(vm, function, [state, status, context]) }? as u32 as usize;
    if vm.thread.frame().has(flag::CLOSES) || count > vm.arg_count() { finish(vm, count) } else { Ok(count) }
}

/// Closes the frame's slots under its results. A closing method may yield.
#[cold]
#[inline(never)]
fn finish(vm: &mut Vm, count: usize) -> Result<usize> {
    if count as c_int as usize > vm.arg_count() {
        return Err(vm.error("C function returned more results than it has on its stack"));
    }
    let frame = vm.thread.frame();
    frame.context.set([count, 0]);
    frame.continuation.set(Some(|vm, _| finish(vm, vm.thread.frame().context.get()[0])));
    vm.close_variables(vm.base(), true)?;
    Ok(count)
}

/// [`Vm::call_c_function`].
pub(crate) fn run_light(vm: &mut Vm) -> Result<usize> {
    // SAFETY: the VM calls this for a C function, which is just below its arguments.
    unsafe { run(vm, Value::read(State::of(vm.thread).base().sub(1)).bits() as usize, 0, 0) }
}

#[inline(never)]
fn run_closure(vm: &mut Vm) -> Result<usize> {
    // SAFETY: only `lua_pushcclosure` makes closures of this code, and `data` is their C function.
    unsafe { run(vm, vm.current_native().data.get(), 0, 0) }
}

/// The continuation of a frame whose context is a `lua_KFunction` and its argument.
pub(crate) fn run_continuation(vm: &mut Vm, status: Status) -> Result<usize> {
    let [function, context] = vm.thread.frame().context.get();
    // SAFETY: whoever sets this continuation sets that context.
    unsafe { run(vm, function, status_code(status) as usize, context) }
}

/// Pushes a function that takes the top `count` values as its upvalues.
pub(crate) fn push_closure(l: State, function: FunctionAddress, count: usize) {
    let function = function.get();
    if count == 0 {
        return l.push_plain(thunks::builtin_at(function).map_or(Value::c_function(function), Value::from));
    }
    let height = l.thread().height();
    let closure =
        l.allocate(|vm| vm.new_native_from_slots(run_closure, function, l.thread(), height - count..height));
    l.discard(count);
    l.push(closure);
    l.collect_if_due();
}

pub extern "C-unwind" fn lua_pushcclosure(l: State, function: FunctionAddress, upvalues: c_int) {
    let count = u8::try_from(upvalues).unwrap_or_else(|_| l.misuse("too many upvalues"));
    push_closure(l, function, count.into());
}

pub extern "C-unwind" fn lua_tocfunction(l: State, index: c_int) -> usize {
    match l.get(index).view() {
        View::CFunction(function) => function,
        View::Native(closure) if std::ptr::fn_addr_eq(closure.function, run_closure as NativeFn) => {
            closure.data.get()
        }
        View::Native(_) => thunks::uncallable(),
        View::Builtin(builtin) => thunks::address_of(builtin),
        _ => 0,
    }
}
