//! Dead large allocations, kept for the next ones of their size.
//!
//! `malloc` returns the top of its heap to the system when a collection frees it, and the program then
//! faults the same pages in again. What is kept here is also the likeliest to be still in the cache.

use crate::source::Source;
use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::ptr::NonNull;

/// `malloc` reuses smaller ones well, and larger ones fit no cache.
pub(crate) const SIZES: RangeInclusive<usize> = (32 << 10)..=(1 << 20);
const MOST_KEPT: usize = 4 << 20;

/// What to allocate for `size` bytes so that it can be recycled: at most an eighth more.
pub(crate) fn capacity_for(size: usize) -> Option<usize> {
    SIZES.contains(&size).then(|| size.next_multiple_of(size.next_power_of_two() / 16))
}

#[derive(Default)]
pub(crate) struct Recycler {
    /// Memory and its capacity, the latest last.
    kept: VecDeque<(NonNull<u8>, usize)>,
    pub bytes: usize,
}

impl Recycler {
    /// The latest kept memory of this capacity. A miss frees as much as it takes from `source`, so
    /// that what is kept does not add to the peak.
    pub fn take(&mut self, source: &mut Source, capacity: usize) -> Option<NonNull<u8>> {
        let found = self.kept.iter().rposition(|&(_, kept)| kept == capacity);
        let Some((memory, _)) = found.and_then(|index| self.kept.remove(index)) else {
            self.release(source, capacity);
            return source.allocate(capacity);
        };
        self.bytes -= capacity;
        Some(memory)
    }

    /// # Safety
    /// `memory` and `capacity` must be those of an earlier `take`, and the memory is not used again.
    pub unsafe fn keep(&mut self, source: &mut Source, memory: NonNull<u8>, capacity: usize) {
        if source.has_host() || self.kept.try_reserve(1).is_err() {
            // SAFETY: the caller's promise.
            return unsafe { source.free(memory, capacity) };
        }
        self.kept.push_back((memory, capacity));
        self.bytes += capacity;
        self.release(source, self.bytes.saturating_sub(MOST_KEPT));
    }

    /// Frees at least `bytes`, or all there is, the oldest first.
    pub fn release(&mut self, source: &mut Source, bytes: usize) {
        let left = self.bytes.saturating_sub(bytes);
        while self.bytes > left
            && let Some((memory, capacity)) = self.kept.pop_front()
        {
            self.bytes -= capacity;
            // SAFETY: it came from `source` with this size, and nothing uses what is kept.
            unsafe { source.free(memory, capacity) };
        }
    }
}
