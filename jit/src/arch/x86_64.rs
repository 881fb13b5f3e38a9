//! The port to x86-64 System V: the calls that need hold of registers. They are made from cold paths, at
//! no cost to the hot one, and around a yield.

use super::{Pair, Park, Restore};
use perilune_vm::{Value, Vm};

/// Where the caller's frame pointer is among the words that [`yielding`] pushes.
pub const SAVED_FRAME_POINTER: usize = 5;

/// Rounding floats needs SSE 4.1.
pub fn is_supported() -> bool {
    std::arch::is_x86_feature_detected!("sse4.1")
        && target_lexicon::HOST.default_calling_convention() == Ok(target_lexicon::CallingConvention::SystemV)
}

/// Calls the function whose address is at `results` with the other arguments, and stores its two
/// result words there. It preserves every register, as Cranelift's `PreserveAll` convention promises.
///
/// # Safety
/// That must be a C function of up to five words, and `results` two writable words.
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

/// Pushes the preserved registers, and calls [`Park::park`] with its own four arguments
/// and the address of what it has pushed. If that gives a status of zero with a stack address, it
/// returns by the word there, past the frames between.
///
/// # Safety
/// The caller must be compiled code.
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn yielding<P: Park>(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
) -> Pair {
    std::arch::naked_asm!(
        ".cfi_startproc",
        ".irp register, rbp, rbx, r12, r13, r14, r15",
        "push \\register",
        ".endr",
        "mov r8, rsp",
        "push rax",
        ".cfi_adjust_cfa_offset 56",
        "call {park}",
        "add rsp, 56",
        ".cfi_adjust_cfa_offset -56",
        "test rax, rax",
        "jnz 2f",
        "test rdx, rdx",
        "jz 2f",
        // Two returns use up the processor's predictions of this call and of the one in `resuming`.
        "lea rcx, [rip + 3f]",
        "mov [rsp], rcx",
        "2:",
        "ret",
        "3:",
        "mov rsp, rdx",
        "ret",
        ".cfi_endproc",
        park = sym P::park,
    )
}

/// Has `restore(vm, func, room)` fill `bytes` of stack, and returns from [`yielding`] again into the
/// frames there. Gives what the outermost of them returns.
///
/// # Safety
/// `restore` must fill the room with relocated frames, and it must be less than a page.
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn resuming(vm: &mut Vm, func: usize, bytes: usize, restore: Restore) -> Pair {
    std::arch::naked_asm!(
        ".cfi_startproc",
        // The outermost frame restores the registers of whoever first called it, not these.
        ".irp register, rbp, rbx, r12, r13, r14, r15, rax",
        "push \\register",
        ".cfi_adjust_cfa_offset 8",
        ".cfi_rel_offset \\register, 0",
        ".endr",
        // This gives that frame its return address, and the processor a prediction of it.
        "call 2f",
        ".irp register, rcx, r15, r14, r13, r12, rbx, rbp",
        "pop \\register",
        ".endr",
        "ret",
        ".cfi_endproc",
        "2:",
        "sub rsp, rdx",
        "mov rdx, rsp",
        "push rax",
        "call rcx",
        ".irp register, rcx, r15, r14, r13, r12, rbx, rbp, rcx",
        "pop \\register",
        ".endr",
        "jmp rcx",
    )
}
