//! The heap: allocation, marking and the turn of collections. `limit` has the part that decides
//! whether it may grow.

mod limit;

pub use limit::Ceiling;

use crate::block::{BLOCK_SIZE, Block, FIRST_GRANULE, GRANULE, MAX_SMALL};
use crate::blocks::{Blocks, CLASSES, MAX_TINY, class_of};
use crate::header::Header;
use crate::large::{self, LargeSpace};
use crate::source::{HostAllocator, Source};
use limit::Limit;
use std::ptr::{NonNull, null_mut};

/// The system, the host or the memory limit refused an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory;

/// What may still be allocated before the collection that a host's refusal has made due.
const PRESSURE_GRACE: usize = 1024;
/// The blocks that an allocation sweeps before it looks for room again.
const SWEPT_AT_ONCE: usize = 16;
const BLOCK_END: usize = BLOCK_SIZE / GRANULE;

/// Where medium objects are being allocated. They have cursors of their own, since each would skip
/// the smaller holes before it.
#[derive(Clone, Copy)]
struct Cursor {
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

/// One state's memory.
///
/// Allocation never collects. It only makes [`Heap::is_due`] true, and the client collects at its
/// next safe point.
#[repr(C)]
pub struct Heap {
    cursor: *mut u8,
    run_end: *mut u8,
    /// The block that holds the current run, and the granule at which to look for the next.
    current: Option<(Block, usize)>,
    /// In the holes of a block, for each medium class. In place of the tiny class, in an empty block.
    medium: [Option<Cursor>; CLASSES],
    /// The class that last found no hole, and so goes straight to the empty block while that has room.
    class_without_holes: usize,
    epoch: u8,
    /// The bitmap that allocation reads, and the one that marking writes.
    occupied: usize,
    marking: usize,
    /// Marked objects that await scanning: newly found, or written to since their last scan.
    grey: Vec<NonNull<Header>>,
    /// The grey list could not grow, so marking is incomplete and nothing may be freed.
    overflowed: bool,
    /// Bytes in objects, dead or alive, counting the whole current run.
    objects: usize,
    marked: usize,
    external: usize,
    /// The part of `external` for which a host has given a deposit.
    charged: usize,
    /// The host has little or nothing left to give.
    is_under_pressure: bool,
    threshold: usize,
    limit: Limit,
    /// The total when allocation had to be forced, until the shortage has passed.
    reserve_used_at: Option<usize>,
    /// Under stress, the allocations left before a collection is due.
    stress: Option<usize>,
    blocks: Blocks,
    large: LargeSpace,
    source: Source,
    /// See [`Heap::observe`].
    observer: Option<fn(usize)>,
    dice: u32,
    /// See [`Heap::allocate_singly`].
    allocates_singly: bool,
}

impl Heap {
    /// Offset of the bump pointer, for compiled allocation.
    pub const CURSOR_OFFSET: usize = std::mem::offset_of!(Heap, cursor);
    /// Offset of the end of the current run.
    pub const RUN_END_OFFSET: usize = std::mem::offset_of!(Heap, run_end);

    /// Offset of the byte that a marked object's colour shares a bit with.
    pub const EPOCH_OFFSET: usize = std::mem::offset_of!(Heap, epoch);

    /// An empty heap on the system's memory, or on the host's.
    pub fn new(host: Option<Box<dyn HostAllocator>>) -> Self {
        Self {
            cursor: null_mut(),
            run_end: null_mut(),
            current: None,
            medium: [None; _],
            class_without_holes: 0,
            epoch: 1,
            occupied: 0,
            marking: 0,
            grey: Vec::new(),
            overflowed: false,
            objects: 0,
            marked: 0,
            external: 0,
            charged: 0,
            is_under_pressure: false,
            threshold: usize::MAX,
            limit: Limit::default(),
            reserve_used_at: None,
            stress: None,
            blocks: Blocks::default(),
            large: LargeSpace::default(),
            source: Source::new(host),
            observer: None,
            dice: 0,
            allocates_singly: false,
        }
    }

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
            _ => (self.make_room(size))
                .and_then(|()| self.ask_source(|heap| heap.large.allocate(&mut heap.source, size))),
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

