//! The format language of `string.pack`, and its integer encoding.

use std::ffi::{c_int, c_long, c_short};

const MAX_INTEGER_SIZE: usize = 16;
/// The largest size that a format can state or add up to.
pub const MAX_SIZE: usize = i32::MAX as usize;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Kind {
    Signed,
    Unsigned,
    Float,
    Double,
    /// A string of exactly the item's size.
    Fixed,
    /// A string after its length, which has the item's size.
    Counted,
    Terminated,
    Padding,
    /// Takes no value and no room, beyond any alignment.
    Nothing,
}

#[derive(Clone, Copy, Debug)]
pub struct Item {
    pub kind: Kind,
    pub size: usize,
    /// The bytes before the item that align it.
    pub gap: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub enum FormatError {
    /// Reported as it is.
    Plain(String),
    /// A byte that is no option.
    Unknown(u8),
    /// Reported as a bad first argument.
    Argument(&'static str),
}

pub struct Format<'a> {
    rest: &'a [u8],
    pub little_endian: bool,
    max_alignment: usize,
}

impl<'a> Format<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self { rest: text, little_endian: cfg!(target_endian = "little"), max_alignment: 1 }
    }

    /// The next item, when it would start at `offset`.
    #[inline]
    pub fn next(&mut self, offset: usize) -> Result<Option<Item>, FormatError> {
        let Some(letter) = self.letter() else { return Ok(None) };
        let (kind, size) = self.option(letter)?;
        let wanted = match kind {
            _ if letter == b'X' => self.alignment_operand()?,
            Kind::Fixed => 1,
            _ => size,
        };
        let alignment = wanted.clamp(1, self.max_alignment);
        if !alignment.is_power_of_two() {
            return Err(FormatError::Argument("format asks for alignment not power of 2"));
        }
        Ok(Some(Item { kind, size, gap: offset.wrapping_neg() & (alignment - 1) }))
    }

    fn letter(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied().filter(|&letter| letter != 0)
    }

    fn alignment_operand(&mut self) -> Result<usize, FormatError> {
        match self.letter().map(|letter| self.option(letter)).transpose()? {
            Some((kind, size)) if kind != Kind::Fixed && size > 0 => Ok(size),
            _ => Err(FormatError::Argument("invalid next option for option 'X'")),
        }
    }

    fn option(&mut self, letter: u8) -> Result<(Kind, usize), FormatError> {
        let integer = if letter.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
        Ok(match letter {
            b'b' | b'B' => (integer, 1),
            b'h' | b'H' => (integer, size_of::<c_short>()),
            b'i' | b'I' => (integer, self.integer_size(size_of::<c_int>())?),
            b'l' | b'L' => (integer, size_of::<c_long>()),
            b'j' | b'J' => (integer, 8),
            b'T' => (integer, size_of::<usize>()),
            b'f' => (Kind::Float, 4),
            b'd' | b'n' => (Kind::Double, 8),
            b's' => (Kind::Counted, self.integer_size(size_of::<usize>())?),
            b'z' => (Kind::Terminated, 0),
            b'x' => (Kind::Padding, 1),
            b'c' => match self.number() {
                Some(size) => (Kind::Fixed, size),
                None => return Err(FormatError::Plain("missing size for format option 'c'".into())),
            },
            _ => {
                self.setting(letter)?;
                (Kind::Nothing, 0)
            }
        })
    }

    fn setting(&mut self, letter: u8) -> Result<(), FormatError> {
        match letter {
            b' ' | b'X' => {}
            b'<' => self.little_endian = true,
            b'>' => self.little_endian = false,
            b'=' => self.little_endian = cfg!(target_endian = "little"),
            b'!' => self.max_alignment = self.integer_size(8)?,
            _ => return Err(FormatError::Unknown(letter)),
        }
        Ok(())
    }

    /// Stops before a digit that might take the number past `MAX_SIZE`.
    fn number(&mut self) -> Option<usize> {
        let mut value = None;
        while let [digit @ b'0'..=b'9', rest @ ..] = self.rest
            && value.is_none_or(|value| value <= (MAX_SIZE - 9) / 10)
        {
            value = Some(value.unwrap_or(0) * 10 + usize::from(digit - b'0'));
            self.rest = rest;
        }
        value
    }

    fn integer_size(&mut self, default: usize) -> Result<usize, FormatError> {
        match self.number().unwrap_or(default) {
            size @ 1..=MAX_INTEGER_SIZE => Ok(size),
            size => Err(FormatError::Plain(format!(
                "integral size ({size}) out of limits [1,{MAX_INTEGER_SIZE}]"
            ))),
        }
    }

    /// Appends the low `size` bytes of `value`.
    pub fn encode(&self, out: &mut Vec<u8>, value: i128, size: usize) {
        if self.little_endian {
            out.extend_from_slice(&value.to_le_bytes()[..size]);
        } else {
            out.extend_from_slice(&value.to_be_bytes()[MAX_INTEGER_SIZE - size..]);
        }
    }

    /// The integer in 1 to 16 `bytes`, if it fits in 64 bits.
    pub fn decode(&self, bytes: &[u8], signed: bool) -> Option<i64> {
        let append = |value: u128, &byte: &u8| value << 8 | u128::from(byte);
        let value = if self.little_endian {
            bytes.iter().rev().fold(0, append)
        } else {
            bytes.iter().fold(0, append)
        };
        if signed {
            let unused = 128 - 8 * bytes.len();
            i64::try_from((value << unused) as i128 >> unused).ok()
        } else {
            u64::try_from(value).ok().map(u64::cast_signed)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_align_up_to_the_stated_maximum() {
        let mut format = Format::new(b"!4 b i8 c3 Xh");
        let mut offset = 0;
        while let Some(item) = format.next(offset).unwrap() {
            offset += item.gap + item.size;
        }
        assert_eq!(offset, 16);
    }

    #[test]
    fn wide_integers_decode_only_if_they_fit() {
        let (format, mut bytes) = (Format::new(b""), Vec::new());
        format.encode(&mut bytes, -2, 11);
        assert_eq!(format.decode(&bytes, true), Some(-2));
        assert_eq!(format.decode(&bytes, false), None);
    }
}
