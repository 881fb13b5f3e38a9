//! `__gc`, and closing a state.

use super::Collector;
use crate::thread::flag;
use crate::{Signals, Value, Vm};
use perilune_bytecode::Event;
use perilune_gc::{FINALIZABLE_WEIGHT, Header, Mode, OutOfMemory};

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
        let Collector { pacer, finalizable, stopped, busy, .. } = &self.collector;
        let count = finalizable.items.len();
        if self.collector.is_in_major() {
            self.hasten_collection(FINALIZABLE_WEIGHT);
        } else if !(*stopped || *busy) {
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
            queue.range(queued..).for_each(|&value| self.mark(value));
            self.collector.to_finalize = queue;
        } else {
            // They wait for a collection that has memory to queue them.
            list.items[first..].iter().for_each(|&value| self.mark(value));
        }
        list.first_young = list.items.len();
        self.collector.finalizable = list;
    }

    /// Finalizers that a stop keeps from starting wait for a later collection.
    pub(super) fn run_finalizers(&mut self) {
        let was_busy = std::mem::replace(&mut self.collector.busy, true);
        if !self.collector.to_finalize.is_empty() {
            self.schedule_collection();
        }
        while self.stopped().is_none()
            && let Some(object) = self.collector.to_finalize.pop_front()
        {
            self.finalize(object);
        }
        self.collector.busy = was_busy;
    }

    fn finalize(&mut self, object: Value) {
        object.as_object().inspect(|object| object.clear(Header::FINALIZABLE));
        let (thread, handler) = (self.thread, self.metamethod(object, Event::Gc));
        if handler.is_nil() {
            return;
        }
        let (height, in_hook, error) = (thread.height(), thread.in_hook.replace(true), self.error);
        thread.frame().set(flag::IN_FINALIZER);
        let result = self.protected(height, None, |vm| {
            vm.ensure_slots(height + 2)?;
            vm.push(handler);
            vm.push(object);
            vm.call(1, 0)
        });
        thread.frame().clear(flag::IN_FINALIZER);
        thread.in_hook.set(in_hook);
        if result.is_err() {
            let error = self.pop().as_string();
            let message = error.map_or(&b"error object is not a string"[..], |error| error.bytes());
            let pieces = [b"error in ", &b"__gc"[..], b" (", message, b")"];
            pieces.iter().enumerate().for_each(|(index, piece)| self.warn(piece, index + 1 < pieces.len()));
        }
        self.error = error;
    }

    /// Closes the main thread's pending variables and runs every finalizer. Afterwards nothing is
    /// collected. Dropping the state does this too.
    pub fn close(&mut self) {
        if self.collector.roots.table.is_none() {
            return;
        }
        self.abandon_calls();
        // There is nobody left to report an error to.
        let _ = self.close_thread(self.main_thread);
        let collector = &mut self.collector;
        (collector.busy, collector.is_closing) = (true, true);
        self.run_finalizers();
        // A finalizer may close the state again, which then goes on with the same list.
        while self.stopped().is_none()
            && let Some(object) = self.collector.finalizable.items.pop()
        {
            self.finalize(object);
        }
        self.collector.roots.table = None;
    }
}
