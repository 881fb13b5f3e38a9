//! Statistics and reports, on made-up measurements.

use bench_suite::Sample;
use bench_suite::engines::Engine;
use bench_suite::results::{Cell, Results, Row, Statistic};
use bench_suite::{chart, report};

fn cell(times: &[f64], megabytes: u64) -> Result<Cell, String> {
    cell_by(Statistic::Median, times, megabytes)
}

fn cell_by(statistic: Statistic, times: &[f64], megabytes: u64) -> Result<Cell, String> {
    let sample = |&seconds: &f64| Sample {
        seconds,
        cpu_seconds: seconds * seconds,
        peak_bytes: megabytes * 1_000_000,
    };
    Cell::summarise(&times.iter().map(sample).collect::<Vec<_>>(), statistic)
}

/// Speeds of 8 and 1/2, and a failure.
fn results() -> Results {
    let engine = |name: &str, ours| Engine {
        name: name.into(),
        version: format!("{name} 1"),
        binary: name.into(),
        flags: Vec::new(),
        ours,
    };
    let row = |name: &str, ours, theirs| Row {
        name: name.into(),
        suite: "all".into(),
        cells: vec![ours, theirs],
        differs: vec![false; 2],
    };
    Results {
        statistic: Statistic::Median,
        engines: vec![engine("new", true), engine("old", false)],
        rows: vec![
            row("fast", cell(&[1.0, 0.9, 1.1], 9), cell(&[8.0], 1)),
            row("slow", cell(&[2.0], 4), cell(&[1.0], 4)),
            row("<b>&\"\x1b", Err("it broke".into()), cell(&[100.0], 1)),
        ],
    }
}

#[test]
fn a_cell_holds_the_median_and_half_the_range() {
    let odd = cell(&[9.0, 1.0, 2.0], 1).unwrap();
    assert_eq!((odd.seconds, odd.spread, odd.cpu_seconds), (2.0, 2.0, 4.0));
    assert_eq!(odd.runs, [9.0, 1.0, 2.0]);
    assert_eq!(cell(&[4.0, 1.0, 2.0, 9.0], 1).unwrap().seconds, 3.0);
    assert!(cell(&[], 1).is_err());
}

#[test]
fn the_best_run_may_count_instead() {
    let best = cell_by(Statistic::Best, &[9.0, 0.5, 2.0], 1).unwrap();
    assert_eq!((best.seconds, best.cpu_seconds), (0.5, 0.25));
}

#[test]
fn each_suite_has_means_of_its_own() {
    let mut results = results();
    results.rows[0].suite = "first".into();
    let summary = report::summary(&results, 14);
    assert!(summary.contains("\nfirst:\nnew against old, 1 of 1 programs: 8.00x"), "{summary}");
    assert!(summary.contains("\nall:\nnew against old, 1 of 2 programs: 0.50x"), "{summary}");
    let svg = chart::overview(&results);
    assert!([">fast<", ">first, mean<", ">all, mean<"].iter().all(|label| svg.contains(label)), "{svg}");
    assert!(!svg.contains(">slow<"), "{svg}");
}

#[test]
fn means_are_geometric_and_leave_out_failures() {
    let summary = report::summary(&results(), 14);
    let expected = "new against old, 2 of 3 programs: 2.00x as fast, worst 0.50x (slow), \
                    4.00x by processor time, 3.00x the memory\n<b>&\"\u{fffd} failed on new: it broke\n";
    assert!(summary.ends_with(expected), "{summary}");
}

#[test]
fn a_line_shows_both_times_spread_memory_and_speed() {
    let results = results();
    let words = |row| {
        let line = report::line(&results, &results.rows[row], 4);
        line.split_whitespace().skip(1).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(words(0), "1.000s ±10% 1.000s 9.0MB 8.00x 8.000s 64.000s 1.0MB 1.00x");
    assert_eq!(words(2), "failed 100.000s 10000.000s 1.0MB 1.00x");
}

#[test]
fn json_keeps_names_runs_and_failures() {
    let json: serde_json::Value = serde_json::from_str(&report::json(&results())).unwrap();
    assert_eq!(json["programs"][0]["results"][0]["runs"][1], 0.9);
    assert_eq!(json["programs"][0]["results"][0]["speed"], 8.0);
    assert_eq!(json["programs"][2]["name"], "<b>&\"\x1b");
    assert_eq!(json["programs"][2]["results"][0]["failure"], "it broke");
    assert_eq!(json["comparisons"][0]["worst"]["program"], "slow");
}

#[test]
fn the_chart_escapes_names() {
    let svg = chart::svg(&results());
    assert!(svg.contains(">&lt;b&gt;&amp;\"\u{fffd}</text>"), "{svg}");
}

#[test]
fn bars_leave_the_reference_by_the_logarithm_of_their_speed() {
    // The axis runs from 1/2 at 230 to 8 at 800, so each doubling is 142.5 wide.
    let svg = chart::svg(&results());
    assert!(svg.contains("x='372.5' y='90.0' width='427.5'"), "{svg}");
    assert!(svg.contains("x='230.0' y='111.0' width='142.5'"), "{svg}");
}

#[test]
fn reports_survive_every_program_failing() {
    let mut results = results();
    results.rows.drain(..2);
    assert!(results.comparisons().is_empty());
    let text = report::summary(&results, 14) + &chart::svg(&results);
    assert!(!text.contains("NaN") && text.contains("no result"), "{text}");
}
