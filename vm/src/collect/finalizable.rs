//! The objects that have a finalizer: listing them, and queueing those that die. `exec` runs the finalizers.

use super::Collector;
use crate::{Signals, Value, Vm};
use perilune_gc::{FINALIZABLE_WEIGHT, Header, Mode, OutOfMemory};

impl Collector {
    pub fn has_due_finalizers(&self) -> bool {
        !self.to_finalize.is_empty()
    }

    /// The next dead object whose finalizer is to run.
    pub fn pop_due(&mut self) -> Option<Value> {
        self.to_finalize.pop_front()
    }

    /// Stops collecting, and lets no object get a finalizer any more.
    pub fn begin_closing(&mut self) {
        self.is_disabled = true;
        self.is_closing = true;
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

    /// Queues the dead that have finalizers, last registered first, and marks them.
    pub(super) fn revive_finalizable(&mut self, major: bool) {
        let mut list = std::mem::take(&mut self.collector.finalizable);
        let first = if major { 0 } else { list.first_young };
        let is_dead = |vm: &Vm, value: Value| value.as_object().is_some_and(|object| !vm.is_marked(object));
        let dead = list.items[first..].iter().filter(|&&value| is_dead(self, value)).count();
        if self.collector.to_finalize.try_reserve(dead).is_ok() {
            let queued = self.collector.to_finalize.len();
            let mut queue = std::mem::take(&mut self.collector.to_finalize);
            queue.extend(list.items.extract_if(first.., |value| is_dead(self, *value)));
            queue.make_contiguous()[queued..].reverse();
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
