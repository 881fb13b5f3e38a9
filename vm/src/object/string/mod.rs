//! Strings.
//!
//! Most strings that a program computes are printed or joined, and never looked up. So only those that
//! are known to be wanted as keys are *interned* when they are made. Any other short string is interned
//! when it first becomes a key, and until then is compared by its bytes, as a long one always is.
//!
//! These strings are always interned: constants, short keys of tables, and those of at most one byte.

mod growing;
mod hash;
mod in_image;
mod intern;
mod interner;
mod literals;
mod make;

pub(crate) use hash::fold;
pub(super) use in_image::ImageString;
pub(crate) use interner::Interner;
pub(crate) use literals::Literals;

use crate::{Gc, Sealed};
use growing::Share;
use perilune_gc::{GRANULE, Header, rounded};
use std::cell::Cell;
use std::cmp::Ordering;

/// Only strings up to this length are interned.
pub const MAX_SHORT: usize = 40;

/// The bits of [`StrObject::form`].
pub mod form {
    /// It is the one interned string with its bytes.
    pub const INTERNED: u8 = 1;
    /// Its bytes are in a buffer that it shares. The first word after the object is their address.
    pub const SHARED: u8 = 1 << 1;
    /// It keeps its interned equal alive; see [`crate::Vm::representative`].
    pub(super) const PAIRED: u8 = 1 << 2;
    /// The bits from here up count the appends in a row that made it.
    pub(super) const APPENDS_SHIFT: u32 = 3;
}

/// An immutable string. Unless they are [shared](form::SHARED), its bytes follow it, and then NULs to the
/// end of the object: at least one.
#[repr(C)]
pub struct StrObject {
    header: Header,
    /// How this key has been written in watched tables; see [`Watches`](super::watch::Watches).
    pub(super) watch: Cell<u8>,
    /// See [`form`].
    pub form: Sealed<u8>,
    /// Zero until the string is interned or looked up.
    pub hash: Sealed<u32>,
    /// The number of bytes.
    pub length: usize,
}

const _: () = assert!(size_of::<StrObject>() == GRANULE && size_of::<[u64; 2]>() == GRANULE);

/// A handle to a string.
pub type Str = Gc<StrObject>;

/// The order of two strings, by bytes.
#[inline]
pub fn compare_strings(a: Str, b: Str) -> Ordering {
    if !a.is_shared() && !b.is_shared() {
        // Most strings differ early, and then this spares a call of `memcmp`.
        let [a_start, b_start] = [a, b].map(|string| u128::from_be_bytes(string.first_granule()));
        if a_start != b_start {
            return a_start.cmp(&b_start);
        }
    }
    if a == b { Ordering::Equal } else { a.bytes().cmp(b.bytes()) }
}

impl Str {
    /// The contents. The slice is valid as long as the string is: see the rooting rule.
    #[inline(always)]
    pub fn bytes<'a>(self) -> &'a [u8] {
        let start = self.share().map_or(self.tail(), |share| share.start.get());
        // SAFETY: that is where the bytes are, and they never change.
        unsafe { std::slice::from_raw_parts(start, self.length) }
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

    /// Whether the string is short enough to be interned.
    #[inline(always)]
    pub fn is_short(self) -> bool {
        self.length <= MAX_SHORT
    }

    /// Whether it is interned, and so equals no other interned string.
    #[inline(always)]
    pub fn is_interned(self) -> bool {
        self.form.get() & form::INTERNED != 0
    }

    #[inline(always)]
    fn is_shared(self) -> bool {
        self.form.get() & form::SHARED != 0
    }

    /// The contents as a C string, unless that takes [`crate::Vm::c_string`].
    #[inline(always)]
    pub fn as_c_string(self) -> Option<*const std::ffi::c_char> {
        (self.is_interned() || !(self.is_short() || self.is_shared()))
            .then(|| self.tail::<std::ffi::c_char>().cast_const())
    }

    /// Whether it takes their bytes to tell if two distinct objects are equal.
    #[inline(always)]
    pub(crate) fn may_equal(self, other: Str) -> bool {
        self.form.get() & other.form.get() & form::INTERNED == 0
    }

    /// Equality by the bytes.
    #[inline(always)]
    pub(crate) fn has_same_bytes(self, other: Str) -> bool {
        if self.length != other.length {
            false
        } else if self.length <= GRANULE {
            self.first_granule() == other.first_granule()
        } else {
            self.bytes() == other.bytes()
        }
    }

    /// Unless the string is shared, its first 16 bytes, padded with zeros. Where two of these differ, they
    /// are ordered as their strings are.
    #[inline(always)]
    pub fn first_granule(self) -> [u8; GRANULE] {
        // SAFETY: even the empty string has a whole granule after its header, which its padding fills.
        unsafe { self.tail::<[u8; GRANULE]>().read() }
    }

    #[inline(always)]
    pub(crate) fn size(self) -> usize {
        if self.is_shared() { Share::OBJECT_SIZE } else { object_size(self.length) }
    }
}

#[inline(always)]
fn object_size(length: usize) -> usize {
    rounded(size_of::<StrObject>() + length + 1)
}
