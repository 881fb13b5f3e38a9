//! Strings and their seeded hash.

use crate::base::list::try_push;
use crate::{Gc, Kind, Sealed, Value, Vm};
use perilune_bytecode::number::Number;
use perilune_gc::{GRANULE, Header, OutOfMemory, rounded};
use std::cell::Cell;
use std::cmp::Ordering;
use std::mem::MaybeUninit;

/// Strings up to this length are interned, so equal ones are identical.
pub const MAX_SHORT: usize = 40;

/// An immutable string. Its bytes follow it, and then NULs to the end of the object: at least one.
#[repr(C)]
pub struct StrObject {
    header: Header,
    /// How this key has been written in watched tables; see [`crate::tier`].
    pub(crate) watch: Cell<u8>,
    /// Zero in a long string that has not been used as a key.
    pub hash: Sealed<u32>,
    /// The number of bytes.
    pub length: usize,
}

#[inline(always)]
fn with_text(value: Value, mut take: impl FnMut(&[u8])) {
    match (value.as_string(), value.as_number()) {
        (Some(string), _) => take(string.bytes()),
        (_, Some(number)) => take(&crate::base::numeral::format(number)),
        _ => {}
    }
}

/// The order of two strings, by bytes.
#[inline]
pub fn compare_strings(a: Str, b: Str) -> Ordering {
    // Most strings differ early, and then this spares a call of `memcmp`.
    let ([a_first, a_second], [b_first, b_second]) = (a.leading_words(), b.leading_words());
    if a_first != b_first {
        a_first.cmp(&b_first)
    } else if a_second != b_second {
        a_second.cmp(&b_second)
    } else if a == b {
        Ordering::Equal
    } else {
        a.bytes().cmp(b.bytes())
    }
}

const _: () = assert!(size_of::<StrObject>() == GRANULE && size_of::<[u64; 2]>() == GRANULE);

/// A handle to a string.
pub type Str = Gc<StrObject>;

impl Str {
    /// The contents. The slice is valid as long as the string is: see the rooting rule.
    #[inline(always)]
    pub fn bytes<'a>(self) -> &'a [u8] {
        // SAFETY: the bytes follow the object and never change.
        unsafe { std::slice::from_raw_parts(self.tail(), self.length) }
    }

    /// The number of bytes.
    #[inline(always)]
    pub fn len(self) -> usize {
        self.length
    }

    /// Whether there are no bytes.
    pub fn is_empty(self) -> bool {
        self.length == 0
    }

    /// Whether the string is interned.
    #[inline(always)]
    pub fn is_short(self) -> bool {
        self.length <= MAX_SHORT
    }

    /// The contents as a C string.
    #[inline]
    pub fn as_c_ptr(self) -> *const std::ffi::c_char {
        self.tail()
    }

    /// Equality of two distinct objects.
    #[inline(always)]
    pub(crate) fn equals_if_long(self, other: Str) -> bool {
        !self.is_short() && self.bytes() == other.bytes()
    }

    /// The first 16 bytes, padded with zeros. Where two of these differ, they are ordered as their
    /// strings are.
    #[inline(always)]
    pub(crate) fn leading_words(self) -> [u64; 2] {
        // SAFETY: even the empty string has a whole granule after its header, which its padding fills.
        unsafe { self.tail::<[u64; 2]>().read() }.map(u64::from_be)
    }

    pub(crate) fn hash_with(self, seed: u64) -> u32 {
        if self.hash.get() == 0 {
            self.hash.set(hash_bytes(self.bytes(), seed));
        }
        self.hash.get()
    }

    pub(crate) fn size(self) -> usize {
        object_size(self.length)
    }
}

#[inline(always)]
fn object_size(length: usize) -> usize {
    rounded(size_of::<StrObject>() + length + 1)
}

/// The two halves of a full product, combined.
#[inline(always)]
pub(crate) fn fold(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    product as u64 ^ (product >> 64) as u64
}

/// Reads every byte, and is never zero. Both factors of each product depend on the seed, so no
/// input can cancel it.
#[inline(always)]
fn hash_bytes(bytes: &[u8], seed: u64) -> u32 {
    let word = |at: usize| bytes[at..].first_chunk().map_or(0, |chunk| u64::from_le_bytes(*chunk));
    let half = |at: usize| bytes[at..].first_chunk().map_or(0, |chunk| u32::from_le_bytes(*chunk));
    let length = bytes.len();
    let other = seed.rotate_left(29) ^ 0x9e37_79b9_7f4a_7c15;
    let mut state = seed.wrapping_add((length as u64).wrapping_mul(other));
    let (first, last) = match length {
        0 => (0, 0),
        1..4 => (u64::from(bytes[0]) | u64::from(bytes[length / 2]) << 8, u64::from(bytes[length - 1])),
        4..8 => (u64::from(half(0)), u64::from(half(length - 4))),
        8..=16 => (word(0), word(length - 8)),
        _ => {
            for at in (0..length - 16).step_by(16) {
                state = fold(word(at) ^ state, word(at + 8) ^ other);
            }
            (word(length - 16), word(length - 8))
        }
    };
    let mixed = fold(first ^ state, last ^ other);
    (mixed ^ mixed >> 32) as u32 | 1 << 31
}

/// Equality of slices of the same short length, without a call.
#[inline(always)]
pub fn same_bytes(a: &[u8], b: &[u8]) -> bool {
    let length = a.len();
    match length {
        _ if length != b.len() => false,
        0 => true,
        1..4 => a[0] == b[0] && a[length / 2] == b[length / 2] && a[length - 1] == b[length - 1],
        4..8 => a.first_chunk::<4>() == b.first_chunk() && a.last_chunk::<4>() == b.last_chunk(),
        8..=16 => a.first_chunk::<8>() == b.first_chunk() && a.last_chunk::<8>() == b.last_chunk(),
        _ => a == b,
    }
}

