//! Cells that unchecked code trusts.

use std::cell::Cell;

/// A field of an object that the interpreter or compiled code uses without a check: a pointer, a bound or
/// a shape. Anybody may read it. Only this room, which keeps each object's fields in agreement, may
/// write it without a promise:
///
/// ```
/// fn border(table: perilune_vm::Table) -> u32 { table.border.get() }
/// ```
/// ```compile_fail,E0624
/// fn lengthen(table: perilune_vm::Table) { table.border.set(1000) }
/// ```
#[repr(transparent)]
pub struct Sealed<T>(Cell<T>);

impl<T: Copy> Sealed<T> {
    #[inline(always)]
    pub(super) const fn new(value: T) -> Self {
        Self(Cell::new(value))
    }

    /// The value.
    #[inline(always)]
    pub fn get(&self) -> T {
        self.0.get()
    }

    #[inline(always)]
    pub(super) fn set(&self, value: T) {
        self.0.set(value);
    }

    /// Writes it from outside the room.
    ///
    /// # Safety
    /// `value` must be as the field's documentation says, by the time that anything reads it.
    #[inline(always)]
    pub unsafe fn set_unchecked(&self, value: T) {
        self.0.set(value);
    }
}
