//! Runs a program on every engine and checks what it prints.

use std::hash::{DefaultHasher, Hasher};
use std::process::Command;
use std::time::Duration;

use crate::engines::Engine;
use crate::process::{self, Sample};
use crate::results::{Cell, Row, Statistic};
use crate::suite::Program;

/// How often and for how long a program runs.
#[derive(Debug, Clone, Copy)]
pub struct Plan {
    /// Runs on each engine.
    pub runs: usize,
    /// The time allowed for one run.
    pub limit: Duration,
    /// Which run counts.
    pub statistic: Statistic,
}

/// Runs the engines in turn, so that a drift in the machine's speed affects all alike.
///
/// An engine that fails is not run again. `progress` hears of each run before it starts.
pub fn measure(
    program: &Program,
    engines: &[Engine],
    plan: Plan,
    mut progress: impl FnMut(usize, &Engine),
) -> Row {
    let mut taken = vec![Ok(Vec::new()); engines.len()];
    let mut digests = vec![Vec::new(); engines.len()];
    for round in 0..plan.runs {
        // Each round starts one engine later, so that none always runs first.
        for index in (0..engines.len()).map(|turn| (turn + round) % engines.len()) {
            let Ok(samples) = &mut taken[index] else { continue };
            progress(round, &engines[index]);
            match run_once(program, &engines[index], plan.limit) {
                Ok((sample, digest)) => {
                    samples.push(sample);
                    digests[index].push(digest);
                }
                Err(reason) => taken[index] = Err(reason),
            }
        }
    }
    let reference = engines.iter().position(|engine| !engine.ours);
    let steady = reference.and_then(|index| steady_digest(&digests[index]));
    let cells = taken.into_iter().map(|taken| Cell::summarise(&taken?, plan.statistic));
    let differs = |digests: &Vec<u64>| steady.is_some_and(|one| digests.iter().any(|&d| d != one));
    Row {
        name: program.name.clone(),
        suite: program.suite.clone(),
        cells: cells.collect(),
        differs: digests.iter().map(differs).collect(),
    }
}

/// Output can stand as a reference only if it repeats: many benchmarks print their own timings.
fn steady_digest(digests: &[u64]) -> Option<u64> {
    let (first, rest) = digests.split_first()?;
    (!rest.is_empty() && rest.iter().all(|digest| digest == first)).then_some(*first)
}

fn run_once(program: &Program, engine: &Engine, limit: Duration) -> crate::Result<(Sample, u64)> {
    let mut command = Command::new(&engine.binary);
    command.args(&engine.flags).args(&program.arguments).current_dir(&program.folder);
    let run = process::run(&mut command, limit).map_err(|error| format!("cannot run: {error}"))?;
    let status = run.status.ok_or(format!("still running after {} s", limit.as_secs_f64()))?;
    if !status.success() {
        let errors = String::from_utf8_lossy(&run.errors);
        return Err(match errors.lines().find(|line| !line.is_empty()) {
            Some(line) => format!("{status}: {line:.300}"),
            None => status.to_string(),
        });
    }
    let expected = program.expected.as_deref();
    if let Some(line) = expected.and_then(|expected| first_difference(expected, &run.output)) {
        return Err(format!("wrong output at line {line}"));
    }
    let mut hasher = DefaultHasher::new();
    hasher.write(&run.output);
    Ok((run.sample, hasher.finish()))
}

/// Ignores what editors change: a byte-order mark, carriage returns and the last line's end.
fn first_difference(expected: &[u8], actual: &[u8]) -> Option<usize> {
    fn lines(text: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
        let lines = text.strip_suffix(b"\n").unwrap_or(text).split(|&byte| byte == b'\n');
        lines.map(|line| Some(line.strip_suffix(b"\r").unwrap_or(line))).chain([None])
    }
    let index = lines(expected).zip(lines(actual)).position(|(a, b)| a != b)?;
    Some(index + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn differences_are_located_by_line() {
        assert_eq!(first_difference(b"a\nb\n", b"a\nc\n"), Some(2));
        assert_eq!(first_difference(b"a\n", b"a\nb\n"), Some(2));
        assert_eq!(first_difference(b"a\nb\n", b"a\n"), Some(2));
        assert_eq!(first_difference(b"a\n", b""), Some(1));
        assert_eq!(first_difference(b"\xef\xbb\xbfa\r\nb", b"a\nb\n"), None);
    }

    #[test]
    fn only_repeated_output_is_a_reference() {
        assert_eq!(steady_digest(&[7, 7]), Some(7));
        assert_eq!(steady_digest(&[7, 8]), None);
        assert_eq!(steady_digest(&[7]), None);
    }
}
