//! When baseline code gives way to optimised code.
//!
//! Baseline code counts the instructions that it runs, and leaves when they are enough. If it must wait, for
//! the budget or for a compiler thread, it asks again after as many more. So the hottest code asks most often,
//! and is likeliest to get the next turn.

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
            None => tuning::OPTIMISING_HEAT + weight as i64 * tuning::HEAT_PER_WEIGHT,
        };
        first << self.with_unit(proto, start, |unit| unit.optimised_versions)
    }

    /// Baseline code has just left because it is hot.
    pub(super) fn consider_optimising(&self, vm: &mut Vm, code: &Code) {
        let Compilation { proto, start, weight, ref heat, ref heating_since, .. } = *code.compilation;
        let instructions = self.heat_for(proto, start, weight);
        let time = heating_since.replace(Instant::now()).elapsed();
        heat.set(instructions);
        // Only the background mode looks at the clock, so that the others can be repeated exactly.
        let is_worth_it = self.config.mode != Mode::Background
            || (self.note_heat(instructions) && self.repays(instructions, time, weight));
        if self.versions_if_current(vm, code).is_none() || !is_worth_it || self.is_busy(vm) {
            return;
        }
        proto.source.notes.note_hot();
        match start {
            Start::Function => drop(self.compile(vm, proto, start, false)),
            // A loop is built from a frame that stands at its head.
            Start::Loop(_) => self.with_unit(proto, start, |unit| unit.is_hot = true),
        }
    }

    /// Counts instructions that baseline code has run, and tells whether the state as a whole is hot.
    /// If it is, compiling has been paying, and may spend more.
    fn note_heat(&self, instructions: i64) -> bool {
        self.total_heat.update(|total| total.saturating_add(instructions));
        let is_hot = self.total_heat.get() >= tuning::FIRST_OPTIMISING_HEAT;
        if is_hot {
            let credit = tuning::CREDIT_PER_INSTRUCTION.mul_f64(instructions as f64);
            self.baseline_budget.credit(credit);
            self.optimising_budget.credit(credit);
        }
        is_hot
    }

    /// Whether to optimise code that ran so many instructions in `time`, while all else ran too.
    fn repays(&self, instructions: i64, time: Duration, weight: usize) -> bool {
        let time_per_instruction = time.div_f64(instructions as f64).max(Duration::from_nanos(1));
        let cost = tuning::OPTIMISING_TIME_PER_WEIGHT * weight as u32;
        // The best guess is that a state runs on for as long again, and as it has just run.
        let instructions_to_come = self.optimising_budget.age().div_duration_f64(time_per_instruction);
        let saving = tuning::SAVING_PER_INSTRUCTION.mul_f64(instructions_to_come);
        time_per_instruction < tuning::MAX_TIME_PER_INSTRUCTION
            && saving > tuning::OPTIMISING_OVERHEAD + cost
            && self.optimising_budget.allows(cost)
    }

    /// The top frame stands at the head of this loop.
    pub(super) fn optimise_loop_if_hot(&self, vm: &mut Vm, proto: Proto, start: Start) {
        if self.with_unit(proto, start, |unit| unit.is_hot) {
            self.compile(vm, proto, start, false);
        }
    }
}
