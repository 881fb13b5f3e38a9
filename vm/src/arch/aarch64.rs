//! AArch64, on any system.

/// An address within the caller's frame.
#[inline(always)]
pub fn stack_pointer() -> usize {
    let address;
    // SAFETY: it only reads a register.
    unsafe { std::arch::asm!("mov {}, sp", out(reg) address, options(nomem, nostack, preserves_flags)) };
    address
}

/// Leaves the calling function where the linker puts it. No other place has been measured to be faster.
#[inline(always)]
pub fn align_function() {}

/// Starts loading the cache line at an address, which need not be valid.
#[inline(always)]
pub fn prefetch(address: usize) {
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nomem, nostack, preserves_flags))
    };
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
        "stp x29, x30, [sp, #-16]!",
        "mov x29, sp",
        ".cfi_def_cfa x29, 16",
        ".cfi_offset x29, -16",
        ".cfi_offset x30, -8",
        "mov sp, x2",
        "blr x1",
        "mov sp, x29",
        "ldp x29, x30, [sp], #16",
        ".cfi_def_cfa sp, 0",
        "ret",
        ".cfi_endproc",
    )
}
