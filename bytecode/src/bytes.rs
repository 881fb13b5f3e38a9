//! The strings in a prototype.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use crate::budget::{ARC_OVERHEAD, Budget, OutOfMemory};

/// The longest string that lies in the value itself. Nearly every name and key is this short.
const INLINE: usize = size_of::<u128>();

/// An immutable Lua string. Its clones share its memory, if it needs any.
#[derive(Clone, PartialEq, Eq)]
pub struct Bytes(Storage);

#[derive(Clone, PartialEq, Eq)]
enum Storage {
    Inline { len: u32, bytes: Padded },
    Shared(Arc<[u8]>),
}

/// Bytes and then zeros. They are aligned so that a move is of whole words: a load that overlaps two
/// recent stores has to wait for both.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(align(8))]
struct Padded([u8; INLINE]);

/// A string so short that it can be hashed and compared as one number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Packed {
    /// Its bytes, the first lowest, and then zeros.
    pub bits: u128,
    len: u32,
}

impl Packed {
    /// The lowest `len` bytes of `word`, whose others are zero.
    #[inline]
    pub fn of_word(word: u64, len: usize) -> Packed {
        Packed { bits: word.into(), len: len as u32 }
    }

    /// The first `len` bytes of `text`, unless they are too many. It is quickest if more follow them.
    #[inline]
    pub fn new(text: &[u8], len: usize) -> Option<Packed> {
        let unused = INLINE.checked_sub(len)?;
        let bits = match text.first_chunk() {
            Some(&bytes) => u128::from_le_bytes(bytes) & u128::MAX.unbounded_shr(8 * unused as u32),
            None => text[..len].iter().rfold(0, |bits, &byte| bits << 8 | u128::from(byte)),
        };
        Some(Packed { bits, len: len as u32 })
    }
}

impl From<Packed> for Bytes {
    #[inline]
    fn from(packed: Packed) -> Self {
        Bytes(Storage::Inline { len: packed.len, bytes: Padded(packed.bits.to_le_bytes()) })
    }
}

impl Bytes {
    #[inline]
    pub(crate) fn packed(&self) -> Option<Packed> {
        let Storage::Inline { len, bytes } = self.0 else { return None };
        Some(Packed { bits: u128::from_le_bytes(bytes.0), len })
    }

    #[inline]
    pub(crate) fn new(text: &[u8], budget: &Budget) -> Result<Self, OutOfMemory> {
        match Packed::new(text, text.len()) {
            Some(packed) => Ok(packed.into()),
            None => Ok(Bytes(Storage::Shared(budget.share_bytes(text)?))),
        }
    }

    /// The memory that it and its clones point to, unless it is too short to need any.
    #[inline]
    pub fn allocation(&self) -> Option<&Arc<[u8]>> {
        if let Storage::Shared(text) = &self.0 { Some(text) } else { None }
    }

    /// The size of that, in equal shares for the clones.
    #[inline]
    pub(crate) fn share_of_memory(&self) -> usize {
        self.allocation().map_or(0, |text| (text.len() + ARC_OVERHEAD) / Arc::strong_count(text))
    }
}

impl Deref for Bytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Storage::Inline { len, bytes } => &bytes.0[..*len as usize],
            Storage::Shared(text) => text,
        }
    }
}

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.escape_ascii())
    }
}

const _: () = assert!(size_of::<Option<Bytes>>() == 24);
