//! When to compile, enter and discard code.

mod exits;
mod install;

use crate::build::{self, Analysis, Request, Start};
use crate::code::{Claim, Code, Function, Slot, Unit};
use crate::lower::Target;
use crate::pipeline::Job;
use crate::report::unit_name;
use crate::{Jit, Mode, runtime, tuning};
use perilune_vm::bytecode::Op;
use perilune_vm::code::Insn;
use perilune_vm::gc::Reservation;
use perilune_vm::thread::FrameView;
use perilune_vm::tier::{Activations, Step, Thresholds, Tier};
use perilune_vm::{Liveness, Proto, Result, Thread, Vm};
use std::cell::Cell;
use std::rc::Rc;
use std::time::Instant;

impl Tier for Jit {
    fn thresholds(&self) -> Thresholds {
        let runs = self.config.hot_runs.or((self.config.mode == Mode::Eager).then_some(tuning::EAGER_RUNS));
        let (calls, iterations) = (runs.unwrap_or(tuning::HOT_CALLS), runs.unwrap_or(tuning::HOT_ITERATIONS));
        Thresholds { calls, iterations, interpreter_entry: interpreter_entry() }
    }

    fn enter_function(&self, vm: &mut Vm) -> Option<Result<Step>> {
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
        let proto = vm.thread.frame().closure().proto;
        let start = self.start_of_loop(proto, proto.index_of(counter));
        let find = || {
            self.with_unit(proto, start, |unit| {
                unit.code.as_ref().map(|code| (code.memory.address(), code.claim.extent))
            })
        };
        let found = find().ok_or(()).or_else(|()| {
            let wait = self.request(vm, proto, start);
            find().ok_or(wait)
        });
        // An exit may resume at the very instruction that counts, which must then run.
        counter.set_countdown(
            found.err().unwrap_or(u32::from(proto.source.code[proto.index_of(counter)].op() == Op::TForCall)),
        );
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

    fn materialize(&self, vm: &mut Vm, thread: Option<Thread>) {
        runtime::materialize(self, vm, thread);
    }

    fn swap_activations(&self, next: Activations) -> Activations {
        self.runtime.swap_activations(next)
    }

    fn invalidate(&self, vm: &mut Vm, address: u64) {
        if self.discard_where(|claim| claim.dependencies.watched.contains(&address)) {
            runtime::materialize(self, vm, None);
        }
    }

    fn sweep(&self, vm: &mut Vm, liveness: Liveness, major: bool) {
        if major {
            self.runtime.parking.borrow_mut().shrink(vm);
        }
        self.discard_where(|claim| {
            (claim.is_new.replace(false) || major)
                && !claim.dependencies.objects.iter().all(|&object| liveness.is_live(object))
        });
        for entry in self.functions.borrow_mut().iter_mut() {
            // A finalizer may revive the function, which then starts afresh.
            entry.take_if(|function| !liveness.is_live(function.proto)).inspect(|function| {
                function.proto.tier_index.set(0);
                let was_compiled = function.units.iter().any(|unit| unit.versions > 0)
                    && self.config.mode == Mode::Background;
                self.short_lived.set(self.short_lived.get().saturating_add(was_compiled.into()));
            });
        }
        for slot in self.slots.borrow_mut().iter_mut() {
            match slot {
                // All frames have been materialised, and those that must still return hold their code.
                Slot::Ready(code) if Rc::strong_count(code) == 1 => {
                    vm.heap.adjust_uncounted(-(code.size() as isize));
                    *slot = Slot::Free;
                }
                _ if major => slot
                    .claim()
                    .iter()
                    .filter(|claim| claim.is_valid.get())
                    .flat_map(|claim| &claim.dependencies.shapes)
                    .for_each(|&shape| vm.shapes.mark(shape)),
                _ => {}
            }
        }
    }
}

fn interpreter_entry() -> usize {
    runtime::interpret as *const () as usize
}

/// What building and compiling a graph of this weight may take.
fn memory_for(weight: usize) -> usize {
    tuning::BYTES_PER_GRAPH + weight * tuning::BYTES_PER_WEIGHT
}

/// Room for compiling, and the weight of graph that it is enough for.
fn reserve_memory(vm: &Vm) -> Option<(Reservation, usize)> {
    let allowance = |limit| limit / tuning::COMPILING_SHARE + tuning::COMPILING_ALLOWANCE;
    let allowed =
        (vm.heap.limit().map_or(usize::MAX, allowance) - tuning::BYTES_PER_GRAPH) / tuning::BYTES_PER_WEIGHT;
    let most = allowed.min(tuning::MAX_WEIGHT);
    [most, most / 4, most / 16]
        .into_iter()
        .find_map(|weight| Some((Reservation::new(memory_for(weight))?, weight)))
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
        match &self.slots.borrow()[index] {
            Slot::Ready(code) => code.clone(),
            _ => unreachable!("code with frames is not freed"),
        }
    }

