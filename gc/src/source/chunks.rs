//! Chunks: the pieces of memory that blocks are cut from.

use super::Source;
use crate::block::{BLOCK_SIZE, Block};
use crate::{pages, system};
use std::ptr::NonNull;

/// Small heaps take chunks from `malloc`, so that thousands of them need no mapping each.
const FIRST_MAPPED_SIZE: usize = 256 << 10;
/// A heap of this size has the system fill this many fresh blocks at once, which is cheaper than their faults.
const FIRST_POPULATED_SIZE: usize = 1 << 20;
const POPULATED_BLOCKS: usize = 8;
/// Aligning wastes a block of every chunk, which a host counts, so its chunks have more blocks.
const FIRST_HOST_SIZE: usize = 3 * BLOCK_SIZE;
const MAX_CHUNK: usize = 16 << 20;
/// A heap on the system's memory doubles with each chunk. On a host's, it grows by this share of its size.
const HOST_GROWTH_SHARE: usize = 8;

pub(super) struct Chunk {
    memory: NonNull<u8>,
    size: usize,
    mapping: Option<system::Mapping>,
}

impl Chunk {
    fn blocks(&self) -> impl DoubleEndedIterator<Item = Block> + ExactSizeIterator + use<> {
        let memory = self.memory;
        let skip = memory.align_offset(BLOCK_SIZE);
        // SAFETY: each address is an aligned block that lies wholly inside the chunk.
        (0..(self.size - skip) / BLOCK_SIZE)
            .map(move |i| unsafe { Block::containing(memory.add(skip + i * BLOCK_SIZE)) })
    }

    fn holds(&self, block: Block) -> bool {
        block.address(0).addr().wrapping_sub(self.memory.addr().get()) < self.size
    }
}

impl Source {
    /// Whether there is a block for later, or the host can spare one.
    pub fn stock_ahead(&mut self) -> bool {
        if self.cold.is_empty() {
            self.is_full = self.with_margin(|source| source.stock(false)).is_none();
        }
        !self.cold.is_empty()
    }

    /// Makes sure that the next `take_block` succeeds. The smallest chunks, which waste the most,
    /// are only for a block that `is_needed` now.
    fn stock(&mut self, is_needed: bool) -> Option<()> {
        if self.cold.is_empty() {
            let wanted = if self.forced {
                0
            } else if self.has_host() {
                self.total / HOST_GROWTH_SHARE
            } else {
                self.total
            };
            let least = if self.has_host() { FIRST_HOST_SIZE } else { 2 * BLOCK_SIZE };
            let mut size = wanted.next_power_of_two().clamp(least, MAX_CHUNK);
            let smallest = if is_needed { BLOCK_SIZE } else { 2 * BLOCK_SIZE };
            while self.add_chunk(size).is_none() {
                size = size / 2 / BLOCK_SIZE * BLOCK_SIZE;
                if size < smallest {
                    return None;
                }
            }
        }
        Some(())
    }

    /// A block with clear bitmaps.
    pub fn take_block(&mut self) -> Option<Block> {
        self.stock(true)?;
        self.populate_ahead();
        let block = self.cold.pop()?;
        block.clear(0);
        block.clear(1);
        Some(block)
    }

    fn populate_ahead(&self) {
        let Some(&first) = self.cold.last() else { return };
        let start = first.address(0);
        if self.total >= FIRST_POPULATED_SIZE
            && !self.has_host()
            && (start.addr() / BLOCK_SIZE).is_multiple_of(POPULATED_BLOCKS)
        {
            let ahead = self.cold.iter().rev().take(POPULATED_BLOCKS).enumerate();
            let count = ahead
                .take_while(|(index, block)| block.address(0) == start.wrapping_add(index * BLOCK_SIZE))
                .count();
            system::populate(start, count * BLOCK_SIZE);
        }
    }

    pub fn block_count(&self) -> usize {
        self.total / BLOCK_SIZE
    }

    fn add_chunk(&mut self, usable: usize) -> Option<()> {
        // The memory is not aligned, which may cost a block.
        let size = usable + BLOCK_SIZE;
        self.chunks.try_reserve(1).ok()?;
        self.cold.try_reserve(self.block_count() + size / BLOCK_SIZE).ok()?;
        let chunk = if self.has_host() || usable < FIRST_MAPPED_SIZE {
            Chunk { memory: self.allocate(size)?, size, mapping: None }
        } else {
            let mut mapping = self.account.take(size, self.forced, || system::map(size))?;
            Chunk { memory: NonNull::new(mapping.as_mut_ptr())?, size, mapping: Some(mapping) }
        };
        self.cold.extend(chunk.blocks().rev());
        self.total += chunk.blocks().len() * BLOCK_SIZE;
        self.chunks.push(chunk);
        Some(())
    }

    /// Takes empty blocks back, and returns their pages to the system.
    ///
    /// # Safety
    /// They came from [`Source::take_block`], hold no live object, and are not used again.
    pub unsafe fn give_back(&mut self, blocks: &mut [Block]) {
        self.cold.extend_from_slice(blocks);
        if self.has_host() {
            return;
        }
        // A large page is free only once all its blocks are, some of which may have come earlier.
        let blocks = if pages::is_page_larger_than(BLOCK_SIZE) { &mut self.cold } else { blocks };
        blocks.sort_unstable();
        for run in blocks.chunk_by(|a, b| a.address(0).wrapping_add(BLOCK_SIZE) == b.address(0)) {
            // SAFETY: the caller's promise, which also held for the blocks that were cold before.
            unsafe { pages::discard(run[0].address(0), run.len() * BLOCK_SIZE) };
        }
    }

    /// Frees the chunks that hold only cold blocks.
    pub fn free_unused_chunks(&mut self) {
        self.cold.sort_unstable_by(|a, b| b.cmp(a));
        for index in (0..self.chunks.len()).rev() {
            let chunk = &self.chunks[index];
            let Some(last) = chunk.blocks().next_back() else { continue };
            let count = chunk.blocks().len();
            let start = self.cold.partition_point(|block| *block > last);
            if self.cold.get(start + count - 1).is_some_and(|block| chunk.holds(*block)) {
                self.cold.drain(start..start + count);
                self.total -= count * BLOCK_SIZE;
                let chunk = self.chunks.swap_remove(index);
                self.free_chunk(chunk);
            }
        }
    }

    pub(super) fn free_chunk(&mut self, chunk: Chunk) {
        self.is_full = false;
        if chunk.mapping.is_none() {
            // SAFETY: a chunk without a mapping came from `allocate`.
            unsafe { self.free(chunk.memory, chunk.size) };
        } else {
            self.account.give_back(chunk.size);
        }
    }
}
