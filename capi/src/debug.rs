//! Inspecting frames, functions, locals and upvalues.

use crate::abi::{State, Text};
use crate::record::{Head, Record};
use crate::texts;
use perilune_vm::gc::OutOfMemory;
use perilune_vm::thread::{Frame, flag};
use perilune_vm::{Closure, Table, Value, Vm, debug};
use std::ffi::{c_char, c_int};
use std::ptr::null;

fn frame_index(l: State, record: Record) -> usize {
    let index = record.frame(l.vm().dialect);
    if index < l.thread().frames().len() { index } else { l.misuse("the activation record is not valid") }
}

fn describe_source(mut record: Record, vm: &mut Vm, function: Value) {
    let proto = function.as_closure().map(|closure| closure.proto);
    let proto = proto.as_ref().map(|proto| &proto.source);
    let (source, length) = match function.as_closure().zip(proto.map(|proto| &proto.source)) {
        Some((closure, Some(source))) => (texts::source(vm, closure, source), source.len()),
        Some((_, None)) => (c"=?".as_ptr(), 2),
        None => (c"=[C]".as_ptr(), 4),
    };
    let head = record.head();
    head.source.set(source);
    head.source_length.set(length);
    head.first_line.set(proto.map_or(-1, |proto| proto.line_defined as c_int));
    head.last_line.set(proto.map_or(-1, |proto| proto.last_line_defined as c_int));
    let kind = proto.map_or(c"C", |proto| if proto.line_defined == 0 { c"main" } else { c"Lua" });
    head.kind.set(kind.as_ptr());
    let short = debug::short_source(function);
    let mut room = [0; 60];
    room[..short.len()].copy_from_slice(&short);
    record.set_short_source(vm.dialect, room);
}

fn describe_signature(head: &mut Head, function: Value) {
    let closure = function.as_closure();
    let native_upvalues = function.as_native().map_or(0, |native| native.upvalue_count() as u8);
    head.upvalues.set(closure.map_or(native_upvalues, |closure| closure.upvalue_count));
    head.parameters.set(closure.map_or(0, |closure| closure.proto.param_count));
    head.is_vararg.set(closure.is_none_or(|closure| closure.proto.is_vararg));
}

fn describe_name(head: &mut Head, l: State, index: Option<usize>) {
    if let Some(index) = index
        && let Some(name) = debug::name_of_frame(l.thread(), index)
    {
        head.name_kind.set(texts::name(l.vm(), None, name.kind.as_bytes()));
        // The name comes from the caller's code, so its copy lasts as long as that does.
        head.name.set(texts::name(l.vm(), closure_of(l, index - 1), &name.name));
    } else {
        head.name_kind.set(c"".as_ptr());
        head.name.set(null());
    }
}

fn closure_of(l: State, index: usize) -> Option<Closure> {
    debug::function_of_frame(l.thread(), index).as_closure()
}

fn active_lines(vm: &mut Vm, closure: Closure) -> Result<Table, OutOfMemory> {
    let table = vm.new_table()?;
    for line in closure.proto.source.active_lines() {
        vm.set_int(table, line.into(), Value::TRUE)?;
    }
    Ok(table)
}

pub extern "C-unwind" fn lua_getstack(l: State, level: c_int, record: Record) -> c_int {
    let index = usize::try_from(level).ok().and_then(|level| l.vm().frame_at_level(l.thread(), level));
    let Some(index) = index else { return 0 };
    record.set_frame(l.vm().dialect, index);
    1
}

