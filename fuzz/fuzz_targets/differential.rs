#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

fuzz_target!(|bytes: &[u8]| perilune_harness::Check::Differential.assert(bytes));

// Small edits take thousands of slow runs to grow an input into a rich program, so every other input
// is a new one of full size.
fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    let draw = |index: usize| BuildHasherDefault::<DefaultHasher>::new().hash_one((seed, index)) as usize;
    let length = 200 + draw(usize::MAX) % 800;
    if draw(usize::MAX - 1) % 2 == 0 || length > max_size {
        return fuzzer_mutate(data, size, max_size);
    }
    for (index, byte) in data[..length].iter_mut().enumerate() {
        *byte = draw(index) as u8;
    }
    length
});
