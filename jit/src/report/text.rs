//! The text of `--jit-report`.

use super::advice::{self, Advice};
use super::{Compiled, Failures, Location, Report, Run};
use crate::Jit;
use crate::meter::Costs;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// The rows of each list.
const ROWS: usize = 20;

impl Jit {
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
            let advice = advice::explain(source, pc, reason, [profiles[0], after]);
            *changes.entry((location, advice)).or_default() += count;
        }
        let balance = self.costs.as_ref().map(|costs| report.balance(costs)).unwrap_or_default();
        [report.compilations(), balance, list_changes(changes), report.routine(), report.times()].join("\n")
    }
}

fn list_changes(changes: BTreeMap<(Location, Advice), u64>) -> String {
    if changes.is_empty() {
        return "Compiled code met nothing that it did not expect.\n".into();
    }
    let mut changes: Vec<_> = changes.into_iter().collect();
    changes.sort_by_key(|&(_, count)| Reverse(count));
    let mut hinted = BTreeSet::new();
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