pub extern "C-unwind" fn lua_getinfo(l: State, options: Text, mut record: Record) -> c_int {
    let (options, index, function) = match options.bytes() {
        [b'>', options @ ..] => (options, None, l.pop()),
        options => {
            let index = frame_index(l, record);
            (options, Some(index), debug::function_of_frame(l.thread(), index))
        }
    };
    let has = |flags| index.is_some_and(|index| Frame::has(&l.thread().frames()[index], flags));
    let mut is_valid = true;
    for option in options {
        match option {
            b'S' => describe_source(record, l.vm(), function),
            b'u' => describe_signature(record.head(), function),
            b'n' => describe_name(record.head(), l, index),
            b't' => {
                let extra = index.map_or(0, |index| l.thread().frames()[index].extra_arguments());
                record.set_call(l.vm().dialect, has(flag::TAIL), extra as u8);
            }
            b'l' => {
                let line = index.and_then(|index| debug::current_line(l.thread(), index));
                record.head().current_line.set(line.map_or(-1, |line| line as c_int));
            }
            b'r' => {
                let (first, count) = if has(flag::IN_HOOK) { l.thread().transfer.get() } else { (0, 0) };
                record.set_transfer(l.vm().dialect, [first, count]);
            }
            _ => is_valid &= b"fL".contains(option),
        }
    }
    if options.contains(&b'f') {
        l.push(function);
    }
    if options.contains(&b'L') {
        l.push(function);
        l.set(-1, function.as_closure().map(|closure| l.allocate(|vm| active_lines(vm, closure))).into());
    }
    is_valid.into()
}

/// The name and slot of a local.
fn find_local(l: State, record: Record, n: c_int) -> Option<(*const c_char, usize)> {
    let index = frame_index(l, record);
    let (name, slot) = debug::find_local(l.thread(), index, n.into())?;
    Some((texts::name(l.vm(), closure_of(l, index), &name), slot))
}

pub extern "C-unwind" fn lua_getlocal(l: State, record: Option<Record>, n: c_int) -> *const c_char {
    let name = match record {
        Some(record) => find_local(l, record, n).map(|(name, slot)| {
            l.push(l.thread().get(slot));
            name
        }),
        None => l.get(-1).as_closure().and_then(|closure| {
            Some(texts::name(l.vm(), Some(closure), closure.proto.source.local_name(n as usize, 0)?))
        }),
    };
    name.unwrap_or(null())
}

pub extern "C-unwind" fn lua_setlocal(l: State, record: Record, n: c_int) -> *const c_char {
    find_local(l, record, n).map_or(null(), |(name, slot)| {
        l.vm().set_local(l.thread(), slot, l.pop());
        name
    })
}

fn find_upvalue(l: State, function: Value, n: c_int) -> Option<(*const c_char, Value)> {
    let (name, value) = debug::upvalue(function, n as usize)?;
    Some((texts::name(l.vm(), function.as_closure(), &name), value))
}

pub extern "C-unwind" fn lua_getupvalue(l: State, index: c_int, n: c_int) -> *const c_char {
    find_upvalue(l, l.get(index), n).map_or(null(), |(name, value)| {
        l.push(value);
        name
    })
}

pub extern "C-unwind" fn lua_setupvalue(l: State, index: c_int, n: c_int) -> *const c_char {
    let function = l.get(index);
    find_upvalue(l, function, n).map_or(null(), |(name, _)| {
        l.vm().set_upvalue(function, n as usize, l.pop());
        name
    })
}

pub extern "C-unwind" fn lua_upvalueid(l: State, index: c_int, n: c_int) -> usize {
    debug::upvalue_id(l.get(index), n as usize).unwrap_or(0)
}

pub extern "C-unwind" fn lua_upvaluejoin(l: State, index: c_int, n: c_int, other: c_int, other_n: c_int) {
    if let Some((closure, other)) = l.get(index).as_closure().zip(l.get(other).as_closure()) {
        l.vm().join_upvalues(closure, n as usize, other, other_n as usize);
    }
}

pub extern "C-unwind" fn luaL_where(l: State, level: c_int) {
    let position = l.run(|vm| {
        let position = vm.position(level as usize);
        vm.retrying(|vm| vm.new_string(&position))
    });
    l.push(position);
    l.collect_if_due();
}

pub extern "C-unwind" fn luaL_traceback(l: State, of: State, message: Text, level: c_int) {
    l.push_new(|vm| {
        let traceback = vm.traceback(of.thread(), level as usize);
        vm.join_strings(&[message.bytes(), message.get().map_or(b"", |_| b"\n"), &traceback])
    });
}
