//! The libraries, and what their functions have in common.

pub mod base;
pub mod catalogue;
pub mod coroutine;
pub mod debug;
pub mod io;
pub mod math;
pub mod os;
pub mod package;
pub mod sort;
pub mod string;
pub mod table;
pub mod utf8;

use std::ffi::CString;

use perilune_vm::{Builtin, MessageParts, Result, Table, Value, Vm};

use crate::c_text;
use crate::system::{Ending, SysResult};

/// Library loops poll the limits once in this many turns.
const POLL_INTERVAL: u64 = 4096;

#[inline(always)]
fn poll(vm: &mut Vm, turn: u64) -> Result<()> {
    if turn % POLL_INTERVAL == POLL_INTERVAL - 1 { vm.poll_limits() } else { Ok(()) }
}

/// Stores each function under the last part of its name.
fn register(vm: &mut Vm, table: Table, functions: impl IntoIterator<Item = &'static Builtin>) -> Result<()> {
    for function in functions {
        vm.set_field(table, catalogue::key_of(function), function)?;
    }
    Ok(())
}

pub fn globals(vm: &mut Vm) -> Result<Table> {
    vm.globals().as_table().ok_or_else(|| vm.error("the registry holds no table of globals"))
}

/// The registry's table of this name, made if there is none.
pub fn registry_table(vm: &mut Vm, name: &str) -> Result<Table> {
    if let Some(table) = vm.get_field(vm.registry, name)?.as_table() {
        return Ok(table);
    }
    let table = vm.new_table()?;
    vm.set_field(vm.registry, name, table)?;
    Ok(table)
}

fn set_text_field(vm: &mut Vm, table: Table, name: &'static str, text: impl AsRef<[u8]>) -> Result<()> {
    let text = vm.new_string(text)?;
    Ok(vm.set_named(table, name, text)?)
}

/// `object[name]`, with metamethods.
fn index_field(vm: &mut Vm, object: Value, name: &'static str) -> Result<Value> {
    let key = vm.literal(name)?;
    vm.index(object, key.into())
}

#[inline(always)]
fn ret_text(vm: &mut Vm, text: impl AsRef<[u8]>) -> Result<usize> {
    let text = vm.new_string(text)?;
    vm.ret(text)
}

#[inline(always)]
fn ret_pair(vm: &mut Vm, first: impl Into<Value>, second: impl Into<Value>) -> Result<usize> {
    vm.push(first);
    vm.push(second);
    Ok(2)
}

/// Returns `nil` and a message.
fn ret_failure(vm: &mut Vm, message: impl AsRef<[u8]>) -> Result<usize> {
    let message = vm.new_string(message)?;
    ret_pair(vm, Value::NIL, message)
}

/// Returns `true`, or `nil`, a message and the error number.
fn ret_status(vm: &mut Vm, status: SysResult, subject: Option<&[u8]>) -> Result<usize> {
    let Err(errno) = status else { return vm.ret(true) };
    let message = errno.message();
    let message = match subject {
        Some(subject) => vm.join_strings(&[subject, b": ", &message])?,
        None => vm.new_string(message)?,
    };
    ret_pair(vm, Value::NIL, message)?;
    vm.push(i64::from(errno.0));
    Ok(3)
}

/// Returns what `os.execute` does.
fn ret_ending(vm: &mut Vm, ending: SysResult<Ending>) -> Result<usize> {
    let (how, code) = match ending {
        Ok(Ending::Exit(code)) => ("exit", code),
        Ok(Ending::Signal(number)) => ("signal", number),
        Err(errno) => return ret_status(vm, Err(errno), None),
    };
    vm.push((ending == Ok(Ending::Exit(0))).then_some(true));
    ret_text(vm, how)?;
    vm.push(i64::from(code));
    Ok(3)
}

/// The bytes of argument `n`, which last as long as it stays in the frame.
#[inline(always)]
fn check_bytes<'a>(vm: &mut Vm, n: usize) -> Result<&'a [u8]> {
    Ok(vm.check_string(n)?.bytes())
}

#[inline]
fn opt_bytes<'a>(vm: &mut Vm, n: usize, default: &'a [u8]) -> Result<&'a [u8]> {
    Ok(vm.opt_string(n)?.map_or(default, |string| string.bytes()))
}

fn check_c_string(vm: &mut Vm, n: usize) -> Result<CString> {
    check_bytes(vm, n).map(c_text::c_string)
}

/// What argument `n` names among `options`.
fn check_option<'a, T: Copy + 'a>(
    vm: &mut Vm,
    n: usize,
    default: Option<&str>,
    options: impl IntoIterator<Item = &'a (&'a str, T)>,
) -> Result<T> {
    let name = c_text::until_nul(match default {
        Some(default) => opt_bytes(vm, n, default.as_bytes())?,
        None => check_bytes(vm, n)?,
    });
    let found = options.into_iter().find(|(option, _)| option.as_bytes() == name);
    found
        .map(|&(_, meaning)| meaning)
        .ok_or_else(|| vm.arg_error(n, [b"invalid option '", name, b"'"].to_message()))
}
