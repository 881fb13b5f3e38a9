//! The heap's state, its size, and when a collection is due. Each of its other jobs has a module.

mod allocate;
mod external;
mod limit;
mod mark;
mod shortage;
mod sweep;

pub use limit::Ceiling;

use crate::block::Block;
use crate::blocks::{Blocks, CLASSES};
use crate::header::Header;
use crate::large::LargeSpace;
use crate::source::{HostAllocator, Source};
use allocate::{Cursor, IN_EMPTY_BLOCK};
use limit::Limit;
use std::ptr::{NonNull, null_mut};

/// The system, the host or the memory limit refused an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory;

/// What may still be allocated before the collection that a host's refusal has made due.
const PRESSURE_GRACE: usize = 1024;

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
    /// In the holes of a block, for each medium class, and at [`IN_EMPTY_BLOCK`].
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
    /// See [`Heap::set_marks_written`].
    marks_written: bool,
    /// Bytes in objects, dead or alive, counting the whole current run.
    objects: usize,
    /// Bytes marked in this epoch.
    marked: usize,
    /// Bytes that the client frees itself.
    external: usize,
    /// The part of `external` for which a host has given a deposit.
    charged: usize,
    /// The host has little or nothing left to give.
    is_under_pressure: bool,
    /// The total at which a collection is due.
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
    /// The state of the generator that gives an observed run its length.
    random: u32,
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
            class_without_holes: IN_EMPTY_BLOCK,
            epoch: 1,
            occupied: 0,
            marking: 0,
            grey: Vec::new(),
            overflowed: false,
            marks_written: false,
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
            random: 0,
            allocates_singly: false,
        }
    }

    /// Bytes in objects and external memory.
    pub fn total(&self) -> usize {
        self.objects - self.run_left() + self.external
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
}

impl Drop for Heap {
    fn drop(&mut self) {
        self.large.free_all(&mut self.source);
    }
}
