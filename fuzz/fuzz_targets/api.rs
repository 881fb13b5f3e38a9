#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    perilune_fuzz::api_driver::run(bytes);
});

/// To find uses after return, AddressSanitizer makes a second stack for each fiber. It is never told that
/// a fiber has ended, so those would fill the memory within some hundred inputs.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const std::ffi::c_char {
    c"detect_stack_use_after_return=0".as_ptr()
}
