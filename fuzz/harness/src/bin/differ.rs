//! Runs the checks without a fuzzer, and narrows down what they find.

use perilune_harness::{Check, Coverage, Dialect, Settings, Setup, reproducer};
use std::error::Error;
use std::fmt::Debug;
use std::io::Write;
use std::ops::Range;
use std::process::{Command, ExitCode, Stdio};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const USAGE: &str = "\
usage: differ COMMAND OPERAND [OPTION]...
  seeds A..B      judge these seeds, and report what the JIT reached
  seed N          print a seed's Lua file
  input FILE      print the Lua file for a fuzzer's input
  run FILE        judge a Lua file, or standard input for -
  shrink FILE     print a failing Lua file without the lines that it does not need
options:
  --check NAME    differential (the default), source, chunk, library or limits
  --lua VERSION   the version that seeds are for: 5.4 (the default) or 5.5
  --setup NAME    only interpreter, sync, eager, baseline, stress or failing
  --seed N        the seed of hashes, delays and forced exits
  --only A..B     install only the graphs with these serial numbers
  --dump          print each graph and its machine code
  --passes NAMES  print each graph after these passes, such as build,dead or all
  --patience N    seconds after which a file is taken to hang (60)";

/// The status for a file that hangs, which is also that of `timeout`.
const HANGS: i32 = 124;

struct Options {
    check: Check,
    dialect: Dialect,
    settings: Settings,
    patience: Duration,
}

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).collect();
    match perform(&words) {
        Ok(passed) => ExitCode::from(u8::from(!passed)),
        Err(error) => {
            eprintln!("{error}");
            ExitCode::from(2)
        }
    }
}

fn perform(words: &[String]) -> Result<bool> {
    let [command, operand, rest @ ..] = words else { return Err(USAGE.into()) };
    let options = options(rest)?;
    match command.as_str() {
        "seeds" => return Ok(judge_seeds(range(operand)?, &options)),
        "run" => return Ok(judge_file(&read(operand)?, &options)),
        "seed" => print!("{}", options.check.file_from_seed(operand.parse()?, options.dialect)),
        "input" => print!("{}", options.check.file(&std::fs::read(operand)?)),
        "shrink" => print!("{}", shrink(&read(operand)?, rest)?),
        _ => return Err(USAGE.into()),
    }
    Ok(true)
}

fn options(words: &[String]) -> Result<Options> {
    let mut check = Check::Differential;
    let mut settings = Settings::default();
    let mut patience = 60;
    let mut dialect = Dialect::default();
    let mut words = words.iter();
    while let Some(word) = words.next() {
        let mut value = || words.next().ok_or(USAGE);
        match word.as_str() {
            "--check" => check = named(&Check::ALL, value()?)?,
            "--lua" => dialect = Dialect::named(value()?)?,
            "--setup" => settings.setup = Some(named(&Setup::ALL, value()?)?),
            "--seed" => settings.seed = Some(value()?.parse()?),
            "--only" => settings.jit.only = Some(range(value()?)?),
            "--dump" => settings.jit.dump = true,
            "--passes" => settings.jit.dump_passes = value()?.parse()?,
            "--patience" => patience = value()?.parse()?,
            _ => return Err(USAGE.into()),
        }
    }
    Ok(Options { check, dialect, settings, patience: Duration::from_secs(patience) })
}

fn named<T: Copy + Debug>(all: &[T], name: &str) -> Result<T> {
    let found = all.iter().find(|one| format!("{one:?}").eq_ignore_ascii_case(name));
    Ok(*found.ok_or_else(|| format!("'{name}' is none of {all:?}"))?)
}

fn range(text: &str) -> Result<Range<u32>> {
    let (start, end) = text.split_once("..").ok_or_else(|| format!("'{text}' is not a range like 0..10"))?;
    Ok(start.parse()?..end.parse()?)
}

fn read(path: &str) -> Result<String> {
    let text =
        if path == "-" { std::io::read_to_string(std::io::stdin()) } else { std::fs::read_to_string(path) };
    Ok(text.map_err(|error| format!("{path}: {error}"))?)
}

/// Ends the process unless it is sent something every so often, or is dropped.
fn watchdog(patience: Duration) -> Sender<()> {
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        loop {
            match receiver.recv_timeout(patience) {
                Ok(()) => {}
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    eprintln!("it hangs");
                    std::process::exit(HANGS);
                }
            }
        }
    });
    sender
}

fn judge_seeds(seeds: Range<u32>, options: &Options) -> bool {
    let watchdog = watchdog(options.patience);
    let mut coverage = Coverage::default();
    let mut passed = true;
    for seed in seeds {
        // After a crash, this is the last thing shown.
        eprint!("seed {seed}\r");
        watchdog.send(()).expect("the watchdog is waiting");
        let file = options.check.file_from_seed(seed.into(), options.dialect);
        match options.check.judge(&file, &options.settings) {
            Ok(runs) => coverage.add(runs),
            Err(failure) => {
                println!("seed {seed}: {failure}");
                passed = false;
            }
        }
    }
    print!("{coverage}");
    passed
}

fn judge_file(file: &str, options: &Options) -> bool {
    let _watchdog = watchdog(options.patience);
    let verdict = options.check.judge(file, &options.settings);
    for (setup, done) in verdict.iter().flatten() {
        println!("{setup:?}: {} graphs, {} entries, {} exits", done.graphs, done.entries, done.failed_guards);
    }
    verdict.inspect_err(|failure| println!("{failure}")).is_ok()
}

/// Judges a file in another process, since it may crash. Gives how that ended, and what it said.
fn judge_apart(file: &str, options: &[String]) -> Result<(std::process::ExitStatus, String)> {
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(["run", "-"])
        .args(options)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null());
    let mut child = command.spawn()?;
    child.stdin.take().ok_or("no pipe")?.write_all(file.as_bytes())?;
    let output = child.wait_with_output()?;
    Ok((output.status, String::from_utf8_lossy(&output.stdout).into_owned()))
}

/// Removes statements, each a line with the more deeply indented ones after it, for as long as the
/// file fails in the same way.
fn shrink(file: &str, options: &[String]) -> Result<String> {
    let (status, mut failure) = judge_apart(file, options)?;
    if status.success() {
        return Err("the file does not fail".into());
    }
    let mut lines: Vec<&str> = file.lines().collect();
    let mut before = usize::MAX;
    while lines.len() < before {
        before = lines.len();
        for start in (0..before).rev() {
            let shorter = [&lines[..start], &lines[start + statement_length(&lines[start..])..]].concat();
            let (new_status, new_failure) = judge_apart(&shorter.join("\n"), options)?;
            if new_status == status {
                lines = shorter;
                failure = new_failure;
            }
        }
    }
    Ok(reproducer(&lines.join("\n"), &format!("{status}\n{failure}")))
}

/// The lines that the first one opens and closes.
fn statement_length(lines: &[&str]) -> usize {
    let depth = |line: &str| line.len() - line.trim_start().len();
    let continues =
        |line: &str| ["end", "else", "until", "}"].iter().any(|word| line.trim_start().starts_with(word));
    let belongs =
        |line: &&&str| depth(line) > depth(lines[0]) || (depth(line) == depth(lines[0]) && continues(line));
    1 + lines[1..].iter().take_while(belongs).count()
}
