//! `lua_pushfstring` and its kin. Stable Rust cannot define a variadic function, so `arch` builds
//! the `va_list`.

use crate::abi::{State, Text};
use crate::arch::{Arguments, variadic};
use perilune_vm::bytecode::{Dialect, Number, unicode};
use perilune_vm::gc::OutOfMemory;
use perilune_vm::numeral;
use perilune_vm::{Result, Str, Vm};
use std::ffi::{c_char, c_int};
use std::ptr::null;

variadic!(lua_pushfstring(State, Text, ...) = push_formatted);
variadic!(luaL_error(State, Text, ...) = raise_formatted);

/// # Safety
/// `arguments` has one of the right type for each conversion in `format`.
pub unsafe extern "C-unwind" fn lua_pushvfstring(
    l: State,
    format: Text,
    arguments: &Arguments,
) -> *const c_char {
    if l.vm().dialect == Dialect::Lua54 {
        // SAFETY: the caller's promise.
        return unsafe { push_formatted(l, format, arguments) };
    }
    // Later versions push an error instead of raising it.
    l.make_room(1);
    // SAFETY: the caller's promise.
    let expanding = |vm: &mut Vm| unsafe { expand(vm, Vec::new(), format.bytes(), *arguments) };
    l.run(|vm| Ok(vm.protected(vm.thread.height(), None, expanding)))
        .map_or(null(), |string| push_result(l, string))
}

/// # Safety
/// `arguments` has one of the right type for each conversion in `format`.
unsafe extern "C-unwind" fn push_formatted(l: State, format: Text, arguments: &Arguments) -> *const c_char {
    // SAFETY: the caller's promise.
    let string = l.run(|vm| unsafe { expand(vm, Vec::new(), format.bytes(), *arguments) });
    push_result(l, string)
}

fn push_result(l: State, string: Str) -> *const c_char {
    l.push(string);
    l.collect_if_due();
    l.c_string(string)
}

/// # Safety
/// `arguments` has one of the right type for each conversion in `format`.
unsafe extern "C-unwind" fn raise_formatted(l: State, format: Text, arguments: &Arguments) -> c_int {
    l.run(|vm| {
        let position = vm.position(1);
        // SAFETY: the caller's promise.
        let message = unsafe { expand(vm, position, format.bytes(), *arguments) }?;
        Err(vm.throw(message.into()))
    })
}

/// Appends to a buffer whose size a script may control.
pub(crate) fn append(text: &mut Vec<u8>, more: &[u8]) -> Result<(), OutOfMemory> {
    text.try_reserve(more.len()).map_err(|_| OutOfMemory)?;
    text.extend_from_slice(more);
    Ok(())
}

/// A safe point: `text`, and then `format` with its conversions filled in.
///
/// # Safety
/// `arguments` has one of the right type for each conversion in `format`.
unsafe fn expand(vm: &mut Vm, mut text: Vec<u8>, mut format: &[u8], mut arguments: Arguments) -> Result<Str> {
    while let Some(at) = format.iter().position(|&byte| byte == b'%') {
        append(&mut text, &format[..at])?;
        let conversion = format.get(at + 1).copied().unwrap_or(0);
        // SAFETY: the caller's promise.
        unsafe { convert(vm, &mut text, conversion, &mut arguments) }?;
        format = format.get(at + 2..).unwrap_or_default();
    }
    append(&mut text, format)?;
    vm.retrying(|vm| vm.new_string(&text))
}

/// Appends what one conversion stands for.
///
/// # Safety
/// If it takes an argument, the next one is of the right type.
unsafe fn convert(vm: &mut Vm, text: &mut Vec<u8>, conversion: u8, arguments: &mut Arguments) -> Result<()> {
    let dialect = vm.dialect;
    let spelled = |number| numeral::format(number, dialect);
    // SAFETY: the caller's promise.
    let appended = unsafe {
        match conversion {
            b's' => append(text, arguments.next::<Text>().get().unwrap_or(b"(null)")),
            b'c' => append(text, &[arguments.next::<u8>()]),
            b'd' => append(text, &spelled(Number::Int(arguments.next::<c_int>().into()))),
            b'I' => append(text, &spelled(Number::Int(arguments.next()))),
            b'f' => append(text, &spelled(Number::Float(arguments.next_float()))),
            b'p' => match arguments.next::<usize>() {
                0 => append(text, b"(nil)"),
                address => append(text, format!("{address:#x}").as_bytes()),
            },
            b'U' => append(text, &unicode::encode(arguments.next())),
            b'%' => append(text, b"%"),
            other if dialect.libraries.keeps_unknown_formats => append(text, &[b'%', other]),
            other => {
                let message = [b"invalid option '%", &[other][..], b"' to 'lua_pushfstring'"].concat();
                return Err(vm.runtime_error(message));
            }
        }
    };
    Ok(appended?)
}