    /// Asks the source, and if a host refuses, asks again after giving it the empty blocks.
    fn ask_source<T>(&mut self, ask: impl Fn(&mut Self) -> Option<T>) -> Option<T> {
        let given = ask(self).or_else(|| {
            self.has_host_allocator().then_some(())?;
            self.sweep_blocks(usize::MAX);
            self.trim(0, usize::MAX);
            self.source.free_unused_chunks();
            ask(self)
        });
        if self.source.has_refused && self.source.with_margin(|_| Some(())).is_none() {
            self.note_pressure();
        }
        given
    }

    /// A host's cap shows only as a refusal. Asking one block ahead turns that into a collection
    /// while there is still room to reach a safe point.
    fn look_ahead(&mut self) {
        let is_last = !self.blocks.has_any_room();
        if is_last && self.has_host_allocator() && !self.source.forced && !self.source.stock_ahead() {
            self.note_pressure();
        }
    }

    fn note_pressure(&mut self) {
        self.is_under_pressure = true;
        self.threshold = self.threshold.min(self.total() + PRESSURE_GRACE);
    }

    /// Whether memory is so short that the next collection should be a full one.
    pub fn is_under_pressure(&self) -> bool {
        self.is_under_pressure || self.block_room() < self.source.block_count() * BLOCK_SIZE / 3
    }

    /// The free bytes in blocks, if the host has no more blocks to give.
    fn block_room(&self) -> usize {
        let in_blocks = self.objects.saturating_sub(self.large.bytes);
        if self.source.is_full {
            (self.source.block_count() * BLOCK_SIZE).saturating_sub(in_blocks)
        } else {
            usize::MAX
        }
    }

    fn allocate_in_next_run(&mut self, size: usize) -> Option<NonNull<u8>> {
        self.drop_run();
        loop {
            if let Some((block, from)) = self.current
                && let Some((start, mut end)) = block.next_run(self.occupied, from, size)
            {
                if self.stress.is_some() || self.allocates_singly {
                    end = start + size / GRANULE;
                } else if self.source.is_full {
                    // The threshold is only looked at between runs.
                    end = end.min(start + (size + PRESSURE_GRACE) / GRANULE);
                } else if self.observer.is_some() {
                    self.dice = self.dice.wrapping_mul(0x2c92_77b5).wrapping_add(0xac56_4b05);
                    end = end.min(start + size / GRANULE + (self.dice >> 24) as usize);
                }
                self.current = Some((block, end));
                (self.cursor, self.run_end) = (block.address(start + size / GRANULE), block.address(end));
                self.objects += self.run_left();
                return NonNull::new(block.address(start));
            }
            self.current = Some((self.block_for_tiny()?, FIRST_GRANULE));
        }
    }

