//! The start and end of a collection, and freeing what it has left unmarked.

use super::Heap;
use crate::block::BLOCK_SIZE;
use crate::header::EPOCH;

impl Heap {
    /// Ends a minor collection: whatever is young and unmarked is free.
    pub fn finish_minor(&mut self) {
        self.drop_run();
        self.current = None;
        self.medium = [None; _];
        self.large.sweep_young(&mut self.source, self.epoch);
        self.objects = self.marked;
        // They differ only in a major collection, after which any block may have new holes.
        if self.marking != self.occupied {
            self.occupied = self.marking;
            self.blocks.unsweep();
        }
        while let Some(block) = self.blocks.used.pop() {
            self.blocks.file(block, self.occupied);
        }
    }

    /// Unmarks everything. Until the next [`Heap::finish_minor`], which ends the major collection,
    /// no memory is reused.
    pub fn begin_major(&mut self) {
        self.sweep_blocks(usize::MAX);
        self.grey.clear();
        self.overflowed = false;
        self.is_under_pressure = false;
        self.epoch ^= EPOCH;
        self.marking = self.occupied ^ 1;
        self.marked = 0;
        self.large.begin_major();
    }

    /// After major marking, frees dead large allocations for about `budget`; true when done.
    pub fn sweep_large(&mut self, budget: usize) -> bool {
        self.large.sweep_old(&mut self.source, self.epoch, budget)
    }

    /// Files up to `count` blocks left by the last major collection; true when none is left.
    pub fn sweep_blocks(&mut self, count: usize) -> bool {
        for _ in 0..count {
            let Some(block) = self.blocks.unswept.pop() else { break };
            block.clear(self.occupied ^ 1);
            self.blocks.file(block, self.occupied);
        }
        self.blocks.unswept.is_empty()
    }

    /// Frees the dead large allocations that were kept for reuse.
    pub fn release_recycled(&mut self) {
        self.large.release_recycled(&mut self.source);
    }

    /// Gives up to `most` bytes of empty blocks beyond `keep` back; true when none is left over.
    pub fn trim(&mut self, keep: usize, most: usize) -> bool {
        let surplus = self.blocks.empty.len().saturating_sub(keep / BLOCK_SIZE);
        let count = surplus.min(most.div_ceil(BLOCK_SIZE));
        if count > 0 {
            // SAFETY: they are empty, and leave the list next.
            unsafe { self.source.give_back(&mut self.blocks.empty[..count]) };
            self.blocks.empty.drain(..count);
            if count == surplus {
                self.source.free_unused_chunks();
            }
        }
        if count == surplus {
            self.source.trim_after_peak();
        }
        count == surplus
    }
}
