//! Conversions between numbers and text in a running program, which follow the C library's locale.
//!
//! A float is written with the locale's decimal point, and read with either that or `.`. The locale
//! is asked each time, because C code can change it at any moment without the state knowing.

use perilune_bytecode::numeral::{self, MAX_POINT, Numeral};
use perilune_bytecode::{Dialect, Number};

/// A decimal point other than `.`.
pub struct Point {
    bytes: [u8; MAX_POINT],
    length: usize,
}

impl Point {
    /// The locale's, if it is not `.`.
    #[inline]
    pub fn of_locale() -> Option<Self> {
        crate::system::with_decimal_point(Self::copy)
    }

    #[cold]
    fn copy(text: &[u8]) -> Option<Self> {
        let mut bytes = [0; MAX_POINT];
        bytes.get_mut(..text.len())?.copy_from_slice(text);
        (!text.is_empty()).then_some(Self { bytes, length: text.len() })
    }

    /// Its text.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// Reads a number as `tonumber` does.
#[inline]
pub fn parse(text: &[u8]) -> Option<Number> {
    let number = numeral::parse(text);
    // Most text that is no number is a word, in any locale.
    if number.is_some() || text.first()?.is_ascii_alphabetic() {
        return number;
    }
    parse_in_locale(text)
}

#[cold]
fn parse_in_locale(text: &[u8]) -> Option<Number> {
    numeral::parse_with_point(text, Point::of_locale()?.bytes())
}

/// Writes a number as `tostring` does.
#[inline]
pub fn format(number: Number, dialect: Dialect) -> Numeral {
    let mut text = numeral::format(as_shown(number), dialect);
    localize(number, &mut text);
    text
}

/// Writes a number as Lua 5.4's `io.write` does, to which a whole float looks like an integer.
#[inline]
pub fn format_bare(number: Number, dialect: Dialect) -> Numeral {
    let mut text = numeral::format(as_shown(number), dialect).without_float_mark();
    localize(number, &mut text);
    text
}

#[inline(always)]
fn as_shown(number: Number) -> Number {
    match number {
        Number::Float(float) if !crate::system::SHOWS_SIGN_OF_NAN && float.is_nan() => {
            Number::Float(float.abs())
        }
        _ => number,
    }
}

#[inline]
fn localize(number: Number, text: &mut Numeral) {
    if let Number::Float(_) = number
        && let Some(point) = Point::of_locale()
    {
        *text = text.with_point(point.bytes());
    }
}
