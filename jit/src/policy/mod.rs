//! When to compile, enter and discard code.

mod budget;
mod compile;
mod discard;
mod exits;
mod install;
mod optimise;

pub use budget::Budget;

use crate::build::{Analysis, Start};
use crate::code::{Code, Function, Slot, Unit};
use crate::runtime::interpreter_entry;
use crate::{Jit, Mode, Tiers, runtime, tuning};
use perilune_vm::bytecode::Op;
use perilune_vm::code::Insn;
use perilune_vm::thread::FrameView;
use perilune_vm::tier::{Activations, Step, Thresholds, Tier};
use perilune_vm::{Liveness, Proto, Result, Signals, Thread, Vm};
use std::rc::Rc;

impl Tier for Jit {
    fn thresholds(&self) -> Thresholds {
        let runs = self.hot_runs().unwrap_or(tuning::HOT_RUNS);
        Thresholds { calls: runs, iterations: runs, interpreter_entry: interpreter_entry() }
    }

    fn enter_function(&self, vm: &mut Vm) -> Option<Result<Step>> {
        self.prepare_for_hook(vm);
        let proto = vm.thread.frame().closure().proto;
        if proto.entry.get() == interpreter_entry() {
            let wait = self.request(vm, proto, Start::Function);
            if proto.entry.get() == interpreter_entry() {
                proto.hot_at.set(proto.calls.get().saturating_add(wait));
                return None;
            }
        }
        self.entries.set(self.entries.get() + 1);
        // SAFETY: an entry other than the interpreter's is that of the function's installed code.
        unsafe { runtime::enter(self, vm, proto.entry.get(), None) }
    }

    fn enter_loop(&self, vm: &mut Vm, counter: &Insn) -> Option<Result<Step>> {
        self.prepare_for_hook(vm);
        let proto = vm.thread.frame().closure().proto;
        let start = self.start_of_loop(proto, proto.index_of(counter));
        let find = || {
            self.with_unit(proto, start, |unit| {
                let code = unit.code.as_ref().filter(|_| !unit.is_hot)?;
                Some((code.memory.address(), code.compilation.extent))
            })
        };
        let found = match find() {
            Some(found) => Ok(found),
            None => {
                self.optimise_loop_if_hot(vm, proto, start);
                let wait = self.request(vm, proto, start);
                find().ok_or(wait)
            }
        };
        counter.set_countdown(match found {
            // An exit may resume at the very instruction that counts, which must then run.
            Ok(_) => u32::from(proto.source.code[proto.index_of(counter)].op() == Op::TForCall),
            Err(wait) => wait,
        });
        let (address, extent) = found.ok()?;
        self.entries.set(self.entries.get() + 1);
        // SAFETY: that is the installed code of the loop at which the top frame stands.
        unsafe { runtime::enter(self, vm, address, Some(extent)) }
    }

    fn unpark(&self, vm: &mut Vm, func: u32) -> Result<Step> {
        runtime::unpark(self, vm, func)
    }

    fn read_frames<'a>(&'a self, vm: &'a Vm, thread: Thread) -> Box<dyn Iterator<Item = FrameView> + 'a> {
        Box::new(runtime::read_frames(self, vm, thread))
    }

    fn read_innermost(&self, vm: &Vm, thread: Thread) -> Option<FrameView> {
        runtime::read_innermost(self, vm, thread)
    }

    fn is_running(&self, thread: Thread) -> bool {
        runtime::is_on_top(self, thread)
    }

    fn materialize(&self, vm: &mut Vm, thread: Option<Thread>) {
        runtime::materialize(self, vm, thread);
    }

    unsafe fn swap_activations(&self, next: Activations) -> Activations {
        // SAFETY: the caller's promise.
        unsafe { self.runtime.swap_activations(next) }
    }

    fn invalidate(&self, vm: &mut Vm, address: u64) {
        if self.discard_where(|compilation| compilation.dependencies.watched.contains(&address)) {
            runtime::materialize(self, vm, None);
        }
    }

    fn sweep(&self, vm: &mut Vm, liveness: Liveness, major: bool) {
        if major {
            self.runtime.parking.borrow_mut().shrink(vm);
        }
        self.discard_dead(vm, liveness, major);
    }
}

/// The first free place of a list.
fn free_place<T: Default>(list: &mut Vec<T>, is_free: impl Fn(&T) -> bool) -> usize {
    list.iter().position(is_free).unwrap_or_else(|| {
        list.push(T::default());
        list.len() - 1
    })
}

impl Jit {
    pub(crate) fn code(&self, index: usize) -> Rc<Code> {
        self.with_code(index, Rc::clone)
    }

    #[inline(always)]
    pub(crate) fn with_code<T>(&self, index: usize, read: impl FnOnce(&Rc<Code>) -> T) -> T {
        match &self.slots.borrow()[index] {
            Slot::Ready(code) => read(code),
            _ => unreachable!("code with frames is not freed"),
        }
    }

    /// The first time that code is to run under a count hook, all is compiled anew to count instructions.
    #[inline(always)]
    fn prepare_for_hook(&self, vm: &mut Vm) {
        #[cold]
        fn prepare(jit: &Jit, vm: &mut Vm) {
            if vm.signals.pending() & Signals::EXACT_HOOK != 0 {
                vm.review_hook_signals();
            }
            if !jit.counts_instructions.replace(true) {
                jit.discard_where(|_| true);
                runtime::materialize(jit, vm, None);
            }
        }
        if vm.thread.has_hook() {
            prepare(self, vm);
        }
    }

