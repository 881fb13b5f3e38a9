//! Allocations too big for a block.

use crate::recycle::{Recycler, SIZES, capacity_for};
use crate::source::Source;
use std::ops::Range;
use std::ptr::NonNull;

/// Stands just before the memory that the client sees.
#[repr(C)]
struct Prefix {
    size: usize,
    /// Position in `LargeSpace::all`.
    index: u32,
    epoch: u8,
    /// It came from the recycler.
    is_rounded: bool,
}

const PREFIX: usize = 16;
/// Nothing is ever marked in this epoch, so a sweep for it frees everything.
const UNUSED_EPOCH: u8 = u8::MAX;
/// In a sweep's budget, an allocation counts for this many bytes, and for this share of its size.
const SWEEP_COST: usize = 256;
const SWEEP_COST_SHARE: usize = 64;

impl Prefix {
    /// The size of the whole allocation, if it came from the recycler.
    fn capacity(&self) -> Option<usize> {
        capacity_for(self.size + PREFIX).filter(|_| self.is_rounded)
    }
}

/// Every live large allocation; the young ones are at the end of the list.
#[derive(Default)]
pub(crate) struct LargeSpace {
    all: Vec<Option<NonNull<Prefix>>>,
    /// The sum of their sizes.
    pub bytes: usize,
    first_young: usize,
    /// A sweep in progress has moved the survivors below `kept` and has reached `seen`.
    kept: usize,
    seen: usize,
    recycler: Recycler,
}

/// # Safety
/// `memory` must be a live large allocation.
unsafe fn prefix<'a>(memory: NonNull<u8>) -> &'a mut Prefix {
    // SAFETY: `allocate` wrote a prefix there, and no reference to one outlives a call.
    unsafe { memory.sub(PREFIX).cast().as_mut() }
}

/// Marks a large allocation; true if it was unmarked.
///
/// # Safety
/// `memory` must be a live large allocation.
pub(crate) unsafe fn mark(memory: NonNull<u8>, epoch: u8) -> bool {
    // SAFETY: the caller's promise.
    std::mem::replace(unsafe { &mut prefix(memory).epoch }, epoch) != epoch
}

/// # Safety
/// `memory` must be a live large allocation.
pub(crate) unsafe fn is_marked(memory: NonNull<u8>, epoch: u8) -> bool {
    // SAFETY: the caller's promise.
    unsafe { prefix(memory).epoch == epoch }
}

impl LargeSpace {
    pub fn allocate(&mut self, source: &mut Source, size: usize) -> Option<NonNull<u8>> {
        self.all.try_reserve(1).ok()?;
        let index = u32::try_from(self.all.len()).ok()?;
        let whole = size.checked_add(PREFIX)?;
        // A host is asked for no more than is needed, since it may have a cap.
        let capacity = capacity_for(whole).filter(|_| !source.has_host());
        let start = match capacity {
            Some(capacity) => self.recycler.take(source, capacity),
            None => source.allocate(whole),
        }?;
        self.all.push(Some(start.cast()));
        self.bytes += size;
        // SAFETY: the allocation is aligned for, and larger than, a prefix.
        unsafe {
            start.cast().write(Prefix { size, index, epoch: 0, is_rounded: capacity.is_some() });
            Some(start.add(PREFIX))
        }
    }

    /// Whether an allocation of this size may [grow](LargeSpace::grow). A smaller one is recycled instead.
    pub fn may_grow(source: &Source, size: usize) -> bool {
        !source.has_host() && size > *SIZES.end()
    }

