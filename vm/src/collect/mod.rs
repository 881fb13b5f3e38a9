//! The collector: what runs when, and in what order. `perilune_gc` states the invariant.
//!
//! A minor collection marks from the roots, the grey list and the logged stores, and frees what is
//! young and unmarked. A major one runs in steps, during which there are no minor ones:
//!
//! 1. `Marking`: each step rescans the roots and marks a bounded amount. The step that runs out of
//!    work also settles weak entries and finalizers.
//! 2. `Sweeping`: dead strings, large objects and owners of outside memory leave their lists.
//!    Nothing has been reused yet, so dead objects can still be read. A minor collection ends it.
//! 3. `Releasing`: blocks are refiled, and empty ones go back to the system.

mod finalize;
mod footprint;
mod mark;
mod owners;
mod roots;
mod verify;
mod weak;

pub use roots::Root;

use crate::interrupt::{Activity, Signals};
use crate::object::try_push;
use crate::{Gc, Proto, Result, Table, Throw, Value, Vm};
use owners::AgedList;
use perilune_gc::{Header, Heap, Mode, OutOfMemory, Pacer, Tuning};
use std::collections::VecDeque;

/// Under stress: allocations between collections, and collections between full ones.
const STRESS: (usize, u32) = (61, 23);
/// Empty blocks kept beyond the next nursery, so that a steady program does not fault.
const KEPT_EMPTY: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
enum Phase {
    Idle,
    Marking,
    Sweeping,
    Releasing,
}

/// A collection to ask for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Collection {
    /// Of young objects, or a full one while a major collection is under way.
    Minor,
    /// Of everything that is dead now.
    Full,
}

/// Tells the living from the dead once marking is complete.
#[derive(Clone, Copy)]
pub struct Liveness(*const Heap);

impl Liveness {
    /// Whether the object survives this collection.
    #[inline]
    pub fn is_live<T>(self, object: Gc<T>) -> bool {
        // SAFETY: a `Liveness` is only handed out during a collection of this heap.
        unsafe { (*self.0).is_marked(&object.erase()) }
    }
}

pub(crate) struct Collector {
    phase: Phase,
    pacer: Pacer,
    /// `collectgarbage("stop")` is in force.
    stopped: bool,
    /// A finalizer is running, the state is closing, or it is not yet whole.
    busy: bool,
    /// Memory has run out since the last full collection.
    starved: bool,
    /// The last finalizers have been queued, and no object gets one any more.
    is_closing: bool,
    stress: bool,
    verify: bool,
    /// Chunks loaded since the last collection.
    young_chunks: usize,
    /// Collections that have freed memory, wrapping.
    pub count: u32,
    /// The heap's size when the major collection began, and after the last step or collection.
    size_at_start: usize,
    size_at_step: usize,
    /// Objects that own memory outside the heap: protos, threads and Rust values.
    pub owners: AgedList<Gc<Header>>,
    finalizable: AgedList<Value>,
    /// Dead objects whose finalizers have yet to run.
    to_finalize: VecDeque<Value>,
    /// Stores of unmarked values into large marked arrays.
    logged: Vec<(Table, u32)>,
    /// Large tables that are partly scanned.
    slices: Vec<mark::Slice>,
    weak: weak::Pending,
    /// Protos whose profiles may point to young objects.
    with_new_pointers: Vec<Proto>,
    /// There was no memory to list one of them.
    has_unlisted_pointers: bool,
    roots: roots::Roots,
}

impl Collector {
    pub fn new(stress: bool, verify: bool) -> Self {
        Self {
            phase: Phase::Idle,
            pacer: Pacer::default(),
            stopped: false,
            busy: true,
            is_closing: false,
            starved: false,
            stress,
            verify,
            young_chunks: 0,
            count: 0,
            size_at_start: 0,
            size_at_step: 0,
            owners: AgedList::default(),
            finalizable: AgedList::default(),
            to_finalize: VecDeque::new(),
            logged: Vec::new(),
            slices: Vec::new(),
            weak: weak::Pending::default(),
            with_new_pointers: Vec::new(),
            has_unlisted_pointers: false,
            roots: roots::Roots::default(),
        }
    }

    #[inline(always)]
    pub fn is_in_major(&self) -> bool {
        matches!(self.phase, Phase::Marking | Phase::Sweeping)
    }
}

impl Vm {
    pub(crate) fn start_collector(&mut self) -> Result<(), OutOfMemory> {
        self.collector.roots.table = Some(self.new_table()?);
        self.collector.busy = false;
        self.schedule_collection();
        Ok(())
    }

