//! The format language of `string.pack`, and its integer encoding.
//!
//! [`Tokens`] splits a format into options, each of which means the same wherever it stands.
//! [`Layout`] holds all that one option does to the next, and says where each value lies. Both go an
//! option at a time, because a mistake in a format is reported only after the values before it.

use std::ffi::{c_int, c_long, c_short};
use std::ops::RangeInclusive;

const WIDEST_INTEGER: usize = 16;
/// What may follow `i`, `I`, `s` and `!`.
pub const INTEGER_SIZES: RangeInclusive<usize> = 1..=WIDEST_INTEGER;
/// What `!` means without a number.
const NATIVE_ALIGNMENT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FormatError {
    UnknownOption(u8),
    /// A `c` without a number.
    MissingSize,
    /// A number outside [`INTEGER_SIZES`].
    BadSize(usize),
    /// An `X` that is not followed by an option with an alignment.
    NothingToAlignTo,
    /// An alignment that is no power of two.
    BadAlignment,
}

/// How a value is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Signed,
    Unsigned,
    Float,
    Double,
    /// A string, filled up with zeros.
    Fixed,
    /// A string after its length.
    Counted,
    /// A string before a zero.
    Terminated,
}

/// One option of a format, with its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    /// A value, and those of its bytes that the format alone accounts for.
    Value(Encoding, usize),
    /// `x`.
    Padding,
    /// `X`.
    AlignToNext,
    /// `!`.
    MaxAlignment(usize),
    Order(ByteOrder),
    Space,
}

/// The options of a format. As in C, a zero byte ends it.
pub struct Tokens<'a> {
    pub rest: &'a [u8],
    /// The largest size that one can state.
    pub max_size: usize,
}

impl Iterator for Tokens<'_> {
    type Item = Result<Token, FormatError>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        use Encoding::*;
        let letter = *self.rest.split_off_first().filter(|&&letter| letter != 0)?;
        let mut number = None;
        // A digit that might take the number past `max_size` is left to be the next option.
        while let [digit @ b'0'..=b'9', rest @ ..] = self.rest
            && matches!(letter, b'i' | b'I' | b's' | b'!' | b'c')
            && number.is_none_or(|number| number < self.max_size / 10)
        {
            number = Some(number.unwrap_or(0) * 10 + usize::from(digit - b'0'));
            self.rest = rest;
        }
        let integer = |size| Token::Value(if letter.is_ascii_lowercase() { Signed } else { Unsigned }, size);
        Some(Ok(match (letter, number) {
            (b'c', Some(size)) => Token::Value(Fixed, size),
            (b'c', None) => return Some(Err(FormatError::MissingSize)),
            (_, Some(size)) if !INTEGER_SIZES.contains(&size) => {
                return Some(Err(FormatError::BadSize(size)));
            }
            (b'i' | b'I', size) => integer(size.unwrap_or(size_of::<c_int>())),
            (b's', size) => Token::Value(Counted, size.unwrap_or(size_of::<usize>())),
            (b'!', size) => Token::MaxAlignment(size.unwrap_or(NATIVE_ALIGNMENT)),
            (b'b' | b'B', _) => integer(1),
            (b'h' | b'H', _) => integer(size_of::<c_short>()),
            (b'l' | b'L', _) => integer(size_of::<c_long>()),
            (b'j' | b'J', _) => integer(size_of::<i64>()),
            (b'T', _) => integer(size_of::<usize>()),
            (b'f', _) => Token::Value(Float, size_of::<f32>()),
            (b'd' | b'n', _) => Token::Value(Double, size_of::<f64>()),
            (b'z', _) => Token::Value(Terminated, 0),
            (b'x', _) => Token::Padding,
            (b'X', _) => Token::AlignToNext,
            (b'<', _) => Token::Order(ByteOrder::Little),
            (b'>', _) => Token::Order(ByteOrder::Big),
            (b'=', _) => Token::Order(ByteOrder::NATIVE),
            (b' ', _) => Token::Space,
            _ => return Some(Err(FormatError::UnknownOption(letter))),
        }))
    }
}

/// A value's place in packed data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    /// The bytes before it that align it.
    pub gap: usize,
    /// Its own bytes, without the text of a counted or terminated string.
    pub size: usize,
    pub encoding: Encoding,
    pub order: ByteOrder,
}

/// What an option adds to packed data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Nothing,
    /// This many bytes that hold no value.
    Filler(usize),
    Field(Field),
}

/// What the options so far mean for the next.
pub struct Layout {
    order: ByteOrder,
    max_alignment: usize,
    /// The last option was `X`, so the next gives only its alignment.
    only_aligns: bool,
}

impl Default for Layout {
    fn default() -> Self {
        Self { order: ByteOrder::NATIVE, max_alignment: 1, only_aligns: false }
    }
}

