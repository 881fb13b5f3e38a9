//! Tables and metatables.

use crate::abi::{State, Text, type_code};
use perilune_vm::gc::{Header, OutOfMemory};
use perilune_vm::table::InvalidKey;
use perilune_vm::{Table, Value, Vm};
use std::ffi::{c_int, c_void};

/// Pushes a value and gives its type.
#[inline(always)]
pub(crate) fn deliver(l: State, value: Value) -> c_int {
    #[cold]
    #[inline(never)]
    fn slowly(l: State, value: Value) -> c_int {
        l.push_slowly(value);
        type_code(value)
    }
    if !l.is_ready() {
        return slowly(l, value);
    }
    // SAFETY: the stack was found ready above.
    unsafe { l.push_quickly(value) };
    type_code(value)
}

/// `object[key]`, where `raw` looks that key up in a table.
#[inline(always)]
fn index(l: State, object: Value, key: Value, raw: impl FnOnce(Table) -> Value) -> Value {
    #[inline(never)]
    fn absent(l: State, object: Value, key: Value) -> Value {
        l.run(|vm| vm.index_absent(object, key))
    }
    if let Some(table) = object.as_table() {
        let value = raw(table);
        if !value.is_nil() || table.metatable().is_none() {
            return value;
        }
    }
    absent(l, object, key)
}

#[inline(always)]
pub(crate) fn field(l: State, object: Value, name: Text) -> Value {
    let key = l.name(name);
    index(l, object, key.into(), |table| l.vm().get_str(table, key))
}

pub extern "C-unwind" fn lua_getglobal(l: State, name: Text) -> c_int {
    deliver(l, field(l, l.vm().globals(), name))
}

pub extern "C-unwind" fn lua_getfield(l: State, at: c_int, name: Text) -> c_int {
    deliver(l, field(l, l.get(at), name))
}

/// Replaces the top value with `value`, and gives its type.
#[inline(always)]
fn replace_key(l: State, value: Value) -> c_int {
    #[cold]
    #[inline(never)]
    fn slowly(l: State, value: Value) -> c_int {
        l.set(-1, value);
        type_code(value)
    }
    if !l.is_ready() {
        return slowly(l, value);
    }
    l.discard(1);
    // SAFETY: the stack was found ready above.
    unsafe { l.push_quickly(value) };
    type_code(value)
}

/// The raw value of the key on top, if that is an interned string and `at` has a table.
#[inline(always)]
fn get_interned(l: State, at: c_int) -> Option<Value> {
    Some(l.vm().get_str(l.get(at).as_table()?, l.get(-1).as_string().filter(|key| key.is_interned())?))
}

pub extern "C-unwind" fn lua_gettable(l: State, at: c_int) -> c_int {
    #[inline(never)]
    extern "C-unwind" fn in_general(l: State, at: c_int) -> c_int {
        let key = l.get(-1);
        replace_key(l, index(l, l.get(at), key, |table| l.vm().raw_get(table, key)))
    }
    match get_interned(l, at) {
        Some(value) if !value.is_nil() => replace_key(l, value),
        _ => in_general(l, at),
    }
}

pub extern "C-unwind" fn lua_geti(l: State, at: c_int, key: i64) -> c_int {
    deliver(l, index(l, l.get(at), key.into(), |table| table.get_int(key)))
}

/// The `raw` value of a key, unless the table is frozen and so must be asked.
#[inline(always)]
fn or_frozen(l: State, table: Table, key: Value, raw: Value) -> Value {
    #[cold]
    #[inline(never)]
    fn ask(l: State, table: Table, key: Value) -> Value {
        l.run(|vm| vm.raw_index(table, key))
    }
    if raw.is_nil() && table.is_frozen() { ask(l, table, key) } else { raw }
}

/// The table that a raw store names.
#[inline(always)]
pub(crate) fn writable(l: State, at: c_int) -> Table {
    let table = l.table(at);
    if table.is_frozen() { l.fail(Vm::frozen_error) } else { table }
}

pub extern "C-unwind" fn lua_rawget(l: State, at: c_int) -> c_int {
    #[inline(never)]
    extern "C-unwind" fn in_general(l: State, at: c_int) -> c_int {
        let table = l.table(at);
        let key = l.get(-1);
        replace_key(l, or_frozen(l, table, key, l.vm().raw_get(table, key)))
    }
    match get_interned(l, at) {
        Some(value) if !(value.is_nil() && l.table(at).is_frozen()) => replace_key(l, value),
        _ => in_general(l, at),
    }
}

pub extern "C-unwind" fn lua_rawgeti(l: State, at: c_int, key: i64) -> c_int {
    let table = l.table(at);
    deliver(l, or_frozen(l, table, key.into(), table.get_int(key)))
}

pub extern "C-unwind" fn lua_rawgetp(l: State, at: c_int, key: *mut c_void) -> c_int {
    let table = l.table(at);
    let key = Value::pointer(key);
    deliver(l, or_frozen(l, table, key, l.vm().raw_get(table, key)))
}

pub extern "C-unwind" fn lua_createtable(l: State, elements: c_int, fields: c_int) {
    l.push_new(move |vm| vm.new_table_with(elements.max(0) as usize, fields.max(0) as usize));
}

/// The table, if a store into `object` involves no metamethod.
#[inline(always)]
fn plain_table(l: State, object: Value) -> Option<Table> {
    let handler = |metatable| l.vm().meta_event(metatable, perilune_vm::bytecode::Event::NewIndex);
    object.as_table().filter(|table| table.metatable().is_none_or(|metatable| handler(metatable).is_nil()))
}