    /// Sets the heap size at which the collector next runs. Call it after changing the heap's limit.
    pub fn schedule_collection(&mut self) {
        self.collector.pacer.frugal = self.heap.has_host_allocator();
        self.report_overhead();
        let (collector, total) = (&self.collector, self.heap.total());
        let is_off = collector.stopped || collector.busy;
        let next = match collector.phase {
            _ if is_off => usize::MAX,
            Phase::Idle => collector.pacer.next_collection(total),
            _ => total.saturating_add(collector.pacer.step_interval(total)),
        };
        // Near a limit, collect while there is still room for what one instruction may need.
        let near_limit = if collector.busy {
            usize::MAX
        } else {
            total.saturating_add(self.heap.headroom() / 2).max(total + 4096)
        };
        self.heap.set_threshold(next.min(near_limit));
        self.heap.set_stress((collector.stress && !is_off).then_some(STRESS.0));
        self.collector.size_at_step = total;
        self.signals.take(Signals::COLLECT);
    }

    /// Brings the next collection nearer for one more chunk.
    pub(crate) fn pace_for_chunk(&mut self) {
        let collector = &mut self.collector;
        collector.young_chunks += 1;
        let is_waiting = collector.phase == Phase::Idle && !collector.stopped && !collector.busy;
        if is_waiting && collector.pacer.wants_minor_for_chunks(collector.young_chunks) {
            self.signals.raise(Signals::COLLECT);
        }
    }

    /// A safe point: runs the collector, and finalizers, if allocation has made that due.
    #[inline]
    pub fn collect_if_due(&mut self) {
        if self.signals.pending() & Signals::COLLECT != 0 {
            self.collect_as_paced();
        }
    }

    #[cold]
    fn collect_as_paced(&mut self) {
        self.run_collector(true, |vm| {
            let (total, collector) = (vm.heap.total(), &vm.collector);
            let is_tight = collector.starved || vm.heap.headroom() < total / 4 || vm.heap.is_cramped();
            if is_tight || collector.stopped || (collector.stress && collector.count % STRESS.1 == 0) {
                vm.collect_fully();
            } else if collector.is_in_major() {
                // Stores can make work faster than the steps do it, so a long cycle speeds up.
                let haste = 1 + total.saturating_sub(collector.size_at_start)
                    / (collector.size_at_start / 4 + (64 << 10));
                let allocated = total.saturating_sub(collector.size_at_step);
                let work = collector.pacer.step_work(allocated.min(4 * collector.pacer.step_interval(total)));
                vm.major_step(if collector.stress { 4096 } else { work }.saturating_mul(haste));
            } else {
                vm.collect_between_majors();
            }
        });
    }

    fn collect_between_majors(&mut self) {
        if self.collector.phase == Phase::Releasing {
            return self.major_step(1 << 20);
        }
        if self.collector.pacer.mode == Mode::Generational {
            self.minor();
        }
        let collector = &self.collector;
        let for_stress = collector.stress && collector.count % STRESS.1 == STRESS.1 / 2;
        if collector.pacer.mode == Mode::Incremental || self.wants_major() || for_stress {
            self.begin_major();
        }
    }

    fn wants_major(&self) -> bool {
        let Collector { pacer, finalizable, .. } = &self.collector;
        pacer.wants_major(self.heap.total()) || pacer.wants_major_for(finalizable.items.len())
    }

    /// Runs `work` with all frames real, and then the finalizers that it made due.
    fn run_collector(&mut self, finalize: bool, work: impl FnMut(&mut Vm)) {
        if !self.collector.busy {
            self.take_sample(Activity::Interpreter);
            if let Some(tier) = self.tier() {
                tier.materialize(self, None);
            }
            if let Some(before_collection) = self.before_collection {
                before_collection(self);
            }
            // Freeing a chunk recurses as deeply as its functions nest.
            self.with_reserve(work);
            self.heap.review_overdraft();
            self.take_sample(Activity::Collector);
            if finalize {
                self.run_finalizers();
            }
        }
        self.schedule_collection();
    }

    /// A safe point: collects now, and runs finalizers.
    pub fn collect(&mut self, collection: Collection) {
        self.run_collector(true, |vm| match collection {
            Collection::Minor if !vm.collector.is_in_major() => vm.minor(),
            _ => vm.collect_fully(),
        });
    }

