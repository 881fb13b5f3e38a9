//! Optimising and lowering a graph. It touches no state, so any thread can do it.

#[cfg(test)]
mod tests;
mod watch;

pub use watch::{Observations, PassSet, PassTimes, Watch};

use crate::arch::abi;
use crate::baseline::{self, Emitted};
use crate::ir::verify::{EffectOrder, Stage, Violation};
use crate::ir::{Graph, Origin};
use crate::lower::{Backend, Linkage, Lowered, MachineCode};
use crate::opt::{BASELINE_PASSES, PASSES, Pass};
use crate::system::UnwindTable;
use cranelift_codegen::isa::OwnedTargetIsa;
use perilune_vm::gc::Reservation;
use std::time::{Duration, Instant};
use watch::{BUILD, Observer};

/// What the time of verifying is listed as.
const VERIFYING: &str = "verifying";

pub struct Job {
    pub graph: Graph,
    pub is_baseline: bool,
    pub skipped: PassSet,
    pub linkage: Linkage,
    /// What profilers call the code.
    pub name: String,
    /// Cranelift keeps the room that its largest function has needed, which no limit counts. So it
    /// starts afresh after a large graph.
    pub frees_backend: bool,
    /// The memory for compiling it.
    #[allow(dead_code, reason = "it is held until the job is dropped")]
    pub reservation: Reservation,
    pub watch: Watch,
}

impl Job {
    /// Those of its tier that are not skipped.
    fn passes(&self) -> Vec<Pass> {
        let all = if self.is_baseline { &BASELINE_PASSES[..] } else { &PASSES };
        all.iter().copied().filter(|pass| !self.skipped.contains(pass.name)).collect()
    }
}

pub struct Finished {
    /// The index of the code.
    pub index: usize,
    pub result: Result<Lowered, String>,
    pub origins: Vec<Origin>,
    /// The optimised graph as text, if a listing was asked for.
    pub text: Option<String>,
    /// The names of the operations in it, if they are being counted.
    pub operations: Vec<String>,
    pub time: Duration,
    pub observations: Observations,
}

/// Compiles graphs one after another.
pub struct Compiler {
    /// None until the first job, and if this processor lacks what the code needs.
    isa: Option<OwnedTargetIsa>,
    /// It takes kilobytes, which a state that only makes baseline code is spared.
    backend: Option<Box<Backend>>,
    verify: bool,
}

impl Compiler {
    pub fn new(verify: bool) -> Self {
        Self { isa: None, backend: None, verify }
    }

    /// Takes a graph to machine code. The job's reservation is held until that is done.
    pub fn run(&mut self, mut job: Job) -> Finished {
        let started = Instant::now();
        let _metering = job.watch.meter.as_ref().and_then(crate::meter::Meter::start);
        self.prepare_isa(self.verify && !job.watch.trusts_lowering);
        let passes = job.passes();
        let mut observer = Observer::new(job.watch, &job.name);
        let mut operations = Vec::new();
        let optimised = self.optimise(&mut job.graph, &passes, &mut observer, &mut operations);
        let generate = if job.is_baseline { Self::generate_baseline } else { Self::generate };
        let result =
            optimised.and_then(|()| generate(self, &job.graph, job.linkage, &job.name, &mut observer));
        if job.frees_backend {
            self.backend = None;
        }
        let wants_text = job.linkage.wants_listing || (self.verify && result.is_err());
        let text = wants_text.then(|| job.graph.to_string());
        Finished {
            index: job.linkage.code as usize,
            result,
            origins: job.graph.origins,
            text,
            operations,
            time: started.elapsed(),
            observations: observer.finish(),
        }
    }

    /// Whether Cranelift verifies is a flag of the target, so a change takes a new target, and a new back end for it.
    fn prepare_isa(&mut self, verifies_lowering: bool) {
        if self.isa.as_ref().is_none_or(|isa| isa.flags().enable_verifier() != verifies_lowering) {
            self.isa = abi::host(verifies_lowering);
            self.backend = None;
        }
    }

    /// Runs the passes. When verifying, it stops at the first that leaves a broken graph, and gathers
    /// the names of the `operations` that they meet.
    fn optimise(
        &self,
        graph: &mut Graph,
        passes: &[Pass],
        observer: &mut Observer,
        operations: &mut Vec<String>,
    ) -> Result<(), String> {
        let blame = |pass: &str, violation: Violation| format!("after '{pass}', {violation}");
        observer.show(BUILD, graph);
        if self.verify {
            observer
                .time(VERIFYING, || graph.verify(Stage::Built))
                .map_err(|violation| blame(BUILD, violation))?;
        }
        for pass in passes {
            let effects = self.verify.then(|| EffectOrder::of(graph));
            if self.verify {
                operations.extend(graph.placed().map(|id| graph[id].op.name()));
                operations.sort_unstable();
                operations.dedup();
            }
            observer.time(pass.name, || (pass.run)(graph));
            observer.show(pass.name, graph);
            if let Some(effects) = effects {
                let verify = || graph.verify(pass.leaves).and_then(|()| effects.verify(graph, pass.removes));
                observer.time(VERIFYING, verify).map_err(|violation| blame(pass.name, violation))?;
            }
        }
        Ok(())
    }

    fn generate_baseline(
        &mut self,
        graph: &Graph,
        linkage: Linkage,
        name: &str,
        observer: &mut Observer,
    ) -> Result<Lowered, String> {
        let isa = self.isa.clone().ok_or("this processor is not supported")?;
        let Emitted { mut bytes, sites, guards, origins_by_offset } =
            observer.time("baseline", || baseline::emit(graph, linkage))?;
        let listing = linkage.wants_listing.then(|| format!("{} bytes of baseline code\n", bytes.len()));
        let unwinding = Some(UnwindTable::of_baseline(&mut bytes));
        let code = MachineCode { isa, bytes, alignment: 1, name: name.into() };
        Ok(Lowered { code, unwinding, sites, guards, origins_by_offset, listing })
    }

    fn generate(
        &mut self,
        graph: &Graph,
        linkage: Linkage,
        name: &str,
        observer: &mut Observer,
    ) -> Result<Lowered, String> {
        let isa = self.isa.as_ref().ok_or("this processor is not supported")?;
        let backend = self.backend.get_or_insert_with(|| Box::new(Backend::new(isa.clone())));
        let translated = observer.time("lowering", || backend.translate(graph, linkage));
        observer.time("Cranelift", || translated.compile(name.into()))
    }
}
