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
        .map_or(null(), |string| deliver(l, string))
}

/// # Safety
/// `arguments` has one of the right type for each conversion in `format`.
unsafe extern "C-unwind" fn push_formatted(l: State, format: Text, arguments: &Arguments) -> *const c_char {
    // SAFETY: the caller's promise.
    let string = l.run(|vm| unsafe { expand(vm, Vec::new(), format.bytes(), *arguments) });
    deliver(l, string)
}

fn deliver(l: State, string: Str) -> *const c_char {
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
        // SAFETY: the caller's promise.
        unsafe {
            match format.get(at + 1).copied().unwrap_or(0) {
                b's' => append(&mut text, arguments.next::<Text>().get().unwrap_or(b"(null)")),
                b'c' => append(&mut text, &[arguments.next::<u8>()]),
                b'd' => append(
                    &mut text,
                    &numeral::format(Number::Int(arguments.next::<c_int>().into()), vm.dialect),
                ),
                b'I' => append(&mut text, &numeral::format(Number::Int(arguments.next()), vm.dialect)),
                b'f' => {
                    append(&mut text, &numeral::format(Number::Float(arguments.next_float()), vm.dialect))
                }
                b'p' => match arguments.next::<usize>() {
                    0 => append(&mut text, b"(nil)"),
                    address => append(&mut text, format!("{address:#x}").as_bytes()),
                },
                b'U' => append(&mut text, &unicode::encode(arguments.next())),
                b'%' => append(&mut text, b"%"),
                other if vm.dialect.libraries.keeps_unknown_formats => append(&mut text, &[b'%', other]),
                other => {
                    return Err(vm.runtime_error(
                        [b"invalid option '%", &[other][..], b"' to 'lua_pushfstring'"].concat(),
                    ));
                }
            }?;
        }
        format = format.get(at + 2..).unwrap_or_default();
    }
    append(&mut text, format)?;
    vm.retrying(|vm| vm.new_string(&text))
}
