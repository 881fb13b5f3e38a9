//! The `io` library and the methods of files.

pub mod handle;
mod lines;
mod opening;
mod place;
mod read;
mod write;

use std::ffi::CStr;

use perilune_vm::{Builtin, Result, Value, Vm};

use super::catalogue::Template;
use super::{check_option, ret_status, ret_text};
use crate::system::{Buffering, Stream, Whence};
use handle::{FILE_METATABLE, Handle};
use place::{INPUT, OUTPUT, Place};
use write::write;

pub(super) static FUNCTIONS: &[Builtin] = &[
    Builtin::new("io.close", close_default),
    Builtin::new("io.flush", |vm| flush(vm, Place::DefaultOutput)),
    Builtin::new("io.input", |vm| redirect(vm, INPUT, c"r")),
    Builtin::new("io.lines", lines::of_path),
    Builtin::new("io.open", opening::open),
    Builtin::new("io.output", |vm| redirect(vm, OUTPUT, c"w")),
    Builtin::new("io.popen", opening::popen),
    Builtin::new("io.read", |vm| read(vm, Place::DefaultInput)),
    Builtin::new("io.tmpfile", opening::tmpfile),
    Builtin::new("io.type", file_type),
    Builtin::new("io.write", |vm| write(vm, Place::DefaultOutput)),
];

pub(super) static METHODS: &[Builtin] = &[
    Builtin::new("file.close", close),
    Builtin::new("file.flush", |vm| flush(vm, Place::Receiver)),
    Builtin::new("file.lines", lines::of_file),
    Builtin::new("file.read", |vm| read(vm, Place::Receiver)),
    Builtin::new("file.seek", seek),
    Builtin::new("file.setvbuf", setvbuf),
    Builtin::new("file.write", |vm| write(vm, Place::Receiver)),
];

static METAMETHODS: &[Builtin] = &[
    Builtin::new("file.__gc", release),
    Builtin::new("file.__close", release),
    Builtin::new("file.__tostring", describe),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::Io.new_table(vm)?;
    let metatable = super::registry_table(vm, FILE_METATABLE)?;
    let methods = Template::FileMethods.new_table(vm)?;
    super::set_text_field(vm, metatable, "__name", FILE_METATABLE)?;
    vm.set_field(metatable, "__index", methods)?;
    super::register(vm, metatable, METAMETHODS)?;
    let standard = [
        ("stdin", Stream::input(), Some(INPUT)),
        ("stdout", Stream::output(), Some(OUTPUT)),
        ("stderr", Stream::errors(), None),
    ];
    for (name, stream, default) in standard {
        let handle = Handle::new(vm)?;
        handle.attach_standard(stream);
        vm.set_field(library, name, handle)?;
        if let Some(key) = default {
            vm.set_field(vm.registry, key, handle)?;
        }
    }
    vm.ret(library)
}

/// `io.input` and `io.output`, for the default file under `key` in the registry.
fn redirect(vm: &mut Vm, key: &str, mode: &CStr) -> Result<usize> {
    if vm.arg(1).is_nil() {
        let current = vm.get_field(vm.registry, key)?;
        return vm.ret(current);
    }
    if !opening::open_if_path(vm, mode)? {
        Place::Receiver.file(vm)?;
    }
    vm.set_field(vm.registry, key, vm.arg(1))?;
    vm.ret(vm.arg(1))
}

fn close(vm: &mut Vm) -> Result<usize> {
    Place::Receiver.file(vm)?.handle.close(vm)
}

fn close_default(vm: &mut Vm) -> Result<usize> {
    if vm.arg_count() == 0 {
        let file = Place::DefaultOutput.value(vm)?;
        vm.push(file);
    }
    close(vm)
}

fn release(vm: &mut Vm) -> Result<usize> {
    Handle::check(vm)?.close(vm).map(|_| 0)
}

fn describe(vm: &mut Vm) -> Result<usize> {
    let text = Handle::check(vm)?
        .stream()
        .map_or("file (closed)".to_owned(), |file| format!("file ({:p})", file.as_raw()));
    ret_text(vm, text)
}

fn file_type(vm: &mut Vm) -> Result<usize> {
    let value = vm.check_any(1)?;
    match Handle::of(vm, value)? {
        Some(handle) => ret_text(vm, if handle.stream().is_some() { "file" } else { "closed file" }),
        None => vm.ret(Value::NIL),
    }
}

fn flush(vm: &mut Vm, place: Place) -> Result<usize> {
    let file = place.file(vm)?;
    ret_status(vm, file.stream.flush(), None)
}

#[inline(always)]
fn read(vm: &mut Vm, place: Place) -> Result<usize> {
    let file = place.file(vm)?;
    read::read(vm, &file.stream, place.first_operand())
}

fn seek(vm: &mut Vm) -> Result<usize> {
    const ORIGINS: &[(&str, Whence)] =
        &[("set", Whence::Start), ("cur", Whence::Current), ("end", Whence::End)];
    let file = Place::Receiver.file(vm)?.stream;
    let whence = check_option(vm, 2, Some("cur"), ORIGINS)?;
    match file.seek(whence, vm.opt_integer(3, 0)?) {
        Ok(position) => vm.ret(position),
        Err(errno) => ret_status(vm, Err(errno), None),
    }
}

fn setvbuf(vm: &mut Vm) -> Result<usize> {
    const MODES: &[(&str, Buffering)] =
        &[("no", Buffering::None), ("full", Buffering::Full), ("line", Buffering::Line)];
    let file = Place::Receiver.file(vm)?.stream;
    let buffering = check_option(vm, 2, None, MODES)?;
    let size = vm.opt_integer(3, 1024)?;
    ret_status(vm, file.set_buffering(buffering, size as usize), None)
}
