//! Memory that counts as part of the heap, and that the client frees itself.

use super::{Heap, OutOfMemory};
use std::ptr::NonNull;

/// Larger pieces come and go too seldom to be worth keeping.
const MAX_KEPT_SIZE: usize = 1024;
/// What one nursery of short-lived coroutines gives back.
const MAX_KEPT_TOTAL: usize = 1 << 20;

/// Small pieces that have been freed, by size. A collection frees them by the thousand, which is more than
/// `malloc` keeps at hand.
#[derive(Default)]
pub(super) struct KeptPieces {
    lists: Vec<(usize, Vec<NonNull<u8>>)>,
    bytes: usize,
}

impl KeptPieces {
    #[inline]
    fn list(&mut self, size: usize) -> Option<&mut Vec<NonNull<u8>>> {
        self.lists.iter_mut().find(|(own, _)| *own == size).map(|(_, list)| list)
    }

    #[inline]
    fn take(&mut self, size: usize) -> Option<NonNull<u8>> {
        let memory = self.list(size)?.pop()?;
        self.bytes -= size;
        Some(memory)
    }

    /// None if it is not kept.
    #[inline]
    fn keep(&mut self, memory: NonNull<u8>, size: usize) -> Option<()> {
        (size <= MAX_KEPT_SIZE && self.bytes + size <= MAX_KEPT_TOTAL).then_some(())?;
        if self.list(size).is_none() {
            self.lists.try_reserve(1).ok()?;
            self.lists.push((size, Vec::new()));
        }
        let list = self.list(size)?;
        list.try_reserve(1).ok()?;
        list.push(memory);
        self.bytes += size;
        Some(())
    }
}

impl Heap {
    /// Memory that the client frees itself, and that counts as part of the heap.
    #[inline]
    pub fn allocate_external(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
        self.check_limit(size)?;
        self.make_room(size).ok_or(OutOfMemory)?;
        let memory = self.kept.take(size).or_else(|| self.ask_source(|heap| heap.source.allocate(size)));
        let memory = memory.ok_or(OutOfMemory)?;
        self.external += size;
        Ok(memory)
    }

    /// # Safety
    /// `memory` and `size` must be those of an earlier [`Heap::allocate_external`].
    #[inline]
    pub unsafe fn free_external(&mut self, memory: NonNull<u8>, size: usize) {
        self.external -= size;
        let may_keep = self.limit().is_none() && !self.has_host_allocator();
        if !may_keep || self.kept.keep(memory, size).is_none() {
            // SAFETY: the caller's promise.
            unsafe { self.source.free(memory, size) };
        }
    }

    pub(super) fn release_kept_pieces(&mut self) {
        for (size, list) in std::mem::take(&mut self.kept).lists {
            for memory in list {
                // SAFETY: it came from the source with this size, and nothing uses what is kept.
                unsafe { self.source.free(memory, size) };
            }
        }
    }
}