    /// A safe point: `collectgarbage("step", kilobytes)`. True if that ended a cycle.
    ///
    /// The size counts as growth of the old heap. A minor collection alone would not do: a program that
    /// steps often has all its objects promoted, and a host's outside memory never shows in the total.
    pub fn collect_step(&mut self, kilobytes: usize) -> bool {
        let count = self.collector.count;
        self.run_collector(true, |vm| {
            let bytes = vm.collector.pacer.step(kilobytes.saturating_mul(1024));
            if !vm.collector.is_in_major() {
                if vm.collector.pacer.mode == Mode::Generational {
                    vm.minor();
                    if !vm.wants_major() {
                        return;
                    }
                }
                vm.begin_major();
            }
            vm.major_step(vm.collector.pacer.step_work(bytes));
        });
        count != self.collector.count
    }

    /// A safe point: a full collection that runs no finalizer.
    #[cold]
    pub fn collect_in_emergency(&mut self) {
        self.run_collector(false, Vm::collect_fully);
        if self.heap.limit().is_some() {
            self.heap.give_back_all();
        }
    }

    /// A safe point: runs `allocate`, and if it finds no memory, collects fully and runs it again.
    #[inline(always)]
    pub fn retrying<T, E: Into<Throw>>(
        &mut self,
        allocate: impl FnMut(&mut Vm) -> Result<T, E>,
    ) -> Result<T> {
        self.retrying_with([], allocate)
    }

    /// As [`Vm::retrying`], with values that nothing else may keep alive.
    #[inline(always)]
    pub fn retrying_with<T, E: Into<Throw>, const N: usize>(
        &mut self,
        kept: [Value; N],
        mut allocate: impl FnMut(&mut Vm) -> Result<T, E>,
    ) -> Result<T> {
        match allocate(self).map_err(E::into) {
            Err(Throw::Memory) => {
                self.collect_keeping(&kept);
                allocate(self).map_err(E::into)
            }
            result => result,
        }
    }

    #[cold]
    fn collect_keeping(&mut self, kept: &[Value]) {
        match kept.split_first() {
            Some((&first, rest)) => self.pinning(first, |vm| vm.collect_keeping(rest)),
            None => self.collect_in_emergency(),
        }
    }

    /// Runs `allocate`, which cannot report failure. If the memory is not to be had it is taken
    /// anyway. The next poll collects, and compiled code is not entered while memory stays short, so
    /// that the interpreter meets the next refusal and raises the error.
    #[inline]
    pub fn insisting<T>(&mut self, mut allocate: impl FnMut(&mut Vm) -> Result<T, OutOfMemory>) -> T {
        allocate(self).unwrap_or_else(|_| {
            self.signals.raise(Signals::OVERDRAWN);
            self.heap.set_forced(true);
            let result = allocate(self);
            self.heap.set_forced(false);
            result.expect("the heap leaves the process some memory")
        })
    }

    /// Advances the collector as allocating `bytes` would, for a program that makes garbage until
    /// something is collected, and whose garbage has been optimised away.
    pub fn count_elided(&mut self, bytes: usize) {
        self.collector.pacer.elided(bytes);
        self.hasten_collection(bytes);
    }

    fn hasten_collection(&mut self, bytes: usize) {
        self.collector.size_at_step = self.collector.size_at_step.saturating_sub(bytes);
        self.heap.hasten(bytes);
        self.note_growth();
    }

    /// The next safe point frees what the failed computation has left.
    pub(crate) fn after_memory_error(&mut self) {
        if self.stops_at_memory_limit {
            self.signals.stop(crate::Stop::Memory);
        }
        self.collector.starved = true;
        self.signals.raise(Signals::COLLECT);
    }

    /// False inside a finalizer, where the collector cannot be controlled.
    pub fn can_collect(&self) -> bool {
        !self.collector.busy
    }

    /// Whether the collector runs by itself.
    pub fn is_collector_running(&self) -> bool {
        !self.collector.stopped
    }

    /// Stops or restarts it.
    pub fn set_collector_running(&mut self, running: bool) {
        self.collector.stopped = !running;
        self.schedule_collection();
    }

    /// Sets the mode and returns the previous one.
    pub fn set_collector_mode(&mut self, mode: Mode) -> Mode {
        let previous = std::mem::replace(&mut self.collector.pacer.mode, mode);
        if previous != mode && mode == Mode::Generational {
            self.collect(Collection::Full);
        }
        self.schedule_collection();
        previous
    }

    /// The collector's parameters.
    pub fn collector_tuning(&mut self) -> &mut Tuning {
        &mut self.collector.pacer.tuning
    }

