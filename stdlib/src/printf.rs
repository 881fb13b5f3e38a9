//! The conversions of `string.format`, apart from fetching their arguments.
//!
//! Each appends at most [`MAX_ITEM`] bytes beyond any text it is given, so a caller that has
//! reserved that much sees no allocation.

use crate::sys;
use perilune_vm::numeral::Point;

/// Enough for `%99.99f` of the largest float.
pub const MAX_ITEM: usize = 420;
/// The longest specification, conversion letter included.
const MAX_SPEC: usize = 21;

/// The text of a specification, from after the `%` through its conversion letter.
#[derive(Clone, Copy)]
pub struct RawSpec<'a> {
    pub modifiers: &'a [u8],
    /// Zero if the format ends first.
    pub conversion: u8,
}

#[derive(Clone, Copy, Default)]
pub struct Spec {
    left: bool,
    zeros: bool,
    alternate: bool,
    /// What stands before a number that is not negative.
    plus: Option<u8>,
    width: usize,
    precision: Option<usize>,
}

impl<'a> RawSpec<'a> {
    /// The specification that `format` starts with, unless it is too long.
    #[inline]
    pub fn scan(format: &'a [u8]) -> Option<Self> {
        let is_modifier = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b' ' | b'#' | b'.');
        let length = format.iter().take_while(is_modifier).count();
        (length < MAX_SPEC)
            .then(|| Self { modifiers: &format[..length], conversion: format.get(length).map_or(0, |&c| c) })
    }

    /// Decodes the modifiers, if the conversion allows them.
    pub fn parse(self) -> Option<Spec> {
        let (flags, has_precision): (&[u8], bool) = match self.conversion {
            b'c' | b'p' => (b"-", false),
            b's' => (b"-", true),
            b'd' | b'i' => (b"-+0 ", true),
            b'u' => (b"-0", true),
            b'o' | b'x' | b'X' => (b"-#0", true),
            _ => (b"-+#0 ", true),
        };
        let mut spec = Spec::default();
        let mut rest = self.modifiers;
        while let [flag @ (b'-' | b'+' | b'#' | b'0' | b' '), tail @ ..] = rest {
            if !flags.iter().any(|allowed| allowed == flag) {
                return None;
            }
            match flag {
                b'-' => spec.left = true,
                b'0' => spec.zeros = true,
                b'#' => spec.alternate = true,
                b'+' => spec.plus = Some(b'+'),
                _ => spec.plus = spec.plus.or(Some(b' ')),
            }
            rest = tail;
        }
        spec.width = two_digits(&mut rest);
        if has_precision && let [b'.', tail @ ..] = rest {
            rest = tail;
            spec.precision = Some(two_digits(&mut rest));
        }
        rest.is_empty().then_some(spec)
    }

    /// As the user wrote it, for messages and for the C library.
    pub fn text(self) -> Vec<u8> {
        let letter = [self.conversion];
        [b"%", self.modifiers, &letter[..usize::from(self.conversion != 0)]].concat()
    }
}

fn two_digits(text: &mut &[u8]) -> usize {
    let count = text.iter().take(2).take_while(|byte| byte.is_ascii_digit()).count();
    let (digits, rest) = text.split_at(count);
    *text = rest;
    digits.iter().fold(0, |value, digit| value * 10 + usize::from(digit - b'0'))
}

fn fill(out: &mut Vec<u8>, byte: u8, count: usize) {
    if count > 0 {
        out.resize(out.len() + count, byte);
    }
}

/// Writes `value` at the end of `room`; zero has no digits.
#[inline]
fn digits<'a, const BASE: u64>(room: &'a mut [u8], mut value: u64, alphabet: &[u8; 16]) -> &'a [u8] {
    let mut at = room.len();
    while value != 0 {
        at -= 1;
        room[at] = alphabet[(value % BASE) as usize];
        value /= BASE;
    }
    &room[at..]
}

const LOWER: &[u8; 16] = b"0123456789abcdef";
const UPPER: &[u8; 16] = b"0123456789ABCDEF";

