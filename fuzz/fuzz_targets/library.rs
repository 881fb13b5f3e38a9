#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};
use perilune_fuzz::harness::Check;

fuzz_target!(|bytes: &[u8]| Check::Library.assert(bytes));

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    Check::Library.mutate(data, size, max_size, seed, fuzzer_mutate)
});
