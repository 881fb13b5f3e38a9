//! Reading values from the stack, and pushing them.

use crate::abi::{NO_TYPE, Out, State, Text, type_code};
use perilune_vm::numeral;
use perilune_vm::value::tag;
use perilune_vm::{Str, Table, Value, View};
use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::ptr::{null, null_mut};

pub extern "C-unwind" fn lua_type(l: State, index: c_int) -> c_int {
    l.find(index).map_or(NO_TYPE, type_code)
}

pub(crate) fn type_name(code: c_int) -> &'static CStr {
    let names = [
        c"nil",
        c"boolean",
        c"userdata",
        c"number",
        c"string",
        c"table",
        c"function",
        c"userdata",
        c"thread",
    ];
    names.get(code as usize).unwrap_or(&c"no value")
}

pub extern "C-unwind" fn lua_typename(_: Option<State>, code: c_int) -> *const c_char {
    type_name(code).as_ptr()
}

pub extern "C-unwind" fn lua_isnumber(l: State, index: c_int) -> c_int {
    l.get(index).to_number().is_some().into()
}

pub extern "C-unwind" fn lua_isstring(l: State, index: c_int) -> c_int {
    l.get(index).is(tag::STRING | tag::NUMBER).into()
}

pub extern "C-unwind" fn lua_iscfunction(l: State, index: c_int) -> c_int {
    l.get(index).is(tag::FUNCTION & !tag::CLOSURE).into()
}

pub extern "C-unwind" fn lua_isinteger(l: State, index: c_int) -> c_int {
    l.get(index).is(tag::INT).into()
}

pub extern "C-unwind" fn lua_isuserdata(l: State, index: c_int) -> c_int {
    l.get(index).is(tag::USERDATA | tag::POINTER).into()
}

pub extern "C-unwind" fn lua_tonumberx(l: State, index: c_int, converted: Out<c_int>) -> f64 {
    #[inline(never)]
    extern "C-unwind" fn convert(l: State, index: c_int, converted: Out<c_int>) -> f64 {
        let number = l.get(index).to_float();
        converted.set(number.is_some().into());
        number.unwrap_or(0.0)
    }
    let Some(number) = l.get(index).as_number() else { return convert(l, index, converted) };
    converted.set(1);
    number.to_float()
}

pub extern "C-unwind" fn lua_tointegerx(l: State, index: c_int, converted: Out<c_int>) -> i64 {
    #[inline(never)]
    extern "C-unwind" fn convert(l: State, index: c_int, converted: Out<c_int>) -> i64 {
        let integer = l.get(index).to_integer();
        converted.set(integer.is_some().into());
        integer.unwrap_or(0)
    }
    let Some(integer) = l.get(index).as_int() else { return convert(l, index, converted) };
    converted.set(1);
    integer
}

pub extern "C-unwind" fn lua_toboolean(l: State, index: c_int) -> c_int {
    l.get(index).is_truthy().into()
}

/// The string at an index. A number is replaced by its text.
#[inline(always)]
pub(crate) fn string_at(l: State, index: c_int) -> Option<Str> {
    #[inline(never)]
    fn convert(l: State, index: c_int) -> Option<Str> {
        let number = l.get(index).as_number()?;
        let string = l.allocate(|vm| vm.number_to_string(number));
        l.set(index, string.into());
        l.collect_if_due();
        Some(string)
    }
    l.get(index).as_string().or_else(|| convert(l, index))
}

pub extern "C-unwind" fn lua_tolstring(l: State, index: c_int, length: Out<usize>) -> *const c_char {
    let string = string_at(l, index);
    length.set(string.map_or(0, Str::len));
    string.map_or(null(), |string| l.c_string(string))
}

pub extern "C-unwind" fn lua_rawlen(l: State, index: c_int) -> u64 {
    match l.get(index).view() {
        View::Table(table) if table.is_frozen() => frozen_length(l, table),
        View::Table(table) => table.raw_len() as u64,
        View::String(string) => string.len() as u64,
        View::Userdata(userdata) => userdata.data_len() as u64,
        _ => 0,
    }
}

#[cold]
#[inline(never)]
fn frozen_length(l: State, table: Table) -> u64 {
    l.run(|vm| vm.raw_length(table)) as u64
}

