//! A short run of every check, from fixed seeds.

use perilune_harness::{Check, Coverage, Dialect, Settings, Setup, reproducer};

/// The versions of Lua take turns.
fn judge_seed(check: Check, setup: Option<Setup>, seed: u64, coverage: &mut Coverage) {
    let file = check.file_from_seed(seed, Dialect::ALL[seed as usize % Dialect::ALL.len()]);
    match check.judge(&file, &Settings { setup, ..Settings::default() }) {
        Ok(runs) => coverage.add(runs),
        Err(failure) => panic!("seed {seed}\n{}", reproducer(&file, &failure)),
    }
}

fn judge_seeds(check: Check, setup: Option<Setup>, seeds: std::ops::Range<u64>) -> Coverage {
    let mut coverage = Coverage::default();
    for seed in seeds {
        judge_seed(check, setup, seed, &mut coverage);
    }
    coverage
}

fn has_jit() -> bool {
    perilune_jit::Jit::new(Default::default()).is_some()
}

#[test]
fn generated_programs_get_hot_and_agree_with_puc() {
    let coverage = judge_seeds(Check::Differential, Some(Setup::Sync), 0..120);
    if has_jit() {
        assert!(coverage.compiled * 10 >= coverage.programs * 7, "{coverage}");
        assert!(coverage.exited * 10 >= coverage.programs * 3, "{coverage}");
    }
}

/// A change to the grammar gives every seed another program, so this takes as many as it needs.
#[test]
fn eagerly_compiled_programs_agree_and_reach_every_bytecode_and_operation() {
    let mut coverage = judge_seeds(Check::Differential, Some(Setup::Eager), 1000..1050);
    let mut spare_seeds = 1050..1300;
    while has_jit() && !coverage.is_complete() {
        let seed = spare_seeds.next().unwrap_or_else(|| panic!("something is no longer reached\n{coverage}"));
        judge_seed(Check::Differential, Some(Setup::Eager), seed, &mut coverage);
    }
    assert!(coverage.unlisted_operations().is_empty(), "{:?}", coverage.unlisted_operations());
}

#[test]
fn generated_programs_agree_as_baseline_code() {
    judge_seeds(Check::Differential, Some(Setup::Baseline), 4000..4150);
}

#[test]
fn generated_programs_agree_under_collector_stress() {
    judge_seeds(Check::Differential, Some(Setup::Stress), 2000..2050);
}

#[test]
fn generated_programs_agree_when_guards_are_made_to_fail() {
    judge_seeds(Check::Differential, Some(Setup::Failing), 3000..3050);
}

#[test]
fn misspelt_programs_are_accepted_or_refused_as_by_puc() {
    judge_seeds(Check::Source, None, 0..500);
}

#[test]
fn damaged_chunks_never_crash() {
    judge_seeds(Check::Chunk, None, 0..60);
}

#[test]
fn library_calls_agree_with_puc() {
    judge_seeds(Check::Library, None, 0..60);
}

#[test]
fn a_disagreement_is_reported() {
    let verdict = Check::Differential.judge("print(1) print(tostring(print))", &Settings::default());
    assert!(verdict.is_err_and(|failure| failure.contains("line 2 of the output")));
}

/// The check of limits measures a whole process and may end it, so each of these tests starts one.
#[cfg(target_os = "linux")]
mod limits {
    use std::io::Write;
    use std::process::{Command, Stdio};

    /// The error is all that `differ` said.
    fn differ(arguments: &[&str], input: &str) -> Result<(), String> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_differ"));
        command.args(arguments).args(["--check", "limits", "--patience", "600"]);
        let pipes = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = pipes.spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let said = String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).replace('\r', " ");
        if output.status.success() { Ok(()) } else { Err(format!("{}\n{said}", output.status)) }
    }

    #[test]
    fn hostile_scripts_end_within_their_limits() {
        for (setup, seeds) in [("interpreter", "0..70"), ("sync", "70..140"), ("eager", "140..210")] {
            let version = if setup == "sync" { "5.5" } else { "5.4" };
            differ(&["seeds", seeds, "--setup", setup, "--lua", version], "")
                .unwrap_or_else(|failure| panic!("{failure}"));
        }
    }

    #[test]
    fn a_script_that_counts_more_than_its_steps_is_reported() {
        let script =
            |stride| format!("-- limit: 3000 steps\nturns = 0 while true do turns = turns + {stride} end");
        assert_eq!(differ(&["run", "-"], &script(1)), Ok(()));
        assert!(differ(&["run", "-"], &script(3)).is_err_and(|failure| failure.contains("3000 steps")));
    }
}
