//! Allocations too big for a block.

use crate::source::Source;
use std::ptr::NonNull;

/// Stands just before the memory that the client sees.
#[repr(C)]
struct Prefix {
    size: usize,
    /// Position in `LargeSpace::all`.
    index: u32,
    epoch: u8,
}

const PREFIX: usize = 16;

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
        let start = source.allocate(size.checked_add(PREFIX)?)?;
        self.all.push(Some(start.cast()));
        self.bytes += size;
        // SAFETY: the allocation is aligned for, and larger than, a prefix.
        unsafe {
            start.cast().write(Prefix { size, index, epoch: 0 });
            Some(start.add(PREFIX))
        }
    }

    /// # Safety
    /// `memory` must be a live large allocation, and is not used again.
    pub unsafe fn free(&mut self, source: &mut Source, memory: NonNull<u8>) {
        // SAFETY: the caller's promise.
        unsafe {
            let &mut Prefix { size, index, .. } = prefix(memory);
            self.all[index as usize] = None;
            self.bytes -= size;
            source.free(memory.sub(PREFIX), size + PREFIX);
        }
    }

    /// Frees the unmarked young allocations.
    pub fn sweep_young(&mut self, source: &mut Source, epoch: u8) {
        (self.kept, self.seen) = (self.first_young, self.first_young);
        self.sweep(source, epoch, self.all.len(), usize::MAX);
    }

    /// Starts a sweep of the old allocations.
    pub fn begin_sweep(&mut self) {
        (self.kept, self.seen) = (0, 0);
    }

    /// Continues that sweep for about `budget` bytes; true when it is complete.
    pub fn sweep_old(&mut self, source: &mut Source, epoch: u8, budget: usize) -> bool {
        self.sweep(source, epoch, self.first_young, budget)
    }

    /// Counts everything allocated so far as old.
    pub fn age(&mut self) {
        self.first_young = self.all.len();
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
            let size = prefix.size;
            budget = budget.saturating_sub(256 + size / 64);
            if prefix.epoch == epoch {
                prefix.index = self.kept as u32;
                self.all[self.kept] = Some(entry);
                self.kept += 1;
            } else {
                self.bytes -= size;
                // SAFETY: it is unmarked after a complete marking, and has left the list.
                unsafe { source.free(entry.cast(), size + PREFIX) };
            }
        }
        // The emptied entries join the young part, whose next sweep squeezes them out.
        if end == self.all.len() {
            self.all.truncate(self.kept);
        }
        (self.first_young, self.seen) = (self.kept, self.kept);
        true
    }

    pub fn free_all(&mut self, source: &mut Source) {
        (self.kept, self.seen) = (0, 0);
        self.sweep(source, u8::MAX, self.all.len(), usize::MAX);
    }
}