    fn allocate_medium(&mut self, size: usize) -> Option<NonNull<u8>> {
        let (class, which) = (class_of(size), self.occupied);
        let first = if class == self.class_without_holes { 0 } else { class };
        if let Some(memory) = self.medium[first].as_mut().and_then(|cursor| cursor.take(size, which)) {
            return Some(memory);
        }
        self.class_without_holes = 0;
        loop {
            if let Some(block) = self.blocks.pop_with_hole(size, which) {
                self.begin_using(block);
                return self.medium[class].insert(Cursor::new(block, FIRST_GRANULE)).take(size, which);
            } else if let Some(memory) = self.medium[0].as_mut().and_then(|cursor| cursor.take(size, which)) {
                self.class_without_holes = class;
                return Some(memory);
            } else if !self.blocks.empty.is_empty() || self.blocks.unswept.is_empty() {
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
        self.medium[0].insert(Cursor::new(block, BLOCK_END)).take(size, which)
    }

    fn block_for_tiny(&mut self) -> Option<Block> {
        let block = loop {
            if let Some(block) = self.blocks.pop_partial() {
                break block;
            } else if !self.blocks.empty.is_empty() || self.blocks.unswept.is_empty() {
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

    fn run_left(&self) -> usize {
        self.run_end.addr() - self.cursor.addr()
    }

    fn drop_run(&mut self) {
        self.objects -= self.run_left();
        (self.cursor, self.run_end) = (null_mut(), null_mut());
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
        self.make_room(added).ok_or(OutOfMemory)?;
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

    /// Memory that the client frees itself, and that counts as part of the heap.
    pub fn allocate_external(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
        self.check_limit(size)?;
        self.make_room(size).ok_or(OutOfMemory)?;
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

    /// Bytes in objects and external memory.
    pub fn total(&self) -> usize {
        self.objects - self.run_left() + self.external
    }

    /// While forced, allocation passes the limit, and turns to the room left spare in the process
    /// when its source refuses. This is for work that cannot be undone half way.
    pub fn set_forced(&mut self, forced: bool) {
        self.source.forced = forced;
        self.reserve_used_at = self.reserve_used_at.or(Some(self.total()));
    }

    /// Whether allocation was forced, and memory is still short. The spare room is finite, so the
    /// client must start no more work that might need it.
    #[inline(always)]
    pub fn is_using_reserve(&self) -> bool {
        self.reserve_used_at.is_some()
    }

    /// After a collection: the shortage has passed if the heap has shrunk, or has been able to grow.
    pub fn review_reserve(&mut self) {
        let total = self.total();
        self.reserve_used_at.take_if(|&mut at| {
            (total < at - at / 16 || total > at + at / 16 + (1 << 20)) && self.source.can_be_forced()
        });
    }

    /// The part of [`Heap::total`] that is in allocations too big for a block.
    pub fn large_total(&self) -> usize {
        self.large.bytes
    }

    /// Brings the next collection nearer, as allocating `bytes` would.
    pub fn add_debt(&mut self, bytes: usize) {
        if self.threshold != usize::MAX {
            self.threshold = self.threshold.saturating_sub(bytes);
        }
    }

    /// Whether memory comes from a host's allocator.
    pub fn has_host_allocator(&self) -> bool {
        self.source.has_host()
    }

    /// Takes all further memory from a host's allocator. The heap must have none yet.
    pub fn adopt_host(&mut self, host: Box<dyn HostAllocator>) {
        self.source.adopt_host(host);
    }

    /// Makes a collection due when the total reaches `threshold`, or sooner if a host's blocks would
    /// run out. Much of their room is in holes too small to use.
    pub fn set_threshold(&mut self, threshold: usize) {
        self.threshold = threshold.min(self.total() + (self.block_room() / 4).max(PRESSURE_GRACE));
        self.renew_warning();
    }

    /// Makes a collection due after this many allocations, whatever their size.
    pub fn set_stress(&mut self, allocations: Option<usize>) {
        self.drop_run();
        self.stress = allocations;
    }

    /// Whether the client should run the collector.
    pub fn is_due(&self) -> bool {
        self.total() >= self.threshold || self.stress == Some(0)
    }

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
        if self.grey.len() < self.grey.capacity() || self.grey.try_reserve(64).is_ok() {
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
            if self.is_marked(header) {
                self.push_grey(object);
            }
        }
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

    /// Ends a minor collection: whatever is young and unmarked is free.
    pub fn finish_minor(&mut self) {
        self.drop_run();
        (self.current, self.medium) = (None, [None; _]);
        self.large.sweep_young(&mut self.source, self.epoch);
        self.objects = self.marked;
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
        (self.overflowed, self.is_under_pressure) = (false, false);
        self.epoch ^= 0b11;
        self.marking = self.occupied ^ 1;
        self.marked = 0;
        self.large.age();
        self.large.begin_sweep();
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

impl Drop for Heap {
    fn drop(&mut self) {
        self.large.free_all(&mut self.source);
    }
}
