//! Gathering what `--jit-report` and `--jit-dump` show.

mod advice;
mod symbols;
mod text;

use crate::Jit;
use crate::build::{Built, Request, Start};
use crate::ir::{Origin, Reason};
use crate::meter::Metering;
use crate::pipeline::{Observations, PassTimes, Watch};
use perilune_vm::Vm;
use perilune_vm::bytecode::{Prototype, chunk_id};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::sync::Arc;
use std::time::Duration;

/// A line of a script.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location(String, u32);

impl Location {
    pub fn new(source: &Prototype, line: u32) -> Self {
        Self(source.source.as_ref().map_or("?".into(), |name| printable(&chunk_id(name))), line)
    }

    pub fn of_start(source: &Prototype, start: Start) -> Self {
        match start {
            Start::Function => Self::new(source, source.line_defined),
            Start::Loop(pc) => Self::new(source, source.line_at(pc).unwrap_or(0)),
        }
    }
}

impl Display for Location {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0, self.1)
    }
}

fn printable(text: &[u8]) -> String {
    String::from_utf8_lossy(text).replace(char::is_control, " ")
}

/// What a unit is called, without its place.
pub fn unit_kind(start: Start) -> &'static str {
    if start == Start::Function { "function" } else { "loop" }
}

/// A function or loop, as in `loop at game.lua:12`.
pub fn unit_name(source: &Prototype, start: Start) -> String {
    format!("{} at {}", unit_kind(start), Location::of_start(source, start))
}

/// The compilations of one function or loop.
#[derive(Default)]
pub struct Compiled {
    pub versions: u32,
    /// The size and the tier of the last.
    pub bytes: usize,
    pub is_baseline: bool,
    pub time: Duration,
}

/// The failures of one instruction's guards for one reason.
struct Failures {
    source: Arc<Prototype>,
    count: u64,
    /// The instruction's profile at the first and at the latest.
    profiles: [u32; 2],
}

/// The processor time of a script's thread.
#[derive(Clone, Copy)]
pub struct Run {
    /// All of it.
    pub total: Duration,
    /// The share of it that was in compiled code, from 0 to 1; none if the run was too short to tell.
    pub compiled_share: Option<f64>,
}

#[derive(Default)]
pub struct Report {
    run: Option<Run>,
    pub compiled: BTreeMap<(Location, &'static str), Compiled>,
    /// By the address of the source, the instruction and the reason.
    failures: FxHashMap<(usize, usize, Reason), Failures>,
    polls: u64,
    endings: u64,
    pub build_time: Duration,
    pass_times: PassTimes,
    pub invalidations: u64,
}

impl Jit {
    /// What is to be observed while a graph that has just been built is compiled.
    pub(crate) fn watch(&self, vm: &Vm, request: &Request, built: &Built) -> Watch {
        let dumped = self.config.dump_passes.clone();
        let symbols =
            if dumped.is_empty() { Default::default() } else { symbols::symbols(vm, request, built) };
        let meter = self.costs.as_ref().map(|costs| costs.other_threads.clone());
        Watch {
            dumped,
            symbols,
            is_timed: self.config.report,
            meter,
            trusts_lowering: self.config.trusts_lowering,
        }
    }

    /// Counts this thread's time as a cost of compiling, until the result is dropped.
    pub(crate) fn meter_own_thread(&self) -> Option<Metering> {
        self.costs.as_ref()?.own_thread.start()
    }

    /// Tells the report how the script's thread has spent its time, which takes a sampling profiler to find out.
    pub fn note_run(&self, run: Run) {
        self.report.borrow_mut().run = Some(run);
    }

    pub(crate) fn note_observations(&self, Observations { dumps, times }: &Observations) {
        if !dumps.is_empty() {
            eprint!("{dumps}");
        }
        for (pass, time) in times.iter() {
            self.report.borrow_mut().pass_times.add(pass, time);
        }
    }

    /// The profile of an instruction, if its function is alive.
    fn profile_of(&self, source: &Arc<Prototype>, pc: usize) -> Option<u32> {
        let functions = self.functions.borrow();
        let function =
            functions.iter().flatten().find(|function| Arc::ptr_eq(&function.proto.source, source))?;
        Some(function.proto.code()?.instructions[pc].profile.get())
    }

    pub(crate) fn report_exit(&self, origin: &Origin, reason: Reason) {
        let mut report = self.report.borrow_mut();
        let pc = origin.pc as usize;
        if reason == Reason::Poll {
            report.polls += 1;
        } else if !reason.is_failure() {
            report.endings += 1;
        } else {
            let profile = || self.profile_of(&origin.source, pc).unwrap_or(0);
            let new = || Failures { source: origin.source.clone(), count: 0, profiles: [profile(); 2] };
            let key = (Arc::as_ptr(&origin.source).addr(), pc, reason);
            let failures = report.failures.entry(key).or_insert_with(new);
            failures.count += 1;
            if failures.count.is_power_of_two() {
                failures.profiles[1] |= profile();
            }
        }
    }
}
