//! All that depends on the processor. Any processor that is not named here gets the portable fallbacks.

pub use selected::{CAN_SWITCH_STACKS, align_function, call_on_stack, prefetch, stack_pointer};

/// The assembly follows the System V convention, and its directives are those of ELF.
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
mod selected {
    /// Whether [`call_on_stack`] works.
    pub const CAN_SWITCH_STACKS: bool = true;

    /// An address within the caller's frame. It is read from the register, since AddressSanitizer moves
    /// local variables off the stack.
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

    /// Calls `body` with the stack pointer at `top`. Unwinding passes through, a thread's forced
    /// unwinding included, which the crates for this job turn into an abort.
    ///
    /// # Safety
    /// `top` must be the aligned end of unused memory that is large enough for `body`.
    pub unsafe fn call_on_stack(top: usize, mut body: &mut dyn FnMut()) {
        extern "C-unwind" fn run(body: &mut &mut dyn FnMut()) {
            body();
        }
        // SAFETY: the caller's promise.
        unsafe { switch(&mut body, run, top) }
    }

    #[unsafe(naked)]
    unsafe extern "C-unwind" fn switch(
        body: &mut &mut dyn FnMut(),
        run: extern "C-unwind" fn(&mut &mut dyn FnMut()),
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
}

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
mod selected {
    /// Whether [`call_on_stack`] works.
    pub const CAN_SWITCH_STACKS: bool = false;

    /// An address within the caller's frame. Native stacks are taken to grow down.
    #[inline(always)]
    pub fn stack_pointer() -> usize {
        let marker = 0u8;
        (&raw const marker).addr()
    }

    /// Leaves the calling function where the linker puts it.
    #[inline(always)]
    pub fn align_function() {}

    /// Leaves the cache to find out by itself.
    #[inline(always)]
    pub fn prefetch(_address: usize) {}

    /// Does not call `body`, which the caller reports as a lack of memory.
    ///
    /// # Safety
    /// Nothing is needed.
    pub unsafe fn call_on_stack(_top: usize, _body: &mut dyn FnMut()) {}
}