    /// The stack that a function's code needs.
    pub(crate) fn extent_of(&self, proto: Proto) -> usize {
        self.with_unit(proto, Start::Function, |unit| {
            unit.code.as_ref().map_or(0, |code| code.compilation.extent as usize)
        })
    }

    #[inline]
    fn with_function<T>(&self, proto: Proto, work: impl FnOnce(&mut Function) -> T) -> T {
        let mut functions = self.functions.borrow_mut();
        if proto.tier_index.get() == 0 {
            proto.tier_index.set(free_place(&mut functions, Option::is_none) as u32 + 1);
        }
        let new = || Function::new(proto);
        work(functions[proto.tier_index.get() as usize - 1].get_or_insert_with(new))
    }

    #[inline]
    fn with_unit<T>(&self, proto: Proto, start: Start, work: impl FnOnce(&mut Unit) -> T) -> T {
        self.with_function(proto, |function| work(function.unit(start)))
    }

    fn analyse(&self, proto: Proto) -> Option<Rc<Analysis>> {
        proto.code()?;
        self.with_function(proto, |function| function.analysis().cloned())
    }

    /// All backward jumps to one place are one loop, which the last of them stands for.
    fn start_of_loop(&self, proto: Proto, counter: usize) -> Start {
        let i = proto.source.code[counter];
        if i.op() != Op::Jmp {
            return Start::Loop(counter);
        }
        let target = counter + 1 - i.sj().unsigned_abs() as usize;
        let last =
            self.with_function(proto, |function| function.analysis()?.jump_loops.get(&target).copied());
        Start::Loop(last.unwrap_or(counter))
    }

    /// Has a unit without code compiled, unless it is being. Returns how long to wait before asking again.
    fn request(&self, vm: &mut Vm, proto: Proto, start: Start) -> u32 {
        self.install_finished(vm);
        let lacks_code = self.with_unit(proto, start, |unit| unit.code.is_none() && !unit.is_compiling);
        let versions = self.with_unit(proto, start, |unit| unit.versions);
        if versions >= tuning::MAX_VERSIONS || self.refusal.get().is_some() {
            return u32::MAX;
        }
        let patience = (self.short_lived.get() / tuning::DEATHS_PER_DOUBLING).min(tuning::MAX_DOUBLINGS);
        if patience > 0 && self.with_unit(proto, start, |unit| !std::mem::replace(&mut unit.has_waited, true))
        {
            return self.thresholds().calls << patience;
        }
        if versions == 0
            && let Some(wait) = self.wait_for_budget(vm, proto, start)
        {
            return wait;
        }
        let is_baseline = self.starts_with_baseline(proto, start);
        if lacks_code && (is_baseline || !self.is_busy(vm)) && !self.compile(vm, proto, start, is_baseline) {
            return self.delay_after(versions + 4);
        }
        tuning::POLL_INTERVAL.min(self.thresholds().calls)
    }

    /// A unit that is only warm may not run long enough to repay its code, so it is compiled only within the
    /// budget, unless another state has found it hot. Gives the runs until it asks again.
    fn wait_for_budget(&self, vm: &Vm, proto: Proto, start: Start) -> Option<u32> {
        let is_budgeted = self.config.mode == Mode::Background && self.hot_runs().is_none();
        let cost = tuning::BASELINE_TIME_PER_INSTRUCTION * proto.source.code.len() as u32;
        if !is_budgeted
            || proto.source.notes.has_been_hot()
            || self.baseline_budget.allows_among(vm.engine.states(), cost)
        {
            return None;
        }
        let wait = self.thresholds().calls;
        self.with_unit(proto, start, |unit| {
            unit.waited_runs += wait;
            (unit.waited_runs < tuning::MAX_WAITED_RUNS).then_some(wait)
        })
    }

    /// The runs that make code hot, where a test or the mode has replaced the usual thresholds.
    fn hot_runs(&self) -> Option<u32> {
        self.config.hot_runs.or((self.config.mode == Mode::Eager).then_some(tuning::EAGER_RUNS))
    }

    fn tiers(&self) -> Tiers {
        let usual = if self.config.mode == Mode::Eager { Tiers::Optimising } else { Tiers::Both };
        self.config.tiers.unwrap_or(usual)
    }

    /// Whether a unit's new profile goes into baseline code first.
    fn starts_with_baseline(&self, proto: Proto, start: Start) -> bool {
        self.tiers() != Tiers::Optimising && !self.with_unit(proto, start, |unit| unit.skips_baseline)
    }

    fn is_busy(&self, vm: &Vm) -> bool {
        self.queue.borrow_mut().is_full(&vm.engine)
    }

    /// Runs of a unit that pay for compiling it once more.
    fn delay_after(&self, versions: u32) -> u32 {
        self.thresholds().calls.saturating_mul(1 << versions.saturating_sub(1).min(20))
    }

    /// A number below `bound`, from the seed in the configuration.
    fn draw(&self, bound: u64) -> u64 {
        self.random
            .set(self.random.get().wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(0x1405_7b7e_f767_814f));
        (self.random.get() >> 33) % bound
    }

    pub(crate) fn choose_next_failure(&self) {
        if self.config.failure_seed.is_some() {
            self.runtime.guards_to_pass.set(1 + self.draw(1 << self.draw(10)) as i64);
        }
    }
}
