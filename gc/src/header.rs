//! The two bytes that start every object.

use std::cell::Cell;

/// An object's kind, which is the client's business, and its colour.
#[repr(C)]
pub struct Header {
    /// What the object is.
    pub kind: u8,
    color: Cell<u8>,
}

/// Zero while young, else the epoch (1 or 2) in which the object was last marked. An immortal object has both.
pub(crate) const EPOCH: u8 = 0b11;

impl Header {
    /// Offset of the colour byte, for compiled barriers.
    pub const COLOR_OFFSET: usize = 1;
    /// Colour bit: the object has been scanned, and a store into it must be reported.
    pub const ARMED: u8 = 0x80;
    /// Colour bit for the client: the object has a finalizer to run.
    pub const FINALIZABLE: u8 = 0x04;
    /// Colour bit for the client: weak entries wait for this object to be marked.
    pub const AWAITED: u8 = 0x08;
    /// Colour bit for the client: the object is a frozen table.
    pub const FROZEN: u8 = 0x10;

    /// The header of a young object.
    pub const fn new(kind: u8) -> Self {
        Self { kind, color: Cell::new(0) }
    }

    /// Whether any of `bits` is set.
    #[inline]
    pub fn has(&self, bits: u8) -> bool {
        self.color.get() & bits != 0
    }

    /// Sets `bits`.
    #[inline]
    pub fn set(&self, bits: u8) {
        self.color.set(self.color.get() | bits);
    }

    /// Clears `bits`.
    #[inline]
    pub fn clear(&self, bits: u8) {
        self.color.set(self.color.get() & !bits);
    }

    /// Whether no collection has marked the object.
    pub fn is_young(&self) -> bool {
        !self.has(EPOCH)
    }

    /// Whether it lies in no heap.
    pub fn is_immortal(&self) -> bool {
        self.color.get() & EPOCH == EPOCH
    }

    /// Marks an object that lies in no heap for every epoch, so that no collection writes to it.
    pub fn make_immortal(&self) {
        self.set(EPOCH);
    }

    #[inline]
    pub(crate) fn paint(&self, epoch: u8) {
        self.color.set(self.color.get() & !(EPOCH | Self::ARMED) | epoch);
    }
}
