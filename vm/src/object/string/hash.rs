//! The seeded hash of a string, and the two-word form in which tiny strings are hashed and copied.

use super::Str;
use perilune_gc::GRANULE;

/// The two halves of a full product, combined.
#[inline(always)]
pub(crate) fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    bytes[at..].first_chunk().map_or(0, |chunk| u64::from_le_bytes(*chunk))
}

/// A string that fits one granule with its NUL. Lengths vary unpredictably, so whatever can be done on
/// these words instead of on a slice spares a mispredicted branch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Tiny {
    /// The bytes from the lowest up, and then zeros.
    bits: u128,
    pub length: usize,
}

impl Tiny {
    /// The first `length` of `bytes`, if they are few enough. It is quickest if more bytes follow.
    #[inline(always)]
    pub fn prefix_of(bytes: &[u8], length: usize) -> Option<Self> {
        if length >= GRANULE {
            return None;
        }
        let bits = match bytes.first_chunk() {
            Some(chunk) => u128::from_le_bytes(*chunk) & !(u128::MAX << (8 * length)),
            None => Self::gather(&bytes[..length]),
        };
        Some(Self { bits, length })
    }

    /// Reads fewer than 16 bytes in overlapping pieces.
    #[inline(always)]
    fn gather(bytes: &[u8]) -> u128 {
        let length = bytes.len();
        let half = |at: usize| bytes[at..].first_chunk().map_or(0, |chunk| u32::from_le_bytes(*chunk));
        let byte = |at: usize| u64::from(bytes[at]) << (8 * at);
        match length {
            0 => 0,
            1..4 => (byte(0) | byte(length / 2) | byte(length - 1)).into(),
            4..8 => (u64::from(half(0)) | u64::from(half(length - 4)) << (8 * (length - 4))).into(),
            _ => u128::from(word_at(bytes, 0)) | u128::from(word_at(bytes, length - 8)) << (8 * (length - 8)),
        }
    }

    #[inline(always)]
    pub fn of(string: Str) -> Option<Self> {
        let length = string.len();
        (length < GRANULE).then(|| Self { bits: u128::from_le_bytes(string.first_granule()), length })
    }

    #[inline(always)]
    pub fn granule(self) -> [u8; GRANULE] {
        self.bits.to_le_bytes()
    }

    #[inline(always)]
    pub fn hash(self, seed: u64) -> u32 {
        Hasher::new(self.length, seed).finish(self.bits as u64, (self.bits >> 64) as u64)
    }
}

/// Both factors of each product depend on the seed, so no input can cancel it.
struct Hasher {
    state: u64,
    other: u64,
}

impl Hasher {
    #[inline(always)]
    fn new(length: usize, seed: u64) -> Self {
        let other = seed.rotate_left(29) ^ 0x9e37_79b9_7f4a_7c15;
        Self { state: seed.wrapping_add((length as u64).wrapping_mul(other)), other }
    }

    #[inline(always)]
    fn mix(&self, first: u64, second: u64) -> u64 {
        fold(first ^ self.state, second ^ self.other)
    }

    /// Never zero.
    #[inline(always)]
    fn finish(self, first: u64, second: u64) -> u32 {
        let mixed = self.mix(first, second);
        (mixed ^ mixed >> 32) as u32 | 1 << 31
    }
}

/// The hash of a string that is not tiny. It reads every byte.
#[inline]
pub(super) fn hash_bytes(bytes: &[u8], seed: u64) -> u32 {
    let length = bytes.len();
    let mut hasher = Hasher::new(length, seed);
    for at in (0..length - 16).step_by(16) {
        hasher.state = hasher.mix(word_at(bytes, at), word_at(bytes, at + 8));
    }
    hasher.finish(word_at(bytes, length - 16), word_at(bytes, length - 8))
}

impl Str {
    /// Its hash, which it keeps.
    #[inline(always)]
    pub(crate) fn hash_with(self, seed: u64) -> u32 {
        if self.hash.get() == 0 {
            self.hash
                .set(Tiny::of(self).map_or_else(|| hash_bytes(self.bytes(), seed), |tiny| tiny.hash(seed)));
        }
        self.hash.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tiny_string_is_the_same_whatever_follows_it() {
        let bytes: Vec<u8> = (1..=40).collect();
        for length in 0..GRANULE {
            let mut padded = [0; GRANULE];
            padded[..length].copy_from_slice(&bytes[..length]);
            for available in length..bytes.len() {
                assert_eq!(Tiny::prefix_of(&bytes[..available], length).unwrap().granule(), padded);
            }
        }
        assert!(Tiny::prefix_of(&bytes, GRANULE).is_none());
    }
}
