//! Checking the arguments of C functions.

use crate::abi::{List, NO_TYPE, Out, State, Text, type_code, version_number};
use crate::stack::lua_checkstack;
use crate::tables::field;
use crate::values::{block_of, string_at, type_name};
use perilune_vm::bytecode::Number;
use perilune_vm::numeral;
use perilune_vm::value::tag;
use perilune_vm::{Str, Value};
use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

#[cold]
fn reject(l: State, index: c_int, message: &[u8]) -> ! {
    l.fail(|vm| vm.index_error(index.into(), message))
}

#[cold]
#[inline(never)]
fn reject_type(l: State, index: c_int, expected: &[u8]) -> ! {
    l.fail(|vm| {
        let value = l.find(index);
        let actual = match value.and_then(|value| vm.metafield(value, vm.names.name).as_string()) {
            Some(name) => name.bytes(),
            None if l.get(index).is(tag::POINTER) => b"light userdata",
            None => type_name(value.map_or(NO_TYPE, type_code)).to_bytes(),
        };
        vm.index_error(index.into(), &[expected, b" expected, got ", actual].concat())
    })
}

pub extern "C-unwind" fn luaL_argerror(l: State, index: c_int, message: Text) -> c_int {
    reject(l, index, message.get().unwrap_or(b"(null)"))
}

pub extern "C-unwind" fn luaL_typeerror(l: State, index: c_int, expected: Text) -> c_int {
    reject_type(l, index, expected.bytes())
}

pub extern "C-unwind" fn luaL_checkany(l: State, index: c_int) {
    if l.find(index).is_none() {
        reject(l, index, b"value expected");
    }
}

pub extern "C-unwind" fn luaL_checktype(l: State, index: c_int, expected: c_int) {
    if l.find(index).map_or(NO_TYPE, type_code) != expected {
        reject_type(l, index, type_name(expected).to_bytes());
    }
}

#[inline(never)]
fn convert_number(l: State, index: c_int) -> Number {
    l.get(index).to_number().unwrap_or_else(|| reject_type(l, index, b"number"))
}

pub extern "C-unwind" fn luaL_checknumber(l: State, index: c_int) -> f64 {
    #[inline(never)]
    extern "C-unwind" fn convert(l: State, index: c_int) -> f64 {
        convert_number(l, index).to_float()
    }
    l.get(index).as_number().map_or_else(|| convert(l, index), Number::to_float)
}

pub extern "C-unwind" fn luaL_checkinteger(l: State, index: c_int) -> i64 {
    #[inline(never)]
    extern "C-unwind" fn convert(l: State, index: c_int) -> i64 {
        let integer = convert_number(l, index).to_int();
        integer.unwrap_or_else(|| reject(l, index, b"number has no integer representation"))
    }
    l.get(index).as_int().unwrap_or_else(|| convert(l, index))
}

pub extern "C-unwind" fn luaL_optnumber(l: State, index: c_int, default: f64) -> f64 {
    if l.get(index).is_nil() { default } else { luaL_checknumber(l, index) }
}

pub extern "C-unwind" fn luaL_optinteger(l: State, index: c_int, default: i64) -> i64 {
    if l.get(index).is_nil() { default } else { luaL_checkinteger(l, index) }
}

#[inline(always)]
fn check_string(l: State, index: c_int) -> Str {
    string_at(l, index).unwrap_or_else(|| reject_type(l, index, b"string"))
}

pub extern "C-unwind" fn luaL_checklstring(l: State, index: c_int, length: Out<usize>) -> *const c_char {
    let string = check_string(l, index);
    length.set(string.len());
    l.c_string(string)
}

pub extern "C-unwind" fn luaL_optlstring(
    l: State,
    index: c_int,
    default: Text,
    length: Out<usize>,
) -> *const c_char {
    if !l.get(index).is_nil() {
        return luaL_checklstring(l, index, length);
    }
    length.set(default.bytes().len());
    default.as_ptr()
}

pub extern "C-unwind" fn luaL_checkoption(
    l: State,
    index: c_int,
    default: Text,
    options: List<Text>,
) -> c_int {
    let name =
        default.get().filter(|_| l.get(index).is_nil()).unwrap_or_else(|| check_string(l, index).bytes());
    let name = name.split(|&byte| byte == 0).next().unwrap_or(name);
    match options.items(|option| option).position(|option| option.bytes() == name) {
        Some(position) => position as c_int,
        None => l.fail(|vm| vm.index_error(index.into(), &[b"invalid option '", name, b"'"].concat())),
    }
}

pub extern "C-unwind" fn luaL_checkstack(l: State, count: c_int, why: Text) {
    if lua_checkstack(l, count) == 0 {
        l.fail(|vm| {
            vm.error(
                why.get().map_or(b"stack overflow".to_vec(), |why| [b"stack overflow (", why, b")"].concat()),
            )
        });
    }
}

#[inline(always)]
fn block_if_named(l: State, index: c_int, name: Text) -> *mut c_void {
    let value = l.get(index);
    match l.vm().metatable_of(value) {
        Some(metatable) if field(l, l.vm().registry.into(), name).is_identical(Value::from(metatable)) => {
            // A script can give a Rust value any metatable through the debug library.
            if value.as_userdata().is_some_and(|userdata| userdata.is_host_value()) {
                null_mut()
            } else {
                block_of(value)
            }
        }
        _ => null_mut(),
    }
}

pub extern "C-unwind" fn luaL_testudata(l: State, index: c_int, name: Text) -> *mut c_void {
    block_if_named(l, index, name)
}

pub extern "C-unwind" fn luaL_checkudata(l: State, index: c_int, name: Text) -> *mut c_void {
    let block = block_if_named(l, index, name);
    if block.is_null() { reject_type(l, index, name.bytes()) } else { block }
}

pub extern "C-unwind" fn luaL_checkversion_(l: State, version: f64, sizes: usize) {
    let own = version_number(l.vm().dialect);
    if sizes != size_of::<i64>() * 16 + size_of::<f64>() {
        l.fail(|vm| vm.error("core and library have incompatible numeric types"));
    } else if version != own {
        l.fail(|vm| {
            let [needed, provided] =
                [version, own].map(|version| numeral::format(Number::Float(version), vm.dialect));
            vm.error(format!(
                "version mismatch: app. needs {}, Lua core provides {}",
                needed.as_str(),
                provided.as_str()
            ))
        });
    }
}
