//! A short run of every check, from fixed seeds.

use perilune_harness::{Check, Coverage, Settings, reproducer};

fn judge_seeds(check: Check, seeds: std::ops::Range<u64>) -> Coverage {
    let mut coverage = Coverage::default();
    for seed in seeds {
        let file = check.file_from_seed(seed);
        match check.judge(&file, &Settings::default()) {
            Ok(runs) => coverage.add(runs),
            Err(failure) => panic!("seed {seed}\n{}", reproducer(&file, &failure)),
        }
    }
    coverage
}

#[test]
fn generated_programs_agree_with_puc_in_every_setup() {
    let coverage = judge_seeds(Check::Differential, 0..200);
    assert!(coverage.unlisted_operations().is_empty(), "{:?}", coverage.unlisted_operations());
    if perilune_jit::Jit::new(Default::default()).is_some() {
        assert!(coverage.compiled * 10 >= coverage.programs * 7, "{coverage}");
        assert!(coverage.exited * 10 >= coverage.programs * 3, "{coverage}");
    }
}

#[test]
fn misspelt_programs_are_accepted_or_refused_as_by_puc() {
    judge_seeds(Check::Source, 0..500);
}

#[test]
fn damaged_chunks_never_crash() {
    judge_seeds(Check::Chunk, 0..100);
}

#[test]
fn library_calls_agree_with_puc() {
    judge_seeds(Check::Library, 0..100);
}

#[test]
fn a_disagreement_is_reported() {
    let verdict = Check::Differential.judge("print(1) print(tostring(print))", &Settings::default());
    assert!(verdict.is_err_and(|failure| failure.contains("line 2 of the output")));
}
