#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| perilune_harness::Check::Chunk.assert(bytes));
