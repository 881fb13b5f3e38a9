//! How large a graph may grow, and how long its code may run without a poll.
//!
//! Cranelift can neither be interrupted nor survive a refusal of memory. So the builder bounds what
//! it hands on, and a graph that has reached a bound ends in exits.

use super::Builder;
use crate::ir::{Class, Reason};
use crate::tuning;

impl Builder<'_> {
    /// What the memory and the time for compiling the graph are about proportional to.
    pub fn weight(&self) -> usize {
        self.graph.nodes.len() * tuning::NODE_WEIGHT + self.copied_values
    }

    /// Whether no further instruction may be built on this path.
    pub fn is_over_budget(&self) -> bool {
        self.graph.nodes.len() > tuning::MAX_NODES
            || self.weight() > self.max_weight
            // Allocating and recording an object recurse through the objects that it holds.
            || self.state.objects.len() > tuning::MAX_OBJECTS
            || self.frame().loops.len() > tuning::MAX_LOOP_DEPTH
            || self.vm.signals.is_stopped()
    }

    /// Leaves if a signal has been raised.
    pub fn poll(&mut self) {
        let signals = self.address(&raw const *self.vm.signals);
        let pending = self.load_raw(Class::RawTag, signals, 0);
        let is_quiet = self.equals(pending, 0);
        self.guard(is_quiet, Reason::Poll);
        self.state.unpolled = 0;
    }

    /// Comes before an operation whose cost grows with its operands, and polls after every few.
    pub fn before_long_operation(&mut self) {
        if self.state.unpolled >= tuning::MAX_UNPOLLED {
            self.poll();
        }
        self.state.unpolled += 1;
        self.polls_on_entry = true;
    }
}