    /// Makes an allocation larger, with its bytes at the start and its mark as it was.
    ///
    /// # Safety
    /// `memory` must be a live large allocation that [may grow](LargeSpace::may_grow), and `size` greater than its
    /// own. Unless this fails, the old address is not used again.
    pub unsafe fn grow(
        &mut self,
        source: &mut Source,
        memory: NonNull<u8>,
        size: usize,
    ) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise. The prefix moves with the rest.
        unsafe {
            let old = prefix(memory).size;
            let start = source.grow(memory.sub(PREFIX), old + PREFIX, size.checked_add(PREFIX)?)?;
            let memory = start.add(PREFIX);
            prefix(memory).size = size;
            self.all[prefix(memory).index as usize] = Some(start.cast());
            self.bytes += size - old;
            Some(memory)
        }
    }

    /// # Safety
    /// `memory` must be a live large allocation, and is not used again.
    pub unsafe fn free(&mut self, source: &mut Source, memory: NonNull<u8>) {
        // SAFETY: the caller's promise.
        unsafe {
            self.all[prefix(memory).index as usize] = None;
            self.discard(source, memory.sub(PREFIX).cast());
        }
    }

    /// # Safety
    /// `entry` must be live but off the list, and is not used again.
    unsafe fn discard(&mut self, source: &mut Source, entry: NonNull<Prefix>) {
        // SAFETY: the caller's promise; the prefix tells where the memory came from.
        unsafe {
            let prefix = entry.read();
            self.bytes -= prefix.size;
            match prefix.capacity() {
                Some(capacity) => self.recycler.keep(source, entry.cast(), capacity),
                None => source.free(entry.cast(), prefix.size + PREFIX),
            }
        }
    }

    /// The bytes that are kept for reuse.
    pub fn recycled(&self) -> usize {
        self.recycler.bytes
    }

    /// The addresses of the live allocations.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.all.iter().flatten().map(|entry| {
            // SAFETY: the list holds live allocations only.
            let prefix = unsafe { entry.as_ref() };
            entry.addr().get()..entry.addr().get() + prefix.capacity().unwrap_or(prefix.size + PREFIX)
        })
    }

    /// Frees what was kept for reuse.
    pub fn release_recycled(&mut self, source: &mut Source) {
        self.recycler.release(source, usize::MAX);
    }

    /// Frees the unmarked young allocations.
    pub fn sweep_young(&mut self, source: &mut Source, epoch: u8) {
        self.sweep_from(self.first_young, source, epoch);
    }

    /// Frees every allocation, and what was kept for reuse.
    pub fn free_all(&mut self, source: &mut Source) {
        self.sweep_from(0, source, UNUSED_EPOCH);
        self.release_recycled(source);
    }

    /// Counts everything allocated so far as old, and starts a sweep of it.
    pub fn begin_major(&mut self) {
        self.first_young = self.all.len();
        self.begin_sweep(0);
    }

    /// Continues that sweep for about `budget` bytes; true when it is complete.
    pub fn sweep_old(&mut self, source: &mut Source, epoch: u8, budget: usize) -> bool {
        self.sweep(source, epoch, self.first_young, budget)
    }

    fn begin_sweep(&mut self, first: usize) {
        self.kept = first;
        self.seen = first;
    }

    /// Sweeps the list from `first` to its end, in one step.
    fn sweep_from(&mut self, first: usize, source: &mut Source, epoch: u8) {
        self.begin_sweep(first);
        self.sweep(source, epoch, self.all.len(), usize::MAX);
    }

    fn sweep(&mut self, source: &mut Source, epoch: u8, end: usize, mut budget: usize) -> bool {
        while self.seen < end {
            if budget == 0 {
                return false;
            }
            self.seen += 1;
            let Some(mut entry) = self.all[self.seen - 1].take() else { continue };
            // SAFETY: the list holds live allocations only.
            let prefix = unsafe { entry.as_mut() };
            budget = budget.saturating_sub(SWEEP_COST + prefix.size / SWEEP_COST_SHARE);
            if prefix.epoch == epoch {
                prefix.index = self.kept as u32;
                self.all[self.kept] = Some(entry);
                self.kept += 1;
            } else {
                // SAFETY: it is unmarked after a complete marking, and has left the list.
                unsafe { self.discard(source, entry) };
            }
        }
        // The emptied entries join the young part, whose next sweep squeezes them out.
        if end == self.all.len() {
            self.all.truncate(self.kept);
        }
        self.first_young = self.kept;
        self.seen = self.kept;
        true
    }
}
