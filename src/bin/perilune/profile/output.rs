//! A profile as a summary, and as folded stacks.

use super::functions::Label;
use super::ticks::BYTES_PER_TICK;
use super::{Profile, Stack};
use perilune_vm::Activity;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// The rows of each table in the summary.
pub const ROWS: usize = 15;
/// Below this many samples, percentages are mostly noise.
const FEW_SAMPLES: u64 = 100;

const ACTIVITIES: [(Activity, &str); 4] = [
    (Activity::Compiled, "compiled"),
    (Activity::Interpreter, "interpreter"),
    (Activity::Library, "library"),
    (Activity::Collector, "collector"),
];

/// The samples under each key that `keys` gives for their stack, most first.
fn tally<K: Ord, I: IntoIterator<Item = K>>(profile: &Profile, keys: impl Fn(&Stack) -> I) -> Vec<(K, u64)> {
    let mut totals = BTreeMap::new();
    for (stack, count) in &profile.counts {
        for key in keys(stack) {
            *totals.entry(key).or_default() += count;
        }
    }
    let mut totals: Vec<_> = totals.into_iter().collect();
    totals.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    totals
}

fn count_where(profile: &Profile, holds: impl Fn(&Stack) -> bool) -> u64 {
    profile.counts.iter().filter(|(stack, _)| holds(stack)).map(|(_, count)| count).sum()
}

fn megabytes(samples: u64) -> f64 {
    samples as f64 * BYTES_PER_TICK as f64 / f64::from(1 << 20)
}

fn percent(count: u64, all: u64) -> f64 {
    100.0 * count as f64 / all as f64
}

pub fn summary(profile: &Profile, labels: &[Label], time: Duration) -> String {
    let all = count_where(profile, |_| true);
    let mut rows = vec![if profile.request.allocations {
        format!("allocation profile: {:.1} MB, {all} samples", megabytes(all))
    } else {
        format!("profile: {:.2} s of processor time, {all} samples", time.as_secs_f64())
    }];
    if all < FEW_SAMPLES {
        rows.push("That is too few to trust: give the script more work.".into());
    }
    if all > 0 {
        if !profile.request.allocations {
            rows.push(activity_row(profile, all));
        }
        rows.extend(function_rows(profile, labels, all));
        rows.extend(line_rows(profile, labels, all));
    }
    rows.join("\n") + "\n"
}

/// The share of each activity in `all` the samples.
fn activity_row(profile: &Profile, all: u64) -> String {
    let share = |(activity, name)| {
        let count = count_where(profile, |stack| stack.activity == activity);
        format!("{name} {:.1}%", percent(count, all))
    };
    ACTIVITIES.map(share).join(", ")
}

/// The table of the functions that were innermost most often.
fn function_rows(profile: &Profile, labels: &[Label], all: u64) -> Vec<String> {
    let title = |id: &usize| labels[*id].title.as_str();
    // A recursive function counts once for each stack.
    let totals = tally(profile, |stack| stack.functions.iter().map(title).collect::<BTreeSet<_>>());
    let totals = BTreeMap::from_iter(totals);
    let mut rows = vec!["\n   self   total  function".into()];
    for (title, count) in tally(profile, |stack| stack.functions.last().map(title)).into_iter().take(ROWS) {
        rows.push(format!("{:6.1}% {:6.1}%  {title}", percent(count, all), percent(totals[title], all)));
    }
    rows
}

/// The table of the lines that have the most samples.
fn line_rows(profile: &Profile, labels: &[Label], all: u64) -> Vec<String> {
    let by_bytes = profile.request.allocations;
    let place =
        |(id, line): (usize, u32)| (format!("{}:{line}", labels[id].file), labels[id].source.line(line));
    let mut lines = tally(profile, |stack| stack.line.map(place));
    lines.truncate(ROWS);
    let width = lines.iter().map(|((place, _), _)| place.chars().count()).max().unwrap_or(0);
    let mut rows = vec![format!("\n  share{}  line", if by_bytes { "        MB" } else { "" })];
    for ((place, text), count) in lines {
        let size = if by_bytes { format!("{:10.1}", megabytes(count)) } else { String::new() };
        rows.push(format!("{:6.1}%{size}  {place:width$}  {text}", percent(count, all)).trim_end().into());
    }
    rows
}

/// A line for each stack: its functions between semicolons, and its samples or bytes.
pub fn folded(profile: &Profile, labels: &[Label]) -> String {
    let names: Vec<_> = labels.iter().map(|label| label.title.replace(';', ",")).collect();
    let path =
        |stack: &Stack| Some(stack.functions.iter().map(|&id| &*names[id]).collect::<Vec<_>>().join(";"));
    let unit = if profile.request.allocations { BYTES_PER_TICK as u64 } else { 1 };
    let mut stacks = tally(profile, path);
    stacks.sort();
    stacks.into_iter().map(|(path, count)| format!("{path} {}\n", count * unit)).collect()
}
