//! When the collector runs, and how much it does each time.

use super::{Collector, Phase};
use crate::{Signals, Vm};
use perilune_gc::{Mode, Tuning};

/// Under stress: allocations between collections,
const STRESS_ALLOCATIONS: usize = 61;
/// collections between full ones,
const STRESS_COLLECTIONS: u32 = 23;
/// and the work of a step.
const STRESS_WORK: usize = 4096;
/// The bytes by which even the smallest heap may grow before its major collection speeds up.
const MIN_CYCLE: usize = 64 << 10;
/// The bytes between two collections, however near the limit is.
const MIN_INTERVAL: usize = 4096;
/// The work of a step that only gives blocks back.
const RELEASING_WORK: usize = 1 << 20;

impl Vm {
    /// Sets the heap size at which the collector next runs. Call it after changing the heap's limit.
    pub fn schedule_collection(&mut self) {
        self.collector.pacer.has_host_allocator = self.heap.has_host_allocator();
        self.collector.pacer.code = self.heap.admitted();
        self.report_overhead();
        let collector = &self.collector;
        let total = self.heap.total();
        let is_off = collector.stopped || collector.is_disabled;
        let next = match collector.phase {
            _ if is_off => usize::MAX,
            Phase::Idle => collector.pacer.next_collection(total),
            _ => total.saturating_add(collector.pacer.step_interval(total)),
        };
        // Near a limit, collect while there is still room for what one instruction may need.
        let near_limit = if collector.is_disabled {
            usize::MAX
        } else {
            total.saturating_add(self.heap.headroom() / 2).max(total + MIN_INTERVAL)
        };
        self.heap.set_threshold(next.min(near_limit));
        self.heap.set_stress((collector.stress && !is_off).then_some(STRESS_ALLOCATIONS));
        self.collector.size_at_step = total;
        self.signals.take(Signals::COLLECT);
    }

    /// Brings the next collection nearer for one more chunk.
    pub(crate) fn pace_for_chunk(&mut self) {
        let collector = &mut self.collector;
        collector.young_chunks += 1;
        if collector.is_waiting() && collector.pacer.wants_minor_for_chunks(collector.young_chunks) {
            self.signals.raise(Signals::COLLECT);
        }
    }

    /// Says that a call of the host is about to start, which is the cheapest time for a collection.
    pub fn pace_for_call(&mut self) {
        let collector = &mut self.collector;
        collector.pacer.is_told_of_calls = true;
        let young = self.heap.total().saturating_sub(collector.size_after_minor);
        if collector.is_waiting() && collector.pacer.wants_minor_before_call(young) {
            self.signals.raise(Signals::COLLECT);
        }
    }

    /// Does the work that allocation has made due.
    pub(crate) fn do_paced_work(&mut self) {
        let total = self.heap.total();
        let collector = &self.collector;
        let is_tight =
            collector.ran_out_of_memory || self.heap.is_nearly_full() || self.heap.is_under_pressure();
        if is_tight
            || collector.stopped
            || (collector.stress && self.objects.collections.is_multiple_of(STRESS_COLLECTIONS))
        {
            self.collect_fully();
        } else if collector.is_in_major() {
            // Stores can make work faster than the steps do it, so a long cycle speeds up.
            let speedup =
                1 + total.saturating_sub(collector.size_at_start) / (collector.size_at_start / 4 + MIN_CYCLE);
            let allocated = total.saturating_sub(collector.size_at_step);
            let work = collector.pacer.step_work(allocated.min(4 * collector.pacer.step_interval(total)));
            self.major_step(if collector.stress { STRESS_WORK } else { work }.saturating_mul(speedup));
        } else {
            self.collect_between_majors();
        }
    }

    /// Does the work of `collectgarbage("step", kilobytes)`. True if that ended a major collection.
    ///
    /// The size counts as growth of the old heap. A minor collection alone would not do: a program that
    /// steps often has all its objects promoted, and a host's outside memory never shows in the total.
    pub(crate) fn do_requested_work(&mut self, kilobytes: usize) -> bool {
        let bytes = self.collector.pacer.step(kilobytes.saturating_mul(1024));
        if !self.collector.is_in_major() {
            if self.collector.pacer.mode == Mode::Generational {
                self.collect_minor();
                if !self.wants_major() {
                    return false;
                }
            }
            self.begin_major();
        }
        let before = self.objects.collections;
        let collector = &mut self.collector;
        let work = collector.pacer.step_work(bytes);
        // Small steps may all go to scanning again what the script writes between them, so a long cycle speeds up.
        let speedup = 1 + collector.requested_work / (collector.size_at_start + MIN_CYCLE);
        collector.requested_work = collector.requested_work.saturating_add(work.saturating_mul(speedup));
        self.major_step(work.saturating_mul(speedup));
        before != self.objects.collections
    }

    fn collect_between_majors(&mut self) {
        if self.collector.phase == Phase::Releasing {
            return self.major_step(RELEASING_WORK);
        }
        let is_full_better =
            self.collector.pacer.prefers_full(self.collector.size_after_minor, self.heap.total());
        // Stress has its own rhythm, which tries the steps.
        if is_full_better && !self.collector.stress {
            self.begin_major();
            return self.major_step(usize::MAX);
        }
        if self.collector.pacer.mode == Mode::Generational {
            self.collect_minor();
        }
        let collector = &self.collector;
        let for_stress =
            collector.stress && self.objects.collections % STRESS_COLLECTIONS == STRESS_COLLECTIONS / 2;
        if collector.pacer.mode == Mode::Incremental || self.wants_major() || for_stress {
            self.begin_major();
        }
    }

    fn wants_major(&self) -> bool {
        let Collector { pacer, finalizable, .. } = &self.collector;
        pacer.wants_major(self.heap.total()) || pacer.wants_major_for(finalizable.items.len())
    }

    /// Advances the collector as allocating `bytes` would, for a program that makes garbage until
    /// something is collected, and whose garbage has been optimised away.
    pub fn count_elided(&mut self, bytes: usize) {
        self.collector.pacer.elided(bytes);
        self.add_collection_debt(bytes);
    }

    pub(super) fn add_collection_debt(&mut self, bytes: usize) {
        self.collector.size_at_step = self.collector.size_at_step.saturating_sub(bytes);
        self.heap.add_debt(bytes);
        self.request_collection_if_due();
    }

    /// The next safe point frees what the failed computation has left.
    pub(crate) fn after_memory_error(&mut self) {
        self.collector.ran_out_of_memory = true;
        self.signals.raise(Signals::COLLECT);
    }

    /// False inside a finalizer, where the collector cannot be controlled.
    pub fn can_collect(&self) -> bool {
        !self.collector.is_disabled
    }

    /// Whether the collector runs by itself.
    pub fn is_collector_running(&self) -> bool {
        !self.collector.stopped
    }

    /// Stops or restarts it. What has been allocated meanwhile counts for the next collection.
    pub fn set_collector_running(&mut self, running: bool) {
        let was_stopped = std::mem::replace(&mut self.collector.stopped, !running);
        self.schedule_collection();
        if was_stopped && running && self.collector.pacer.mode == Mode::Generational {
            self.add_collection_debt(self.heap.total().saturating_sub(self.collector.size_after_minor));
        }
    }

    /// The collector's parameters.
    pub fn collector_tuning(&mut self) -> &mut Tuning {
        &mut self.collector.pacer.tuning
    }
}
