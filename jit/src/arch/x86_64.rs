//! The port to x86-64: the calls that need hold of registers. They are made from cold paths, at no cost to
//! the hot one, and around a yield.
//!
//! Compiled code follows the System V convention on every system, since Windows' own returns only one word in
//! registers. There [`perilune_vm::callee!`] adapts the functions that the code calls.

use super::{Pair, Park, Suspension};
use perilune_vm::{Closure, Value, Vm};

/// The registers that a callee preserves, other than the frame pointer: `r15` down to `r12`, and `rbx`.
pub type Preserved = [u64; 5];

pub const PROCESSOR_SETTINGS: &[(&str, &str)] = &[];

/// Rounding floats needs SSE 4.1.
pub fn is_supported() -> bool {
    std::arch::is_x86_feature_detected!("sse4.1")
}

/// The directives that tell the system's unwinder of a trampoline's frame: of its `start` and `end`, of a register
/// that it has `saved` by a push, of other bytes that it has `taken`, and that it is now `ready`. The operand
/// `this` names the trampoline.
#[cfg(not(windows))]
macro_rules! frame {
    (start) => {
        ".cfi_startproc # {this}"
    };
    (saved $register:literal) => {
        concat!(".cfi_adjust_cfa_offset 8\n.cfi_rel_offset ", $register, ", 0")
    };
    (taken $bytes:literal) => {
        concat!(".cfi_adjust_cfa_offset ", $bytes)
    };
    (ready) => {
        ""
    };
    (end) => {
        ".cfi_endproc"
    };
}

#[cfg(windows)]
macro_rules! frame {
    (start) => {
        ".seh_proc {this}"
    };
    (saved $register:literal) => {
        concat!(".seh_pushreg ", $register)
    };
    (taken $bytes:literal) => {
        concat!(".seh_stackalloc ", $bytes)
    };
    (ready) => {
        ".seh_endprologue"
    };
    (end) => {
        ".seh_endproc"
    };
}

/// Calls compiled code with the six words of its convention.
///
/// # Safety
/// They must be what that code expects.
#[inline(always)]
pub unsafe fn call_compiled(code: usize, closure: Closure, base: *mut Value, words: [u64; 4]) -> Pair {
    type Entry = unsafe extern "sysv64-unwind" fn(Closure, *mut Value, u64, u64, u64, u64) -> Pair;
    // SAFETY: the caller's promise.
    unsafe {
        std::mem::transmute::<usize, Entry>(code)(closure, base, words[0], words[1], words[2], words[3])
    }
}

/// The address at which a C function of the six words stands in for a compiled function. Both have the same
/// registers.
macro_rules! stand_in {
    ($function:path) => {
        perilune_vm::callee!("C-unwind" $function[_, _, _, _, _, _])
    };
}
pub(crate) use stand_in;

/// Calls the function whose address is the first of `words` with the next ones as its arguments, and stores its
/// two results in the first two. It preserves every register, as Cranelift's `PreserveAll` convention promises.
///
/// # Safety
/// That must be a C function of up to six words, and there must be seven writable words.
#[unsafe(naked)]
pub unsafe extern "sysv64" fn preserving(words: *mut u64) {
    std::arch::naked_asm!(
        frame!(start),
        ".irp register, rax, rcx, rdx, rsi, r8, r9, r10, r11, rdi",
        "push \\register",
        ".endr",
        // Nine pushes and the return address leave the stack aligned. Only scalars are ever live.
        "sub rsp, 128",
        frame!(taken 200),
        frame!(ready),
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movsd qword ptr [rsp + 8 * \\n], xmm\\n",
        ".endr",
        "mov rax, rdi",
        "mov rdi, [rax + 8]",
        "mov rsi, [rax + 16]",
        "mov rdx, [rax + 24]",
        "mov rcx, [rax + 32]",
        "mov r8, [rax + 40]",
        "mov r9, [rax + 48]",
        "call qword ptr [rax]",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        "movsd xmm\\n, qword ptr [rsp + 8 * \\n]",
        ".endr",
        "add rsp, 128",
        "pop rdi",
        "mov [rdi], rax",
        "mov [rdi + 8], rdx",
        ".irp register, r11, r10, r9, r8, rsi, rdx, rcx, rax",
        "pop \\register",
        ".endr",
        "ret",
        frame!(end),
        this = sym preserving,
    )
}

/// Pushes a [`Suspension`], and calls [`Park::park`] with its own four arguments and that.
///
/// # Safety
/// The caller must be compiled code.
#[unsafe(naked)]
pub unsafe extern "sysv64-unwind" fn yielding<P: Park>(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
) -> Pair {
    std::arch::naked_asm!(
        frame!(start),
        ".irp register, rbp, rbx, r12, r13, r14, r15",
        "push \\register",
        ".endr",
        "mov r8, rsp",
        "push rax",
        frame!(taken 56),
        frame!(ready),
        "call {park}",
        "add rsp, 56",
        "ret",
        frame!(end),
        this = sym yielding::<P>,
        park = sym park::<P>,
    )
}

/// # Safety
/// As for [`Park::park`].
unsafe extern "sysv64-unwind" fn park<P: Park>(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
    suspension: *mut Suspension,
) -> Pair {
    // SAFETY: the caller's promise.
    unsafe { P::park(vm, func, count, wanted, suspension) }
}

/// Copies a parked frame of so many `bytes` to the native stack, and returns into it with a status and a payload.
/// Its registers lie below it, as in a [`Suspension`]. Gives what the frame returns. Unless that
/// is zero, it leaves the registers that the frame has restored likewise below its caller's frame.
///
/// # Safety
/// It must be a frame of installed code, from its return address to where it saved the frame pointer.
#[unsafe(naked)]
pub unsafe extern "sysv64-unwind" fn resuming(
    frame: *const u64,
    bytes: usize,
    payload: u64,
    status: u64,
) -> Pair {
    std::arch::naked_asm!(
        frame!(start),
        ".irp register, rbp, rbx, r12, r13, r14, r15",
        "push \\register",
        frame!(saved "\\register"),
        ".endr",
        "lea r8, [rdi + rsi - 48]",
        "push r8",
        frame!(taken 8),
        frame!(ready),
        // This gives the frame its return address, and the processor a prediction of it.
        "call 2f",
        "pop r8",
        "test rax, rax",
        "jz 4f",
        "mov [r8], r15",
        "mov [r8 + 8], r14",
        "mov [r8 + 16], r13",
        "mov [r8 + 24], r12",
        "mov [r8 + 32], rbx",
        "4:",
        ".irp register, r15, r14, r13, r12, rbx, rbp",
        "pop \\register",
        ".endr",
        "ret",
        frame!(end),
        "2:",
        "push rbp",
        "mov rbp, rsp",
        // A frame has an even number of words. These are the ones between its first and its last.
        "sub rsi, 16",
        "3:",
        "push qword ptr [rdi + rsi]",
        "push qword ptr [rdi + rsi - 8]",
        "sub rsi, 16",
        "jnz 3b",
        "mov r15, [rdi - 48]",
        "mov r14, [rdi - 40]",
        "mov r13, [rdi - 32]",
        "mov r12, [rdi - 24]",
        "mov rbx, [rdi - 16]",
        "mov rax, rcx",
        "jmp qword ptr [rdi]",
        this = sym resuming,
    )
}
