//! `string.pack`, `packsize` and `unpack`: one walk over a format, with three kinds of [`Cursor`].

use perilune_vm::{Result, Throw, Value, Vm};

use super::start_offset;
use crate::buffer::Buffer;
use crate::libs::check_bytes;
use crate::packing::{Encoding, Extent, Field, FormatError, INTEGER_SIZES, Layout, Tokens};

pub fn pack(vm: &mut Vm) -> Result<usize> {
    let format = check_bytes(vm, 1)?;
    let mut writer = Writer { out: Buffer::new(vm), argument: 1 };
    // The first missing argument is reported as nil.
    vm.push(Value::NIL);
    walk(vm, format, &mut writer)?;
    writer.out.finish(vm)
}

pub fn packsize(vm: &mut Vm) -> Result<usize> {
    let format = check_bytes(vm, 1)?;
    let mut counter = Counter(0);
    walk(vm, format, &mut counter)?;
    vm.ret(counter.offset() as i64)
}

pub fn unpack(vm: &mut Vm) -> Result<usize> {
    let format = check_bytes(vm, 1)?;
    let data = check_bytes(vm, 2)?;
    let start = start_offset(vm.opt_integer(3, 1)?, data.len());
    let rest = data.get(start..).ok_or_else(|| vm.arg_error(3, "initial position out of string"))?;
    let mut reader = Reader { rest, length: data.len(), results: 0 };
    walk(vm, format, &mut reader)?;
    vm.push(reader.offset() as i64 + 1);
    Ok(reader.results + 1)
}

/// A position in packed data, which moves forward.
trait Cursor {
    fn offset(&self) -> usize;
    /// Passes bytes that hold no value.
    fn filler(&mut self, vm: &mut Vm, count: usize) -> Result<()>;
    /// Passes a value and the gap before it.
    fn field(&mut self, vm: &mut Vm, field: Field) -> Result<()>;
}

#[inline(always)]
fn walk(vm: &mut Vm, format: &[u8], cursor: &mut impl Cursor) -> Result<()> {
    let mut layout = Layout::default();
    for token in (Tokens { rest: format, max_size: vm.dialect.libraries.max_string_size }) {
        vm.check_stop()?;
        match token.and_then(|token| layout.place(token, cursor.offset())) {
            Ok(Extent::Nothing) => {}
            Ok(Extent::Filler(count)) => cursor.filler(vm, count)?,
            Ok(Extent::Field(field)) => cursor.field(vm, field)?,
            Err(error) => return Err(raise(vm, error)),
        }
    }
    layout.finish().map_err(|error| raise(vm, error))
}

#[cold]
fn raise(vm: &mut Vm, error: FormatError) -> Throw {
    match error {
        FormatError::UnknownOption(letter) => {
            vm.error([b"invalid format option '", &[letter][..], b"'"].concat())
        }
        FormatError::MissingSize => vm.error("missing size for format option 'c'"),
        FormatError::BadSize(size) => {
            let (least, most) = INTEGER_SIZES.into_inner();
            vm.error(format!("integral size ({}) out of limits [{least},{most}]", size as i32))
        }
        FormatError::NothingToAlignTo => vm.arg_error(1, "invalid next option for option 'X'"),
        FormatError::BadAlignment => vm.arg_error(1, "format asks for alignment not power of 2"),
    }
}

/// Adds sizes up.
struct Counter(usize);

impl Cursor for Counter {
    fn offset(&self) -> usize {
        self.0
    }

    fn filler(&mut self, vm: &mut Vm, count: usize) -> Result<()> {
        self.0 = self.0.saturating_add(count);
        vm.arg_check(self.0 <= vm.dialect.libraries.max_string_size, 1, "format result too large")
    }

    fn field(&mut self, vm: &mut Vm, field: Field) -> Result<()> {
        let is_variable = matches!(field.encoding, Encoding::Counted | Encoding::Terminated);
        vm.arg_check(!is_variable, 1, "variable-length format")?;
        self.filler(vm, field.gap + field.size)
    }
}

/// Encodes the arguments.
struct Writer {
    out: Buffer,
    /// The last one used.
    argument: usize,
}

