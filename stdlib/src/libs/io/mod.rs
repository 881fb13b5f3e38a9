//! The `io` library and the methods of files.

pub mod handle;
pub mod read;

use std::ffi::CStr;

use perilune_vm::numeral;
use perilune_vm::value::tag;
use perilune_vm::{Builtin, Result, Value, Vm};

use super::{check_bytes, check_c_string, check_option, opt_bytes, ret_status, ret_text};
use crate::sys::{self, Buffering, Stream, SysResult};
use handle::{FILE_METATABLE, Handle, Origin};

/// The registry's keys for the default files.
const INPUT: &str = "_IO_input";
const OUTPUT: &str = "_IO_output";
/// The most formats that `lines` takes.
const MAX_FORMATS: usize = 250;

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("io.close", close_default),
    Builtin::new("io.flush", |vm| {
        default_file(vm, OUTPUT).and_then(|(_, file)| ret_status(vm, file.flush(), None))
    }),
    Builtin::new("io.input", |vm| choose_default(vm, INPUT, c"r")),
    Builtin::new("io.lines", lines),
    Builtin::new("io.open", open_file),
    Builtin::new("io.output", |vm| choose_default(vm, OUTPUT, c"w")),
    Builtin::new("io.popen", popen),
    Builtin::new("io.read", |vm| default_file(vm, INPUT).and_then(|(_, file)| read::read(vm, &file, 1))),
    Builtin::new("io.tmpfile", |vm| ret_opened(vm, Origin::File, None, Stream::temporary)),
    Builtin::new("io.type", file_type),
    Builtin::new("io.write", |vm| default_file(vm, OUTPUT).and_then(|file| write(vm, file, 1))),
];

static METHODS: &[Builtin] = &[
    Builtin::new("file.close", close),
    Builtin::new("file.flush", |vm| check_open(vm).and_then(|(_, file)| ret_status(vm, file.flush(), None))),
    Builtin::new("file.lines", |vm| ret_iterator(vm, false)),
    Builtin::new("file.read", |vm| check_open(vm).and_then(|(_, file)| read::read(vm, &file, 2))),
    Builtin::new("file.seek", seek),
    Builtin::new("file.setvbuf", setvbuf),
    Builtin::new("file.write", |vm| check_open(vm).and_then(|file| write(vm, file, 2))),
];

static METAMETHODS: &[Builtin] = &[
    Builtin::new("file.__gc", release),
    Builtin::new("file.__close", release),
    Builtin::new("file.__tostring", describe),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = super::new_library(vm, FUNCTIONS, 3)?;
    let (metatable, methods) =
        (super::registry_table(vm, FILE_METATABLE)?, super::new_library(vm, METHODS, 0)?);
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
        handle.attach(stream, Origin::Standard);
        vm.set_field(library, name, handle)?;
        if let Some(key) = default {
            vm.set_field(vm.registry, key, handle)?;
        }
    }
    vm.ret(library)
}

/// Argument 1, which must be an open file.
#[inline]
fn check_open(vm: &mut Vm) -> Result<(Handle, Stream)> {
    let handle = Handle::check(vm)?;
    Ok((handle, handle.stream().ok_or_else(|| vm.error("attempt to use a closed file"))?))
}

#[inline]
fn default_file(vm: &mut Vm, key: &str) -> Result<(Handle, Stream)> {
    let value = vm.get_field(vm.registry, key)?;
    let file = Handle::of(vm, value)?.and_then(|handle| Some((handle, handle.stream()?)));
    file.ok_or_else(|| vm.error(format!("default {} file is closed", key.trim_start_matches("_IO_"))))
}

fn ret_opened(
    vm: &mut Vm,
    origin: Origin,
    name: Option<&CStr>,
    open: impl Fn() -> SysResult<Stream>,
) -> Result<usize> {
    let handle = Handle::new(vm)?;
    vm.push(handle);
    let opened = open_collecting(vm, open).map(|stream| handle.attach(stream, origin));
    if opened.is_ok() { Ok(1) } else { ret_status(vm, opened, name.map(CStr::to_bytes)) }
}

/// Programs leave files to the collector to close, so running out of descriptors calls for it.
fn open_collecting(vm: &mut Vm, open: impl Fn() -> SysResult<Stream>) -> SysResult<Stream> {
    match open() {
        Err(errno) if errno.0 == libc::EMFILE && vm.is_collector_running() => {
            vm.collect(perilune_vm::Collection::Full);
            open()
        }
        opened => opened,
    }
}

/// Replaces the path in argument 1 by its file, or raises an error.
fn open_argument(vm: &mut Vm, mode: &CStr) -> Result<()> {
    let (path, handle) = (check_c_string(vm, 1)?, Handle::new(vm)?);
    vm.set_arg(1, handle);
    let stream = open_collecting(vm, || Stream::open(&path, mode)).map_err(|errno| {
        vm.error([b"cannot open file '", path.as_bytes(), b"' (", &errno.message(), b")"].concat())
    })?;
    handle.attach(stream, Origin::File);
    Ok(())
}

