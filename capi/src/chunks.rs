//! Loading and dumping chunks.

use crate::abi::{Opaque, Reader, State, Text, Writer, status_code};
use crate::format::append;
use crate::jump;
use perilune_stdlib::FileError;
use perilune_vm::bytecode::Dialect;
use perilune_vm::{Closure, Result, Vm};
use std::ffi::c_int;
use std::ptr::null;

/// `LUA_ERRFILE`.
const FILE_ERROR: c_int = 6;

/// Pushes the function that `load` makes, or its error, and gives the status.
fn push_loaded(l: State, load: impl FnOnce(&mut Vm) -> Result<Closure>) -> c_int {
    l.make_room(1);
    let height = l.thread().height();
    let loaded = l.run(|vm| {
        let loaded = vm.protected(height, None, load);
        vm.unless_closing(loaded)
    });
    let status = loaded.map(|function| l.push(function)).map_or_else(status_code, |()| 0);
    l.collect_if_due();
    status
}

/// A safe point.
fn compile(vm: &mut Vm, text: &[u8], name: Text, mode: Text) -> Result<Closure> {
    vm.load_retrying(text.into(), name.get().unwrap_or(b"?"), mode.get().unwrap_or(b"bt"))
}

/// # Safety
/// `reader` is a `lua_Reader` that accepts `data`.
unsafe fn read_all(l: State, reader: Reader, data: Opaque) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    loop {
        let mut piece = null();
        let mut size = 0;
        // SAFETY: the caller's promise.
        jump::guarded(l.vm(), || piece = unsafe { reader(l, data, &raw mut size) })?;
        if piece.is_null() || size == 0 {
            return Ok(text);
        }
        // SAFETY: a reader's piece lasts until it is called again.
        append(&mut text, unsafe { std::slice::from_raw_parts(piece, size) })?;
    }
}

/// # Safety
/// `reader` is a `lua_Reader` that accepts `data`.
pub unsafe extern "C-unwind" fn lua_load(
    l: State,
    reader: Reader,
    data: Opaque,
    name: Text,
    mode: Text,
) -> c_int {
    push_loaded(l, |_| {
        // SAFETY: the caller's promise.
        let text = unsafe { read_all(l, reader, data) }?;
        compile(l.vm(), &text, name, mode)
    })
}

/// # Safety
/// `text` has `size` bytes.
pub unsafe extern "C-unwind" fn luaL_loadbufferx(
    l: State,
    text: Text,
    size: usize,
    name: Text,
    mode: Text,
) -> c_int {
    // SAFETY: the caller's promise.
    let text = unsafe { text.sized(size) };
    push_loaded(l, |vm| compile(vm, text, name, mode))
}

pub extern "C-unwind" fn luaL_loadstring(l: State, text: Text) -> c_int {
    push_loaded(l, |vm| compile(vm, text.bytes(), text, Text::NULL))
}

pub extern "C-unwind" fn luaL_loadfilex(l: State, path: Text, mode: Text) -> c_int {
    push_file(l, path, mode, perilune_stdlib::load_file)
}

pub extern "C-unwind" fn luaL_loadfilex_(l: State, path: Text, mode: Text) -> c_int {
    push_file(l, path, mode, perilune_stdlib::load_file_afresh)
}

fn push_file(
    l: State,
    path: Text,
    mode: Text,
    load: impl FnOnce(&mut Vm, Option<&[u8]>, &[u8]) -> Result<Closure, FileError>,
) -> c_int {
    let mut is_unreadable = false;
    let status = push_loaded(l, |vm| {
        load(vm, path.get(), mode.get().unwrap_or(b"bt")).map_err(|error| {
            is_unreadable = matches!(error, FileError::Access(_));
            error.raise(vm)
        })
    });
    if is_unreadable { FILE_ERROR } else { status }
}

/// # Safety
/// `writer` is a `lua_Writer` that accepts `data`.
pub unsafe extern "C-unwind" fn lua_dump(l: State, writer: Writer, data: Opaque, strip: c_int) -> c_int {
    let Some(function) = l.get(-1).as_closure() else { return 1 };
    l.run(|vm| {
        let chunk = vm.dump(function, strip != 0)?;
        let mut status = 0;
        // SAFETY: the caller's promise.
        jump::guarded(vm, || status = unsafe { writer(l, chunk.as_ptr(), chunk.len(), data) })?;
        if status == 0 && vm.dialect != Dialect::Lua54 {
            // SAFETY: likewise. This call marks the end.
            jump::guarded(vm, || status = unsafe { writer(l, null(), 0, data) })?;
        }
        Ok(status)
    })
}
