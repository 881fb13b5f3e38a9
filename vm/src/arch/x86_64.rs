//! x86-64, on any system.

/// An address within the caller's frame.
#[inline(always)]
pub fn stack_pointer() -> usize {
    let address;
    // SAFETY: it only reads a register.
    unsafe { std::arch::asm!("mov {}, rsp", out(reg) address, options(nomem, nostack, preserves_flags)) };
    address
}

/// Starts the calling function on a cache line, wherever the linker puts it.
#[inline(always)]
pub fn align_function() {
    // SAFETY: it raises the section's alignment, and emits at most a `nop`.
    unsafe { std::arch::asm!(".p2align 6, , 1", options(nomem, nostack, preserves_flags)) };
}

/// Starts loading the cache line at an address, which need not be valid.
#[inline(always)]
pub fn prefetch(address: usize) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: a prefetch never faults, and every x86-64 has the instruction.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address)) };
}

/// Calls `run(body)` with the stack pointer at `top`.
#[cfg(unix)]
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn switch(
    body: super::stacks::Body,
    run: extern "C-unwind" fn(super::stacks::Body),
    top: usize,
) {
    std::arch::naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_adjust_cfa_offset 8",
        ".cfi_rel_offset rbp, 0",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        "mov rsp, rdx",
        "call rsi",
        "leave",
        ".cfi_def_cfa rsp, 8",
        "ret",
        ".cfi_endproc",
    )
}
