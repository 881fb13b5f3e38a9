#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    perilune_fuzz::api_driver::run(bytes);
});
