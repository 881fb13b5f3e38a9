//! Allocation: tiny objects from the current run, medium ones from holes, and large ones from the source.

use super::{Heap, OutOfMemory, PRESSURE_GRACE};
use crate::block::{BLOCK_SIZE, Block, FIRST_GRANULE, GRANULE, GRANULES, MAX_SMALL};
use crate::blocks::{MAX_TINY, class_of};
use crate::large::{self, LargeSpace};
use std::ptr::{NonNull, null_mut};

/// The blocks that an allocation sweeps before it looks for room again.
const SWEPT_AT_ONCE: usize = 16;
/// In place of a medium class: the cursor that all of them share in an empty block.
pub(super) const IN_EMPTY_BLOCK: usize = 0;

/// Where medium objects are being allocated. They have cursors of their own, since each would skip
/// the smaller holes before it.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    block: Block,
    /// The granules of the current run that are left.
    start: usize,
    end: usize,
}

impl Cursor {
    fn new(block: Block, end: usize) -> Self {
        Self { block, start: FIRST_GRANULE, end }
    }

    /// Takes `size` bytes from this run, or from a later one in the block's bitmap `which`.
    #[inline(always)]
    fn take(&mut self, size: usize, which: usize) -> Option<NonNull<u8>> {
        if (self.end - self.start) * GRANULE < size {
            (self.start, self.end) = self.block.next_run(which, self.end, size)?;
        }
        self.start += size / GRANULE;
        NonNull::new(self.block.address(self.start - size / GRANULE))
    }
}

impl Heap {
    /// Uninitialised memory for `size` bytes, if that is a positive multiple of [`GRANULE`] and the
    /// current run has room.
    #[inline(always)]
    pub fn try_bump(&mut self, size: usize) -> Option<NonNull<u8>> {
        // Callers round their sizes or have constant ones, so most of this test is folded away.
        let is_small = (1..=MAX_SMALL).contains(&size) && size.is_multiple_of(GRANULE);
        let start = self.cursor;
        if !is_small || size > self.run_end.addr() - start.addr() {
            return None;
        }
        self.cursor = start.wrapping_add(size);
        // SAFETY: a run with room is not null.
        Some(unsafe { NonNull::new_unchecked(start) })
    }

    /// As [`Heap::try_bump`], finding a new run when needed. The memory lasts until a collection
    /// in which it is not marked.
    ///
    /// # Panics
    /// If `size` is not a positive multiple of [`GRANULE`].
    pub fn allocate(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
        if let Some(memory) = self.try_bump(size) {
            return Ok(memory);
        }
        assert!(size > 0 && size.is_multiple_of(GRANULE), "an allocation must be of whole granules");
        self.check_limit(size)?;
        if let Some(left) = &mut self.stress {
            *left = left.saturating_sub(1);
        }
        let before = self.objects;
        let memory = match size {
            ..=MAX_TINY => self.allocate_in_next_run(size),
            _ if size <= MAX_SMALL => self.allocate_medium(size),
            _ => self.allocate_large(size),
        };
        let memory = memory.ok_or(OutOfMemory)?;
        self.objects += size;
        if let Some(observer) = self.observer {
            observer(self.objects.saturating_sub(before));
        }
        Ok(memory)
    }

    /// Tells `observer` of bytes as they are handed out, a run or a larger object at a time. Runs
    /// get random lengths, so that no allocation in a loop is always the one to start them.
    pub fn observe(&mut self, observer: Option<fn(usize)>) {
        self.observer = observer;
    }

    /// From now on a run has room for one object only, so that [`Heap::try_bump`] always fails.
    pub fn allocate_singly(&mut self) {
        self.drop_run();
        self.allocates_singly = true;
    }

    fn allocate_in_next_run(&mut self, size: usize) -> Option<NonNull<u8>> {
        self.drop_run();
        loop {
            if let Some((block, from)) = self.current
                && let Some((start, hole_end)) = block.next_run(self.occupied, from, size)
            {
                let object_end = start + size / GRANULE;
                let end = hole_end.min(object_end + self.most_left_in_run());
                self.current = Some((block, end));
                self.cursor = block.address(object_end);
                self.run_end = block.address(end);
                self.objects += self.run_left();
                return NonNull::new(block.address(start));
            }
            self.current = Some((self.block_for_tiny()?, FIRST_GRANULE));
        }
    }

    /// The most granules that a new run may have after its first object.
    fn most_left_in_run(&mut self) -> usize {
        if self.stress.is_some() || self.allocates_singly {
            0
        } else if self.source.is_full {
            // The threshold is only looked at between runs.
            PRESSURE_GRACE / GRANULE
        } else if self.observer.is_some() {
            self.random_byte().into()
        } else {
            GRANULES
        }
    }

    /// A linear congruential generator, whose high bits are its best.
    fn random_byte(&mut self) -> u8 {
        self.random = self.random.wrapping_mul(0x2c92_77b5).wrapping_add(0xac56_4b05);
        (self.random >> 24) as u8
    }