/// Makes a raw store, again after a full collection if need be. Its key may not be rooted.
#[inline(always)]
fn store(l: State, key: Value, store: impl Fn(&mut Vm) -> Result<(), OutOfMemory> + Copy) {
    #[cold]
    #[inline(never)]
    fn again(l: State, key: Value, store: impl Fn(&mut Vm) -> Result<(), OutOfMemory>) {
        l.push(key);
        l.allocate_again(store);
        l.discard(1);
    }
    if store(l.vm()).is_err() {
        again(l, key, store);
    }
}

/// Stores the top value, with metamethods.
#[inline(never)]
fn assign(l: State, object: Value, key: Value) {
    l.run(|vm| vm.set_index(object, key, l.get(-1)));
}

/// Stores the top value, if that only replaces the value of an interned string.
#[inline(always)]
fn overwrite(l: State, object: Value, key: Value) -> bool {
    let (Some(table), Some(key)) = (object.as_table(), key.as_string()) else { return false };
    let value = l.get(-1);
    // Leaving the barrier to the general path keeps this one free of calls.
    !(table.erase().has(Header::ARMED) && value.as_object().is_some())
        && l.vm().overwrite_interned(table, key, value)
}

/// Pops a value into a field.
#[inline(always)]
fn set_field(l: State, object: Value, name: Text) {
    let key = l.name(name);
    if !overwrite(l, object, key.into()) {
        let value = l.get(-1);
        match plain_table(l, object) {
            Some(table) => store(l, key.into(), move |vm| vm.set_constant_key(table, key, value)),
            None => assign(l, object, key.into()),
        }
    }
    l.discard(1);
}

pub extern "C-unwind" fn lua_setglobal(l: State, name: Text) {
    set_field(l, l.vm().globals(), name);
}

pub extern "C-unwind" fn lua_setfield(l: State, at: c_int, name: Text) {
    set_field(l, l.get(at), name);
}

/// Stores the top value under `key`, raw.
#[inline(always)]
fn set_raw(l: State, table: Table, key: Value) {
    let value = l.get(-1);
    if key.is_nil() || key.as_float().is_some_and(f64::is_nan) {
        return refuse_key(l, table, key);
    }
    store(l, key, move |vm| vm.set_valid_key(table, key, value));
}

#[cold]
#[inline(never)]
fn refuse_key(l: State, table: Table, key: Value) {
    l.run(|vm| vm.raw_set(table, key, Value::NIL));
}

/// Stores the top value under `key`, raw.
#[inline(always)]
pub(crate) fn set_element(l: State, table: Table, key: i64) {
    let value = l.get(-1);
    if l.vm().set_int(table, key, value).is_err() {
        l.allocate_again(move |vm| vm.set_int(table, key, l.get(-1)));
    }
}

pub extern "C-unwind" fn lua_settable(l: State, at: c_int) {
    #[inline(never)]
    extern "C-unwind" fn in_general(l: State, at: c_int) {
        let object = l.get(at);
        let key = l.get(-2);
        match plain_table(l, object) {
            Some(table) => set_raw(l, table, key),
            None => assign(l, object, key),
        }
        l.discard(2);
    }
    if overwrite(l, l.get(at), l.get(-2)) { l.discard(2) } else { in_general(l, at) }
}

pub extern "C-unwind" fn lua_seti(l: State, at: c_int, key: i64) {
    let object = l.get(at);
    match plain_table(l, object) {
        Some(table) => set_element(l, table, key),
        None => assign(l, object, key.into()),
    }
    l.discard(1);
}

pub extern "C-unwind" fn lua_rawset(l: State, at: c_int) {
    #[inline(never)]
    extern "C-unwind" fn in_general(l: State, at: c_int) {
        set_raw(l, writable(l, at), l.get(-2));
        l.discard(2);
    }
    if overwrite(l, l.get(at), l.get(-2)) { l.discard(2) } else { in_general(l, at) }
}

pub extern "C-unwind" fn lua_rawseti(l: State, at: c_int, key: i64) {
    set_element(l, writable(l, at), key);
    l.discard(1);
}

pub extern "C-unwind" fn lua_rawsetp(l: State, at: c_int, key: *mut c_void) {
    set_raw(l, writable(l, at), Value::pointer(key));
    l.discard(1);
}

pub extern "C-unwind" fn lua_getmetatable(l: State, at: c_int) -> c_int {
    let Some(metatable) = l.vm().visible_metatable(l.get(at)) else { return 0 };
    l.push(metatable);
    1
}

pub extern "C-unwind" fn lua_setmetatable(l: State, at: c_int) -> c_int {
    let object = l.get(at);
    let metatable = l.get(-1).as_table();
    if object.as_table().is_some_and(Table::is_frozen) {
        l.fail(Vm::frozen_error);
    }
    l.allocate(move |vm| vm.set_metatable(object, metatable));
    l.discard(1);
    1
}

pub extern "C-unwind" fn lua_next(l: State, at: c_int) -> c_int {
    #[cold]
    #[inline(never)]
    fn slowly(l: State, table: Table) -> Option<(Value, Value)> {
        l.run(|vm| vm.next_or_fail(table, l.get(-1)))
    }
    let table = l.table(at);
    let mut hint = l.vm().c_api.next_hint;
    let entry = l.vm().next_with_hint(table, l.get(-1), &mut hint);
    match entry.unwrap_or_else(|InvalidKey| slowly(l, table)) {
        Some((key, value)) => {
            l.vm().c_api.next_hint = hint;
            l.set(-1, key);
            l.push(value);
            1
        }
        None => {
            l.discard(1);
            0
        }
    }
}
