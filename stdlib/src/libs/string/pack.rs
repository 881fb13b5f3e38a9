//! `string.pack`, `packsize` and `unpack`.

use perilune_vm::{Result, Throw, Value, Vm};

use super::start_offset;
use crate::buffer::Buffer;
use crate::libs::check_bytes;
use crate::packing::{Format, FormatError, Item, Kind, MAX_SIZE};

#[inline(always)]
fn next_item(vm: &mut Vm, format: &mut Format<'_>, offset: usize) -> Result<Option<Item>> {
    vm.check_stop()?;
    format.next(offset).map_err(|error| raise(vm, error))
}

#[cold]
fn raise(vm: &mut Vm, error: FormatError) -> Throw {
    match error {
        FormatError::Plain(message) => vm.error(message),
        FormatError::Unknown(letter) => vm.error([b"invalid format option '", &[letter][..], b"'"].concat()),
        FormatError::Argument(message) => vm.arg_error(1, message),
    }
}

pub fn pack(vm: &mut Vm) -> Result<usize> {
    let mut format = Format::new(check_bytes(vm, 1)?);
    let (mut out, mut n) = (Buffer::new(vm), 1);
    // The first missing argument is reported as nil.
    vm.push(Value::NIL);
    while let Some(item) = next_item(vm, &mut format, out.len())? {
        out.push_zeros(vm, item.gap)?;
        if matches!(item.kind, Kind::Padding | Kind::Nothing) {
            out.push_zeros(vm, item.size)?;
        } else {
            n += 1;
            pack_argument(vm, n, &format, item, &mut out)?;
        }
    }
    out.finish(vm)
}

#[inline]
fn pack_argument(vm: &mut Vm, n: usize, format: &Format<'_>, item: Item, out: &mut Buffer) -> Result<()> {
    let Item { kind, size, .. } = item;
    let fits_unsigned = |value: u64| size >= 8 || value >> (8 * size) == 0;
    let (number, text): (i128, &[u8]) = match kind {
        Kind::Signed => {
            let value = vm.check_integer(n)?;
            vm.arg_check(size >= 8 || matches!(value >> (8 * size - 1), 0 | -1), n, "integer overflow")?;
            (value.into(), b"")
        }
        Kind::Unsigned => {
            let value = vm.check_integer(n)? as u64;
            vm.arg_check(fits_unsigned(value), n, "unsigned overflow")?;
            (value.into(), b"")
        }
        Kind::Float => ((vm.check_float(n)? as f32).to_bits().into(), b""),
        Kind::Double => (vm.check_float(n)?.to_bits().into(), b""),
        Kind::Counted => {
            let text = check_bytes(vm, n)?;
            vm.arg_check(fits_unsigned(text.len() as u64), n, "string length does not fit in given size")?;
            (text.len() as i128, text)
        }
        Kind::Fixed => {
            let text = check_bytes(vm, n)?;
            vm.arg_check(text.len() <= size, n, "string longer than given size")?;
            return out.push(vm, text).and_then(|()| out.push_zeros(vm, size - text.len()));
        }
        _ => {
            let text = check_bytes(vm, n)?;
            vm.arg_check(!text.contains(&0), n, "string contains zeros")?;
            return out.push(vm, text).and_then(|()| out.push_zeros(vm, 1));
        }
    };
    format.encode(out.room(vm, size)?, number, size);
    out.push(vm, text)
}

pub fn packsize(vm: &mut Vm) -> Result<usize> {
    let (mut format, mut total) = (Format::new(check_bytes(vm, 1)?), 0);
    while let Some(item) = next_item(vm, &mut format, total)? {
        vm.arg_check(!matches!(item.kind, Kind::Counted | Kind::Terminated), 1, "variable-length format")?;
        total += item.gap + item.size;
        vm.arg_check(total <= MAX_SIZE, 1, "format result too large")?;
    }
    vm.ret(total as i64)
}

pub fn unpack(vm: &mut Vm) -> Result<usize> {
    let (mut format, data) = (Format::new(check_bytes(vm, 1)?), check_bytes(vm, 2)?);
    let (mut at, mut count) = (start_offset(vm.opt_integer(3, 1)?, data.len()), 0);
    vm.arg_check(at <= data.len(), 3, "initial position out of string")?;
    while let Some(item) = next_item(vm, &mut format, at)? {
        vm.arg_check(item.gap + item.size <= data.len() - at, 2, "data string too short")?;
        let (field, mut rest) = data[at + item.gap..].split_at(item.size);
        if !matches!(item.kind, Kind::Padding | Kind::Nothing) {
            vm.reserve(2, "too many results")?;
            let value = unpack_field(vm, &format, item.kind, field, &mut rest)?;
            vm.push(value);
            count += 1;
        }
        at = data.len() - rest.len();
    }
    vm.push(at as i64 + 1);
    Ok(count + 1)
}

/// A string of variable length also takes from `rest`.
#[inline]
fn unpack_field(
    vm: &mut Vm,
    format: &Format<'_>,
    kind: Kind,
    field: &[u8],
    rest: &mut &[u8],
) -> Result<Value> {
    let integer = |vm: &mut Vm| {
        let value = format.decode(field, kind == Kind::Signed);
        value.ok_or_else(|| vm.error(format!("{}-byte integer does not fit into Lua Integer", field.len())))
    };
    let text = match kind {
        Kind::Signed | Kind::Unsigned => return Ok(integer(vm)?.into()),
        Kind::Float => return Ok(f64::from(f32::from_bits(integer(vm)? as u32)).into()),
        Kind::Double => return Ok(f64::from_bits(integer(vm)? as u64).into()),
        Kind::Fixed => field,
        Kind::Counted => {
            rest.split_off(..integer(vm)? as usize).ok_or_else(|| vm.arg_error(2, "data string too short"))?
        }
        _ => {
            let end =
                memchr::memchr(0, rest).ok_or_else(|| vm.arg_error(2, "unfinished string for format 'z'"))?;
            &std::mem::replace(rest, &rest[end + 1..])[..end]
        }
    };
    Ok(vm.new_string(text)?.into())
}
