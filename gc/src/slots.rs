//! The memory that a `malloc` with groups of slots keeps for us after it has been freed.
//!
//! musl packs allocations of about one size into a group, and gives a group back only when all its slots are free. It
//! cannot be asked to give back single pages. A free slot is used again, but only for its own size. So a few survivors
//! of each size can keep many times a heap's limit resident.

use crate::system::HAS_SLOT_GROUPS;
use std::ops::Range;

/// Smaller allocations share their pages, and larger ones are mappings of their own.
const SIZES: Range<usize> = (2 << 10)..(128 << 10);
const CLASSES_PER_DOUBLING: usize = 8;
const CLASSES: usize =
    if HAS_SLOT_GROUPS { (SIZES.end / SIZES.start).ilog2() as usize * CLASSES_PER_DOUBLING } else { 0 };
const MAX_SLOTS: usize = 32;
const MAX_GROUP: usize = 1 << 20;
/// Any heap that uses many sizes has a few free slots of each, which would stop a script under a small limit.
const UNCOUNTED: usize = 3 << 20;

/// The most that a group of allocations of this size takes.
pub(crate) fn group_size(size: usize) -> Option<usize> {
    SIZES.contains(&size).then(|| (size * MAX_SLOTS).min(MAX_GROUP))
}

fn class_of(size: usize) -> Option<usize> {
    let doublings = SIZES.contains(&size).then(|| (size / SIZES.start).ilog2() as usize)?;
    let least = SIZES.start << doublings;
    Some(doublings * CLASSES_PER_DOUBLING + (size - least) * CLASSES_PER_DOUBLING / least)
}

/// For each class of sizes, the bytes that have been freed and not taken again. It is empty with any other `malloc`.
pub(crate) struct FreeSlots([usize; CLASSES]);

impl Default for FreeSlots {
    fn default() -> Self {
        Self([0; CLASSES])
    }
}

impl FreeSlots {
    fn of(&mut self, size: usize) -> Option<&mut usize> {
        self.0.get_mut(class_of(size)?)
    }

    pub fn note_taken(&mut self, size: usize) {
        if let Some(free) = self.of(size) {
            *free = free.saturating_sub(size);
        }
    }

    pub fn note_freed(&mut self, size: usize) {
        if let Some(free) = self.of(size) {
            *free += size;
        }
    }

    /// What they would keep resident if no group had been given back, beyond [`UNCOUNTED`].
    pub fn excess(&self) -> usize {
        self.0.iter().sum::<usize>().saturating_sub(UNCOUNTED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_free_slot_serves_only_its_own_size() {
        let mut slots = FreeSlots::default();
        for size in [100, 5000, 5000, SIZES.end - 1, SIZES.end].into_iter().chain([64 << 10; UNCOUNTED >> 16])
        {
            slots.note_freed(size);
        }
        slots.note_taken(5000);
        slots.note_taken(9000);
        assert_eq!(slots.excess(), if HAS_SLOT_GROUPS { 5000 + SIZES.end - 1 } else { 0 });
    }
}
