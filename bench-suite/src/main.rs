//! The command line.

use std::fs::{self, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use bench_suite::engines::{self, Choices, Engine, Version};
use bench_suite::measure::{Plan, measure};
use bench_suite::results::{Results, Statistic};
use bench_suite::suite::{self, Program};
use bench_suite::{Result, chart, in_rust, report};
use lexopt::prelude::*;

const USAGE: &str = "\
Times Lua programs on perilune, with and without its JIT, PUC Lua and LuaJIT.

Usage: cargo run --release -p bench-suite -- [OPTIONS] [PATH]...

Without a PATH, runs the built-in workloads, and then five of them beside their versions in Rust.
A PATH is one of:
  a script      It runs in its own folder, and must print NAME.expected if that exists.
  a folder      Its .lua files; if some have an .expected file, only those.
  a .list file  Lines of `name folder script [arguments]`, with shell quoting, # comments
                and $VARIABLES. The folder is relative to here, or else to the list.

Options:
  --idioms         Run the built-in idioms: 70 small programs of everyday Lua
  --in-rust SCRIPT Only run the Rust version of a workload, such as matrices.lua
  --runs N         Runs of each program on each engine [default: 3]
  --best           Count the best of those runs, and not the median
  --only A,B       Run only the programs with these names
  --limit SECONDS  The time allowed for one run [default: 120]
  --json FILE      Also write the results as JSON
  --svg FILE       Also draw them as a chart
  --overview FILE  Also draw a shorter chart: the first PATH's programs, and each PATH's mean
  --lua VERSION    The version of Lua for perilune and PUC Lua: 5.4 or 5.5 [default: 5.4]
  --perilune PATH  [default: built by cargo, in release mode]
  --puc PATH       [default: that version on PATH, or else built from source with the C compiler]
  --luajit PATH    [default: luajit on PATH, or else left out]
  -h, --help       Print this text

Only the first 256 MiB of a program's output are read.
Exit status: 1 if perilune failed a program, 2 if the comparison could not be made.
";

/// A longer name does not widen the table's first column further.
const MAX_NAME_WIDTH: usize = 60;

/// Gives the text of a report's file.
type Render = fn(&Results) -> String;

struct Options {
    paths: Vec<PathBuf>,
    only: Vec<String>,
    in_rust: Option<String>,
    plan: Plan,
    json: Option<PathBuf>,
    svg: Option<PathBuf>,
    overview: Option<PathBuf>,
    choices: Choices,
}

/// Returns `None` for `--help`.
fn options() -> std::result::Result<Option<Options>, lexopt::Error> {
    let mut options = Options {
        paths: Vec::new(),
        only: Vec::new(),
        in_rust: None,
        plan: Plan { runs: 3, limit: Duration::from_secs(120), statistic: Statistic::Median },
        json: None,
        svg: None,
        overview: None,
        choices: Choices::default(),
    };
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("runs") => {
                let runs = parser.value()?.parse().ok().filter(|&runs| runs > 0);
                options.plan.runs = runs.ok_or("--runs needs a whole number above 0")?;
            }
            Long("limit") => {
                let seconds = parser.value()?.parse().ok().filter(|&seconds| seconds > 0.0);
                let limit = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
                options.plan.limit = limit.ok_or("--limit needs a number of seconds above 0")?;
            }
            Long("best") => options.plan.statistic = Statistic::Best,
            Long("idioms") => options.paths.push(suite::idioms()),
            Long("in-rust") => options.in_rust = Some(parser.value()?.string()?),
            Long("only") => options.only.extend(parser.value()?.string()?.split(',').map(Into::into)),
            Long("json") => options.json = Some(parser.value()?.into()),
            Long("svg") => options.svg = Some(parser.value()?.into()),
            Long("overview") => options.overview = Some(parser.value()?.into()),
            Long("lua") => {
                options.choices.version =
                    Version::named(&parser.value()?.string()?).ok_or("--lua needs 5.4 or 5.5")?
            }
            Long("perilune") => options.choices.perilune = Some(parser.value()?.into()),
            Long("puc") => options.choices.puc = Some(parser.value()?.into()),
            Long("luajit") => options.choices.luajit = Some(parser.value()?.into()),
            Short('h') | Long("help") => return Ok(None),
            Value(path) => options.paths.push(path.into()),
            _ => return Err(argument.unexpected()),
        }
    }
    if options.paths.is_empty() {
        options.paths.push(suite::workloads());
    }
    Ok(Some(options))
}

