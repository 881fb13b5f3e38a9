//! The safe points: the only places where the collector runs.

use crate::{Activity, Result, Signals, Throw, Value, Vm};
use perilune_gc::Mode;

/// A collection to ask for.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Collection {
    /// Of young objects, or a full one while a major collection is under way.
    Minor,
    /// Of everything that is dead now.
    Full,
}

/// Why the collector runs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    /// Allocation has made it due, and a long pause would come unasked.
    Pace,
    Request,
    /// An allocation has failed, in the middle of an operation.
    Emergency,
}

impl Vm {
    /// A safe point: runs the collector, and finalizers, if allocation has made that due.
    #[inline]
    pub fn collect_if_due(&mut self) {
        if self.signals.pending() & Signals::COLLECT != 0 {
            self.collect_as_paced();
        }
    }

    #[cold]
    fn collect_as_paced(&mut self) {
        self.run_collector(Occasion::Pace, Vm::do_paced_work);
    }

    /// Runs `work` with all frames real, and then, except in an emergency, the finalizers that it made due.
    fn run_collector(&mut self, occasion: Occasion, work: impl FnMut(&mut Vm)) {
        if !self.collector.is_disabled {
            self.take_sample(Activity::Interpreter);
            self.materialize_all_frames();
            if let Some(before_collection) = self.before_collection {
                before_collection(self);
            }
            // Freeing a chunk recurses as deeply as its functions nest.
            self.with_reserve(work);
            if occasion != Occasion::Emergency {
                self.review_cold_code();
            }
            self.heap.review_reserve();
            self.take_sample(Activity::Collector);
            match occasion {
                Occasion::Pace => self.run_finalizers(self.collector.paced_finalizers()),
                Occasion::Request => self.run_finalizers(usize::MAX),
                Occasion::Emergency => {}
            }
        }
        self.schedule_collection();
    }

    /// A safe point: collects now, and runs finalizers.
    pub fn collect(&mut self, collection: Collection) {
        self.run_collector(Occasion::Request, |vm| match collection {
            Collection::Minor if !vm.collector.is_in_major() => vm.collect_minor(),
            _ => vm.collect_fully(),
        });
    }

    /// A safe point: `collectgarbage("step", kilobytes)`. True if that ended a cycle.
    pub fn collect_step(&mut self, kilobytes: usize) -> bool {
        let before = self.objects.collections;
        self.run_collector(Occasion::Request, |vm| _ = vm.do_requested_work(kilobytes));
        before != self.objects.collections
    }

    /// A safe point: a step for `bytes`, or a basic one for zero. True if that ended a major collection.
    pub fn collect_step_of_major(&mut self, bytes: usize) -> bool {
        let mut ended = false;
        self.run_collector(Occasion::Request, |vm| ended = vm.do_requested_work(bytes.div_ceil(1024)));
        ended
    }

    /// A safe point: a full collection that runs no finalizer.
    #[cold]
    pub fn collect_in_emergency(&mut self) {
        self.run_collector(Occasion::Emergency, Vm::collect_fully);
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

    /// Sets the mode and returns the previous one.
    pub fn set_collector_mode(&mut self, mode: Mode) -> Mode {
        let previous = self.collector.replace_mode(mode);
        if previous != mode && mode == Mode::Generational {
            self.collect(Collection::Full);
        }
        self.schedule_collection();
        previous
    }
}
