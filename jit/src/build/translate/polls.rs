//! Giving the collector, the limits and the hooks their turn.

use super::Builder;
use crate::ir::{Class, Cond, Id, Reason};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::Signals;
use perilune_vm::thread::ThreadObject;
use std::mem::offset_of;

impl Builder<'_> {
    /// Leaves if a signal has been raised.
    pub fn poll(&mut self) {
        let is_quiet = self.is_quiet();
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

    /// Counts a call or an iteration of baseline code, of so many instructions, and leaves once there have been enough.
    pub fn count_heat(&mut self, instructions: usize) {
        let Some(heat) = self.request.heat else { return };
        let address = self.emit.word(heat as i64);
        // Nothing can observe this store, so the last snapshot stays good.
        let left = self.emit.subtract_raw(address, 0, instructions.min(tuning::MAX_HEAT_PER_RUN) as i64);
        let is_cool = self.emit.is_positive(left);
        self.guard(is_cool, Reason::Hot);
    }

    /// Counts a backward jump or a function's start, on arriving.
    pub fn count_step(&mut self) {
        if let Some(steps) = self.heap.steps_address(&mut self.emit) {
            self.count_down(steps);
        }
        if self.request.counts_instructions {
            // Even a loop of nothing but a jump must reach the hook.
            self.state.path_mut().uncounted = self.state.path().uncounted.max(1);
        }
        if let Some(left) = self.count_instructions() {
            let is_early = self.emit.is_positive(left);
            self.guard(is_early, Reason::Poll);
        }
    }

    /// Takes the instructions that the path has run from those left until the count hook, if that is wanted.
    /// Gives what is then left.
    pub fn count_instructions(&mut self) -> Option<Id> {
        let count = std::mem::take(&mut self.state.path_mut().uncounted);
        if count == 0 {
            return None;
        }
        let thread = self.heap.running_thread(&mut self.emit);
        let left = self.emit.subtract_raw(thread, offset_of!(ThreadObject, hook_countdown), count.into());
        self.state.forget_snapshot();
        Some(left)
    }

    /// Whether no signal is raised that this code cannot serve.
    pub fn is_quiet(&mut self) -> Id {
        let signals = self.heap.signals_address(&mut self.emit);
        let pending = self.emit.load_raw(Class::RawTag, signals, 0);
        if self.request.counts_instructions {
            self.emit.lacks(pending, !Signals::COUNT_HOOK)
        } else {
            self.emit.equals(pending, 0)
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
        let left = self.emit.subtract_raw(address, 0, 1);
        self.state.forget_snapshot();
        let zero = self.emit.word(0);
        let is_spent = self.emit.compare(Cond::Less, left, zero);
        self.guard_not(is_spent, Reason::Poll);
    }
}