fn programs(options: &Options) -> Result<Vec<Program>> {
    let mut programs = Vec::new();
    for path in &options.paths {
        programs.extend(suite::load(path)?);
    }
    let names: Vec<&str> = programs.iter().map(|program| program.name.as_str()).collect();
    if let Some(unknown) = options.only.iter().find(|name| !names.contains(&name.as_str())) {
        return Err(format!("no program is called {unknown}; there are {}", names.join(", ")));
    }
    programs.retain(|program| options.only.is_empty() || options.only.contains(&program.name));
    Ok(programs)
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot write {}: {error}", path.display())
}

/// Finds a bad report path before minutes are spent measuring, and changes nothing.
fn check_writable(path: &Path) -> Result<()> {
    let existed = path.symlink_metadata().is_ok();
    OpenOptions::new().append(true).create(true).open(path).map_err(cannot_write(path))?;
    if !existed {
        fs::remove_file(path).map_err(cannot_write(path))?;
    }
    Ok(())
}

fn show(text: &str) -> Result<()> {
    let written = io::stdout().write_all(text.as_bytes());
    written.map_err(|error| format!("cannot print: {error}"))
}

/// Rewrites the terminal's last line. Elsewhere the table's rows, as they come, are the progress.
fn status(text: &str) {
    if io::stderr().is_terminal() {
        eprint!("\r\x1b[K{:.78}", report::printable(text));
    }
}

fn compare(programs: &[Program], engines: Vec<Engine>, plan: Plan) -> Result<Results> {
    let lengths = programs.iter().map(|program| program.name.chars().count());
    let width = lengths.fold("geometric mean".len(), usize::max).min(MAX_NAME_WIDTH);
    let mut results = Results { engines, rows: Vec::new(), statistic: plan.statistic };
    show(&report::heading(&results, width))?;
    for (program, number) in programs.iter().zip(1..) {
        let row = measure(program, &results.engines, plan, |round, engine| {
            let place = format!("[{number}/{}] {}", programs.len(), program.name);
            status(&format!("{place}, run {} of {}: {}", round + 1, plan.runs, engine.name));
        });
        status("");
        show(&report::line(&results, &row, width))?;
        results.rows.push(row);
    }
    show(&report::summary(&results, width))?;
    Ok(results)
}

/// A second table, for those of the programs that are workloads with a version in Rust.
fn compare_with_rust(mut programs: Vec<Program>, perilune: &Engine, plan: Plan) -> Result<()> {
    let workloads = suite::workloads();
    programs.retain(|program| program.folder == workloads && in_rust::find(&program.arguments[0]).is_some());
    if !programs.is_empty() {
        show("\n")?;
        compare(&programs, vec![perilune.clone(), engines::rust()?], plan)?;
    }
    Ok(())
}

fn run() -> Result<ExitCode> {
    let Some(options) = options().map_err(|error| format!("{error} (see --help)"))? else {
        return show(USAGE).map(|()| ExitCode::SUCCESS);
    };
    if let Some(script) = &options.in_rust {
        let workload = in_rust::find(script).ok_or(format!("{script} has no version in Rust"))?;
        return show(&workload()).map(|()| ExitCode::SUCCESS);
    }
    let programs = programs(&options)?;
    let reports: [(_, Render); 3] =
        [(&options.json, report::json), (&options.svg, chart::svg), (&options.overview, chart::overview)];
    let reports = reports.iter().filter_map(|(path, render)| Some((path.as_deref()?, render)));
    for (path, _) in reports.clone() {
        check_writable(path)?;
    }
    let results = compare(&programs, engines::find(&options.choices)?, options.plan)?;
    for (path, render) in reports {
        fs::write(path, render(&results)).map_err(cannot_write(path))?;
    }
    compare_with_rust(programs, &results.engines[0], options.plan)?;
    Ok(ExitCode::from(u8::from(results.we_failed())))
}

fn main() -> ExitCode {
    run().unwrap_or_else(|message| {
        eprintln!("bench-suite: {}", report::printable(&message));
        ExitCode::from(2)
    })
}
