//! Where memory comes from: the system, or an allocator that the host supplies.

use crate::block::{BLOCK_SIZE, Block, GRANULE};
use crate::spare::{self, Account};
use crate::{pages, system};
use std::alloc::Layout;
use std::collections::HashSet;
use std::ptr::NonNull;

/// A host's allocator, such as a `lua_Alloc`.
///
/// # Safety
/// `allocate` must return unaliased memory of the size asked, aligned to 8 bytes or more, that
/// stays valid until it is freed.
pub unsafe trait HostAllocator {
    /// Gives `size` bytes, or refuses.
    fn allocate(&mut self, size: usize) -> Option<NonNull<u8>>;

    /// # Safety
    /// `memory` and `size` must be those of an earlier `allocate`.
    unsafe fn free(&mut self, memory: NonNull<u8>, size: usize);
}

/// Small heaps take chunks from `malloc`, so that thousands of them need no mapping each.
const FIRST_MAPPED_SIZE: usize = 256 << 10;
/// A heap of this size has the system fill this many fresh blocks at once, which is cheaper than their faults.
const FIRST_POPULATED_SIZE: usize = 1 << 20;
const POPULATED_BLOCKS: usize = 8;
/// Aligning wastes a block of every chunk, which a host counts, so its chunks have more blocks.
const FIRST_HOST_SIZE: usize = 3 * BLOCK_SIZE;
/// A smaller fall from the peak is not worth a walk of `malloc`'s free lists.
const MIN_TRIMMED: usize = 32 << 20;
const MAX_CHUNK: usize = 16 << 20;

/// What blocks leave of a host's memory: this share of their own size, within these bounds. Growing stacks cannot wait
/// for a collection, and large objects have nothing else once a few survivors hold every chunk.
const MARGIN_SHARE: usize = 6;
const MIN_MARGIN: usize = 16 << 10;
const MAX_MARGIN: usize = 32 << 10;
/// Allocations from the system, past a host's refusal, after which no more should be forced.
const MAX_BORROWED: usize = 2;
const DEPOSIT_UNIT: usize = 4 << 10;
/// Deposits are merged up to this sum, and the pages of one are given back from this size on.
const MAX_MERGED: usize = 1 << 20;
const MIN_DISCARDED: usize = 32 << 10;

struct Chunk {
    memory: NonNull<u8>,
    size: usize,
    mapping: Option<system::Mapping>,
}

impl Chunk {
    fn blocks(&self) -> impl DoubleEndedIterator<Item = Block> + ExactSizeIterator + use<> {
        let (memory, skip) = (self.memory, self.memory.align_offset(BLOCK_SIZE));
        // SAFETY: each address is an aligned block that lies wholly inside the chunk.
        (0..(self.size - skip) / BLOCK_SIZE)
            .map(move |i| unsafe { Block::containing(memory.add(skip + i * BLOCK_SIZE)) })
    }

    fn holds(&self, block: Block) -> bool {
        block.address(0).addr().wrapping_sub(self.memory.addr().get()) < self.size
    }
}

#[derive(Default)]
pub(crate) struct Source {
    host: Option<Box<dyn HostAllocator>>,
    /// What has come from the host, if the system gave some memory before it.
    lent: Option<HashSet<NonNull<u8>>>,
    /// Memory taken from the host only to stand for what the client keeps elsewhere, and its sum.
    deposits: Vec<(NonNull<u8>, usize)>,
    deposited: usize,
    /// The host has refused something, so it may have a cap.
    pub has_refused: bool,
    /// The host could not spare the blocks last asked for, and none have gone back since.
    pub is_full: bool,
    chunks: Vec<Chunk>,
    /// Blocks that are not resident: never used, or given back.
    cold: Vec<Block>,
    total: usize,
    pub forced: bool,
    /// What was taken from the system because the host refused while forced.
    borrowed: Vec<NonNull<u8>>,
    account: Account,
    /// The most taken since `malloc` was last asked to give its free pages back.
    peak: usize,
    /// What has been freed since then.
    pub unreturned: usize,
}

impl Source {
    pub fn new(host: Option<Box<dyn HostAllocator>>) -> Self {
        let mut source = Self::default();
        source.host = host;
        source
    }