    fn allocate_medium(&mut self, size: usize) -> Option<NonNull<u8>> {
        let class = class_of(size);
        let which = self.occupied;
        let first = if class == self.class_without_holes { IN_EMPTY_BLOCK } else { class };
        if let Some(memory) = self.take_at_cursor(first, size) {
            return Some(memory);
        }
        self.class_without_holes = IN_EMPTY_BLOCK;
        loop {
            if let Some(block) = self.blocks.pop_with_hole(size, which) {
                self.begin_using(block);
                return self.medium[class].insert(Cursor::new(block, FIRST_GRANULE)).take(size, which);
            } else if let Some(memory) = self.take_at_cursor(IN_EMPTY_BLOCK, size) {
                self.class_without_holes = class;
                return Some(memory);
            } else if !self.blocks.needs_sweep() {
                break;
            }
            self.sweep_blocks(SWEPT_AT_ONCE);
        }
        // A host's memory is dearer than the runs that a medium object may skip.
        let prefers_holes = self.has_host_allocator() && self.blocks.empty.is_empty();
        let Some(block) = (if prefers_holes { None } else { self.empty_block() }) else {
            return self.allocate_in_next_run(size);
        };
        self.begin_using(block);
        self.medium[IN_EMPTY_BLOCK].insert(Cursor::new(block, GRANULES)).take(size, which)
    }

    #[inline(always)]
    fn take_at_cursor(&mut self, class: usize, size: usize) -> Option<NonNull<u8>> {
        self.medium[class].as_mut()?.take(size, self.occupied)
    }

    fn block_for_tiny(&mut self) -> Option<Block> {
        let block = loop {
            if let Some(block) = self.blocks.pop_partial() {
                break block;
            } else if !self.blocks.needs_sweep() {
                break self.empty_block()?;
            }
            self.sweep_blocks(SWEPT_AT_ONCE);
        };
        self.begin_using(block);
        Some(block)
    }

    fn begin_using(&mut self, block: Block) {
        self.blocks.used.push(block);
        self.look_ahead();
    }

    fn empty_block(&mut self) -> Option<Block> {
        self.blocks.empty.pop().or_else(|| self.fresh_block())
    }

    fn fresh_block(&mut self) -> Option<Block> {
        self.make_room(BLOCK_SIZE)?;
        let block = self.source.take_block()?;
        if !self.blocks.reserve(self.source.block_count()) {
            // SAFETY: nothing has been allocated in it.
            unsafe { self.source.give_back(&mut [block]) };
            return None;
        }
        block.owner().set(std::ptr::from_mut(self).expose_provenance());
        Some(block)
    }

    /// The address of the heap that holds an allocation, if that heap has not moved since it began to allocate.
    ///
    /// # Safety
    /// `memory` must be a live allocation of at most [`MAX_SMALL`] bytes.
    pub unsafe fn address_holding(memory: NonNull<u8>) -> usize {
        // SAFETY: the caller's promise.
        unsafe { Block::containing(memory) }.owner().get()
    }

    pub(super) fn run_left(&self) -> usize {
        self.run_end.addr() - self.cursor.addr()
    }

    pub(super) fn drop_run(&mut self) {
        self.objects -= self.run_left();
        self.cursor = null_mut();
        self.run_end = null_mut();
    }

    fn allocate_large(&mut self, size: usize) -> Option<NonNull<u8>> {
        self.make_room_in_malloc(size)?;
        self.ask_source(|heap| heap.large.allocate(&mut heap.source, size))
    }

    /// Whether storage of this size is better [grown](Heap::grow) than replaced.
    pub fn may_grow(&self, size: usize) -> bool {
        LargeSpace::may_grow(&self.source, size)
    }

    /// Makes storage larger, with its bytes at the start and its mark as it was. A failure changes nothing.
    ///
    /// # Safety
    /// `memory` and `old` must be those of a live allocation that [may grow](Heap::may_grow), and `size` a greater
    /// multiple of [`GRANULE`]. Unless this fails, the old address is not used again.
    pub unsafe fn grow(
        &mut self,
        memory: NonNull<u8>,
        old: usize,
        size: usize,
    ) -> Result<NonNull<u8>, OutOfMemory> {
        let added = size - old;
        self.check_limit(added)?;
        self.make_room_in_malloc(added).ok_or(OutOfMemory)?;
        // SAFETY: the caller's promise.
        let memory = unsafe { self.large.grow(&mut self.source, memory, size) }.ok_or(OutOfMemory)?;
        // SAFETY: it is live, and large.
        if unsafe { large::is_marked(memory, self.epoch) } {
            self.marked += added;
        }
        self.objects += added;
        if let Some(observer) = self.observer {
            observer(added);
        }
        Ok(memory)
    }

    /// Frees storage that its one owner has replaced, if that can be done before a collection.
    ///
    /// # Safety
    /// `memory` and `size` must be those of a live allocation, which is not used again.
    pub unsafe fn release(&mut self, memory: NonNull<u8>, size: usize) {
        if size > MAX_SMALL {
            // SAFETY: the caller's promise; this size is always in the large space.
            unsafe {
                if large::is_marked(memory, self.epoch) {
                    self.marked -= size;
                }
                self.large.free(&mut self.source, memory);
            }
            self.objects = self.objects.saturating_sub(size).max(self.run_left());
        }
    }
}
