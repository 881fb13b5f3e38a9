//! The strings of an [image](crate::object::image), which belong to no heap.

use super::hash::Tiny;
use super::{Str, StrObject, form};
use perilune_gc::GRANULE;

/// A tiny string, laid out as in a heap.
#[repr(C, align(16))]
pub(in crate::object) struct ImageString {
    object: StrObject,
    bytes: [u8; GRANULE],
}

impl ImageString {
    pub fn new(text: &str, seed: u64) -> Self {
        let tiny = Tiny::prefix_of(text.as_bytes(), text.len()).expect("the names of an image are tiny");
        let object = StrObject::new(text.len(), form::INTERNED);
        object.header.make_immortal();
        object.hash.set(tiny.hash(seed));
        Self { object, bytes: tiny.granule() }
    }

    /// It is valid as long as this stays in its place, which is the rooting rule for such a string.
    pub fn handle(&self) -> Str {
        // SAFETY: this is a whole string.
        unsafe { Str::from_address(std::ptr::from_ref(self).expose_provenance() as u64) }
    }
}
