//! The lists on which blocks wait between collections.

use crate::block::{BLOCK_SIZE, Block, Occupancy};

/// Objects above this size, up to the largest in a block, are *medium*.
pub(crate) const MAX_TINY: usize = 256;
/// Class zero is that of tiny objects, and each further one ends at twice the size of the one before.
pub(crate) const CLASSES: usize = 5;

/// The class of an object or a hole that is no larger than a block's objects.
pub(crate) fn class_of(size: usize) -> usize {
    (size.max(MAX_TINY).next_power_of_two() / MAX_TINY).ilog2() as usize
}

/// Every block is on one of these.
#[derive(Default)]
pub(crate) struct Blocks {
    /// Allocated in since the last collection.
    pub used: Vec<Block>,
    pub empty: Vec<Block>,
    full: Vec<Block>,
    partial: Vec<Block>,
    /// Partial blocks in which a medium object has found no room, by the class of their largest hole.
    narrow: [Vec<Block>; CLASSES],
    /// Not looked at since the last major collection.
    pub unswept: Vec<Block>,
}

impl Blocks {
    /// Gives the lists that a collection fills room for `count` blocks, so that it needs no memory.
    pub fn reserve(&mut self, count: usize) -> bool {
        let lists = [&mut self.used, &mut self.partial, &mut self.empty, &mut self.full, &mut self.unswept];
        lists.into_iter().all(|list| list.try_reserve(count - list.len()).is_ok())
    }

    /// Lists a block by its bitmap `which`.
    pub fn file(&mut self, block: Block, which: usize) {
        match block.occupancy(which) {
            Occupancy::Empty => self.empty.push(block),
            Occupancy::Partial => self.partial.push(block),
            Occupancy::Full => self.full.push(block),
        }
    }

    /// Has all blocks that hold anything looked at again.
    pub fn unsweep(&mut self) {
        for list in [&mut self.full, &mut self.partial, &mut self.used].into_iter().chain(&mut self.narrow) {
            self.unswept.append(list);
        }
    }

    /// Whether a block is at hand, or may turn up in a sweep.
    pub fn has_any_room(&self) -> bool {
        [&self.empty, &self.partial, &self.unswept]
            .into_iter()
            .chain(&self.narrow)
            .any(|list| !list.is_empty())
    }

    /// Whether no block is empty, but a sweep may find one.
    pub fn needs_sweep(&self) -> bool {
        self.empty.is_empty() && !self.unswept.is_empty()
    }

    pub fn empty_bytes(&self) -> usize {
        self.empty.len() * BLOCK_SIZE
    }

    /// A block with holes for tiny objects. Those that suit nothing else come first.
    pub fn pop_partial(&mut self) -> Option<Block> {
        self.narrow.iter_mut().find_map(Vec::pop).or_else(|| self.partial.pop())
    }

    /// A block whose bitmap `which` shows a hole for a medium object.
    pub fn pop_with_hole(&mut self, size: usize, which: usize) -> Option<Block> {
        let fits = |block: &mut Block| block.largest_hole(which, size) >= size;
        if let Some(block) = self.narrow[class_of(size)..].iter_mut().find_map(|list| list.pop_if(fits)) {
            return Some(block);
        }
        while let Some(block) = self.partial.pop() {
            let hole = block.largest_hole(which, size);
            if hole >= size {
                return Some(block);
            }
            let narrow = &mut self.narrow[class_of(hole)];
            // A block that cannot be listed waits for the next collection.
            if narrow.try_reserve(1).is_ok() { narrow } else { &mut self.used }.push(block);
        }
        None
    }
}
