//! All that depends on the processor: making written bytes visible as instructions.
#![cfg(not(target_os = "macos"))]

/// Has every core's instruction cache forget some bytes, and the calling core fetch its instructions again.
///
/// AArch64 fetches from behind the data cache. So the new bytes are first written back to where the two caches
/// meet, and only then are the old instructions dropped.
///
/// # Safety
/// The bytes must be readable.
#[cfg(target_arch = "aarch64")]
pub unsafe fn flush_instructions(start: *const u8, size: usize) {
    use std::arch::asm;
    /// In the cache type register: where the logarithm of each line's words is, and the bits which say that
    /// a cache needs no such care.
    const DATA_LINE: u32 = 16;
    const INSTRUCTION_LINE: u32 = 0;
    const DATA_IS_COHERENT: u64 = 1 << 28;
    const INSTRUCTIONS_ARE_COHERENT: u64 = 1 << 29;
    // SAFETY: the caller's promise. A program may use these instructions, and they change no contents.
    unsafe {
        let caches: u64;
        asm!("mrs {}, ctr_el0", out(reg) caches, options(nomem, nostack, preserves_flags));
        let lines = |field: u32| {
            let line = 4 << (caches >> field & 15);
            (start.addr() / line * line..start.addr() + size).step_by(line)
        };
        if caches & DATA_IS_COHERENT == 0 {
            for line in lines(DATA_LINE) {
                asm!("dc cvau, {}", in(reg) line, options(nostack, preserves_flags));
            }
        }
        asm!("dsb ish", options(nostack, preserves_flags));
        if caches & INSTRUCTIONS_ARE_COHERENT == 0 {
            for line in lines(INSTRUCTION_LINE) {
                asm!("ic ivau, {}", in(reg) line, options(nostack, preserves_flags));
            }
            asm!("dsb ish", options(nostack, preserves_flags));
        }
        asm!("isb", options(nostack, preserves_flags));
    }
}

/// x86-64 keeps its caches coherent, and no other processor is given code.
///
/// # Safety
/// Nothing is needed.
#[cfg(not(target_arch = "aarch64"))]
pub unsafe fn flush_instructions(_start: *const u8, _size: usize) {}
