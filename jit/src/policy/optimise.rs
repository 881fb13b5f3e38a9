//! When baseline code gives way to optimised code.
//!
//! Baseline code counts its calls and iterations, and leaves when they are enough. If it must wait, for the
//! budget or for a compiler thread, it asks again after some more. So the hottest code asks most often, and
//! is likeliest to get the next turn.

use crate::build::Start;
use crate::code::{Code, Compilation};
use crate::{Jit, Mode, tuning};
use perilune_vm::{Proto, Vm};

impl Jit {
    /// The runs that pay for optimising a unit whose baseline graph has this weight. They double each time
    /// that its optimised code has turned out to be wrong.
    pub(super) fn runs_before_optimising(&self, proto: Proto, start: Start, weight: usize) -> i64 {
        let first =
            self.hot_runs().map_or(i64::from(20_000_u32) + weight as i64 * i64::from(20_u32), i64::from);
        first << self.with_unit(proto, start, |unit| unit.optimised_versions)
    }

    pub(super) fn hot_runs(&self) -> Option<u32> {
        self.config.hot_runs.or((self.config.mode == Mode::Eager).then_some(tuning::EAGER_RUNS))
    }

    /// Baseline code has just left because it is hot.
    pub(super) fn consider_optimising(&self, vm: &mut Vm, code: &Code) {
        let Compilation { proto, start, weight, ref heat, .. } = *code.compilation;
        // At least one run must get through, or the code would never make progress.
        heat.set(1 + i64::from(self.hot_runs().unwrap_or(10_000_u32)));
        let is_affordable = self.config.mode != Mode::Background || self.budget.allows(weight);
        if self.versions_if_current(vm, code).is_none() || !is_affordable || self.is_busy(vm) {
            return;
        }
        match start {
            Start::Function => drop(self.compile(vm, proto, start, false)),
            // A loop is built from a frame that stands at its head.
            Start::Loop(_) => self.with_unit(proto, start, |unit| unit.is_hot = true),
        }
    }

    /// The top frame stands at the head of this loop.
    #[inline]
    pub(super) fn optimise_loop_if_hot(&self, vm: &mut Vm, proto: Proto, start: Start) {
        if self.with_unit(proto, start, |unit| unit.is_hot) {
            self.compile(vm, proto, start, false);
        }
    }
}
