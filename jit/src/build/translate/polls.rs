//! Giving the collector, the limits and the hooks their turn.

use super::Builder;
use crate::build::emit::Emitter;
use crate::ir::{Class, Cond, Id, Op, Reason};
use crate::opt::Emit;

impl Builder<'_> {
    /// Leaves if a signal has been raised.
    pub fn poll(&mut self) {
        let signals = self.heap.signals_address(&mut self.emit);
        let is_quiet = is_quiet(&mut self.emit, signals);
        self.guard(is_quiet, Reason::Poll);
        self.state.note_poll();
    }

    /// Comes before an operation whose cost grows with its operands, and polls after every few.
    pub fn before_long_operation(&mut self) {
        if self.state.is_poll_due() {
            self.poll();
        }
        self.state.note_long_operation();
    }

    /// Counts a backward jump or a function's start, on arriving.
    pub fn count_step(&mut self) {
        if let Some(steps) = self.heap.steps_address(&mut self.emit) {
            self.count_down(steps);
        }
    }

    /// Advances the collector if an object made since number `first` is never allocated.
    pub fn count_elided(&mut self, first: u32) {
        if self.state.has_elided(first) {
            let elided = self.emit.word(self.request.runtime.elided as i64);
            self.count_down(elided);
        }
    }

    /// Decrements the word at an address, and leaves if it has gone below zero.
    fn count_down(&mut self, address: Id) {
        let left = self.emit.load_raw(Class::RawWord, address, 0);
        let left = self.emit.with_constant(Op::Sub, left, 1);
        self.emit.store_raw(Class::RawWord, address, 0, left);
        self.state.forget_snapshot();
        let zero = self.emit.word(0);
        let is_spent = self.emit.compare(Cond::Less, left, zero);
        self.guard_not(is_spent, Reason::Poll);
    }
}

/// Whether no signal is raised in the word at `signals`.
pub fn is_quiet(emit: &mut Emitter, signals: Id) -> Id {
    let pending = emit.load_raw(Class::RawTag, signals, 0);
    emit.equals(pending, 0)
}