impl Cursor for Writer {
    fn offset(&self) -> usize {
        self.out.len()
    }

    #[inline]
    fn filler(&mut self, vm: &mut Vm, count: usize) -> Result<()> {
        self.out.push_zeros(vm, count)
    }

    #[inline]
    fn field(&mut self, vm: &mut Vm, Field { gap, size, encoding, order }: Field) -> Result<()> {
        self.filler(vm, gap)?;
        self.argument += 1;
        let n = self.argument;
        let fits_unsigned = |value: u64| size >= 8 || value >> (8 * size) == 0;
        let (number, text): (i128, &[u8]) = match encoding {
            Encoding::Signed => {
                let value = vm.check_integer(n)?;
                vm.arg_check(size >= 8 || matches!(value >> (8 * size - 1), 0 | -1), n, "integer overflow")?;
                (value.into(), b"")
            }
            Encoding::Unsigned => {
                let value = vm.check_integer(n)? as u64;
                vm.arg_check(fits_unsigned(value), n, "unsigned overflow")?;
                (value.into(), b"")
            }
            Encoding::Float => ((vm.check_float(n)? as f32).to_bits().into(), b""),
            Encoding::Double => (vm.check_float(n)?.to_bits().into(), b""),
            Encoding::Counted => {
                let text = check_bytes(vm, n)?;
                vm.arg_check(
                    fits_unsigned(text.len() as u64),
                    n,
                    "string length does not fit in given size",
                )?;
                (text.len() as i128, text)
            }
            Encoding::Fixed => {
                vm.arg_check(size <= isize::MAX as usize - self.offset(), n - 1, "result too long")?;
                let text = check_bytes(vm, n)?;
                vm.arg_check(text.len() <= size, n, "string longer than given size")?;
                self.out.push(vm, text)?;
                return self.filler(vm, size - text.len());
            }
            Encoding::Terminated => {
                let text = check_bytes(vm, n)?;
                vm.arg_check(!text.contains(&0), n, "string contains zeros")?;
                self.out.push(vm, text)?;
                return self.filler(vm, 1);
            }
        };
        order.encode(self.out.room(vm, size)?, number, size);
        self.out.push(vm, text)
    }
}

/// Decodes argument 2, and pushes the values.
struct Reader<'a> {
    rest: &'a [u8],
    /// Of all the data. Alignment counts from its start, wherever reading began.
    length: usize,
    results: usize,
}

impl<'a> Reader<'a> {
    #[inline(always)]
    fn take(&mut self, vm: &mut Vm, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(|| vm.arg_error(2, "data string too short"))
    }
}

impl Cursor for Reader<'_> {
    fn offset(&self) -> usize {
        self.length - self.rest.len()
    }

    #[inline]
    fn filler(&mut self, vm: &mut Vm, count: usize) -> Result<()> {
        self.take(vm, count).map(drop)
    }

    #[inline]
    fn field(&mut self, vm: &mut Vm, Field { gap, size, encoding, order }: Field) -> Result<()> {
        let bytes = &self.take(vm, gap + size)?[gap..];
        vm.reserve(2, "too many results")?;
        let integer = |vm: &mut Vm| {
            let value = order.decode(bytes, encoding == Encoding::Signed);
            value.ok_or_else(|| vm.error(format!("{size}-byte integer does not fit into Lua Integer")))
        };
        let value: Value = match encoding {
            Encoding::Signed | Encoding::Unsigned => integer(vm)?.into(),
            Encoding::Float => f64::from(f32::from_bits(integer(vm)? as u32)).into(),
            Encoding::Double => f64::from_bits(integer(vm)? as u64).into(),
            Encoding::Fixed => vm.new_string(bytes)?.into(),
            Encoding::Counted => {
                let length = integer(vm)? as usize;
                let text = self.take(vm, length)?;
                vm.new_string(text)?.into()
            }
            Encoding::Terminated => {
                let length = memchr::memchr(0, self.rest);
                let length = length.ok_or_else(|| vm.arg_error(2, "unfinished string for format 'z'"))?;
                let terminated = self.take(vm, length + 1)?;
                vm.new_string(&terminated[..length])?.into()
            }
        };
        vm.push(value);
        self.results += 1;
        Ok(())
    }
}
