//! The objects that have a finalizer: listing them, and queueing those that die. `exec` runs the finalizers.
//!
//! A major collection *revives* the dead of a long list in slices. That starts when all that lives is marked, and the
//! weak values have been cleared. The script can then reach no unmarked object that was on the list, so their marks
//! stay true while it runs. All the dead are found before any is marked, since one may hold another.

use super::{Collector, Phase};
use crate::{Signals, Value, Vm};
use perilune_gc::{FINALIZABLE_WEIGHT, Header, Mode, OutOfMemory};
use std::collections::VecDeque;

/// The finalizers that one step of a major collection runs.
const FINALIZERS_PER_STEP: usize = 512;

/// How far a major collection has got with reviving in slices.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Revival {
    NotBegun,
    /// The dead move from the list to the queue.
    Sorting,
    /// So many of the queue have been marked.
    Marking(usize),
}

/// Reverses the end of a queue, without the copying that making it contiguous could take.
fn reverse_from(queue: &mut VecDeque<Value>, start: usize) {
    let count = queue.len() - start;
    for index in 0..count / 2 {
        queue.swap(start + index, start + count - 1 - index);
    }
}

impl Collector {
    pub fn has_due_finalizers(&self) -> bool {
        !self.to_finalize.is_empty() && self.revival == Revival::NotBegun
    }

    /// The most finalizers that the collector's own pace runs at once. A major collection lasts until all have run.
    pub fn paced_finalizers(&self) -> usize {
        match self.phase {
            Phase::Idle => usize::MAX,
            _ if self.stress => 2,
            _ => FINALIZERS_PER_STEP,
        }
    }

    /// The next dead object whose finalizer is to run.
    pub fn pop_due(&mut self) -> Option<Value> {
        self.has_due_finalizers().then(|| self.to_finalize.pop_front())?
    }

    /// Stops collecting, and lets no object get a finalizer any more.
    pub fn begin_closing(&mut self) {
        self.is_disabled = true;
        self.is_closing = true;
        if std::mem::replace(&mut self.revival, Revival::NotBegun) == Revival::Sorting {
            self.finalizable.sweep_old(usize::MAX, |_| true);
        }
    }

    /// While the state closes: the next object with a finalizer, dead or not.
    pub fn pop_finalizable(&mut self) -> Option<Value> {
        self.finalizable.items.pop()
    }

    /// Lets go of the host's roots.
    pub fn end_closing(&mut self) {
        self.roots.table = None;
    }

    /// Whether the state is whole, and has not closed.
    pub fn is_open(&self) -> bool {
        self.roots.table.is_some()
    }
}

impl Vm {
    /// Has the `__gc` of a table or userdata called once it is dead.
    pub(crate) fn register_finalizer(&mut self, value: Value) -> Result<(), OutOfMemory> {
        if let Some(object) = value.as_object().filter(|object| !object.has(Header::FINALIZABLE))
            && !self.collector.is_closing
        {
            self.collector.finalizable.add(value)?;
            object.set(Header::FINALIZABLE);
            if self.is_clearing_in_slices() {
                self.mark(value);
            }
            self.pace_for_finalizer();
        }
        Ok(())
    }

    /// Brings the next collection nearer for one more object with a finalizer.
    fn pace_for_finalizer(&mut self) {
        let Collector { pacer, finalizable, stopped, is_disabled, .. } = &self.collector;
        let count = finalizable.items.len();
        if self.collector.is_in_major() {
            self.add_collection_debt(FINALIZABLE_WEIGHT);
        } else if !(*stopped || *is_disabled) {
            let is_due = match pacer.mode {
                Mode::Generational => pacer.wants_minor_for(count - finalizable.first_young),
                Mode::Incremental => pacer.wants_major_for(count),
            };
            if is_due {
                self.signals.raise(Signals::COLLECT);
            }
        }
    }

    /// With nothing left to mark: revives up to `count` objects of a long list. True once only what
    /// [`Vm::revive_finalizable`] does is left.
    pub(super) fn revive_in_slices(&mut self, count: usize) -> bool {
        let Collector { revival, finalizable, to_finalize, .. } = &mut self.collector;
        match *revival {
            Revival::NotBegun => {
                let is_long = finalizable.items.len() > count && to_finalize.is_empty();
                // A traversal could fetch a dead weak key, and through it any of the dead.
                if !is_long || self.has_dead_weak_keys() {
                    return true;
                }
                self.clear_weak_values();
                self.collector.finalizable.age();
                self.collector.revival = Revival::Sorting;
            }
            Revival::Sorting => self.sort_finalizable(count),
            Revival::Marking(marked) if marked == to_finalize.len() => return true,
            Revival::Marking(marked) => {
                let end = marked.saturating_add(count).min(to_finalize.len());
                *revival = Revival::Marking(end);
                for index in marked..end {
                    self.mark(self.collector.to_finalize[index]);
                }
            }
        }
        false
    }

    fn sort_finalizable(&mut self, count: usize) {
        let mut list = std::mem::take(&mut self.collector.finalizable);
        let is_sorted = list.sweep_old(count, |value| {
            let is_queued = self.is_unmarked(value) && self.collector.to_finalize.try_reserve(1).is_ok();
            if is_queued {
                self.collector.to_finalize.push_front(value);
            } else {
                // It lives, or else waits for a collection that has memory to queue it.
                self.mark(value);
            }
            !is_queued
        });
        self.collector.finalizable = list;
        if is_sorted {
            self.collector.revival = Revival::Marking(0);
        }
    }

    /// Keeps the objects whose finalizers have yet to run through the major collection that is starting. They were
    /// marked when they were queued, so no other collection need look at them.
    pub(super) fn mark_due_finalizers(&mut self) {
        for index in 0..self.collector.to_finalize.len() {
            self.mark(self.collector.to_finalize[index]);
        }
    }

    /// Queues the dead that have finalizers, last registered first, and marks them.
    pub(super) fn revive_finalizable(&mut self, major: bool) {
        let mut list = std::mem::take(&mut self.collector.finalizable);
        let is_sorted =
            std::mem::replace(&mut self.collector.revival, Revival::NotBegun) != Revival::NotBegun;
        let first = if major && !is_sorted { 0 } else { list.first_young };
        let dead = list.items[first..].iter().filter(|&&value| self.is_unmarked(value)).count();
        if self.collector.to_finalize.try_reserve(dead).is_ok() {
            let mut queue = std::mem::take(&mut self.collector.to_finalize);
            let queued = queue.len();
            queue.extend(list.items.extract_if(first.., |value| self.is_unmarked(*value)));
            reverse_from(&mut queue, queued);
            for &value in queue.range(queued..) {
                self.mark(value);
            }
            self.collector.to_finalize = queue;
        } else {
            // They wait for a collection that has memory to queue them.
            list.items[first..].iter().for_each(|&value| self.mark(value));
        }
        list.first_young = list.items.len();
        self.collector.finalizable = list;
    }
}