impl Vm {
    /// A string with these bytes.
    #[inline]
    pub fn new_string(&mut self, bytes: impl AsRef<[u8]>) -> Result<Str, OutOfMemory> {
        match bytes.as_ref() {
            &[byte] => self.character(byte),
            bytes if bytes.len() <= MAX_SHORT => self.intern(bytes),
            bytes => self.new_long_string(bytes.len(), &[bytes]),
        }
    }

    /// The string of one byte.
    #[inline]
    pub fn character(&mut self, byte: u8) -> Result<Str, OutOfMemory> {
        if let Some(string) = self.characters[usize::from(byte)] {
            return Ok(string);
        }
        let string = self.intern(&[byte])?;
        self.characters[usize::from(byte)] = Some(string);
        Ok(string)
    }

    /// A number as `tostring` writes it.
    pub fn number_to_string(&mut self, number: Number) -> Result<Str, OutOfMemory> {
        self.new_string(&*crate::base::numeral::format(number))
    }

    /// The parts joined, copied once.
    pub fn join_strings(&mut self, parts: &[&[u8]]) -> Result<Str, OutOfMemory> {
        let length = parts.iter().try_fold(0usize, |sum, part| sum.checked_add(part.len()));
        match length.ok_or(OutOfMemory)? {
            length @ ..=MAX_SHORT => {
                let mut buffer = [0; MAX_SHORT];
                let mut at = 0;
                for part in parts {
                    buffer[at..at + part.len()].copy_from_slice(part);
                    at += part.len();
                }
                self.new_string(&buffer[..length])
            }
            length => self.new_long_string(length, parts),
        }
    }

    /// A string of `length` bytes that `fill` writes in place, over zeros.
    pub fn build_string(&mut self, length: usize, fill: impl FnOnce(&mut [u8])) -> Result<Str, OutOfMemory> {
        if length <= MAX_SHORT {
            let mut buffer = [0; MAX_SHORT];
            fill(&mut buffer[..length]);
            return self.new_string(&buffer[..length]);
        }
        let (string, room) = self.blank_string(length, 0)?;
        room.fill(MaybeUninit::new(0));
        // SAFETY: just initialised.
        fill(unsafe { room.assume_init_mut() });
        Ok(string)
    }

    fn new_long_string(&mut self, length: usize, parts: &[&[u8]]) -> Result<Str, OutOfMemory> {
        self.write_long_string(length, |writer| parts.iter().for_each(|part| writer(part)))
    }

    /// A string of `length` bytes, more than [`MAX_SHORT`], that `write` gives piece by piece.
    #[inline]
    pub fn write_long_string(
        &mut self,
        length: usize,
        write: impl FnOnce(&mut dyn FnMut(&[u8])),
    ) -> Result<Str, OutOfMemory> {
        assert!(length > MAX_SHORT);
        let (string, room) = self.blank_string(length, 0)?;
        let mut written = 0;
        write(&mut |piece| {
            room[written..written + piece.len()].write_copy_of_slice(piece);
            written += piece.len();
        });
        assert_eq!(written, length);
        Ok(string)
    }

    /// A terminated string, and its bytes for the caller to fill.
    #[inline(always)]
    fn blank_string<'a>(
        &mut self,
        length: usize,
        hash: u32,
    ) -> Result<(Str, &'a mut [MaybeUninit<u8>]), OutOfMemory> {
        if length > isize::MAX as usize / 2 {
            return Err(OutOfMemory);
        }
        let fixed =
            StrObject { header: Kind::String.header(), watch: Cell::new(0), hash: Sealed::new(hash), length };
        // SAFETY: the size has room for the bytes, which the caller fills.
        let string = unsafe { self.new_object(object_size(length), fixed) }?;
        // SAFETY: the object has room for the bytes, and ends with the granule of the first NUL. Nobody
        // else has seen it.
        unsafe {
            string.tail::<[u8; GRANULE]>().add(length / GRANULE).write([0; GRANULE]);
            Ok((string, std::slice::from_raw_parts_mut(string.tail(), length)))
        }
    }

    #[inline(never)]
    fn intern(&mut self, bytes: &[u8]) -> Result<Str, OutOfMemory> {
        let hash = hash_bytes(bytes, self.objects.seed);
        let string = match self.objects.strings.find(bytes, hash) {
            Ok(string) => string,
            Err(vacancy) => {
                let (string, room) = self.blank_string(bytes.len(), hash)?;
                room.write_copy_of_slice(bytes);
                if !self.objects.strings.is_in_major {
                    try_push(&mut self.objects.strings.young, string)?;
                }
                self.objects.strings.insert(vacancy, string)?;
                string
            }
        };
        // The sweep must not take a string that has just been found or made.
        if self.objects.strings.is_in_major {
            self.mark_string(string);
        }
        Ok(string)
    }

    /// Strings and numbers joined.
    pub fn join_values(&mut self, values: &[Value]) -> Result<Str, OutOfMemory> {
        /// Short pieces are gathered here, which saves formatting numbers twice.
        const ROOM: usize = 4 * MAX_SHORT;
        let mut buffer = [0; ROOM];
        let mut length = 0usize;
        let mut gather = |piece: &[u8]| {
            let end = length.saturating_add(piece.len());
            if end <= ROOM {
                buffer[length..end].copy_from_slice(piece);
            }
            length = end;
        };
        values.iter().for_each(|&value| with_text(value, &mut gather));
        if length <= ROOM {
            return self.new_string(&buffer[..length]);
        }
        self.write_long_string(length, |writer| {
            values.iter().for_each(|&value| with_text(value, &mut *writer))
        })
    }
}
