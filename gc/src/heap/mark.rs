//! Marking: colours, the grey list and the write barrier.

use super::Heap;
use crate::block::{Block, MAX_SMALL};
use crate::header::Header;
use crate::large;
use std::ptr::NonNull;

/// The least by which the grey list grows.
const GREY_GROWTH: usize = 64;

impl Heap {
    /// Whether the object has been marked in this epoch.
    #[inline(always)]
    pub fn is_marked(&self, header: &Header) -> bool {
        header.has(self.epoch)
    }

    /// The colour bit that marked objects have, until the next major collection begins.
    pub fn epoch(&self) -> u8 {
        self.epoch
    }

    /// Marks an object that holds no pointers.
    ///
    /// # Safety
    /// `object` and `size` must be those of a live allocation that starts with a header.
    #[inline(always)]
    pub unsafe fn mark_leaf(&mut self, object: NonNull<Header>, size: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            object.as_ref().paint(self.epoch);
            self.mark_memory(object.cast(), size);
        }
    }

    /// Marks an object and puts it on the grey list. Whoever scans it calls [`Heap::mark_memory`].
    ///
    /// # Safety
    /// `object` must be live.
    #[inline(always)]
    pub unsafe fn shade(&mut self, object: NonNull<Header>) {
        // SAFETY: the caller's promise.
        unsafe { object.as_ref() }.paint(self.epoch);
        self.push_grey(object);
    }

    #[inline(always)]
    fn push_grey(&mut self, object: NonNull<Header>) {
        if self.grey.len() < self.grey.capacity() || self.grey.try_reserve(GREY_GROWTH).is_ok() {
            self.grey.push(object);
        } else {
            self.overflowed = true;
        }
    }

    /// Keeps an allocation through this collection.
    ///
    /// # Safety
    /// `memory` and `size` must be those of a live allocation.
    #[inline(always)]
    pub unsafe fn mark_memory(&mut self, memory: NonNull<u8>, size: usize) {
        // SAFETY: the caller's promise; the size tells which space holds it.
        let fresh = unsafe {
            if size > MAX_SMALL {
                large::mark(memory, self.epoch)
            } else {
                let block = Block::containing(memory);
                let fresh = !block.is_covered(self.marking, memory);
                block.cover(self.marking, memory, size);
                fresh
            }
        };
        self.marked += if fresh { size } else { 0 };
    }

    /// Whether [`Heap::mark_memory`] has kept this allocation. For the verifier.
    ///
    /// # Safety
    /// `memory` and `size` must be those of an allocation whose block or prefix is still mapped.
    pub unsafe fn is_memory_marked(&self, memory: NonNull<u8>, size: usize) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            if size > MAX_SMALL {
                large::is_marked(memory, self.epoch)
            } else {
                Block::containing(memory).is_covered(self.marking, memory)
            }
        }
    }

    /// Reports a store of a pointer into `object`.
    ///
    /// # Safety
    /// `object` must be live.
    #[inline(always)]
    pub unsafe fn barrier(&mut self, object: NonNull<Header>) {
        // SAFETY: the caller's promise.
        let header = unsafe { object.as_ref() };
        if header.has(Header::ARMED) {
            header.clear(Header::ARMED);
            if self.marks_written {
                header.paint(self.epoch);
            }
            if self.is_marked(header) {
                self.push_grey(object);
            }
        }
    }

    /// Says whether the barrier also marks an armed object that is unmarked, which it otherwise only disarms.
    pub fn set_marks_written(&mut self, marks_written: bool) {
        self.marks_written = marks_written;
    }

    /// The next object to scan. The client arms it.
    #[inline(always)]
    pub fn pop_grey(&mut self) -> Option<NonNull<Header>> {
        self.grey.pop()
    }

    /// Records that the client could not remember something that marking needs.
    pub fn set_overflowed(&mut self) {
        self.overflowed = true;
    }

    /// Whether marking lost track for want of memory. Only a new major collection recovers.
    pub fn has_overflowed(&self) -> bool {
        self.overflowed
    }
}
