//! Running finalizers, and closing a state.

use crate::object::thread::flag;
use crate::{Value, Vm};
use perilune_bytecode::Event;
use perilune_gc::Header;

impl Vm {
    /// Runs up to `most` finalizers. The others, and those that a stop keeps from starting, wait for a later step.
    pub(super) fn run_finalizers(&mut self, mut most: usize) {
        let was_disabled = std::mem::replace(&mut self.collector.is_disabled, true);
        if self.collector.has_due_finalizers() {
            self.schedule_collection();
        }
        while most > 0
            && self.stopped().is_none()
            && let Some(object) = self.collector.pop_due()
        {
            most -= 1;
            self.finalize(object);
        }
        self.collector.is_disabled = was_disabled;
    }

    fn finalize(&mut self, object: Value) {
        if let Some(header) = object.as_object() {
            header.clear(Header::FINALIZABLE);
        }
        let thread = self.thread;
        let handler = self.metamethod(object, Event::Gc);
        if handler.is_nil() {
            return;
        }
        let height = thread.height();
        let in_hook = thread.in_hook.replace(true);
        let error = self.exec.error;
        thread.frame().set(flag::IN_FINALIZER);
        let result = self.protected(height, None, |vm| {
            vm.ensure_slots(height + 2)?;
            thread.push(handler);
            thread.push(object);
            vm.call(1, 0)
        });
        thread.frame().clear(flag::IN_FINALIZER);
        thread.in_hook.set(in_hook);
        if result.is_err() {
            self.warn_of_finalizer(thread.pop());
        }
        self.exec.error = error;
    }

    fn warn_of_finalizer(&mut self, error: Value) {
        let message = error.as_string().map_or(&b"error object is not a string"[..], |error| error.bytes());
        let pieces = [b"error in ", &b"__gc"[..], b" (", message, b")"];
        for (index, piece) in pieces.iter().enumerate() {
            self.warn(piece, index + 1 < pieces.len());
        }
    }

    /// Closes the main thread's pending variables and runs every finalizer. Afterwards nothing is
    /// collected. Dropping the state does this too.
    pub fn close(&mut self) {
        if !self.collector.is_open() {
            return;
        }
        self.abandon_calls();
        // There is nobody left to report an error to.
        let _ = self.close_thread(self.main_thread);
        self.collector.begin_closing();
        self.run_finalizers(usize::MAX);
        // A finalizer may close the state again, which then goes on with the same list.
        while self.stopped().is_none()
            && let Some(object) = self.collector.pop_finalizable()
        {
            self.finalize(object);
        }
        self.collector.end_closing();
    }
}