    /// Takes all further memory from `host`. There must be none yet.
    pub fn adopt_host(&mut self, host: Box<dyn HostAllocator>) {
        assert!(!self.has_host());
        (self.host, self.lent) = (Some(host), Some(HashSet::new()));
    }

    /// Has at least `bytes` on deposit with the host, if there is one.
    pub fn raise_deposit(&mut self, bytes: usize) -> Option<()> {
        if self.has_host() && bytes > self.deposited {
            let size = (bytes - self.deposited).next_multiple_of(DEPOSIT_UNIT);
            self.deposits.try_reserve(1).ok()?;
            let memory = self.allocate(size)?;
            self.deposits.push((memory, size));
            self.deposited += size;
        }
        Some(())
    }

    /// Replaces small deposits by one of `bytes`, if that is more and the host can spare it. An allocator writes
    /// beside each block, so only the middle of a large one takes no resident memory.
    pub fn merge_deposits(&mut self, bytes: usize) {
        let before = self.deposited;
        if bytes <= before {
            return;
        }
        if before < MAX_MERGED {
            self.lower_deposit(0);
        }
        if self.raise_deposit(bytes).is_none() {
            // If this fails too, the next request asks for all of it.
            let _ = self.raise_deposit(before);
        } else if let Some(&(memory, size)) = self.deposits.last().filter(|&&(_, size)| size >= MIN_DISCARDED)
        {
            // SAFETY: it is ours, and nothing uses it. It may have been resident for its last owner.
            unsafe { pages::discard(memory.as_ptr(), size) };
        }
    }

    /// Takes back the deposits that `bytes` do not need.
    pub fn lower_deposit(&mut self, bytes: usize) {
        while let Some((memory, size)) = self.deposits.pop_if(|(_, size)| self.deposited - *size >= bytes) {
            self.deposited -= size;
            // SAFETY: a deposit came from `allocate`, and nothing uses it.
            unsafe { self.free(memory, size) };
        }
        // A deposit cannot be cut, so one that is mostly surplus is exchanged for a smaller one.
        if self.deposited > 2 * bytes + MIN_DISCARDED {
            self.lower_deposit(0);
            let _ = self.raise_deposit(bytes);
        }
    }

    /// Whether enough is left for forced allocations.
    pub fn can_be_forced(&self) -> bool {
        self.borrowed.len() < MAX_BORROWED && spare::is_half_left()
    }

    /// Whether the process can spare `size` bytes that the client takes from `malloc` itself.
    pub fn admit(&mut self, size: usize) -> Option<()> {
        (self.forced || self.account.admit(size)).then_some(())
    }

    /// The bytes taken from the system, without the blocks that are not resident.
    pub fn resident(&self) -> usize {
        self.account.taken().saturating_sub(self.cold.len() * BLOCK_SIZE).max(self.resident_blocks())
    }

    pub fn resident_blocks(&self) -> usize {
        self.total - self.cold.len() * BLOCK_SIZE
    }

    pub fn has_host(&self) -> bool {
        self.host.is_some()
    }

    pub fn allocate(&mut self, size: usize) -> Option<NonNull<u8>> {
        self.lent.as_mut().map_or(Ok(()), |lent| lent.try_reserve(1)).ok()?;
        let answer = self.host.as_mut().map(|host| host.allocate(size));
        self.has_refused |= answer == Some(None);
        match answer {
            None => self.allocate_from_system(size),
            Some(None) if self.forced => {
                self.allocate_from_system(size).inspect(|&memory| self.borrowed.push(memory))
            }
            Some(memory) => {
                if let Some(lent) = &mut self.lent {
                    lent.extend(memory);
                }
                memory
            }
        }
    }

    fn allocate_from_system(&mut self, size: usize) -> Option<NonNull<u8>> {
        let layout = Layout::from_size_align(size.max(1), GRANULE).ok()?;
        // SAFETY: the layout is not empty.
        let memory =
            self.account.take(size, self.forced, || NonNull::new(unsafe { std::alloc::alloc(layout) }))?;
        // Blocks get no such advice: clearing a huge page pauses longer than a minor collection does.
        system::prefer_huge_pages(memory.as_ptr(), size);
        Some(memory)
    }

