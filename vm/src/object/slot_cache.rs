//! A cache of slots by shape and key, for the instructions that see too many shapes to list them.
//!
//! It holds only addresses, which it never follows. A key in a shape lives as long as the shape does.
//! A key that a shape lacks may die, but whichever string takes its address is lacking too. So the cache
//! need only be cleared when shapes are freed.

use crate::Str;
use crate::base::list::try_collect;
use perilune_gc::OutOfMemory;
use std::cell::Cell;

const ENTRIES: usize = 2048;

#[derive(Clone, Copy, Default)]
struct Entry {
    key: u64,
    shape: u32,
    slot: Option<u8>,
}

/// Direct-mapped.
pub(super) struct SlotCache(Box<[Cell<Entry>; ENTRIES]>);

impl SlotCache {
    pub const SIZE: usize = ENTRIES * size_of::<Entry>();

    pub fn new() -> Result<Self, OutOfMemory> {
        let entries: Box<[Cell<Entry>]> = try_collect(ENTRIES, |_| Ok(Cell::default()))?;
        entries.try_into().map(Self).map_err(|_| OutOfMemory)
    }

    #[inline(always)]
    fn place(&self, shape: usize, key: Str) -> &Cell<Entry> {
        &self.0[(shape * 37 + (key.address() >> 4) as usize) % ENTRIES]
    }

    /// The slot of `key` in the shape with this index, if that is cached.
    #[inline(always)]
    pub fn recall(&self, shape: usize, key: Str) -> Option<Option<usize>> {
        let entry = self.place(shape, key).get();
        (entry.key == key.address() && entry.shape == shape as u32).then(|| entry.slot.map(usize::from))
    }

    /// The same, which `search` finds if it is not cached.
    #[inline(always)]
    pub fn slot_of(&self, shape: usize, key: Str, search: impl FnOnce() -> Option<usize>) -> Option<usize> {
        self.recall(shape, key).unwrap_or_else(|| {
            let slot = search();
            let entry = Entry { key: key.address(), shape: shape as u32, slot: slot.map(|slot| slot as u8) };
            self.place(shape, key).set(entry);
            slot
        })
    }

    pub fn clear(&self) {
        self.0.iter().for_each(|entry| entry.set(Entry::default()));
    }
}
