//! Calls from cold paths that cost the hot path no registers.

/// Calls the function whose address is at `results` with the other arguments, and stores its two
/// result words there. It preserves every register, as Cranelift's `PreserveAll` convention promises.
///
/// # Safety
/// That must be a C function of up to five words, and `results` two writable words.
#[cfg(all(target_arch = "x86_64", unix))]
#[unsafe(naked)]
pub unsafe extern "C" fn preserving(a: u64, b: u64, c: u64, d: u64, e: u64, results: *mut u64) {
    std::arch::naked_asm!(
        ".irp register, rax, rcx, rdx, rsi, rdi, r8, r10, r11, r9",
        "push \\register",
        ".endr",
        // Nine pushes and the return address leave the stack aligned. Only scalars are ever live.
        "sub rsp, 128",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movsd qword ptr [rsp + 8 * \\n], xmm\\n",
        ".endr",
        "call qword ptr [r9]",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movsd xmm\\n, qword ptr [rsp + 8 * \\n]",
        ".endr",
        "add rsp, 128",
        "pop r9",
        "mov [r9], rax",
        "mov [r9 + 8], rdx",
        ".irp register, r11, r10, r8, rdi, rsi, rdx, rcx, rax",
        "pop \\register",
        ".endr",
        "ret",
    )
}

/// Never called: there is no JIT on this target.
///
/// # Safety
/// None is needed.
#[cfg(not(all(target_arch = "x86_64", unix)))]
pub unsafe extern "C" fn preserving() {}
