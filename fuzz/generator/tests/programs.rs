//! How programs follow from their input.

use std::collections::HashSet;

use perilune_generator::{MAX_INPUT, Program, Version};

fn program(bytes: &[u8]) -> String {
    Program::from_bytes(bytes, Version::Lua54).to_string()
}

fn noise(seed: u32, length: usize) -> Vec<u8> {
    let step = |state: &u32| Some(state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
    let states = std::iter::successors(Some(seed.wrapping_mul(0x9e37_79b9)), step);
    states.take(length).map(|state| (state >> 24) as u8).collect()
}

#[test]
fn a_seed_always_gives_its_own_program() {
    let programs = || (0..100).map(|seed| Program::from_seed(seed, Version::Lua55).to_string());
    assert!(programs().eq(programs()));
    assert_eq!(programs().collect::<HashSet<_>>().len(), 100);
}

#[test]
fn empty_input_gives_a_hot_loop_with_a_late_change() {
    let source = program(&[]);
    assert!(source.contains("= 1, 220 do") && source.contains("== 120 then"), "{source}");
}

#[test]
fn shorter_input_gives_smaller_programs() {
    let size = |length| (0..100).map(|seed| program(&noise(seed, length)).len()).sum::<usize>();
    let sizes = [0, 8, 32, 128, 512].map(size);
    assert!(sizes.is_sorted_by(|a, b| a < b), "{sizes:?}");
}

#[test]
fn monotonous_input_gives_bounded_programs_without_notation_left_in_them() {
    for byte in 0..=255 {
        let source = program(&[byte; 2 * MAX_INPUT]);
        assert!(source.is_ascii() && source.len() < 100_000, "{byte}: {} bytes", source.len());
        assert!(!["@", "$(", "${", "||"].iter().any(|mark| source.contains(mark)), "{source}");
    }
}

#[test]
fn input_past_the_most_is_ignored() {
    let bytes = noise(1, 2 * MAX_INPUT);
    assert_eq!(program(&bytes), program(&bytes[..MAX_INPUT]));
}
