//! What `--jit-report` prints.

mod advice;
mod symbols;

use crate::Jit;
use crate::build::{Built, Request, Start};
use crate::ir::{Origin, Reason};
use crate::meter::{Costs, Metering};
use crate::pipeline::{Observations, PassTimes, Watch};
use advice::Advice;
use perilune_vm::Vm;
use perilune_vm::bytecode::{Prototype, chunk_id};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};
use std::sync::Arc;
use std::time::Duration;

/// The rows of each list.
const ROWS: usize = 20;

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

/// A function or loop, as in `loop at game.lua:12`.
pub fn unit_name(source: &Prototype, start: Start) -> String {
    let kind = if start == Start::Function { "function" } else { "loop" };
    format!("{kind} at {}", Location::of_start(source, start))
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

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

/// The first [`ROWS`] of some rows, and a count of the rest.
fn abridged(rows: impl ExactSizeIterator<Item = String>) -> String {
    let rest = (rows.len() > ROWS).then(|| format!("  and {} more\n", rows.len() - ROWS));
    rows.take(ROWS).chain(rest).collect()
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
        let (mut report, pc) = (self.report.borrow_mut(), origin.pc as usize);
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

    /// What was compiled, how long that took, and where compiled code was left and why.
    pub fn report(&self) -> String {
        let report = self.report.borrow();
        if let Some(refusal) = self.refusal.get() {
            return format!(
                "Scripts were interpreted, because the system refused executable memory: {refusal}\n"
            );
        } else if report.compiled.is_empty() {
            return "Nothing ran often enough to be compiled.\n".into();
        }
        let mut changes: BTreeMap<(Location, Advice), u64> = BTreeMap::new();
        for (&(_, pc, reason), Failures { source, count, profiles }) in &report.failures {
            let after = profiles[1] | self.profile_of(source, pc).unwrap_or(0);
            let location = Location::new(source, source.line_at(pc).unwrap_or(0));
            *changes
                .entry((location, advice::explain(source, pc, reason, [profiles[0], after])))
                .or_default() += count;
        }
        let balance = self.costs.as_ref().map(|costs| report.balance(costs)).unwrap_or_default();
        [report.compilations(), balance, list_changes(changes), report.routine(), report.times()].join("\n")
    }
}

fn list_changes(changes: BTreeMap<(Location, Advice), u64>) -> String {
    if changes.is_empty() {
        return "Compiled code met nothing that it did not expect.\n".into();
    }
    let (mut changes, mut hinted): (Vec<_>, _) = (changes.into_iter().collect(), BTreeSet::new());
    changes.sort_by_key(|&(_, count)| Reverse(count));
    let rows = changes.into_iter().map(|((location, Advice { change, hint }), count)| {
        let hint = if hinted.insert(hint) { format!("      {hint}\n") } else { String::new() };
        format!("  {location}: {change} ({})\n{hint}", counted(count, "time"))
    });
    format!("Compiled code fell back to the interpreter where something changed:\n{}", abridged(rows))
}

impl Report {
    fn compilations(&self) -> String {
        let mut units: Vec<_> = self.compiled.iter().collect();
        units.sort_by_key(|(_, unit)| Reverse((unit.versions, unit.bytes)));
        let loops = units.iter().filter(|((_, kind), _)| *kind == "loop").count();
        let rows = units.iter().map(|((location, kind), Compiled { versions, bytes, is_baseline, time })| {
            let versions = counted((*versions).into(), "version");
            let tier = if *is_baseline { "baseline" } else { "optimised" };
            format!(
                "  {kind} at {location}: {versions}, {bytes} bytes, {:.1} ms, {tier}\n",
                milliseconds(*time)
            )
        });
        format!(
            "Compiled {} and {}:\n{}",
            counted((units.len() - loops) as u64, "function"),
            counted(loops as u64, "loop"),
            abridged(rows)
        )
    }

    /// What compiling cost, beside how much of the run had the benefit.
    fn balance(&self, costs: &Costs) -> String {
        let own = milliseconds(costs.own_thread.total());
        let others = milliseconds(costs.other_threads.total());
        let mut text = format!(
            "Compiling cost {:.1} ms of processor time: {own:.1} ms on the script's thread and {others:.1} ms on others.\n",
            own + others
        );
        if let Some(Run { total, compiled_share }) = self.run {
            let share = compiled_share.map_or("too little to tell how much was".into(), |share| {
                format!("of which {:.0}% was", 100.0 * share)
            });
            text += &format!(
                "The script's thread ran for {:.1} ms, {share} in compiled code.\n",
                milliseconds(total)
            );
        }
        text
    }

    fn times(&self) -> String {
        let times = || [("build", self.build_time)].into_iter().chain(self.pass_times.iter());
        let total: Duration = times().map(|(_, time)| time).sum();
        let rows = times().map(|(pass, time)| {
            let share = 100.0 * time.div_duration_f64(total.max(Duration::from_nanos(1)));
            format!("  {pass:<10}{:>8.2} ms{share:>5.0}%\n", milliseconds(time))
        });
        format!("Time in each pass:\n{}", rows.collect::<String>())
    }

    fn routine(&self) -> String {
        let mut text = format!(
            "Routine exits: {} at the end of compiled code, {} for the collector, limits or profiler.\n",
            self.endings, self.polls
        );
        if self.invalidations > 0 {
            text += &format!(
                "Code was discarded {}: a global, method or upvalue that it took for constant changed or died.\n",
                counted(self.invalidations, "time")
            );
        }
        text
    }
}