    /// The stack that a function's code needs.
    pub(crate) fn extent_of(&self, proto: Proto) -> usize {
        self.with_unit(proto, Start::Function, |unit| {
            unit.code.as_ref().map_or(0, |code| code.claim.extent as usize)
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
        self.with_function(proto, |function| function.analysis.clone())
    }

    /// All backward jumps to one place are one loop, which the last of them stands for.
    fn start_of_loop(&self, proto: Proto, counter: usize) -> Start {
        let i = proto.source.code[counter];
        let last = |function: &mut Function| {
            function
                .analysis
                .as_ref()?
                .jump_loops
                .get(&(counter + 1 - i.sj().unsigned_abs() as usize))
                .copied()
        };
        Start::Loop((i.op() == Op::Jmp).then(|| self.with_function(proto, last)).flatten().unwrap_or(counter))
    }

    /// Has a unit without code compiled, unless it is being. Returns how long to wait before asking again.
    fn request(&self, vm: &mut Vm, proto: Proto, start: Start) -> u32 {
        self.install_finished(vm);
        let (has_code, is_compiling, versions) =
            self.with_unit(proto, start, |unit| (unit.code.is_some(), unit.is_compiling, unit.versions));
        if versions >= tuning::MAX_VERSIONS {
            return u32::MAX;
        }
        let patience = (self.short_lived.get() / tuning::DEATHS_PER_DOUBLING).min(tuning::MAX_DOUBLINGS);
        if patience > 0 && self.with_unit(proto, start, |unit| !std::mem::replace(&mut unit.has_waited, true))
        {
            return self.thresholds().calls << patience;
        }
        if !has_code && !is_compiling && !self.is_busy(vm) && !self.compile(vm, proto, start) {
            return self.delay_after(versions + 4);
        }
        tuning::POLL_INTERVAL.min(self.thresholds().calls)
    }

    fn is_busy(&self, vm: &Vm) -> bool {
        self.queue.borrow_mut().is_full(&vm.engine)
    }

    /// Runs of a unit that pay for compiling it once more.
    fn delay_after(&self, versions: u32) -> u32 {
        self.thresholds().calls.saturating_mul(1 << versions.saturating_sub(1).min(20))
    }

    /// False if there will be no code.
    fn compile(&self, vm: &mut Vm, proto: Proto, start: Start) -> bool {
        self.with_unit(proto, start, |unit| unit.versions += 1);
        if vm.heap.headroom() < tuning::COMPILING_HEADROOM {
            return false;
        }
        // An upvalue that a compiled frame keeps closed would pass for a constant.
        runtime::materialize(self, vm, None);
        let queue = |vm: &mut Vm| self.build_and_submit(vm, proto, start);
        let is_queued = vm.with_extra_room(tuning::COMPILING_STACK, queue).unwrap_or(false);
        self.install_finished(vm);
        is_queued
    }

    fn build_and_submit(&self, vm: &mut Vm, proto: Proto, start: Start) -> bool {
        let started = Instant::now();
        let Some((mut reservation, max_weight)) = reserve_memory(vm) else { return false };
        let analyse = |proto| self.analyse(proto);
        let request = Request {
            proto,
            start,
            max_weight,
            analyse: &analyse,
            runtime: self.runtime.addresses(),
            parks_yields: !self.runtime.parking.borrow().is_given_up,
        };
        let Some(built) = build::build(vm, &request) else { return false };
        self.runtime.built.update(|bytecodes| bytecodes | built.bytecodes);
        let serial = self.statistics.borrow().graphs;
        self.statistics.borrow_mut().graphs += 1;
        if self.config.only.as_ref().is_some_and(|only| !only.contains(&serial)) {
            return false;
        }
        let watch = self.watch(vm, &request.runtime, &built);
        let claim = Claim {
            proto,
            start,
            dependencies: built.dependencies,
            extent: built.extent,
            yields: built.yields,
            is_valid: Cell::new(true),
            is_new: Cell::new(true),
        };
        let index = free_place(&mut self.slots.borrow_mut(), |slot| matches!(slot, Slot::Free));
        let target = Target {
            vm: &raw const *vm as u64,
            runtime: request.runtime,
            guards_to_pass: self.config.failure_seed.map(|_| self.runtime.guards_to_pass.as_ptr() as u64),
            code: index as u32,
            wants_listing: self.config.dump,
        };
        self.report.borrow_mut().build_time += started.elapsed();
        let name = unit_name(&proto.source, start);
        let frees_backend = vm.heap.limit().is_some() && built.weight > tuning::MAX_WEIGHT / 16;
        // The graph may wait among those of many states, each with a reservation.
        reservation.shrink_to(memory_for(built.weight));
        self.submit(vm, Job { graph: built.graph, frees_backend, target, name, reservation, watch });
        self.slots.borrow_mut()[index] = Slot::Compiling(Rc::new(claim));
        self.with_unit(proto, start, |unit| unit.is_compiling = true);
        true
    }

    /// Invalidates the code whose claim `is_stale`; true if there was any.
    fn discard_where(&self, is_stale: impl Fn(&Claim) -> bool) -> bool {
        let slots = self.slots.borrow();
        let stale = slots.iter().filter_map(|slot| {
            Some((slot, slot.claim().filter(|claim| claim.is_valid.get() && is_stale(claim))?))
        });
        let discard = |(slot, claim): (&Slot, &Rc<Claim>)| {
            claim.is_valid.set(false);
            self.report.borrow_mut().invalidations += 1;
            let versions = self.with_unit(claim.proto, claim.start, |unit| {
                unit.is_compiling &= !matches!(slot, Slot::Compiling(_));
                unit.code.take_if(|code| Rc::ptr_eq(&code.claim, claim));
                unit.code.is_none().then_some(unit.versions)
            });
            versions.into_iter().for_each(|versions| self.cool_down(claim, self.delay_after(versions)));
        };
        stale.map(discard).count() > 0
    }

    /// Has the units whose code `is_poor` compiled again. Frames of that code go on.
    pub(crate) fn retire_where(&self, is_poor: impl Fn(&Claim) -> bool) {
        for claim in self.slots.borrow().iter().filter_map(Slot::claim) {
            let take = |unit: &mut Unit| unit.code.take_if(|code| Rc::ptr_eq(&code.claim, claim)).is_some();
            if claim.is_valid.get() && is_poor(claim) && self.with_unit(claim.proto, claim.start, take) {
                self.cool_down(claim, self.thresholds().calls);
            }
        }
    }

    /// Sends a unit back to the interpreter for a while.
    fn cool_down(&self, &Claim { proto, start, .. }: &Claim, runs: u32) {
        match start {
            Start::Function => {
                proto.entry.set(interpreter_entry());
                proto.hot_at.set(proto.calls.get().saturating_add(runs));
            }
            Start::Loop(counter) => {
                proto.code().into_iter().for_each(|own| own.instructions[counter].set_countdown(runs))
            }
        }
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
