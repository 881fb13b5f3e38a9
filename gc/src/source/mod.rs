//! Where memory comes from: the system, or an allocator that the host supplies.

mod chunks;
mod deposits;

use crate::block::{BLOCK_SIZE, Block, GRANULE};
use crate::slots::FreeSlots;
use crate::spare::{self, Account};
use crate::system;
use chunks::Chunk;
use deposits::Deposit;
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

/// A smaller fall from the peak is not worth a walk of `malloc`'s free lists.
const MIN_TRIMMED: usize = 32 << 20;

/// What blocks leave of a host's memory: this share of their own size, within these bounds. Growing stacks cannot wait
/// for a collection, and large objects have nothing else once a few survivors hold every chunk.
const MARGIN_SHARE: usize = 6;
const MIN_MARGIN: usize = 16 << 10;
const MAX_MARGIN: usize = 32 << 10;
/// Allocations from the system, past a host's refusal, after which no more should be forced.
const MAX_BORROWED: usize = 2;

#[derive(Default)]
pub(crate) struct Source {
    host: Option<Box<dyn HostAllocator>>,
    /// What has come from the host, if the system gave some memory before it.
    lent: Option<HashSet<NonNull<u8>>>,
    /// Memory taken from the host only to stand for what the client keeps elsewhere, and its sum.
    deposits: Vec<Deposit>,
    deposited: usize,
    /// The host has refused something, so it may have a cap.
    pub has_refused: bool,
    /// The host could not spare the blocks last asked for, and none have gone back since.
    pub is_full: bool,
    chunks: Vec<Chunk>,
    /// Blocks that are not resident: never used, or given back.
    cold: Vec<Block>,
    /// The bytes in the blocks of all chunks.
    total: usize,
    /// See [`Heap::set_forced`](crate::Heap::set_forced).
    pub forced: bool,
    /// What was taken from the system because the host refused while forced.
    borrowed: Vec<NonNull<u8>>,
    account: Account,
    /// The most taken since `malloc` was last asked to give its free pages back.
    peak: usize,
    /// What has been freed since then.
    pub unreturned: usize,
    pub free_slots: FreeSlots,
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
        self.host = Some(host);
        self.lent = Some(HashSet::new());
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
        if let Some(lent) = &mut self.lent {
            lent.try_reserve(1).ok()?;
        }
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
        self.free_slots.note_taken(size);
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
                _ => {
                    self.free_slots.note_freed(size);
                    std::alloc::dealloc(
                        memory.as_ptr(),
                        Layout::from_size_align_unchecked(size.max(1), GRANULE),
                    )
                }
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
}

impl Drop for Source {
    fn drop(&mut self) {
        self.lower_deposit(0);
        while let Some(chunk) = self.chunks.pop() {
            self.free_chunk(chunk);
        }
    }
}
