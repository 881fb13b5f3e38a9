//! Optimising and lowering a graph. It touches no state, so any thread can do it.

use crate::ir::{Graph, Origin};
use crate::lower::{Backend, Lowered, Target};
use crate::opt::PASSES;
use perilune_vm::gc::Reservation;
use std::time::{Duration, Instant};

pub struct Job {
    pub graph: Graph,
    pub target: Target,
    /// What profilers call the code.
    pub name: String,
    /// Cranelift keeps the room that its largest function has needed, which no limit counts. So it
    /// starts afresh after a large graph of a state whose memory is limited.
    pub frees_backend: bool,
    /// The memory for compiling it.
    pub reservation: Reservation,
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
}

/// Compiles graphs one after another.
pub struct Compiler {
    backend: Option<Backend>,
    verify: bool,
}

impl Compiler {
    pub fn new(verify: bool) -> Self {
        Self { backend: None, verify }
    }

    pub fn run(
        &mut self,
        Job { mut graph, target, name, frees_backend, reservation: _reservation }: Job,
    ) -> Finished {
        let started = Instant::now();
        let mut operations = Vec::new();
        for (_, pass) in PASSES {
            if self.verify {
                operations.extend(graph.placed().map(|id| graph[id].op.name()));
                operations.sort_unstable();
                operations.dedup();
            }
            pass(&mut graph);
        }
        self.backend = self.backend.take().or_else(|| Backend::new(self.verify));
        let result = self
            .backend
            .as_mut()
            .ok_or("this processor is not supported".into())
            .and_then(|backend| backend.compile(&graph, target, name));
        if frees_backend {
            self.backend = None;
        }
        let text = (target.wants_listing || (self.verify && result.is_err())).then(|| graph.to_string());
        Finished {
            index: target.code as usize,
            result,
            origins: graph.origins,
            text,
            operations,
            time: started.elapsed(),
        }
    }
}
