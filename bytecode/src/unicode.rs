//! The original UTF-8, of up to six bytes and 31 bits, as `\u` escapes and the `utf8` library speak it.

use std::ops::Deref;

/// The greatest code.
pub const MAX_CODE: u32 = 0x7fff_ffff;
/// The least code that needs one, two ... five continuation bytes.
const THRESHOLDS: [u32; 5] = [0x80, 0x800, 0x1_0000, 0x20_0000, 0x400_0000];

/// Whether a byte can only follow another.
#[inline]
pub fn is_continuation(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

/// The bytes of one code.
pub struct Encoded {
    bytes: [u8; 6],
    len: usize,
}

impl Deref for Encoded {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// Encodes a code of at most [`MAX_CODE`].
#[inline]
pub fn encode(code: u32) -> Encoded {
    let more = THRESHOLDS.iter().filter(|&&least| code >= least).count();
    let marker = if more == 0 { 0 } else { 0xff << (7 - more) };
    let mut bytes = [marker | (code >> (6 * more)) as u8; 6];
    for (byte, place) in bytes[1..].iter_mut().zip((0..more).rev()) {
        *byte = 0x80 | (code >> (6 * place)) as u8 & 0x3f;
    }
    Encoded { bytes, len: more + 1 }
}

/// The code that `bytes` start with, and its length. `strict` admits only Unicode scalar values.
#[inline]
pub fn decode(bytes: &[u8], strict: bool) -> Option<(u32, usize)> {
    let first = *bytes.first()?;
    let length = match first.leading_ones() as usize {
        0 => return Some((first.into(), 1)),
        length @ 2..=6 => length,
        _ => return None,
    };
    let code =
        bytes.get(1..length)?.iter().try_fold(u32::from(first & (0x7f >> length)), |code, &byte| {
            is_continuation(byte).then_some(code << 6 | u32::from(byte & 0x3f))
        })?;
    (code >= THRESHOLDS[length - 2] && (!strict || char::from_u32(code).is_some())).then_some((code, length))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_round_trip_at_every_length() {
        for code in THRESHOLDS.into_iter().flat_map(|least| [least - 1, least]).chain([MAX_CODE]) {
            let bytes = encode(code);
            assert_eq!(decode(&bytes, false), Some((code, bytes.len())));
        }
    }

    #[test]
    fn overlong_forms_and_strict_surrogates_are_refused() {
        assert_eq!(decode(b"\xc0\x80", false), None);
        assert_eq!(decode(b"\xed\xa0\x80", true), None);
        assert_eq!(decode(b"\xed\xa0\x80", false), Some((0xd800, 3)));
    }
}