impl Layout {
    /// Takes the next option, when the data so far ends at `offset`.
    #[inline(always)]
    pub fn place(&mut self, token: Token, offset: usize) -> Result<Extent, FormatError> {
        if std::mem::take(&mut self.only_aligns) {
            return match token {
                Token::Value(Encoding::Fixed | Encoding::Terminated, _) => Err(FormatError::NothingToAlignTo),
                Token::Value(_, size) => self.gap(offset, size).map(Extent::Filler),
                Token::Padding => Ok(Extent::Nothing),
                _ => Err(FormatError::NothingToAlignTo),
            };
        }
        match token {
            Token::Value(encoding, size) => {
                let is_bare_text = matches!(encoding, Encoding::Fixed | Encoding::Terminated);
                let gap = if is_bare_text { 0 } else { self.gap(offset, size)? };
                return Ok(Extent::Field(Field { gap, size, encoding, order: self.order }));
            }
            Token::Padding => return Ok(Extent::Filler(1)),
            Token::AlignToNext => self.only_aligns = true,
            Token::MaxAlignment(alignment) => self.max_alignment = alignment,
            Token::Order(order) => self.order = order,
            Token::Space => {}
        }
        Ok(Extent::Nothing)
    }

    /// Checks that the format may end here.
    pub fn finish(self) -> Result<(), FormatError> {
        if self.only_aligns { Err(FormatError::NothingToAlignTo) } else { Ok(()) }
    }

    /// The distance from `offset` to where a number of `size` bytes may start.
    #[inline(always)]
    fn gap(&self, offset: usize, size: usize) -> Result<usize, FormatError> {
        let alignment = size.min(self.max_alignment);
        if !alignment.is_power_of_two() {
            return Err(FormatError::BadAlignment);
        }
        Ok(offset.wrapping_neg() & (alignment - 1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    const NATIVE: Self = if u16::from_ne_bytes([1, 0]) == 1 { Self::Little } else { Self::Big };

    /// Appends the low `size` bytes of `value`.
    pub fn encode(self, out: &mut Vec<u8>, value: i128, size: usize) {
        match self {
            Self::Little => out.extend_from_slice(&value.to_le_bytes()[..size]),
            Self::Big => out.extend_from_slice(&value.to_be_bytes()[WIDEST_INTEGER - size..]),
        }
    }

    /// A word whose first `size` bytes hold `bits`; none if they cannot, or are more than a word.
    #[inline(always)]
    pub fn encode_word(self, bits: u64, size: usize, signed: bool) -> Option<[u8; 8]> {
        let unused = 8 * 8usize.checked_sub(size)?;
        let high = bits << unused;
        let fits = bits == if signed { (high as i64 >> unused) as u64 } else { high >> unused };
        fits.then(|| if self == Self::Little { bits.to_le_bytes() } else { high.to_be_bytes() })
    }

    /// The number in the first `size` of `bytes`; none if they are more than a word.
    #[inline(always)]
    pub fn decode_word(self, bytes: &[u8], size: usize, signed: bool) -> Option<u64> {
        let unused = 8 * 8usize.checked_sub(size)?;
        let word = bytes
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0)));
        let high =
            if self == Self::Little { u64::from_le_bytes(word) << unused } else { u64::from_be_bytes(word) };
        Some(if signed { (high as i64 >> unused) as u64 } else { high >> unused })
    }

    /// The integer in 1 to 16 `bytes`, if it fits in 64 bits.
    pub fn decode(self, bytes: &[u8], signed: bool) -> Option<i64> {
        let append = |value: u128, &byte: &u8| value << 8 | u128::from(byte);
        let value = match self {
            Self::Little => bytes.iter().rev().fold(0, append),
            Self::Big => bytes.iter().fold(0, append),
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

    fn size_of_format(format: &str) -> Result<usize, FormatError> {
        let mut layout = Layout::default();
        let mut offset = 0;
        for token in (Tokens { rest: format.as_bytes(), max_size: i32::MAX as usize }) {
            offset += match layout.place(token?, offset)? {
                Extent::Nothing => 0,
                Extent::Filler(count) => count,
                Extent::Field(field) => field.gap + field.size,
            };
        }
        layout.finish().map(|()| offset)
    }

    #[test]
    fn items_align_up_to_the_stated_maximum() {
        assert_eq!(size_of_format("!4 b i8 c3 Xh"), Ok(16));
        assert_eq!(size_of_format("!4 b i3"), Err(FormatError::BadAlignment));
    }

    #[test]
    fn aligning_needs_an_option_with_an_alignment() {
        for format in ["X", "XX", "X ", "Xz", "Xc1", "X!4", "X\0b"] {
            assert_eq!(size_of_format(format), Err(FormatError::NothingToAlignTo), "{format:?}");
        }
    }

    #[test]
    fn a_number_ends_before_it_can_overflow() {
        assert_eq!(size_of_format("c2147483639"), Ok(2_147_483_639));
        assert_eq!(size_of_format("c2147483640"), Err(FormatError::UnknownOption(b'0')));
    }

    #[test]
    fn wide_integers_decode_only_if_they_fit() {
        let mut bytes = Vec::new();
        ByteOrder::Big.encode(&mut bytes, -2, 11);
        assert_eq!(ByteOrder::Big.decode(&bytes, true), Some(-2));
        assert_eq!(ByteOrder::Big.decode(&bytes, false), None);
    }
}
