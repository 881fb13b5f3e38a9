//! Reading and changing locals and upvalues.

use perilune_vm::{Closure, Result, Thread, Type, Value, Vm, debug};

use super::subject;
use crate::libs::{ret_pair, ret_text};

/// The frame at the level that argument `n` gives.
fn check_frame(vm: &mut Vm, thread: Thread, n: usize) -> Result<usize> {
    let level = usize::try_from(vm.check_integer(n)?).ok();
    let frame = level.and_then(|level| vm.frame_at_level(thread, level));
    frame.ok_or_else(|| vm.arg_error(n, "level out of range"))
}

/// Argument `n` as an index from 1; zero for one that is out of every range.
fn check_index(vm: &mut Vm, n: usize) -> Result<usize> {
    Ok(usize::try_from(vm.check_integer(n)?).unwrap_or(0))
}

pub fn getlocal(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    let number = vm.check_integer(n + 1)?;
    if vm.arg(n).is_function() {
        let proto = vm.arg(n).as_closure().map(|closure| closure.proto).filter(|_| number > 0);
        let name = proto.as_ref().and_then(|proto| proto.source.local_name(number as usize, 0));
        let name = name.map(|name| vm.new_string(name)).transpose()?;
        return vm.ret(name);
    }
    let frame = check_frame(vm, thread, n)?;
    let Some((name, slot)) = debug::find_local(thread, frame, number) else { return vm.ret(Value::NIL) };
    let name = vm.new_string(name)?;
    ret_pair(vm, name, thread.get(slot))
}

/// A native function's slots are what keeps its objects alive, so they are not for Lua to change.
pub fn setlocal(vm: &mut Vm) -> Result<usize> {
    let (thread, n) = subject(vm);
    vm.check_integer(n)?;
    let number = vm.check_integer(n + 1)?;
    let frame = check_frame(vm, thread, n)?;
    let value = vm.check_any(n + 2)?;
    let found = debug::find_local(thread, frame, number).filter(|_| thread.frames()[frame].is_lua());
    let Some((name, slot)) = found else { return vm.ret(Value::NIL) };
    vm.set_local(thread, slot, value);
    ret_text(vm, name)
}

/// The function in argument `n` and the index after it.
fn check_upvalue(vm: &mut Vm, n: usize) -> Result<(Value, usize)> {
    let index = check_index(vm, n + 1)?;
    Ok((vm.check_type(n, Type::Function)?, index))
}

pub fn getupvalue(vm: &mut Vm) -> Result<usize> {
    let (function, index) = check_upvalue(vm, 1)?;
    let Some((name, value)) = debug::upvalue(function, index) else { return Ok(0) };
    let name = vm.new_string(name)?;
    ret_pair(vm, name, value)
}

pub fn setupvalue(vm: &mut Vm) -> Result<usize> {
    vm.check_any(3)?;
    let (function, index) = check_upvalue(vm, 1)?;
    let Some((name, _)) = debug::upvalue(function, index) else { return Ok(0) };
    vm.set_upvalue(function, index, vm.arg(vm.arg_count()));
    ret_text(vm, name)
}

pub fn upvalueid(vm: &mut Vm) -> Result<usize> {
    let (function, index) = check_upvalue(vm, 1)?;
    vm.ret(debug::upvalue_id(function, index).map(|id| Value::pointer(std::ptr::without_provenance_mut(id))))
}

/// As [`check_upvalue`], for an upvalue that must exist. The function is none unless it is written in Lua.
fn check_existing_upvalue(vm: &mut Vm, n: usize) -> Result<(Option<Closure>, usize)> {
    let (function, index) = check_upvalue(vm, n)?;
    vm.arg_check(debug::upvalue_id(function, index).is_some(), n + 1, "invalid upvalue index")?;
    Ok((function.as_closure(), index))
}

pub fn upvaluejoin(vm: &mut Vm) -> Result<usize> {
    let (own, own_index) = check_existing_upvalue(vm, 1)?;
    let (other, other_index) = check_existing_upvalue(vm, 3)?;
    let own = own.ok_or_else(|| vm.arg_error(1, "Lua function expected"))?;
    let other = other.ok_or_else(|| vm.arg_error(3, "Lua function expected"))?;
    vm.join_upvalues(own, own_index, other, other_index);
    Ok(0)
}
