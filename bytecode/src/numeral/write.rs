//! From a number to text.

use std::fmt::{self, Write};
use std::ops::Deref;

use super::shift_to_nearest;
use crate::dialect::Dialect;
use crate::number::Number;

/// The most bytes in a decimal point, which is one character.
pub const MAX_POINT: usize = 4;

/// The text of a number, held without allocating.
#[derive(Clone, Copy, Default)]
pub struct Numeral {
    bytes: [u8; 31],
    len: u8,
}

impl Numeral {
    #[inline]
    fn push(&mut self, text: &[u8]) {
        self.bytes[self.len.into()..][..text.len()].copy_from_slice(text);
        self.len += text.len() as u8;
    }

    /// Appends `value` in decimal, padded with zeros to at least `width` digits.
    #[inline]
    fn push_digits(&mut self, mut value: u64, width: u32) {
        let count = (value.checked_ilog10().unwrap_or(0) + 1).max(width) as usize;
        for digit in self.bytes[self.len.into()..][..count].iter_mut().rev() {
            *digit = b'0' + (value % 10) as u8;
            value /= 10;
        }
        self.len += count as u8;
    }

    /// Appends `digits / 10^places` without trailing zeros, and says whether it has a fraction.
    fn push_scaled(&mut self, mut digits: u64, mut places: u32) -> bool {
        for step in [8, 4, 2, 1, 1] {
            if places >= step && digits.is_multiple_of(10u64.pow(step)) {
                digits /= 10u64.pow(step);
                places -= step;
            }
        }
        // With more places than there are powers, all the digits are in the fraction.
        let unit = POWERS_OF_TEN.get(places as usize).copied().unwrap_or(u64::MAX);
        self.push_digits(digits / unit, 1);
        if places > 0 {
            self.push(b".");
            self.push_digits(digits % unit, places);
        }
        places > 0
    }

    /// Without the `.0` that tells a whole float from an integer.
    #[inline]
    pub fn without_float_mark(mut self) -> Self {
        if self.ends_with(b".0") {
            self.len -= 2;
        }
        self
    }

    /// With `point`, of at most [`MAX_POINT`] bytes, as its decimal point.
    pub fn with_point(self, point: &[u8]) -> Self {
        let Some(at) = self.iter().position(|&byte| byte == b'.') else { return self };
        let mut text = Self::default();
        text.push(&self[..at]);
        text.push(point);
        text.push(&self[at + 1..]);
        text
    }

    /// The text as a string.
    pub fn as_str(&self) -> &str {
        str::from_utf8(self).unwrap_or_default()
    }
}

impl Deref for Numeral {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

impl Write for Numeral {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.len() + text.len() > self.bytes.len() {
            return Err(fmt::Error);
        }
        self.push(text.as_bytes());
        Ok(())
    }
}

impl fmt::Display for Numeral {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Numeral {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

const POWERS_OF_TEN: [u64; 20] = {
    let mut powers = [1; 20];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// Writes a number as `tostring` does: a float as by `%g` with the dialect's digits, plus `.0` if it would
/// otherwise look like an integer.
#[inline]
pub fn format(number: Number, dialect: Dialect) -> Numeral {
    let mut text = Numeral::default();
    match number {
        Number::Int(int) => {
            if int < 0 {
                text.push(b"-");
            }
            text.push_digits(int.unsigned_abs(), 1);
        }
        Number::Float(float) => push_float(&mut text, float, dialect.runtime.float_digits),
    }
    text
}

fn push_float(text: &mut Numeral, float: f64, precisions: &[u32]) {
    if float.is_sign_negative() {
        text.push(b"-");
    }
    let float = float.abs();
    if !float.is_finite() {
        return text.push(if float.is_nan() { b"nan" } else { b"inf" });
    }
    // The processor converts signed integers in one instruction.
    let whole = float as i64;
    if float < 1e14 && whole as f64 == float {
        text.push_digits(whole as u64, 1);
        return text.push(b".0");
    }
    let mut roundings = precisions.iter().map(|&precision| Rounded::new(float, precision));
    let mut rounded = roundings.next().expect("a dialect has a precision");
    while roundings.len() > 0 && !rounded.reads_as(float) {
        rounded = roundings.next().unwrap_or(rounded);
    }
    let Rounded { digits, precision, exponent } = rounded;
    if !(-4..precision as i32).contains(&exponent) {
        text.push_scaled(digits, precision - 1);
        text.push(if exponent < 0 { b"e-" } else { b"e+" });
        text.push_digits(exponent.unsigned_abs().into(), 2);
    } else if !text.push_scaled(digits, rounded.places() as u32) {
        text.push(b".0");
    }
}

/// The leading digits of a positive float.
#[derive(Clone, Copy)]
struct Rounded {
    digits: u64,
    /// How many there are: 14 to 17.
    precision: u32,
    /// The decimal exponent of the first.
    exponent: i32,
}

impl Rounded {
    fn new(float: f64, precision: u32) -> Self {
        if (1e-4..1e13).contains(&float) {
            Self::moderate(float, precision)
        } else {
            Self::any(float, precision)
        }
    }

    /// For sizes at which 128 bits hold the scaled value exactly.
    fn moderate(float: f64, precision: u32) -> Self {
        let bits = float.to_bits();
        let binary_exponent = (bits >> 52) as i32 - 1023;
        let mantissa = u128::from(bits & ((1 << 52) - 1) | 1 << 52);
        // 1233 / 4096 is log10(2), so this starts at the decimal exponent or just below.
        let mut exponent = (binary_exponent * 1233) >> 12;
        loop {
            let Some(&scale) = POWERS_OF_TEN.get((precision as i32 - 1 - exponent) as usize) else {
                return Self::any(float, precision);
            };
            let digits = shift_to_nearest(mantissa * u128::from(scale), (52 - binary_exponent) as u32);
            if digits < POWERS_OF_TEN[precision as usize] {
                return Self { digits, precision, exponent };
            }
            exponent += 1;
        }
    }

    fn any(float: f64, precision: u32) -> Self {
        let mut text = Numeral::default();
        write!(text, "{float:.*e}", precision as usize - 1).expect("17 digits and an exponent fit");
        let (digits, exponent) = text.as_str().split_once('e').unwrap_or_default();
        let digits = digits.bytes().filter(u8::is_ascii_digit);
        let digits = digits.fold(0, |value, digit| value * 10 + u64::from(digit - b'0'));
        Self { digits, precision, exponent: exponent.parse().unwrap_or_default() }
    }

    /// How many of the digits are after the point.
    fn places(self) -> i32 {
        self.precision as i32 - 1 - self.exponent
    }

    /// Whether `float` is the nearest one to these digits, of which there are at most 15.
    fn reads_as(self, float: f64) -> bool {
        // Both numbers are then exact as floats, so their quotient is rounded correctly.
        if let Some(&scale) = usize::try_from(self.places()).ok().and_then(|places| POWERS_OF_TEN.get(places))
        {
            return self.digits as f64 / scale as f64 == float;
        }
        let mut text = Numeral::default();
        write!(text, "{}e{}", self.digits, -self.places()).expect("15 digits and an exponent fit");
        text.as_str().parse() == Ok(float)
    }
}
