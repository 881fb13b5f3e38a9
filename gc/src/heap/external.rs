//! Memory that counts as part of the heap, but that the client frees itself.

use super::{Heap, OutOfMemory};
use std::ptr::NonNull;

impl Heap {
    /// Memory that the client frees itself, and that counts as part of the heap.
    pub fn allocate_external(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
        self.check_limit(size)?;
        self.make_room_in_malloc(size).ok_or(OutOfMemory)?;
        let memory = self.ask_source(|heap| heap.source.allocate(size)).ok_or(OutOfMemory)?;
        self.external += size;
        Ok(memory)
    }

    /// # Safety
    /// `memory` and `size` must be those of an earlier [`Heap::allocate_external`].
    pub unsafe fn free_external(&mut self, memory: NonNull<u8>, size: usize) {
        self.external -= size;
        // SAFETY: the caller's promise.
        unsafe { self.source.free(memory, size) };
    }

    /// Refuses `size` more bytes held elsewhere if the limit or a host would. A host's allocator
    /// gives that much, which stays untouched, so that its cap covers them.
    pub fn admit_external(&mut self, size: usize) -> Result<(), OutOfMemory> {
        self.admit(size)?;
        self.ask_source(|heap| heap.source.raise_deposit(heap.charged + size)).ok_or(OutOfMemory)
    }

    /// Says that [`Heap::admit_external`] is about to be asked for `size` bytes in many parts.
    pub fn expect_external(&mut self, size: usize) {
        self.source.merge_deposits(self.charged + size);
    }

    /// The bytes that [`Heap::adjust_admitted`] has counted.
    pub fn admitted(&self) -> usize {
        self.charged
    }

    /// As [`Heap::adjust_external`], for memory that [`Heap::admit_external`] has allowed.
    pub fn adjust_admitted(&mut self, bytes: isize) {
        self.adjust_external(bytes);
        self.charged = self.charged.saturating_add_signed(bytes);
        if bytes < 0 {
            self.source.lower_deposit(self.charged);
        }
    }
}
