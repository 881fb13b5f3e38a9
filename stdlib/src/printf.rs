//! The conversions of `string.format`, apart from fetching their arguments.
//!
//! Each appends at most [`MAX_ITEM`] bytes beyond any text it is given, so a caller that has
//! reserved that much sees no allocation.

use crate::system;
use perilune_vm::numeral::Point;

/// Enough for `%99.99f` of the largest float.
pub const MAX_ITEM: usize = system::MAX_FLOAT_TEXT;
/// The longest specification, conversion letter included.
const MAX_SPEC: usize = 21;

/// What a specification has between its `%` and its conversion, as bits.
mod modifier {
    pub const LEFT: u8 = 1;
    pub const PLUS: u8 = 1 << 1;
    pub const SPACE: u8 = 1 << 2;
    pub const ALTERNATE: u8 = 1 << 3;
    pub const ZEROS: u8 = 1 << 4;
    pub const PRECISION: u8 = 1 << 5;
    /// Something is out of order, or a number has over two digits. No conversion allows this.
    pub const MALFORMED: u8 = 1 << 6;
}

/// A specification, as written. It may be one that is not [allowed](Spec::is_allowed).
#[derive(Clone, Copy, Default)]
pub struct Spec<'a> {
    /// The text between the `%` and the conversion.
    pub modifiers: &'a [u8],
    /// Zero if the format ends first.
    pub conversion: u8,
    /// See [`modifier`].
    bits: u8,
    width: u8,
    precision: u8,
}

impl<'a> Spec<'a> {
    /// The specification that `format` starts with, after a `%`, unless it is too long.
    ///
    /// A mistake is only noted, since most conversions report a bad argument first.
    #[inline(always)]
    pub fn read(format: &'a [u8]) -> Option<Self> {
        use modifier::*;
        // Most specifications are a bare letter.
        if let [conversion @ b'a'..=b'z', ..] = *format {
            return Some(Self { conversion, ..Self::default() });
        }
        let mut spec = Self::default();
        // Of the width or the precision, whichever is being read.
        let mut digits = 0;
        let mut length = 0;
        for &byte in format {
            let is_past_flags = digits > 0 || spec.has(PRECISION);
            let flag = |bit| if is_past_flags { MALFORMED } else { bit };
            spec.bits |= match byte {
                b'0' if !is_past_flags => ZEROS,
                b'0'..=b'9' if digits == 2 => MALFORMED,
                b'0'..=b'9' => {
                    let number = if spec.has(PRECISION) { &mut spec.precision } else { &mut spec.width };
                    *number = *number * 10 + (byte - b'0');
                    digits += 1;
                    0
                }
                b'.' if spec.has(PRECISION) => MALFORMED,
                b'.' => {
                    digits = 0;
                    PRECISION
                }
                b'-' => flag(LEFT),
                b'+' => flag(PLUS),
                b' ' => flag(SPACE),
                b'#' => flag(ALTERNATE),
                _ => {
                    spec.conversion = byte;
                    break;
                }
            };
            length += 1;
        }
        spec.modifiers = &format[..length];
        (length < MAX_SPEC).then_some(spec)
    }

    /// Whether the modifiers are well formed, and mean something for the conversion.
    #[inline]
    pub fn is_allowed(&self) -> bool {
        use modifier::*;
        let meaningless = match self.conversion {
            b'c' | b'p' => PLUS | SPACE | ALTERNATE | ZEROS | PRECISION,
            b's' => PLUS | SPACE | ALTERNATE | ZEROS,
            b'u' => PLUS | SPACE | ALTERNATE,
            b'o' | b'x' | b'X' => PLUS | SPACE,
            b'd' | b'i' => ALTERNATE,
            _ => 0,
        };
        !self.has(meaningless | MALFORMED)
    }

    /// As the user wrote it, for messages and for the C library.
    pub fn source(&self) -> Vec<u8> {
        let letter = [self.conversion];
        [b"%", self.modifiers, &letter[..usize::from(self.conversion != 0)]].concat()
    }

