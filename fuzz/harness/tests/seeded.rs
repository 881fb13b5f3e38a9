//! A short run of every check, from fixed seeds.

use perilune_harness::{Check, Coverage, Settings, Setup, reproducer};

fn judge_seeds(check: Check, setup: Option<Setup>, seeds: std::ops::Range<u64>) -> Coverage {
    let mut coverage = Coverage::default();
    for seed in seeds {
        let file = check.file_from_seed(seed);
        match check.judge(&file, &Settings { setup, ..Settings::default() }) {
            Ok(runs) => coverage.add(runs),
            Err(failure) => panic!("seed {seed}\n{}", reproducer(&file, &failure)),
        }
    }
    coverage
}

#[test]
fn generated_programs_get_hot_and_agree_with_puc() {
    let coverage = judge_seeds(Check::Differential, Some(Setup::Sync), 0..120);
    if perilune_jit::Jit::new(Default::default()).is_some() {
        assert!(coverage.compiled * 10 >= coverage.programs * 7, "{coverage}");
        assert!(coverage.exited * 10 >= coverage.programs * 3, "{coverage}");
    }
}

#[test]
fn generated_programs_agree_when_compiled_eagerly() {
    let coverage = judge_seeds(Check::Differential, Some(Setup::Eager), 1000..1050);
    assert!(coverage.unlisted_operations().is_empty(), "{:?}", coverage.unlisted_operations());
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
