//! Calling C so that an error or a yield can leave it.
//!
//! Inside the VM both are `Result`s. Only the outermost Rust function of an API call jumps, with
//! [`leave`], over the frames of C to the [`enter`] that called it. That function, and anything
//! between it and its call of [`leave`], must hold nothing with a destructor.

use perilune_vm::{Result, Throw, Vm};
use std::arch::naked_asm;

/// What the function returned, or one more than the [`Throw`] that left it.
#[repr(C)]
struct Ending {
    value: usize,
    thrown: usize,
}

const THROWS: [Throw; 4] = [Throw::Error, Throw::Memory, Throw::Yield, Throw::Continue];

/// Saves the callee-saved registers and the previous landing, makes this frame the landing, and
/// calls `function(a, b, c)`.
#[unsafe(naked)]
unsafe extern "C-unwind" fn save_and_call(
    a: usize,
    b: usize,
    c: usize,
    function: usize,
    landing: *mut usize,
) -> Ending {
    naked_asm!(
        ".cfi_startproc",
        ".irp register, rbx, rbp, r12, r13, r14, r15",
        "push \\register",
        ".cfi_adjust_cfa_offset 8",
        ".cfi_rel_offset \\register, 0",
        ".endr",
        "push qword ptr [r8]",
        ".cfi_adjust_cfa_offset 8",
        "mov rbx, r8",
        "mov [r8], rsp",
        "call rcx",
        "mov rdx, [rsp]",
        "mov [rbx], rdx",
        "xor edx, edx",
        "add rsp, 48",
        ".cfi_adjust_cfa_offset -48",
        "pop rbx",
        ".cfi_adjust_cfa_offset -8",
        "ret",
        ".cfi_endproc",
    )
}

/// Returns from the `save_and_call` that is the landing.
#[unsafe(naked)]
unsafe extern "C" fn restore_and_return(landing: *mut usize, thrown: usize) -> ! {
    naked_asm!(
        "mov rsp, [rdi]",
        "pop qword ptr [rdi]",
        "mov rdx, rsi",
        ".irp register, r15, r14, r13, r12, rbp, rbx",
        "pop \\register",
        ".endr",
        "ret",
    )
}

/// Calls a C function of up to three integer arguments.
///
/// # Safety
/// `function` must be the address of one that accepts them.
#[inline(always)]
pub unsafe fn enter(vm: &mut Vm, function: usize, [a, b, c]: [usize; 3]) -> Result<usize> {
    // C changes the whole state, so the pointer that escapes here must be one to all of it.
    let vm = std::ptr::from_mut(vm);
    // SAFETY: the caller's promise.
    let ending = unsafe { save_and_call(a, b, c, function, &raw mut (*vm).c_api.landing) };
    if ending.thrown == 0 { Ok(ending.value) } else { Err(THROWS[(ending.thrown - 1) % THROWS.len()]) }
}

/// Runs `call`, which calls C and holds nothing with a destructor.
pub fn guarded<F: FnMut()>(vm: &mut Vm, mut call: F) -> Result<()> {
    extern "C-unwind" fn run<F: FnMut()>(call: &mut F) {
        call();
    }
    // SAFETY: `run` takes that one argument.
    unsafe { enter(vm, run::<F> as *const () as usize, [&raw mut call as usize, 0, 0]) }.map(drop)
}

/// Ends the running C function with `throw`. It returns only if none is running.
pub fn leave(vm: &mut Vm, throw: Throw) {
    if vm.c_api.landing != 0 {
        let vm = std::ptr::from_mut(vm);
        // SAFETY: the landing is a live frame, and the module's rule covers the frames above it.
        unsafe { restore_and_return(&raw mut (*vm).c_api.landing, throw as usize + 1) }
    }
}

const _: () = {
    let mut index = 0;
    while index < THROWS.len() {
        assert!(THROWS[index] as usize == index);
        index += 1;
    }
};
