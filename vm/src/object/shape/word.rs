//! The word in which a table has its shape.

use crate::Str;

/// A shape's index and a table's flags.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
#[repr(transparent)]
pub struct ShapeWord(pub u32);

impl ShapeWord {
    /// A new table's word.
    pub const EMPTY: ShapeWord = ShapeWord(0);
    /// Matches no table.
    pub const NONE: ShapeWord = ShapeWord(u32::MAX);
    /// The hash part may hold short strings, and takes every new one.
    pub const OPEN: u32 = 1;
    /// Compiled code may treat fields as constants.
    pub const WATCHED: u32 = 1 << 1;
    /// The table has a metatable.
    pub const HAS_META: u32 = 1 << 2;
    /// The table may have the key `__newindex`.
    pub const NEWINDEX: u32 = 1 << 3;
    /// The table may have the key `__eq`.
    pub const EQ: u32 = 1 << 4;
    /// The table may have the key `__len` or `__pairs`.
    pub const LEN_OR_PAIRS: u32 = 1 << 5;
    /// The table may have the key `__gc`, `__mode` or `__metatable`.
    pub const SPECIAL: u32 = 1 << 6;
    /// The flags take this many low bits.
    pub const FLAG_BITS: u32 = 7;
    /// No table's flag, but one of [`Vm::meta_keys`](crate::Vm::meta_keys): some table is frozen.
    pub const ANY_FROZEN: u32 = 1 << Self::FLAG_BITS;

    /// Whether any of `flags` is set.
    #[inline(always)]
    pub fn has(self, flags: u32) -> bool {
        self.0 & flags != 0
    }

    /// The index of the shape.
    #[inline(always)]
    pub fn index(self) -> usize {
        (self.0 >> Self::FLAG_BITS) as usize
    }

    /// All its flags.
    pub(crate) fn flags(self) -> u32 {
        self.0 & ((1 << Self::FLAG_BITS) - 1)
    }

    /// This word with `flags` set.
    pub fn with(self, flags: u32) -> Self {
        Self(self.0 | flags)
    }

    /// This word with `flags` clear.
    pub fn without(self, flags: u32) -> Self {
        Self(self.0 & !flags)
    }

    /// This word once `key` has led to the shape with that index.
    pub(super) fn extended(self, index: u32, key: Str) -> Self {
        Self(index << Self::FLAG_BITS | self.flags() | Self::flag_of_key(key))
    }

    /// The flag that having `key` sets.
    #[inline(always)]
    pub fn flag_of_key(key: Str) -> u32 {
        if key.first_granule().starts_with(b"__") { Self::flag_of_reserved(key) } else { 0 }
    }

    #[inline(never)]
    fn flag_of_reserved(key: Str) -> u32 {
        match key.bytes().strip_prefix(b"__") {
            Some(b"newindex") => Self::NEWINDEX,
            Some(b"eq") => Self::EQ,
            Some(b"len" | b"pairs") => Self::LEN_OR_PAIRS,
            Some(b"gc" | b"mode" | b"metatable") => Self::SPECIAL,
            _ => 0,
        }
    }
}
