//! The metatable that is made of a type's members.
//!
//! Without fields, `__index` is the table of methods. With fields it is a directory, in which the
//! VM finds methods and accessors by itself; see [`perilune_vm::members`].

use super::members::{Declared, Kind, Member};
use crate::typing::Class;
use crate::{Function, Result, State, Table, Value};
use perilune_vm::members::{Role, is_accessor};
use perilune_vm::{self as vm, NativeFn, Vm};
use std::any::TypeId;

/// Fills the empty `metatable` of the type that is listed under `id`, and that type's class.
pub(super) fn fill(lua: &mut State, metatable: &Table, id: TypeId, declared: Declared) -> Result<()> {
    let Declared { name, text, mut members } = declared;
    let readable = lua.create_table()?;
    let writable = lua.create_table()?;
    metatable.raw_set(lua, "__name", name.as_str())?;
    metatable.raw_set(lua, "__metatable", false)?;
    let has_getters = members.iter().any(|member| member.kind == Kind::Getter);
    let has_setters = members.iter().any(|member| member.kind == Kind::Setter);
    // A getter hides a value of the same name, wherever it was added.
    members.sort_by_key(|member| member.kind);
    let statics = members.split_off(members.partition_point(|member| member.kind != Kind::Static));
    for member in members {
        let table = match member.kind {
            Kind::Setter => &writable,
            Kind::Value if member.name.starts_with("__") => metatable,
            _ => &readable,
        };
        put_member(lua, table, member)?;
    }
    if has_getters || metatable.raw_get(lua, "__index")? {
        put_directory(lua, metatable, "__index", index, &readable)?;
    } else {
        metatable.raw_set(lua, "__index", &readable)?;
    }
    if has_getters || has_setters {
        put_directory(lua, metatable, "__newindex", assign, &writable)?;
    }
    lua.record_class(Class { name, text, metatable: metatable.clone(), readable, writable });
    statics.into_iter().try_for_each(|member| put_static(lua, id, member))
}

fn put_member(lua: &mut State, table: &Table, member: Member) -> Result<()> {
    let value = (member.make)(lua)?;
    if let (Kind::Getter | Kind::Setter, Some(native)) = (member.kind, value.to_raw(lua)?.as_native()) {
        native.role.set(Role::Accessor);
    }
    if let (Value::Function(function), Some(description)) = (&value, member.description) {
        lua.record_description(function, description)?;
    }
    table.raw_set(lua, member.name.as_str(), value)
}

fn put_static(lua: &mut State, id: TypeId, member: Member) -> Result<()> {
    let class = lua.class_table(id)?;
    if !member.name.starts_with("__") {
        return put_member(lua, &class, member);
    }
    let metatable = class.metatable(lua)?.map_or_else(|| lua.create_table(), Ok)?;
    put_member(lua, &metatable, member)?;
    class.set_metatable(lua, Some(&metatable))
}

/// Replaces a metamethod with `code`, whose upvalues are `members` and that metamethod.
fn put_directory(
    lua: &mut State,
    metatable: &Table,
    event: &str,
    code: NativeFn,
    members: &Table,
) -> Result<()> {
    let fallback: Value = metatable.raw_get(lua, event)?;
    let upvalues = [members.0.get(lua)?, fallback.to_raw(lua)?];
    let native = lua.allocate(|vm| vm.new_native(code, 0, &upvalues))?;
    native.role.set(Role::Directory);
    let function: Function = lua.convert(native.into())?;
    metatable.raw_set(lua, event, function)
}

/// The running directory's member for the key in argument 2, and its fallback.
fn look_up(vm: &Vm) -> (Option<vm::Value>, vm::Value) {
    let own = vm.current_function();
    let member = vm.arg(2).as_string().and_then(|key| vm.member(own, key));
    let fallback = own.as_native().map(|own| own.upvalue(1));
    (member, fallback.into())
}

/// Calls `function` with the first `count` arguments.
fn forward(vm: &mut Vm, function: vm::Value, count: usize) -> vm::Result<usize> {
    vm.set_arg_count(count);
    vm.insert_arg(1, function);
    vm.call(count, 1).map(|()| 1)
}

fn index(vm: &mut Vm) -> vm::Result<usize> {
    match look_up(vm) {
        (Some(getter), _) if is_accessor(getter) => forward(vm, getter, 2),
        (Some(member), _) => vm.ret(member),
        (_, function) if function.is_function() => forward(vm, function, 2),
        (_, object) if !object.is_nil() => vm.index(object, vm.arg(2)).and_then(|value| vm.ret(value)),
        _ => vm.ret(vm::Value::NIL),
    }
}

fn assign(vm: &mut Vm) -> vm::Result<usize> {
    match look_up(vm) {
        (Some(setter), _) => forward(vm, setter, 3),
        (_, function) if function.is_function() => forward(vm, function, 3),
        (_, object) if !object.is_nil() => vm.set_index(object, vm.arg(2), vm.arg(3)).map(|()| 0),
        _ => {
            let key = vm.arg(2).as_string().map_or(&b"?"[..], |key| &key.bytes()[..key.len().min(80)]);
            let message = [b"cannot assign to field '", key, b"' of ", vm.type_name_of(vm.arg(1))].concat();
            Err(vm.error(message))
        }
    }
}