impl Spec {
    /// `%s`, `%c` and `%p`.
    pub fn text(&self, out: &mut Vec<u8>, text: &[u8]) {
        self.pad(out, b"", 0, &text[..self.precision.map_or(text.len(), |most| most.min(text.len()))], false);
    }

    fn pad(&self, out: &mut Vec<u8>, prefix: &[u8], zeros: usize, body: &[u8], with_zeros: bool) {
        let spare = self.width.saturating_sub(prefix.len() + zeros + body.len());
        let (before, between, after) = match (self.left, with_zeros) {
            (true, _) => (0, 0, spare),
            (false, true) => (0, spare, 0),
            (false, false) => (spare, 0, 0),
        };
        fill(out, b' ', before);
        prefix.iter().for_each(|&byte| out.push(byte));
        fill(out, b'0', zeros + between);
        out.extend_from_slice(body);
        fill(out, b' ', after);
    }

    fn sign(&self, negative: bool) -> &[u8] {
        if negative { b"-" } else { self.plus.as_slice() }
    }

    /// `%d`, `%i`, `%u`, `%o`, `%x` and `%X`.
    pub fn integer(&self, out: &mut Vec<u8>, conversion: u8, value: i64) {
        let room = &mut [0; 22];
        let mut least = self.precision.unwrap_or(1);
        let marked = |mark: &'static [u8]| if self.alternate && value != 0 { mark } else { b"" };
        let (prefix, body) = match conversion {
            b'x' => (marked(b"0x"), digits::<16>(room, value as u64, LOWER)),
            b'X' => (marked(b"0X"), digits::<16>(room, value as u64, UPPER)),
            b'o' => (&b""[..], digits::<8>(room, value as u64, LOWER)),
            b'u' => (&b""[..], digits::<10>(room, value as u64, LOWER)),
            _ => (self.sign(value < 0), digits::<10>(room, value.unsigned_abs(), LOWER)),
        };
        if conversion == b'o' && self.alternate {
            least = least.max(body.len() + 1);
        }
        self.pad(out, prefix, least.saturating_sub(body.len()), body, self.zeros && self.precision.is_none());
    }

    /// `%a`, `%e`, `%f`, `%g` and their capitals.
    pub fn float(&self, out: &mut Vec<u8>, raw: RawSpec<'_>, value: f64) {
        let precision = self.precision.unwrap_or(6);
        let decimal = match raw.conversion {
            b'f' if !self.alternate => scaled(value.abs(), precision).map(|units| (units, precision)),
            b'g' if !self.alternate => significant(value.abs(), precision.max(1)),
            _ => None,
        };
        let (Some((units, decimals)), None) = (decimal, Point::of_locale()) else {
            return sys::print_float(out, &raw.text(), value);
        };
        let mut room = [b'0'; 32];
        let point = room.len() - decimals;
        let start = (room.len() - digits::<10>(&mut room, units, LOWER).len()).min(point - 1);
        let body = if decimals == 0 {
            &room[start..]
        } else {
            room.copy_within(start..point, start - 1);
            room[point - 1] = b'.';
            &room[start - 1..]
        };
        self.pad(out, self.sign(value.is_sign_negative()), 0, body, self.zeros);
    }
}

/// `value * 10^decimals`, exactly rounded to even, where 128 bits suffice to work it out.
fn scaled(value: f64, decimals: usize) -> Option<u64> {
    if decimals > 22 {
        return None;
    }
    if value == 0.0 {
        return Some(0);
    }
    let bits = value.to_bits();
    let shift = 1075_u32.checked_sub((bits >> 52) as u32).filter(|shift| (1..128).contains(shift))?;
    let product = u128::from(bits & ((1 << 52) - 1) | 1 << 52) * 10_u128.pow(decimals as u32);
    let (whole, fraction, half) = (product >> shift, product & ((1 << shift) - 1), 1 << (shift - 1));
    u64::try_from(whole + u128::from(fraction > half || (fraction == half && whole & 1 == 1))).ok()
}

