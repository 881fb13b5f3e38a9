//! The rest of the auxiliary library: metatables by name, references, modules and results.

use crate::abi::{ContinuationAddress, FunctionAddress, List, Out, REGISTRY, Registration, State, Text};
use crate::calls::lua_callk;
use crate::functions::push_closure;
use crate::stack::{lua_absindex, lua_pushvalue};
use crate::system;
use crate::tables::{deliver, field, lua_createtable, lua_getfield, lua_setfield, lua_setglobal};
use crate::tables::{lua_setmetatable, set_element, writable};
use crate::values::{lua_pushstring, push_bytes};
use perilune_stdlib::Errno;
use perilune_vm::{Table, Type, Value};
use std::ffi::{c_char, c_int};

/// `LUA_REFNIL`.
const NIL_REFERENCE: c_int = -1;

pub extern "C-unwind" fn luaL_newmetatable(l: State, name: Text) -> c_int {
    if lua_getfield(l, REGISTRY, name) != Type::Nil as c_int {
        return 0;
    }
    l.discard(1);
    let metatable = l.push_new(|vm| vm.new_table_with(0, 4));
    lua_pushstring(l, name);
    l.allocate(|vm| vm.set_constant_key(metatable, vm.names.name, l.get(-1)));
    l.set(-1, metatable.into());
    lua_setfield(l, REGISTRY, name);
    1
}

pub extern "C-unwind" fn luaL_setmetatable(l: State, name: Text) {
    lua_getfield(l, REGISTRY, name);
    lua_setmetatable(l, -2);
}

pub extern "C-unwind" fn luaL_getmetafield(l: State, index: c_int, name: Text) -> c_int {
    let Some(metatable) = l.vm().metatable_of(l.get(index)) else { return Type::Nil as c_int };
    let key = l.name(name);
    let value = l.vm().get_str(metatable, key);
    if value.is_nil() { Type::Nil as c_int } else { deliver(l, value) }
}

pub extern "C-unwind" fn luaL_callmeta(l: State, index: c_int, name: Text) -> c_int {
    let object = l.get(index);
    if luaL_getmetafield(l, index, name) == Type::Nil as c_int {
        return 0;
    }
    l.push(object);
    lua_callk(l, 1, 1, 0, ContinuationAddress::NULL);
    1
}

pub extern "C-unwind" fn luaL_tolstring(l: State, index: c_int, length: Out<usize>) -> *const c_char {
    let string = l.run(|vm| vm.to_display_string(l.get(index)));
    l.push(string);
    l.collect_if_due();
    length.set(string.len());
    l.c_string(string)
}

pub extern "C-unwind" fn luaL_len(l: State, index: c_int) -> i64 {
    l.run(|vm| {
        vm.length(l.get(index))?.to_integer().ok_or_else(|| vm.error("object length is not an integer"))
    })
}

fn set_link(l: State, table: Table, key: i64, next: i64) {
    l.allocate(|vm| vm.set_int(table, key, next.into()));
}

pub extern "C-unwind" fn luaL_ref(l: State, index: c_int) -> c_int {
    if l.get(-1).is_nil() {
        l.discard(1);
        return NIL_REFERENCE;
    }
    let table = writable(l, index);
    // Each free reference holds the next.
    let first_free = l.vm().dialect.runtime.free_references;
    let link = |key| table.get_int(key).as_int().unwrap_or(0);
    let reference = match link(first_free) {
        0 => {
            set_link(l, table, first_free, 0);
            table.raw_len() + 1
        }
        free => {
            set_link(l, table, first_free, link(free));
            free
        }
    };
    set_element(l, table, reference);
    l.discard(1);
    reference as c_int
}

pub extern "C-unwind" fn luaL_unref(l: State, index: c_int, reference: c_int) {
    if reference >= 0 {
        let table = writable(l, index);
        let first_free = l.vm().dialect.runtime.free_references;
        set_link(l, table, reference.into(), table.get_int(first_free).as_int().unwrap_or(0));
        set_link(l, table, first_free, reference.into());
    }
}

pub extern "C-unwind" fn luaL_setfuncs(l: State, functions: List<Registration>, upvalues: c_int) {
    for Registration { name, function } in functions.items(|item| item.name) {
        if function.get() == 0 {
            l.push_plain(false);
        } else {
            for _ in 0..upvalues {
                lua_pushvalue(l, -upvalues);
            }
            push_closure(l, function, upvalues as usize);
        }
        lua_setfield(l, -upvalues - 2, name);
    }
    l.discard(upvalues as usize);
}

pub extern "C-unwind" fn luaL_getsubtable(l: State, index: c_int, name: Text) -> c_int {
    let index = lua_absindex(l, index);
    if let Some(table) = field(l, l.get(index), name).as_table() {
        l.push(table);
        return 1;
    }
    lua_createtable(l, 0, 0);
    lua_pushvalue(l, -1);
    lua_setfield(l, index, name);
    0
}

pub extern "C-unwind" fn luaL_requiref(l: State, name: Text, open: FunctionAddress, is_global: c_int) {
    luaL_getsubtable(l, REGISTRY, c"_LOADED".into());
    lua_getfield(l, -1, name);
    if !l.get(-1).is_truthy() {
        l.discard(1);
        push_closure(l, open, 0);
        lua_pushstring(l, name);
        lua_callk(l, 1, 1, 0, ContinuationAddress::NULL);
        lua_pushvalue(l, -1);
        lua_setfield(l, -3, name);
    }
    l.set(-2, l.get(-1));
    if is_global != 0 { lua_setglobal(l, name) } else { l.discard(1) }
}

pub extern "C-unwind" fn luaL_fileresult(l: State, succeeded: c_int, name: Text) -> c_int {
    let errno = Errno::last();
    if succeeded != 0 {
        l.push_plain(true);
        return 1;
    }
    l.push_plain(Value::NIL);
    l.push_new(|vm| vm.join_strings(&[name.bytes(), name.get().map_or(b"", |_| b": "), &errno.message()]));
    l.push_plain(i64::from(errno.0));
    3
}

pub extern "C-unwind" fn luaL_execresult(l: State, status: c_int) -> c_int {
    if status != 0 && Errno::last().0 != 0 {
        return luaL_fileresult(l, 0, Text::NULL);
    }
    let (how, code) = system::ending(status);
    l.push_plain(((how, code) == ("exit", 0)).then_some(true));
    push_bytes(l, how.as_bytes());
    l.push_plain(i64::from(code));
    3
}
