//! The steps of a minor and of a major collection, in their order.

use super::{Phase, weak};
use crate::Vm;

/// Empty blocks kept beside those that the old heap will grow into, so that a steady program does not fault:
/// enough for the largest nursery, and for as much that survives it.
const KEPT_EMPTY: usize = 8 << 20;
/// What a minor collection gives back at most.
const MAX_TRIMMED: usize = 4 << 20;
/// Looking at a weak entry or an object with a finalizer counts for marking this many bytes. A step looks at no
/// fewer than this many.
const WORK_PER_LISTED: usize = 64;
const MIN_LISTED: usize = 4096;
/// Under stress a step looks at only a few.
const STRESS_WORK_PER_LISTED: usize = 1024;
/// Likewise for sweeping a bucket of the string table, an owner of outside memory, and a block.
const WORK_PER_BUCKET: usize = 16;
const WORK_PER_OWNER: usize = 64;
const WORK_PER_BLOCK: usize = 256;
/// The bytes of empty blocks that go back to the system for each byte of work.
const TRIMMED_PER_WORK: usize = 4;

impl Vm {
    pub(crate) fn collect_fully(&mut self) {
        self.collector.ran_out_of_memory = false;
        if self.collector.is_in_major() {
            self.major_step(usize::MAX);
        }
        self.begin_major();
        self.major_step(usize::MAX);
        self.heap.release_recycled();
        self.release_blocks(usize::MAX);
        if self.collector.phase == Phase::Releasing {
            self.collector.phase = Phase::Idle;
        }
    }

    pub(crate) fn collect_minor(&mut self) {
        let total_before = self.heap.total();
        let large_before = self.heap.large_total();
        self.mark_roots();
        self.drain(usize::MAX);
        self.finish_marking(false);
        self.free_young();
        let young = total_before.saturating_sub(self.heap.total());
        let large = large_before.saturating_sub(self.heap.large_total());
        let allocated = total_before.saturating_sub(self.collector.size_after_minor);
        self.collector.size_after_minor = self.heap.total();
        self.collector.pacer.note_allocation(allocated, self.engine.count_allocation(allocated));
        self.collector.pacer.minor_done(young, large, allocated.saturating_sub(young));
        if let Some(keep) = self.collector.pacer.kept_in_crowd(self.heap.total()) {
            self.heap.trim(keep, MAX_TRIMMED);
            self.objects.strings.shrink_young();
        }
    }

    /// With marking complete: clears weak entries, and revives what has a finalizer.
    fn finish_marking(&mut self, major: bool) {
        self.clear_weak_values();
        self.sweep_feedback(major);
        self.revive_finalizable(major);
        self.drain(usize::MAX);
        self.clear_weak_keys();
        self.clear_weak_values();
        self.mark_representatives(major);
        self.sweep_candidates(major);
        self.objects.literals = Default::default();
    }

    fn free_young(&mut self) {
        // Marking that ran out of memory has not found everything, so nothing may be freed again.
        if self.heap.has_overflowed() {
            self.collector.is_disabled = true;
            return;
        }
        self.objects.strings.sweep_young(|string| self.heap.is_marked(&string.erase()));
        self.objects.owners.sweep_young(&mut self.heap);
        self.collector.young_chunks = 0;
        if self.collector.verify {
            self.verify_heap();
        }
        self.heap.finish_minor();
        self.objects.collections = self.objects.collections.wrapping_add(1);
    }

    pub(super) fn begin_major(&mut self) {
        self.heap.begin_major();
        self.heap.set_marks_written(false);
        self.shapes.unmark_all();
        self.objects.strings.begin_major();
        self.objects.owners.begin_major();
        let collector = &mut self.collector;
        collector.phase = Phase::Marking;
        collector.size_at_start = self.heap.total();
        collector.requested_work = 0;
        collector.logged.clear();
        collector.weak = weak::Pending::default();
        self.mark_due_finalizers();
    }

    /// Does about `work` bytes' worth of the major collection.
    pub(super) fn major_step(&mut self, work: usize) {
        if self.collector.phase == Phase::Releasing {
            return self.release_blocks(work);
        }
        if self.collector.phase == Phase::Marking {
            self.mark_roots();
            if !self.mark_to_the_end(work) {
                return;
            }
            self.finish_marking(true);
            if self.heap.has_overflowed() {
                return self.free_young();
            }
            let before = self.shapes.size;
            self.shapes.sweep();
            self.heap.adjust_external(self.shapes.size as isize - before as isize);
            self.objects.strings.begin_sweep();
            self.collector.phase = Phase::Sweeping;
        }

        if self.objects.strings.sweep(work / WORK_PER_BUCKET, |string| self.heap.is_marked(&string.erase()))
            && self.objects.owners.sweep_old(&mut self.heap, work / WORK_PER_OWNER)
            && self.heap.sweep_large(work)
        {
            self.collect_minor();
            self.collector.pacer.major_done(self.heap.total(), self.collector.finalizable.items.len());
            self.collector.review.is_after_major = true;
            self.measure_pinned();
            self.collector.phase = Phase::Releasing;
            self.objects.strings.end_major();
            self.release_blocks(work);
        }
    }

    /// True if all that can be done in slices has been done, and nothing is left to mark.
    fn mark_to_the_end(&mut self, work: usize) -> bool {
        let count = match work {
            usize::MAX => work,
            _ if self.collector.stress => work.div_ceil(STRESS_WORK_PER_LISTED),
            _ => (work / WORK_PER_LISTED).max(MIN_LISTED),
        };
        while self.drain(work) {
            if self.keep_late_entries() {
                continue;
            }
            if self.sift_weak_entries(count)
                && self.clear_weak_entries_in_slices(count)
                && self.revive_in_slices(count)
            {
                return true;
            } else if work != usize::MAX {
                break;
            }
        }
        false
    }

    fn release_blocks(&mut self, work: usize) {
        let total = self.heap.total();
        let keep = match self.collector.pacer.kept_in_crowd(total) {
            _ if self.heap.has_host_allocator() => 0,
            Some(keep) => keep,
            None => KEPT_EMPTY + total,
        };
        if self.heap.sweep_blocks(work / WORK_PER_BLOCK)
            && self.heap.trim(keep, work.saturating_mul(TRIMMED_PER_WORK))
            && self.collector.phase == Phase::Releasing
            && !self.collector.has_due_finalizers()
        {
            self.collector.phase = Phase::Idle;
        }
    }
}