/// The digits and the count of decimals that `%g` shows, where it uses no exponent.
fn significant(value: f64, precision: usize) -> Option<(u64, usize)> {
    if precision > 17 || !(1e-4..1e15).contains(&value) {
        return None;
    }
    // Each of these floats is at or just above its power of ten, so comparing with it is exact.
    let leading_zeros = [1.0, 0.1, 0.01, 0.001].iter().filter(|&&power| value < power).count();
    let whole_digits = (value as u64).checked_ilog10().map_or(1, |log| log as usize + 1);
    let mut decimals = (precision + leading_zeros).checked_sub(whole_digits)?;
    let mut units = scaled(value, decimals).filter(|&units| units < 10_u64.pow(precision as u32))?;
    while decimals > 0 && units % 10 == 0 {
        units /= 10;
        decimals -= 1;
    }
    Some((units, decimals))
}

/// `%q` of a string takes at most this many bytes for each of its own, and two for the quotes.
pub const QUOTED_GROWTH: usize = 4;

/// `%q` of a string.
pub fn quote(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    for (at, &byte) in text.iter().enumerate() {
        match byte {
            b'"' | b'\\' | b'\n' => out.extend([b'\\', byte]),
            0..32 | 127 => {
                let least = if text.get(at + 1).is_some_and(u8::is_ascii_digit) { 3 } else { 1 };
                out.push(b'\\');
                Spec { precision: Some(least), ..Spec::default() }.integer(out, b'd', byte.into());
            }
            _ => out.push(byte),
        }
    }
    out.push(b'"');
}

/// `%q` of a float.
pub fn float_literal(out: &mut Vec<u8>, value: f64) {
    if value.is_nan() {
        out.extend(b"(0/0)");
    } else if value.is_infinite() {
        out.extend(if value < 0.0 { &b"-1e9999"[..] } else { b"1e9999" });
    } else {
        let start = out.len();
        sys::print_float(out, b"%a", value);
        // Source code has a dot in any locale.
        if let Some(point) = Point::of_locale()
            && let Some(at) = memchr::memmem::find(&out[start..], point.bytes())
        {
            out.splice(start + at..start + at + point.bytes().len(), *b".");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Xoshiro;

    #[test]
    fn quick_floats_agree_with_the_c_library() {
        let mut random = Xoshiro::seeded(1, 2);
        let edges = [
            0.0,
            -0.0,
            0.5,
            2.5,
            0.125,
            1e-4,
            0.001,
            0.1,
            999_999.5,
            0.000_099_999_999,
            1e15,
            1e300,
            f64::NAN,
        ];
        let values: Vec<f64> =
            (0..3000).map(|n| (random.float() - 0.5) * 10_f64.powi(n % 26 - 8)).chain(edges).collect();
        for format in ["f", ".0f", ".2f", "+010.3f", "-12.1f", ".20f", "g", ".0g", ".14g", ".17g", " 9.3g"] {
            let raw = RawSpec::scan(format.as_bytes()).unwrap();
            for &value in &values {
                let (mut ours, mut theirs) = (Vec::new(), Vec::new());
                raw.parse().unwrap().float(&mut ours, raw, value);
                sys::print_float(&mut theirs, &raw.text(), value);
                assert_eq!(String::from_utf8(ours), String::from_utf8(theirs), "%{format} of {value:e}");
            }
        }
    }

    #[test]
    fn integers_follow_their_flags() {
        for (format, value, expected) in [
            ("#6o", 10, "   012"),
            ("#-6X", 100, "0X64  "),
            ("06i", -100, "-00100"),
            ("07.5d", -100, " -00100"),
            (".u", 0, ""),
            ("x", -1, "ffffffffffffffff"),
        ] {
            let (raw, mut out) = (RawSpec::scan(format.as_bytes()).unwrap(), Vec::new());
            raw.parse().unwrap().integer(&mut out, raw.conversion, value);
            assert_eq!(out, expected.as_bytes(), "%{format}");
        }
    }

    #[test]
    fn modifiers_are_checked_against_the_conversion() {
        for format in ["100d", "1.100d", "010c", ".1c", "0s", "#i"] {
            assert!(RawSpec::scan(format.as_bytes()).unwrap().parse().is_none(), "%{format}");
        }
    }
}
