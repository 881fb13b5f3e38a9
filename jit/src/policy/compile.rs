//! Building a unit's graph, within the memory that there is, and sending it to be compiled.

use super::free_place;
use crate::build::{self, Built, Request, Start};
use crate::code::{Compilation, Slot};
use crate::ir::RuntimeAddresses;
use crate::lower::Linkage;
use crate::pipeline::Job;
use crate::report::unit_name;
use crate::{Jit, Tiers, runtime, tuning};
use perilune_vm::gc::Reservation;
use perilune_vm::{Proto, Vm};
use std::cell::Cell;
use std::rc::Rc;
use std::time::Instant;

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

impl Jit {
    /// False if there will be no code.
    pub(super) fn compile(&self, vm: &mut Vm, proto: Proto, start: Start, is_baseline: bool) -> bool {
        self.with_unit(proto, start, |unit| {
            unit.versions += 1;
            unit.optimised_versions += u32::from(!is_baseline);
            unit.is_hot = false;
        });
        if vm.heap.headroom() < tuning::COMPILING_HEADROOM {
            return false;
        }
        let _metering = self.meter_own_thread();
        // An upvalue that a compiled frame keeps closed would pass for a constant.
        runtime::materialize(self, vm, None);
        let queue = |vm: &mut Vm| self.build_and_submit(vm, proto, start, is_baseline);
        let is_queued = vm.with_extra_room(tuning::COMPILING_STACK, queue).unwrap_or(false);
        self.install_finished(vm);
        is_queued
    }

    /// False if there is no graph, or it is not to be compiled.
    fn build_and_submit(&self, vm: &mut Vm, proto: Proto, start: Start, is_baseline: bool) -> bool {
        let started = Instant::now();
        let Some((mut reservation, max_weight)) = reserve_memory(vm) else { return false };
        let analyse = |proto| self.analyse(proto);
        let heat = Box::new(Cell::new(0));
        let request = Request {
            proto,
            start,
            max_weight,
            analyse: &analyse,
            runtime: self.runtime.addresses(),
            counts_instructions: self.counts_instructions.get(),
            is_baseline,
            heat: (is_baseline && self.tiers() == Tiers::Both).then_some(heat.as_ptr() as u64),
        };
        let Some(built) = build::build(vm, &request) else { return false };
        let serial = self.count_graph(&built, is_baseline);
        if self.config.only.as_ref().is_some_and(|only| !only.contains(&serial)) {
            return false;
        }
        let watch = self.watch(vm, &request, &built);
        heat.set(self.heat_for(proto, start, built.weight));
        let compilation = Compilation {
            proto,
            start,
            dependencies: built.dependencies,
            extent: built.extent,
            is_baseline,
            weight: built.weight,
            heat,
            heating_since: Cell::new(started),
            is_valid: Cell::new(true),
            is_new: Cell::new(true),
        };
        let linkage = self.linkage_for_free_slot(vm, request.runtime);
        self.report.borrow_mut().build_time += started.elapsed();
        // The graph may wait among those of many states, each with a reservation.
        reservation.shrink_to(memory_for(built.weight));
        let job = Job {
            graph: built.graph,
            is_baseline,
            skipped: self.config.skipped_passes.clone(),
            frees_backend: built.weight > tuning::MAX_WEIGHT / 16,
            linkage,
            name: unit_name(&proto.source, start),
            reservation,
            watch,
        };
        if is_baseline {
            self.compile_now(vm, Rc::new(compilation), job);
            self.baseline_budget.spend(started.elapsed());
        } else {
            // The job's own time is spent when it has finished.
            self.optimising_budget.spend(started.elapsed());
            self.compile_later(vm, Rc::new(compilation), job);
        }
        true
    }

    /// Adds a graph to the statistics, and gives its serial number.
    fn count_graph(&self, built: &Built, is_baseline: bool) -> u32 {
        self.runtime.built.update(|bytecodes| bytecodes | built.bytecodes);
        let mut statistics = self.statistics.borrow_mut();
        let serial = statistics.graphs;
        statistics.graphs += 1;
        statistics.baseline_graphs += u32::from(is_baseline);
        serial
    }

    /// What ties new code to this state. Its slot stays free until the job is installed or submitted.
    fn linkage_for_free_slot(&self, vm: &Vm, runtime: RuntimeAddresses) -> Linkage {
        let index = free_place(&mut self.slots.borrow_mut(), |slot| matches!(slot, Slot::Free));
        Linkage {
            vm: &raw const *vm as u64,
            runtime,
            guards_to_pass: self.config.failure_seed.map(|_| self.runtime.guards_to_pass.as_ptr() as u64),
            code: index as u32,
            wants_listing: self.config.dump,
        }
    }

    fn compile_now(&self, vm: &mut Vm, compilation: Rc<Compilation>, job: Job) {
        let finished = self.queue.borrow_mut().run_now(job);
        self.install(vm, compilation, finished);
    }

    fn compile_later(&self, vm: &Vm, compilation: Rc<Compilation>, job: Job) {
        let Compilation { proto, start, .. } = *compilation;
        let index = job.linkage.code as usize;
        // In a forked child, submitting frees every slot that is being compiled. So it comes first.
        self.submit(vm, job);
        self.slots.borrow_mut()[index] = Slot::Compiling(compilation);
        self.with_unit(proto, start, |unit| unit.is_compiling = true);
    }
}
