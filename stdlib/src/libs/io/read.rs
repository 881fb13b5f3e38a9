//! The formats of `read` and `lines`.

use perilune_vm::bytecode::Number;
use perilune_vm::numeral::{self, Point};
use perilune_vm::value::tag;
use perilune_vm::{Result, Value, Vm};

use crate::buffer::Buffer;
use crate::c_text;
use crate::libs::{check_bytes, ret_status};
use crate::numeral_prefix::NumeralPrefix;
use crate::system::Stream;

/// The longest numeral that `read("n")` takes.
const MAX_NUMERAL: usize = 200;

/// Reads by the formats from argument `first` on, up to the first that fails.
pub fn read(vm: &mut Vm, file: &Stream, first: usize) -> Result<usize> {
    let end = vm.arg_count() + 1;
    file.clear_error();
    if first >= end {
        let line = read_line(vm, file, false)?;
        vm.push(line);
    }
    vm.reserve(end.saturating_sub(first) + 4, "too many arguments")?;
    for n in first..end {
        let value = read_format(vm, file, n)?;
        vm.push(value);
        if value.is_nil() {
            break;
        }
    }
    match file.status() {
        Ok(()) => Ok(vm.arg_count() + 1 - end),
        failure => ret_status(vm, failure, None),
    }
}

fn read_format(vm: &mut Vm, file: &Stream, n: usize) -> Result<Value> {
    if vm.arg(n).is(tag::NUMBER) {
        let count = vm.check_integer(n)?;
        return read_count(vm, file, count as usize);
    }
    let format = check_bytes(vm, n)?;
    match format.strip_prefix(b"*").unwrap_or(format).first() {
        Some(b'n') => Ok(read_number(file).into()),
        Some(b'l') => read_line(vm, file, false),
        Some(b'L') => read_line(vm, file, true),
        Some(b'a') => {
            let mut text = Buffer::new(vm);
            text.read_up_to(vm, file, usize::MAX)?;
            Ok(vm.retrying(|vm| vm.new_string(&*text))?.into())
        }
        _ => Err(vm.arg_error(n, "invalid format")),
    }
}

fn read_count(vm: &mut Vm, file: &Stream, count: usize) -> Result<Value> {
    if count <= 1 {
        let Some(byte) = file.read_byte() else { return Ok(Value::NIL) };
        file.unread(Some(byte).filter(|_| count == 0));
        return Ok(vm.new_string(&[byte][..count])?.into());
    }
    let mut text = Buffer::new(vm);
    text.room(vm, count)?;
    text.read_up_to(vm, file, count)?;
    Ok(if text.is_empty() { Value::NIL } else { vm.retrying(|vm| vm.new_string(&*text))?.into() })
}

fn read_line(vm: &mut Vm, file: &Stream, keep_newline: bool) -> Result<Value> {
    let finish = |vm: &mut Vm, line: &[u8]| {
        let line = line.strip_suffix(b"\n").filter(|_| !keep_newline).unwrap_or(line);
        Ok(vm.retrying(|vm| vm.new_uninterned(line))?.into())
    };
    let mut room = [0; _];
    let mut piece = file.read_line_piece(&mut room);
    match piece {
        [] => return Ok(Value::NIL),
        [.., b'\n'] => return finish(vm, piece),
        _ => {}
    }
    let mut line = Buffer::new(vm);
    loop {
        line.push(vm, piece)?;
        if matches!(piece, [] | [.., b'\n']) {
            return finish(vm, &line);
        }
        vm.check_stop()?;
        piece = file.read_line_piece(&mut room);
    }
}

/// Takes white space, and then the longest run of bytes that could start a numeral.
fn read_number(file: &Stream) -> Option<Number> {
    let point = Point::of_locale();
    let mut prefix = NumeralPrefix::new(point.as_ref().map_or(b"", Point::bytes));
    let mut text = [0; MAX_NUMERAL];
    let mut length = 0;
    let mut next = std::iter::from_fn(|| file.read_byte()).find(|&byte| !c_text::is_space(byte));
    while let Some(byte) = next.filter(|&byte| prefix.accept(byte)) {
        if length == MAX_NUMERAL {
            file.unread(next);
            return None;
        }
        text[length] = byte;
        length += 1;
        next = file.read_byte();
    }
    file.unread(next);
    numeral::parse(&text[..length])
}
