//! The results as text and as JSON.

use serde_json::{Value, json};

use crate::results::{Cell, Results, Row};

/// The width of one engine's column.
const COLUMN: usize = 40;

/// Replaces control characters, which a terminal would obey and XML forbids.
pub fn printable(text: &str) -> String {
    let forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(forbidden, "\u{fffd}")
}

/// The engines' versions and the table's heading. `width` is that of the longest program name.
pub fn heading(results: &Results, width: usize) -> String {
    let mut text = String::new();
    let mut names = format!("{:width$}", "");
    for engine in &results.engines {
        text += &format!("{}: {}\n", engine.name, printable(&engine.version));
        names += &format!("{:>COLUMN$}", engine.name);
    }
    let reference = &results.engines[results.reference()].name;
    let statistic = results.statistic.name();
    format!(
        "{text}\nEach cell: {statistic} wall time, spread (half the range), processor time, peak memory, \
         speed relative to {reference}.\n\n{names}\n"
    )
}

/// One line of the table.
pub fn line(results: &Results, row: &Row, width: usize) -> String {
    let mut text = format!("{:width$}", printable(&row.name));
    for (engine, cell) in row.cells.iter().enumerate() {
        let speed = row.speed(engine, results.reference());
        let shown = cell.as_ref().map_or("failed".into(), |cell| figures(cell, speed));
        text += &format!(" {shown:>0$}", COLUMN - 1);
    }
    text + "\n"
}

fn figures(cell: &Cell, speed: Option<f64>) -> String {
    let spread = match cell.runs.len() {
        1 => String::new(),
        _ => format!("±{:.0}%", cell.spread * 100.0),
    };
    let megabytes = cell.peak_bytes as f64 / 1e6;
    format!(
        "{:.3}s {spread:>4} {:6.3}s {megabytes:5.1}MB {:>7}",
        cell.seconds,
        cell.cpu_seconds,
        times(speed)
    )
}

fn times(speed: Option<f64>) -> String {
    speed.map_or("-".into(), |speed| format!("{speed:.2}x"))
}

/// The table's last line, the comparisons, and what went wrong.
pub fn summary(results: &Results, width: usize) -> String {
    let mut text = format!("{:width$}", "geometric mean");
    for engine in 0..results.engines.len() {
        let mean = results.compare(engine, results.reference()).map(|mean| mean.speed);
        text += &format!("{:>COLUMN$}", times(mean));
    }
    text += "\n\n";
    text += &comparisons(results);
    if let suites @ [_, _, ..] = &results.suites()[..] {
        for (name, suite) in suites {
            text += &format!("\n{}:\n{}", printable(name), comparisons(suite));
        }
    }
    text + &problems(results)
}

fn comparisons(results: &Results) -> String {
    let mut text = String::new();
    for each in results.comparisons() {
        text += &format!(
            "{} against {}, {} of {} programs: {:.2}x as fast, worst {:.2}x ({}), \
             {:.2}x by processor time, {:.2}x the memory\n",
            each.engine,
            each.peer,
            each.programs,
            results.rows.len(),
            each.speed,
            each.worst.0,
            printable(each.worst.1),
            each.cpu_speed,
            each.memory,
        );
    }
    text
}

fn problems(results: &Results) -> String {
    let reference = &results.engines[results.reference()].name;
    let mut text = String::new();
    for row in &results.rows {
        for (index, engine) in results.engines.iter().enumerate() {
            let problem = match &row.cells[index] {
                Err(reason) => format!("failed on {}: {reason}", engine.name),
                Ok(_) if row.differs[index] => {
                    format!("prints something else on {} than on {reference}", engine.name)
                }
                Ok(_) => continue,
            };
            text += &printable(&format!("{} {problem}", row.name));
            text += "\n";
        }
    }
    text
}

/// Everything measured, as a JSON document.
pub fn json(results: &Results) -> String {
    let engines = results.engines.iter();
    let engines = engines.map(|engine| json!({"name": engine.name, "version": engine.version}));
    let programs = results.rows.iter().map(|row| {
        let cells = (0..row.cells.len()).map(|engine| json_cell(results, row, engine));
        json!({"name": row.name, "suite": row.suite, "results": Value::from_iter(cells)})
    });
    let suites = results.suites().into_iter();
    let suites = suites.map(|(name, suite)| json!({"name": name, "comparisons": json_comparisons(&suite)}));
    let document = json!({
        "engines": Value::from_iter(engines),
        "statistic": results.statistic.name(),
        "programs": Value::from_iter(programs),
        "comparisons": json_comparisons(results),
        "suites": Value::from_iter(suites),
    });
    format!("{document:#}\n")
}

fn json_comparisons(results: &Results) -> Value {
    let comparisons = results.comparisons().into_iter().map(|each| {
        json!({
            "engine": each.engine,
            "peer": each.peer,
            "programs": each.programs,
            "speed": each.speed,
            "cpu_speed": each.cpu_speed,
            "memory": each.memory,
            "worst": {"speed": each.worst.0, "program": each.worst.1},
        })
    });
    Value::from_iter(comparisons)
}

fn json_cell(results: &Results, row: &Row, engine: usize) -> Value {
    let name = &results.engines[engine].name;
    match &row.cells[engine] {
        Err(reason) => json!({"engine": name, "failure": reason}),
        Ok(cell) => json!({
            "engine": name,
            "seconds": cell.seconds,
            "spread": cell.spread,
            "cpu_seconds": cell.cpu_seconds,
            "peak_bytes": cell.peak_bytes,
            "runs": cell.runs,
            "speed": row.speed(engine, results.reference()),
            "output_differs": row.differs[engine],
        }),
    }
}