/// The block of a full userdata, or the pointer of a light one.
#[inline(always)]
pub(crate) fn block_of(value: Value) -> *mut c_void {
    match value.as_userdata() {
        Some(userdata) => userdata.data().cast(),
        None if value.is(tag::POINTER) => value.bits() as usize as *mut c_void,
        None => null_mut(),
    }
}

pub extern "C-unwind" fn lua_touserdata(l: State, index: c_int) -> *mut c_void {
    block_of(l.get(index))
}

pub extern "C-unwind" fn lua_tothread(l: State, index: c_int) -> Option<State> {
    l.get(index).as_thread().map(State::of)
}

pub extern "C-unwind" fn lua_topointer(l: State, index: c_int) -> *const c_void {
    let value = l.get(index);
    value.as_table().and_then(crate::sharing::origin_of).unwrap_or_else(|| l.vm().address_of(value))
        as *const c_void
}

pub extern "C-unwind" fn lua_pushnil(l: State) {
    l.push_plain(Value::NIL);
}

pub extern "C-unwind" fn lua_pushnumber(l: State, number: f64) {
    l.push_plain(number);
}

pub extern "C-unwind" fn lua_pushinteger(l: State, integer: i64) {
    l.push_plain(integer);
}

pub extern "C-unwind" fn lua_pushboolean(l: State, truth: c_int) {
    l.push_plain(truth != 0);
}

pub extern "C-unwind" fn lua_pushlightuserdata(l: State, pointer: *mut c_void) {
    l.push_plain(Value::pointer(pointer));
}

/// A safe point.
#[inline(always)]
pub(crate) fn push_bytes(l: State, bytes: &[u8]) -> *const c_char {
    l.c_string(l.push_new(|vm| vm.new_string(bytes)))
}

/// # Safety
/// `text` has `length` bytes.
pub unsafe extern "C-unwind" fn lua_pushlstring(l: State, text: Text, length: usize) -> *const c_char {
    // SAFETY: the caller's promise.
    push_bytes(l, unsafe { text.sized(length) })
}

pub extern "C-unwind" fn lua_pushstring(l: State, text: Text) -> *const c_char {
    if text.as_ptr().is_null() {
        l.push_plain(Value::NIL);
        return null();
    }
    let string = l.name(text);
    l.push(string);
    l.collect_if_due();
    l.c_string(string)
}

pub extern "C-unwind" fn lua_pushthread(l: State) -> c_int {
    l.push(l.thread());
    (l.thread() == l.vm().main_thread).into()
}

pub extern "C-unwind" fn lua_stringtonumber(l: State, text: Text) -> usize {
    let text = text.bytes();
    numeral::parse(text).map_or(0, |number| {
        l.push_plain(number);
        text.len() + 1
    })
}

pub extern "C-unwind" fn lua_newuserdatauv(l: State, size: usize, user_values: c_int) -> *mut c_void {
    let count = u16::try_from(user_values).unwrap_or_else(|_| l.misuse("invalid number of user values"));
    l.push_new(move |vm| vm.new_userdata(size, count)).data().cast()
}

pub extern "C-unwind" fn lua_getiuservalue(l: State, index: c_int, n: c_int) -> c_int {
    let value =
        l.get(index).as_userdata().and_then(|userdata| userdata.user_value((n as usize).wrapping_sub(1)));
    l.push(value);
    value.map_or(NO_TYPE, type_code)
}

pub extern "C-unwind" fn lua_setiuservalue(l: State, index: c_int, n: c_int) -> c_int {
    let userdata = l.get(index).as_userdata();
    let value = l.pop();
    userdata
        .is_some_and(|userdata| l.vm().set_user_value(userdata, (n as usize).wrapping_sub(1), value))
        .into()
}

/// # Safety
/// `room` has `LUA_N2SBUFFSZ` bytes.
pub unsafe extern "C-unwind" fn lua_numbertocstring(l: State, index: c_int, room: *mut u8) -> c_uint {
    let Some(number) = l.get(index).as_number() else { return 0 };
    let text = numeral::format(number, l.vm().dialect);
    // SAFETY: the caller's promise; a numeral is shorter.
    unsafe {
        room.copy_from_nonoverlapping(text.as_ptr(), text.len());
        room.add(text.len()).write(0);
    }
    text.len() as c_uint + 1
}