    /// Makes an allocation larger, with its bytes at the start. `malloc` does that to a large one by moving its
    /// pages, so only the new part is ever faulted in.
    ///
    /// # Safety
    /// There must be no host. `memory` and `old` must be those of an earlier `allocate`, and `size` greater.
    /// Unless this fails, the old address is not used again.
    pub unsafe fn grow(&mut self, memory: NonNull<u8>, old: usize, size: usize) -> Option<NonNull<u8>> {
        Layout::from_size_align(size, GRANULE).ok()?;
        // SAFETY: the caller's promise; `allocate` accepted the old layout, and the new one is valid.
        let grow = || unsafe {
            NonNull::new(std::alloc::realloc(
                memory.as_ptr(),
                Layout::from_size_align_unchecked(old, GRANULE),
                size,
            ))
        };
        let memory = self.account.take(size - old, self.forced, grow)?;
        system::prefer_huge_pages(memory.as_ptr(), size);
        Some(memory)
    }

    /// # Safety
    /// `memory` and `size` must be those of an earlier `allocate`.
    pub unsafe fn free(&mut self, memory: NonNull<u8>, size: usize) {
        self.peak = self.peak.max(self.account.taken());
        self.account.give_back(size);
        self.unreturned = self.unreturned.saturating_add(size);
        let was_borrowed = self.borrowed.extract_if(.., |borrowed| *borrowed == memory).count() > 0;
        // SAFETY: the caller's promise; `allocate` accepted this layout.
        unsafe {
            match &mut self.host {
                Some(host) if !was_borrowed && self.lent.as_mut().is_none_or(|lent| lent.remove(&memory)) => {
                    host.free(memory, size)
                }
                _ => std::alloc::dealloc(
                    memory.as_ptr(),
                    Layout::from_size_align_unchecked(size.max(1), GRANULE),
                ),
            }
        }
    }

    /// Runs `take` while holding some more of the host's memory, which is free again afterwards.
    pub fn with_margin(&mut self, take: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let size = (self.total / MARGIN_SHARE).clamp(MIN_MARGIN, MAX_MARGIN);
        let margin = self.allocate(size)?;
        let taken = take(self);
        // SAFETY: just allocated, and never used.
        unsafe { self.free(margin, size) };
        taken
    }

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
                self.total / 8
            } else {
                self.total
            };
            let least = if self.has_host() { FIRST_HOST_SIZE } else { 2 * BLOCK_SIZE };
            let mut size = wanted.next_power_of_two().clamp(least, MAX_CHUNK);
            while self.add_chunk(size).is_none() {
                size = Some(size / 2 / BLOCK_SIZE * BLOCK_SIZE)
                    .filter(|&half| half >= if is_needed { BLOCK_SIZE } else { 2 * BLOCK_SIZE })?;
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

    /// `malloc` keeps the pages of what was freed in the middle of its heap, unless it is asked.
    pub fn trim_after_peak(&mut self) {
        if self.peak.saturating_sub(self.account.taken()) > (self.peak / 4).max(MIN_TRIMMED) {
            self.trim_malloc();
        }
    }

    pub fn trim_malloc(&mut self) {
        self.peak = self.account.taken();
        self.unreturned = 0;
        system::trim_malloc();
    }

    /// Frees the chunks that hold only cold blocks.
    pub fn free_unused_chunks(&mut self) {
        self.cold.sort_unstable_by(|a, b| b.cmp(a));
        for index in (0..self.chunks.len()).rev() {
            let chunk = &self.chunks[index];
            let (count, Some(last)) = (chunk.blocks().len(), chunk.blocks().next_back()) else {
                continue;
            };
            let start = self.cold.partition_point(|block| *block > last);
            if self.cold.get(start + count - 1).is_some_and(|block| chunk.holds(*block)) {
                self.cold.drain(start..start + count);
                self.total -= count * BLOCK_SIZE;
                let chunk = self.chunks.swap_remove(index);
                self.free_chunk(chunk);
            }
        }
    }

    fn free_chunk(&mut self, chunk: Chunk) {
        self.is_full = false;
        if chunk.mapping.is_none() {
            // SAFETY: a chunk without a mapping came from `allocate`.
            unsafe { self.free(chunk.memory, chunk.size) };
        } else {
            self.account.give_back(chunk.size);
        }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.lower_deposit(0);
        while let Some(chunk) = self.chunks.pop() {
            self.free_chunk(chunk);
        }
    }
}
