//! The way of a graph to the compiler, and of its code into use.

use crate::build::Start;
use crate::code::{Code, Compilation, Slot};
use crate::lower::Lowered;
use crate::pipeline::{Finished, Job};
use crate::report::{Location, unit_kind, unit_name};
use crate::system::UnwindTable;
use crate::{Jit, Mode, baseline, code_memory, runtime, tuning};
use perilune_engine::CodeBlock;
use perilune_vm::bytecode::{Op, listing};
use perilune_vm::{Proto, Vm};
use std::cell::Cell;
use std::io::ErrorKind;
use std::rc::Rc;

impl Jit {
    pub(super) fn submit(&self, vm: &Vm, job: Job) {
        self.notice_fork();
        let delay = if self.config.delay_seed.is_some() { self.draw(8) } else { 0 };
        self.queue.borrow_mut().submit(&vm.engine, job, delay);
    }

    fn take_finished(&self) -> Option<Finished> {
        self.queue.borrow_mut().take_finished()
    }

    pub(super) fn install_finished(&self, vm: &mut Vm) {
        if self.queue.borrow().is_empty() {
            return;
        }
        self.notice_fork();
        while let Some(finished) = self.take_finished() {
            let _metering = self.meter_own_thread();
            self.optimising_budget.spend(finished.time);
            let slot = std::mem::take(&mut self.slots.borrow_mut()[finished.index]);
            if let Some(compilation) = slot.compilation().filter(|compilation| compilation.is_valid.get()) {
                self.install(vm, compilation.clone(), finished);
            }
        }
    }

    /// In a forked child, the units that its parent was compiling must ask again.
    fn notice_fork(&self) {
        if !self.queue.borrow_mut().notice_fork() {
            return;
        }
        for slot in self.slots.borrow_mut().iter_mut() {
            let Slot::Compiling(compilation) = slot else { continue };
            if compilation.is_valid.get() {
                self.with_unit(compilation.proto, compilation.start, |unit| unit.is_compiling = false);
            }
            *slot = Slot::Free;
        }
    }

    pub(super) fn install(&self, vm: &mut Vm, compilation: Rc<Compilation>, finished: Finished) {
        let Compilation { proto, start, .. } = *compilation;
        self.with_unit(proto, start, |unit| unit.is_compiling = false);
        self.describe(&compilation, &finished);
        let placed = finished.result.ok().and_then(|lowered| Some((self.place(vm, &lowered)?, lowered)));
        let Some((memory, lowered)) = placed else {
            return self.with_unit(proto, start, |unit| match compilation.is_baseline {
                true => unit.skips_baseline = true,
                false => unit.versions = tuning::MAX_VERSIONS,
            });
        };
        let code = Rc::new(Code {
            compilation,
            memory,
            unwinding: lowered.unwinding,
            sites: lowered.sites.into(),
            failures: vec![Cell::new(0); lowered.guards.len()].into(),
            guards: lowered.guards.into(),
            origins: finished.origins.into(),
            origins_by_offset: lowered.origins_by_offset.into(),
            total_failures: Cell::new(0),
        });
        if UnwindTable::IS_REGISTERED_AT_ONCE {
            runtime::show_to_unwinder(&code);
        }
        vm.heap.adjust_uncounted(code.size() as isize);
        self.send_interpreter_to(&code);
        self.slots.borrow_mut()[finished.index] = Slot::Ready(code.clone());
        self.with_unit(proto, start, |unit| unit.code = Some(code));
    }

    /// Has the next call of the code's function, or the next iteration of its loop, come to it.
    fn send_interpreter_to(&self, code: &Code) {
        let proto = code.compilation.proto;
        match code.compilation.start {
            Start::Function => {
                proto.entry.set(code.memory.address());
                proto.hot_at.set(if self.is_worth_entering(proto) { 0 } else { u32::MAX });
            }
            Start::Loop(counter) => {
                if let Some(own) = proto.code() {
                    own.instructions[counter].set_countdown(1);
                }
            }
        }
    }

    /// Makes code executable. Unless it fails for lack of memory, the system will refuse all other code too.
    fn place(&self, vm: &Vm, lowered: &Lowered) -> Option<CodeBlock> {
        match code_memory::place(&vm.engine, &lowered.code) {
            Ok(memory) => return Some(memory),
            Err(error) if error.kind() == ErrorKind::OutOfMemory => {}
            Err(error) => _ = self.refusal.set(error),
        }
        None
    }

    /// Entering compiled code from outside costs as much as interpreting a few instructions, so a
    /// tiny function that calls nothing is run compiled only by compiled callers.
    fn is_worth_entering(&self, proto: Proto) -> bool {
        let code = &proto.source.code;
        let calls = code.iter().any(|i| matches!(i.op(), Op::Call | Op::TailCall));
        let has_loops = self.analyse(proto).is_some_and(|analysis| analysis.has_loops);
        self.config.mode == Mode::Eager || calls || has_loops || code.len() > tuning::MAX_UNENTERED
    }

    /// Tells the statistics, the dump and the report of a job that has ended. When verifying, a failure is a bug.
    fn describe(&self, compilation: &Compilation, finished: &Finished) {
        self.note_observations(&finished.observations);
        if let Err(error) = &finished.result
            && self.config.verify
            && error != baseline::TOO_LARGE
        {
            let name = unit_name(&compilation.proto.source, compilation.start);
            let graph = finished.text.as_deref().unwrap_or_default();
            panic!("the {name} did not compile: {error}\n{graph}");
        }
        self.statistics.borrow_mut().operations.extend(finished.operations.iter().cloned());
        if self.config.dump {
            dump(compilation, finished);
        }
        if self.config.report {
            self.add_to_report(compilation, finished);
        }
    }

    fn add_to_report(&self, compilation: &Compilation, finished: &Finished) {
        let location = Location::of_start(&compilation.proto.source, compilation.start);
        let mut report = self.report.borrow_mut();
        let unit = report.compiled.entry((location, unit_kind(compilation.start))).or_default();
        unit.is_baseline = compilation.is_baseline;
        unit.versions += 1;
        unit.bytes = finished.result.as_ref().map_or(0, |lowered| lowered.code.bytes.len());
        unit.time += finished.time;
    }
}

/// Prints a unit's bytecode, graph and machine code.
fn dump(compilation: &Compilation, finished: &Finished) {
    let source = &compilation.proto.source;
    let name = unit_name(source, compilation.start);
    let tier = if compilation.is_baseline { ", baseline" } else { "" };
    let bytecode: String =
        (0..source.code.len()).map(|pc| format!("{pc:4}  {}\n", listing::describe(source, pc))).collect();
    let graph = finished.text.as_deref().unwrap_or_default();
    let lowered = finished.result.as_ref().ok();
    let machine_code = lowered.and_then(|lowered| lowered.listing.as_deref()).unwrap_or("none\n");
    eprint!("==== {name}{tier}\n---- bytecode\n{bytecode}---- IR\n{graph}---- machine code\n{machine_code}");
}