    fn collect_fully(&mut self) {
        self.collector.starved = false;
        if self.collector.is_in_major() {
            self.major_step(usize::MAX);
        }
        self.begin_major();
        self.major_step(usize::MAX);
        self.heap.release_recycled();
        self.release_blocks(usize::MAX);
    }

    fn minor(&mut self) {
        let (total, large) = (self.heap.total(), self.heap.large_total());
        self.mark_roots();
        self.drain(usize::MAX);
        self.settle(false);
        self.free_young();
        let (young, large) =
            (total.saturating_sub(self.heap.total()), large.saturating_sub(self.heap.large_total()));
        self.collector.pacer.minor_done(young, large);
    }

    /// With marking complete: clears weak entries, and revives what has a finalizer.
    fn settle(&mut self, major: bool) {
        let liveness = Liveness(&raw const self.heap);
        self.clear_weak_values();
        self.forget_dead_in_profiles(liveness, major);
        if let Some(tier) = self.tier() {
            tier.sweep(self, liveness, major);
        }
        self.revive_finalizable(major);
        self.drain(usize::MAX);
        self.clear_weak_keys();
        self.clear_weak_values();
    }

    fn free_young(&mut self) {
        // Marking that ran out of memory has not found everything, so nothing may be freed again.
        if self.heap.has_overflowed() {
            self.collector.busy = true;
            return;
        }
        let mut young = std::mem::take(&mut self.strings.young);
        for string in young.drain(..).filter(|string| !self.heap.is_marked(&string.erase())) {
            self.strings.remove(string);
        }
        self.strings.young = young;
        self.sweep_young_owners();
        self.collector.young_chunks = 0;
        if self.collector.verify {
            self.verify_heap();
        }
        self.heap.finish_minor();
        self.collector.count = self.collector.count.wrapping_add(1);
    }

    fn begin_major(&mut self) {
        self.heap.begin_major();
        self.shapes.unmark_all();
        self.strings.young.clear();
        let collector = &mut self.collector;
        collector.phase = Phase::Marking;
        collector.size_at_start = self.heap.total();
        collector.logged.clear();
        collector.weak = weak::Pending::default();
        collector.owners.age();
    }

    /// Does about `work` bytes' worth of the major collection.
    fn major_step(&mut self, work: usize) {
        if self.collector.phase == Phase::Releasing {
            return self.release_blocks(work);
        }
        if self.collector.phase == Phase::Marking {
            self.mark_roots();
            if !self.drain(work) {
                return;
            }
            self.settle(true);
            if self.heap.has_overflowed() {
                return self.free_young();
            }
            let before = self.shapes.size;
            self.shapes.sweep();
            self.heap.adjust_external(self.shapes.size as isize - before as isize);
            self.strings.begin_sweep();
            self.collector.phase = Phase::Sweeping;
        }
        let liveness = Liveness(&raw const self.heap);
        if self.strings.sweep(work / 16, |string| liveness.is_live(string))
            && self.sweep_old_owners(work / 64)
            && self.heap.sweep_large(work)
        {
            self.minor();
            self.collector.pacer.major_done(self.heap.total(), self.collector.finalizable.items.len());
            self.measure_pinned();
            self.collector.phase = Phase::Releasing;
            self.release_blocks(work);
        }
    }

    fn release_blocks(&mut self, work: usize) {
        let keep = if self.heap.has_host_allocator() { 0 } else { KEPT_EMPTY + self.heap.total() / 2 };
        if self.heap.sweep_blocks(work / 256)
            && self.heap.trim(keep, work.saturating_mul(4))
            && self.collector.phase == Phase::Releasing
        {
            self.collector.phase = Phase::Idle;
        }
    }

    /// Lists a proto whose profile has been given a pointer, which the next collection must check.
    #[inline]
    pub(crate) fn note_weak_pointer(&mut self, proto: Proto) {
        let listed = &mut self.collector.with_new_pointers;
        if !proto.has_new_pointers.replace(true) && try_push(listed, proto).is_err() {
            self.collector.has_unlisted_pointers = true;
        }
    }

    fn forget_dead_in_profiles(&mut self, liveness: Liveness, major: bool) {
        self.collector.with_new_pointers.drain(..).for_each(|proto| proto.forget_dead(liveness));
        if std::mem::take(&mut self.collector.has_unlisted_pointers) || major {
            for proto in self.collector.owners.all().iter().filter_map(|&owner| owners::as_proto(owner)) {
                proto.forget_dead(liveness);
                proto.mark_cached_shapes(&mut self.shapes);
            }
        }
    }
}
