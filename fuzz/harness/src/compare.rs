//! Comparing what perilune prints with what PUC Lua does.

use crate::{Setup, Verdict, run};
use perilune_jit::Config;

/// Compares each setup with PUC Lua, and its private output with that of the first.
pub fn agree(
    source: &[u8],
    expected: &[u8],
    setups: impl Iterator<Item = Setup>,
    seed: u64,
    jit: &Config,
) -> Verdict {
    let mut private = None;
    let judge = |setup| {
        let outcome = run::on_perilune(source, setup, seed, jit);
        let failure = |oracle, lines| format!("{setup:?} differs from {oracle}, with seed {seed}\n{lines}");
        compare(expected, &outcome.public).map_err(|lines| failure("PUC Lua", lines))?;
        compare(private.get_or_insert_with(|| outcome.private.clone()), &outcome.private)
            .map_err(|lines| failure("the interpreter", lines))?;
        Ok((setup, outcome.statistics))
    };
    setups.map(judge).collect()
}

/// The error shows the first line that differs.
fn compare(expected: &[u8], actual: &[u8]) -> Result<(), String> {
    if expected == actual {
        return Ok(());
    }
    let lines = |text: &[u8]| {
        let lines = text.split(|&byte| byte == b'\n').map(|line| line.escape_ascii().to_string());
        lines.chain(["(the end)".into()]).collect::<Vec<_>>()
    };
    let mut pairs = lines(expected).into_iter().zip(lines(actual)).zip(1..);
    let difference = pairs.find(|((expected, actual), _)| expected != actual);
    let ((expected, actual), line) = difference.expect("different texts have a line that differs");
    Err(format!("line {line} of the output\nexpected: {expected}\n  actual: {actual}"))
}
