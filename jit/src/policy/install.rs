//! The way of a graph to the compiler, and of its code into use.

use crate::build::Start;
use crate::code::{Code, Compilation, Slot};
use crate::lower::Lowered;
use crate::pipeline::{Finished, Job};
use crate::report::Location;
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
        let (proto, start) = (compilation.proto, compilation.start);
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
        match start {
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
        self.slots.borrow_mut()[finished.index] = Slot::Ready(code.clone());
        self.with_unit(proto, start, |unit| unit.code = Some(code));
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

    fn describe(&self, compilation: &Compilation, finished: &Finished) {
        self.note_observations(&finished.observations);
        let (source, text) = (&compilation.proto.source, finished.text.as_deref().unwrap_or_default());
        let (location, kind) = (
            || Location::of_start(source, compilation.start),
            if compilation.start == Start::Function { "function" } else { "loop" },
        );
        let lowered = match &finished.result {
            Err(error) if self.config.verify && error != baseline::TOO_LARGE => {
                panic!("the {kind} at {} did not compile: {error}\n{text}", location())
            }
            result => result.as_ref().ok(),
        };
        self.statistics.borrow_mut().operations.extend(finished.operations.iter().cloned());
        if self.config.dump {
            let bytecode: String = (0..source.code.len())
                .map(|pc| format!("{pc:4}  {}\n", listing::describe(source, pc)))
                .collect();
            let machine_code = lowered.and_then(|lowered| lowered.listing.as_deref()).unwrap_or("none\n");
            let tier = if compilation.is_baseline { ", baseline" } else { "" };
            eprint!(
                "==== {kind} at {}{tier}\n---- bytecode\n{bytecode}---- IR\n{text}---- machine code\n{machine_code}",
                location()
            );
        }
        if self.config.report {
            let mut report = self.report.borrow_mut();
            let unit = report.compiled.entry((location(), kind)).or_default();
            unit.is_baseline = compilation.is_baseline;
            (unit.versions, unit.bytes, unit.time) = (
                unit.versions + 1,
                lowered.map_or(0, |lowered| lowered.code.bytes.len()),
                unit.time + finished.time,
            );
        }
    }
}
