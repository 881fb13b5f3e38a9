//! When baseline code gives way to optimised code.
//!
//! Baseline code counts its calls and iterations, and leaves when they are enough. If it must wait, for the
//! budget or for a compiler thread, it asks again after some more. So the hottest code asks most often, and
//! is likeliest to get the next turn.

use crate::build::Start;
use crate::code::{Code, Compilation};
use crate::{Jit, Mode, tuning};
use perilune_vm::{Proto, Vm};
use std::time::{Duration, Instant};

impl Jit {
    /// The instructions that pay for optimising a unit whose baseline graph has this weight. They double each
    /// time that its optimised code has turned out to be wrong.
    pub(super) fn heat_for(&self, proto: Proto, start: Start, weight: usize) -> i64 {
        let first = match self.hot_runs() {
            Some(runs) => i64::from(runs) * tuning::MAX_HEAT_PER_RUN as i64,
            None => i64::from(200_000_u32) + weight as i64 * i64::from(100_u32),
        };
        first << self.with_unit(proto, start, |unit| unit.optimised_versions)
    }

    pub(super) fn hot_runs(&self) -> Option<u32> {
        self.config.hot_runs.or((self.config.mode == Mode::Eager).then_some(tuning::EAGER_RUNS))
    }

    /// Baseline code has just left because it is hot.
    pub(super) fn consider_optimising(&self, vm: &mut Vm, code: &Code) {
        let Compilation { proto, start, weight, ref heat, ref heating_since, .. } = *code.compilation;
        let instructions = self.heat_for(proto, start, weight);
        let time = heating_since.replace(Instant::now()).elapsed();
        heat.set(instructions);
        let is_worth_it = self.config.mode != Mode::Background || {
            let is_busy = time.as_nanos() < instructions as u128 * u128::from(20_u32);
            is_busy
                && self.optimising_budget.allows(Duration::from_nanos(weight as u64 * u64::from(1000_u32)))
        };
        if self.versions_if_current(vm, code).is_none() || !is_worth_it || self.is_busy(vm) {
            return;
        }
        match start {
            Start::Function => drop(self.compile(vm, proto, start, false)),
            // A loop is built from a frame that stands at its head.
            Start::Loop(_) => self.with_unit(proto, start, |unit| unit.is_hot = true),
        }
    }

    /// The top frame stands at the head of this loop.
    pub(super) fn optimise_loop_if_hot(&self, vm: &mut Vm, proto: Proto, start: Start) {
        if self.with_unit(proto, start, |unit| unit.is_hot) {
            self.compile(vm, proto, start, false);
        }
    }
}