fn open_file(vm: &mut Vm) -> Result<usize> {
    let (path, mode) = (check_c_string(vm, 1)?, sys::c_string(opt_bytes(vm, 2, b"r")?));
    let is_valid = matches!(mode.as_bytes(), [b'r' | b'w' | b'a', b'+', rest @ ..] | [b'r' | b'w' | b'a', rest @ ..]
        if rest.iter().all(|&byte| byte == b'b'));
    vm.arg_check(is_valid, 2, "invalid mode")?;
    ret_opened(vm, Origin::File, Some(&path), || Stream::open(&path, &mode))
}

fn popen(vm: &mut Vm) -> Result<usize> {
    let (command, mode) = (check_c_string(vm, 1)?, sys::c_string(opt_bytes(vm, 2, b"r")?));
    vm.arg_check(matches!(mode.as_bytes(), b"r" | b"w"), 2, "invalid mode")?;
    ret_opened(vm, Origin::Pipe, Some(&command), || Stream::pipe(&command, &mode))
}

fn choose_default(vm: &mut Vm, key: &str, mode: &CStr) -> Result<usize> {
    if vm.arg(1).is(tag::STRING | tag::NUMBER) {
        open_argument(vm, mode)?;
    } else if !vm.arg(1).is_nil() {
        check_open(vm)?;
    }
    if !vm.arg(1).is_nil() {
        vm.set_field(vm.registry, key, vm.arg(1))?;
    }
    let file = vm.get_field(vm.registry, key)?;
    vm.ret(file)
}

fn close(vm: &mut Vm) -> Result<usize> {
    check_open(vm)?.0.close(vm)
}

fn close_default(vm: &mut Vm) -> Result<usize> {
    if vm.arg_count() == 0 {
        let file = vm.get_field(vm.registry, OUTPUT)?;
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

/// Writes the arguments from `first` on. Unlike `tostring`, it adds no ".0" to a whole float.
fn write(vm: &mut Vm, (handle, file): (Handle, Stream), first: usize) -> Result<usize> {
    let mut status = Ok(());
    for n in first..=vm.arg_count() {
        let number = vm.arg(n).as_number().map(numeral::format_bare);
        let text = match &number {
            Some(number) => number,
            None => check_bytes(vm, n)?,
        };
        status = status.and_then(|()| file.write(text));
    }
    if status.is_ok() { vm.ret(handle) } else { ret_status(vm, status, None) }
}

fn seek(vm: &mut Vm) -> Result<usize> {
    let (_, file) = check_open(vm)?;
    let whence = check_option(
        vm,
        2,
        Some("cur"),
        &[("set", libc::SEEK_SET), ("cur", libc::SEEK_CUR), ("end", libc::SEEK_END)],
    )?;
    match file.seek(whence, vm.opt_integer(3, 0)?) {
        Ok(position) => vm.ret(position),
        Err(errno) => ret_status(vm, Err(errno), None),
    }
}

fn setvbuf(vm: &mut Vm) -> Result<usize> {
    let (_, file) = check_open(vm)?;
    let buffering = check_option(
        vm,
        2,
        None,
        &[("no", Buffering::None), ("full", Buffering::Full), ("line", Buffering::Line)],
    )?;
    let size = vm.opt_integer(3, 1024)?;
    ret_status(vm, file.set_buffering(buffering, size as usize), None)
}

fn lines(vm: &mut Vm) -> Result<usize> {
    if vm.arg(1).is_nil() {
        let file = vm.get_field(vm.registry, INPUT)?;
        vm.set_arg_count(vm.arg_count().max(1));
        vm.set_arg(1, file);
        return ret_iterator(vm, false);
    }
    open_argument(vm, c"r")?;
    ret_iterator(vm, true)?;
    [Value::NIL, Value::NIL, vm.arg(1)].into_iter().for_each(|value| vm.push(value));
    Ok(4)
}

/// The iterator's upvalues are the arguments: the file and the formats.
fn ret_iterator(vm: &mut Vm, closes_at_end: bool) -> Result<usize> {
    check_open(vm)?;
    vm.arg_check(vm.arg_count() - 1 <= MAX_FORMATS, MAX_FORMATS + 2, "too many arguments")?;
    let iterator = vm.new_native(lines_step, closes_at_end.into(), vm.args())?;
    vm.ret(iterator)
}

fn lines_step(vm: &mut Vm) -> Result<usize> {
    let iterator = vm.current_native();
    let file = Handle::of(vm, iterator.upvalue(0))?.and_then(|handle| Some((handle, handle.stream()?)));
    let (handle, file) = file.ok_or_else(|| vm.error("file is already closed"))?;
    vm.set_arg_count(0);
    vm.reserve(iterator.upvalue_count(), "too many arguments")?;
    (0..iterator.upvalue_count()).for_each(|index| vm.push(iterator.upvalue(index)));
    let count = read::read(vm, &file, 2)?;
    let first = vm.arg_count() + 1 - count;
    if vm.arg(first).is_truthy() {
        return Ok(count);
    } else if let Some(message) = vm.arg(first + 1).as_string() {
        return Err(vm.error(message.bytes()));
    } else if iterator.data.get() != 0 {
        handle.close(vm)?;
    }
    Ok(0)
}
