//! Calling C so that an error or a yield can leave it.
//!
//! Inside the VM both are `Result`s. Only the outermost Rust function of an API call jumps, with
//! [`leave`], over the frames of C to the [`enter`] that called it. That function, and anything
//! between it and its call of [`leave`], must hold nothing with a destructor.

use perilune_vm::{Result, Thread, Throw, Vm};
use std::arch::naked_asm;

/// What the function returned, or one more than the [`Throw`] that left it.
#[repr(C)]
struct Ending {
    value: usize,
    thrown: usize,
}

const THROWS: [Throw; 4] = [Throw::Error, Throw::Memory, Throw::Yield, Throw::Continue];

/// Saves the callee-saved registers, makes this frame the landing, and calls `function(a, b, c)`.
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
        "push rax",
        ".cfi_adjust_cfa_offset 8",
        "mov [r8], rsp",
        "call rcx",
        "xor edx, edx",
        "add rsp, 56",
        ".cfi_adjust_cfa_offset -56",
        "ret",
        ".cfi_endproc",
    )
}

/// Returns from the `save_and_call` that is the landing.
#[unsafe(naked)]
unsafe extern "C" fn restore_and_return(landing: usize, thrown: usize) -> ! {
    naked_asm!(
        "lea rsp, [rdi + 8]",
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
    let (context, outer) = (vm.contexts.current, vm.c_api.landing);
    // C changes the whole state, so the pointer that escapes here must be one to all of it.
    let whole = std::ptr::from_mut(vm);
    // SAFETY: the caller's promise.
    let ending = unsafe { save_and_call(a, b, c, function, &raw mut (*whole).c_api.landing) };
    if vm.contexts.current != context {
        vm.return_to_context(context);
    }
    vm.c_api.landing = outer;
    if ending.thrown == 0 { Ok(ending.value) } else { Err(THROWS[(ending.thrown - 1) % THROWS.len()]) }
}

/// Runs `call`, which calls C and holds nothing with a destructor.
pub fn guarded<F: FnMut()>(vm: &mut Vm, mut call: F) -> Result<()> {
    extern "C-unwind" fn run<F: FnMut()>(call: &mut F) {
        call();
    }
    // SAFETY: `run` takes that one argument.
    vm.nested(|vm| unsafe { enter(vm, run::<F> as *const () as usize, [&raw mut call as usize, 0, 0]) }).map(drop)
}

/// Ends the C function that the caller is in with `throw`, which was raised on `thread`. It returns
/// only if there is none.
pub fn leave(vm: &mut Vm, thread: Thread, throw: Throw) {
    if vm.claim_context_for_error(thread) {
        let throw = vm.handle_early(throw);
        // SAFETY: the landing is a live frame, and the module's rule covers the frames above it.
        unsafe { restore_and_return(vm.c_api.landing, throw as usize + 1) }
    }
}

const _: () = {
    let mut index = 0;
    while index < THROWS.len() {
        assert!(THROWS[index] as usize == index);
        index += 1;
    }
};
