//! What to do when compiled code has left: count it, learn from it, and compile again.

use crate::build::{self, Start};
use crate::code::{Code, Compilation, Unit};
use crate::ir::Reason;
use crate::{Jit, tuning};
use perilune_vm::profile::seen;
use perilune_vm::tier::Tier;
use perilune_vm::{Activity, Gc, Proto, Vm};

impl Jit {
    /// Compiled code has just left by `guard`, and its frames are on top.
    pub(crate) fn note_exit(&self, vm: &mut Vm, code: &Code, guard: usize) {
        let reason = code.guards[guard].reason;
        if self.config.report {
            self.report_exit(&code.origins[code.guards[guard].origin as usize], reason);
        }
        if reason == Reason::Poll {
            self.serve_poll(vm);
        }
        if self.runtime.guards_to_pass.get() == 0 {
            self.choose_next_failure();
        } else if reason == Reason::Hot {
            self.consider_optimising(vm, code);
        } else if reason.is_failure() {
            self.statistics.borrow_mut().failed_guards += 1;
            let weight = if reason == Reason::Closure { tuning::CLOSURE_FAILURE_WEIGHT } else { 1 };
            code.failures[guard].update(|failures| failures.saturating_add(weight));
            code.total_failures.update(|failures| failures.saturating_add(weight));
            self.consider_recompiling(vm, code);
        }
    }

    /// Serves the counters that a poll may have left for. The interpreter sees to the other signals.
    fn serve_poll(&self, vm: &mut Vm) {
        self.clear_dead_registers(vm);
        vm.count_steps(0);
        vm.thread.renew_idle_countdown();
        vm.take_sample(Activity::Compiled);
        if self.runtime.elided.get() < 0 {
            self.runtime.elided.set(tuning::ELIDED_ITERATIONS);
            vm.count_elided(tuning::ELIDED_BYTES);
        }
    }

    /// A poll takes the whole top frame for live, and a loop may be waiting for garbage to die.
    fn clear_dead_registers(&self, vm: &Vm) {
        let frame = vm.thread.frame();
        let proto = frame.closure().proto;
        let Some(analysis) = self.analyse(proto) else { return };
        let live = analysis.flow.live_in(proto.index_of(frame.pc.get()));
        for register in (0..proto.max_stack.into()).filter(|&register| !live.contains(register)) {
            vm.thread.put(vm.base() + register, perilune_vm::Value::NIL);
        }
    }

    /// The old code runs on until the new is ready, and collects more failures meanwhile.
    fn consider_recompiling(&self, vm: &mut Vm, code: &Code) {
        let Compilation { proto, start, weight, .. } = *code.compilation;
        let failures = u64::from(code.total_failures.get());
        let first = self.failures_that_pay_for(weight);
        if failures < first {
            return;
        }
        let Some(versions) = self.versions_if_current(vm, code) else { return };
        let is_baseline = self.starts_with_baseline(proto, start);
        // A large program finds new paths for a long time, and baseline code is cheap enough to follow it.
        let patience = if is_baseline { u64::from(versions) } else { 1 << (versions - 1) };
        if failures < first * patience || (!is_baseline && self.is_busy(vm)) {
            return;
        }
        self.learn_from_failures(code);
        code.total_failures.set(0);
        // A loop is built from a frame that stands at its head.
        if start != Start::Function {
            self.with_unit(proto, start, |unit| unit.code = None);
            return;
        }
        self.compile(vm, proto, start, is_baseline);
    }

    /// The exits that cost as much as compiling a graph of this weight again.
    fn failures_that_pay_for(&self, weight: usize) -> u64 {
        let small = tuning::WEIGHT_OF_SMALL_GRAPH;
        let runs = u64::from(self.thresholds().calls) * (small + weight as u64) / small;
        (runs / u64::from(tuning::RUNS_PER_EXIT)).max(tuning::EAGER_RUNS.into())
    }

    /// How often the unit of some code has been built, if that code is its latest and it may be built again.
    pub(super) fn versions_if_current(&self, vm: &mut Vm, code: &Code) -> Option<u32> {
        self.install_finished(vm);
        let Compilation { proto, start, .. } = *code.compilation;
        let current = |unit: &mut Unit| {
            let is_own = unit.code.as_deref().is_some_and(|own| std::ptr::eq(own, code));
            (is_own && !unit.is_compiling && unit.versions < tuning::MAX_VERSIONS).then_some(unit.versions)
        };
        if code.compilation.is_valid.get() { self.with_unit(proto, start, current) } else { None }
    }

    /// Where the interpreter has learned nothing from a guard's failures, guessing again would fail
    /// again, so the instruction is marked.
    fn learn_from_failures(&self, code: &Code) {
        let failed = code
            .guards
            .iter()
            .zip(&code.failures)
            .filter(|(_, failures)| failures.get() > 1.max(code.total_failures.get() / 32));
        // A mark changes the fingerprint, so none is made until all have been compared.
        let mut marks = Vec::new();
        for (guard, _) in failed {
            let origin = &code.origins[guard.origin as usize];
            // SAFETY: valid code depends on every function that it has inlined.
            let proto: Proto = unsafe { Gc::from_address(origin.proto) };
            let pc = origin.pc as usize;
            let profile = &proto.code().expect("it has been compiled").instructions[pc].profile;
            match guard.reason {
                Reason::Closure => proto.sole_closure.set(None),
                Reason::Hoisted if profile.get() & seen::HOISTED_BADLY != 0 => {
                    marks.push((profile, seen::NEVER_HOIST))
                }
                Reason::Hoisted => marks.push((profile, seen::HOISTED_BADLY)),
                Reason::Mixed => marks.push((profile, seen::MIXED)),
                Reason::Unreached => {}
                _ if build::fingerprint(proto, pc) != origin.fingerprint => {}
                // Even a generic call may use a frameless form.
                Reason::Declined if profile.get() & seen::GENERIC != 0 => marks.push((profile, seen::OTHER)),
                _ => marks.push((profile, seen::GENERIC)),
            }
        }
        for (profile, mark) in marks {
            profile.set(profile.get() | mark);
        }
    }
}