    fn has(&self, bits: u8) -> bool {
        self.bits & bits != 0
    }

    fn precision(&self) -> Option<usize> {
        self.has(modifier::PRECISION).then_some(self.precision.into())
    }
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

impl Spec<'_> {
    /// `%s`, `%c` and `%p`.
    pub fn text(&self, out: &mut Vec<u8>, text: &[u8]) {
        self.pad(
            out,
            b"",
            0,
            &text[..self.precision().map_or(text.len(), |most| most.min(text.len()))],
            false,
        );
    }

    fn pad(&self, out: &mut Vec<u8>, prefix: &[u8], zeros: usize, body: &[u8], with_zeros: bool) {
        let spare = usize::from(self.width).saturating_sub(prefix.len() + zeros + body.len());
        let (before, between, after) = match (self.has(modifier::LEFT), with_zeros) {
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
        if negative {
            b"-"
        } else if self.has(modifier::PLUS) {
            b"+"
        } else if self.has(modifier::SPACE) {
            b" "
        } else {
            b""
        }
    }

    /// `%d`, `%i`, `%u`, `%o`, `%x` and `%X`.
    pub fn integer(&self, out: &mut Vec<u8>, value: i64) {
        let room = &mut [0; 22];
        let mut least = self.precision().unwrap_or(1);
        let marked =
            |mark: &'static [u8]| if self.has(modifier::ALTERNATE) && value != 0 { mark } else { b"" };
        let (prefix, body) = match self.conversion {
            b'x' => (marked(b"0x"), digits::<16>(room, value as u64, LOWER)),
            b'X' => (marked(b"0X"), digits::<16>(room, value as u64, UPPER)),
            b'o' => (&b""[..], digits::<8>(room, value as u64, LOWER)),
            b'u' => (&b""[..], digits::<10>(room, value as u64, LOWER)),
            _ => (self.sign(value < 0), digits::<10>(room, value.unsigned_abs(), LOWER)),
        };
        if self.conversion == b'o' && self.has(modifier::ALTERNATE) {
            least = least.max(body.len() + 1);
        }
        self.pad(
            out,
            prefix,
            least.saturating_sub(body.len()),
            body,
            self.has(modifier::ZEROS) && self.precision().is_none(),
        );
    }

    /// `%a`, `%e`, `%f`, `%g` and their capitals.
    pub fn float(&self, out: &mut Vec<u8>, value: f64) {
        let precision = self.precision().unwrap_or(6);
        let decimal = match self.conversion {
            b'f' if !self.has(modifier::ALTERNATE) => {
                scaled(value.abs(), precision).map(|units| (units, precision))
            }
            b'g' if !self.has(modifier::ALTERNATE) => significant(value.abs(), precision.max(1)),
            _ => None,
        };
        let (Some((units, decimals)), None) = (decimal, Point::of_locale()) else {
            return system::print_float(out, &self.source(), value);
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
        self.pad(out, self.sign(value.is_sign_negative()), 0, body, self.has(modifier::ZEROS));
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
                let decimal =
                    Spec { conversion: b'd', bits: modifier::PRECISION, precision: least, ..Spec::default() };
                decimal.integer(out, byte.into());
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
        system::print_float(out, b"%a", value);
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
            let spec = Spec::read(format.as_bytes()).unwrap();
            for &value in &values {
                let (mut ours, mut theirs) = (Vec::new(), Vec::new());
                spec.float(&mut ours, value);
                system::print_float(&mut theirs, &spec.source(), value);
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
            let mut out = Vec::new();
            Spec::read(format.as_bytes()).unwrap().integer(&mut out, value);
            assert_eq!(out, expected.as_bytes(), "%{format}");
        }
    }

    #[test]
    fn modifiers_are_checked_against_the_conversion() {
        for format in ["100d", "1.100d", "010c", ".1c", "0s", "#i", "5-d", "1.2.3f", ".+f"] {
            assert!(!Spec::read(format.as_bytes()).unwrap().is_allowed(), "%{format}");
        }
    }
}
