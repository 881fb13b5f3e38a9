//! The port to AArch64: the calls that need hold of registers, and those that change the convention.
//!
//! Compiled functions take their words in `x2` to `x7`, and give the status in `x2` and the first payload in
//! `x4`. C functions start from `x0`. So wherever one calls the other as its own kind, a trampoline lies between.

use super::{Pair, Park};
use perilune_vm::{Closure, Value, Vm};

/// The registers in which a frame may keep values across a call: `x19` to `x28`. A callee preserves `d8` to `d15`
/// too, but neither tier relies on that.
pub type Preserved = [u64; 10];

/// Cranelift signs return addresses on macOS, where parking would replace them with unsigned ones.
pub const PROCESSOR_SETTINGS: &[(&str, &str)] = &[("sign_return_address", "false")];

/// Every such processor has all that the code needs.
pub fn is_supported() -> bool {
    true
}

/// Starts a trampoline, with a frame record and so many bytes below it.
macro_rules! open_frame {
    ($bytes:literal) => {
        concat! {
            ".cfi_startproc\n",
            "stp x29, x30, [sp, #-16]!\n",
            "mov x29, sp\n",
            ".cfi_def_cfa x29, 16\n",
            ".cfi_offset x29, -16\n",
            ".cfi_offset x30, -8\n",
            ".if ", $bytes, "\n sub sp, sp, #", $bytes, "\n .endif",
        }
    };
}

/// Ends what `open_frame!` has started, and returns.
macro_rules! close_frame {
    () => {
        "mov sp, x29\n ldp x29, x30, [sp], #16\n .cfi_def_cfa sp, 0\n ret\n .cfi_endproc"
    };
}

/// Stores or loads a [`Preserved`] at the address in a register, less a number.
macro_rules! preserved {
    ($instruction:literal, $base:literal - $below:literal) => {
        concat! {
            $instruction, " x19, x20, [", $base, ", #(0 - ", $below, ")]\n",
            $instruction, " x21, x22, [", $base, ", #(16 - ", $below, ")]\n",
            $instruction, " x23, x24, [", $base, ", #(32 - ", $below, ")]\n",
            $instruction, " x25, x26, [", $base, ", #(48 - ", $below, ")]\n",
            $instruction, " x27, x28, [", $base, ", #(64 - ", $below, ")]",
        }
    };
}

/// Stores or loads `x0` to `x15` and all the vector registers, from the stack pointer up.
macro_rules! all_registers {
    ($one_integer:literal, $four_vectors:literal) => {
        concat! {
            "add x16, sp, #128\n",
            ".irp four, v0.2d-v3.2d, v4.2d-v7.2d, v8.2d-v11.2d, v12.2d-v15.2d, ",
            "v16.2d-v19.2d, v20.2d-v23.2d, v24.2d-v27.2d, v28.2d-v31.2d\n",
            $four_vectors, " {{\\four}}, [x16], #64\n",
            ".endr\n",
            ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15\n",
            $one_integer, " x\\n, [sp, #(8 * \\n)]\n",
            ".endr",
        }
    };
}

/// Calls compiled code with the six words of its convention.
///
/// # Safety
/// They must be what that code expects.
#[inline(always)]
pub unsafe fn call_compiled(code: usize, closure: Closure, base: *mut Value, words: [u64; 4]) -> Pair {
    /// The two words before the closure put each of the others in its register.
    #[unsafe(naked)]
    unsafe extern "C-unwind" fn call(
        code: usize,
        unused: usize,
        closure: Closure,
        base: *mut Value,
        arguments: u64,
        a: u64,
        b: u64,
        c: u64,
    ) -> Pair {
        std::arch::naked_asm!(open_frame!(0), "blr x0", "mov x0, x2", "mov x1, x4", close_frame!())
    }
    // SAFETY: the caller's promise.
    unsafe { call(code, 0, closure, base, words[0], words[1], words[2], words[3]) }
}

/// The address at which a C function of the six words stands in for a compiled function.
macro_rules! stand_in {
    ($function:path) => {{
        #[unsafe(naked)]
        unsafe extern "C-unwind" fn trampoline() {
            std::arch::naked_asm!(
                $crate::arch::open_frame!(0),
                "mov x0, x2",
                "mov x1, x3",
                "mov x2, x4",
                "mov x3, x5",
                "mov x4, x6",
                "mov x5, x7",
                "bl {function}",
                "mov x2, x0",
                "mov x4, x1",
                $crate::arch::close_frame!(),
                function = sym $function,
            )
        }
        trampoline as *const () as usize
    }};
}
pub(crate) use {close_frame, open_frame, stand_in};

/// Calls the function whose address is the first of `words` with the next ones as its arguments, and stores its
/// two results in the first two. It preserves every register, as Cranelift's `PreserveAll` convention promises.
///
/// # Safety
/// That must be a C function of up to six words, and there must be seven writable words.
#[unsafe(naked)]
pub unsafe extern "C" fn preserving(words: *mut u64) {
    std::arch::naked_asm!(
        open_frame!(640),
        all_registers!("str", "st1"),
        "ldp x4, x5, [x0, #40]",
        "ldp x2, x3, [x0, #24]",
        "ldr x1, [x0, #16]",
        "ldp x16, x0, [x0]",
        "blr x16",
        "ldr x16, [sp]",
        "stp x0, x1, [x16]",
        all_registers!("ldr", "ld1"),
        close_frame!(),
    )
}

/// Pushes a [`Suspension`](super::Suspension), and calls [`Park::park`] with its own four arguments and that.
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
        open_frame!(80),
        preserved!("stp", "sp" - 0),
        "mov x4, sp",
        "bl {park}",
        close_frame!(),
        park = sym P::park,
    )
}

/// Copies a parked frame of so many `bytes` to the native stack, and returns into it with a status and a payload.
/// Its registers lie below it, as in a [`Suspension`](super::Suspension). Gives what the frame returns. Unless that
/// is zero, it leaves the registers that the frame has restored likewise below its caller's frame.
///
/// # Safety
/// It must be a frame of installed code, from its return address to where it saved the frame pointer.
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn resuming(frame: *const u64, bytes: usize, payload: u64, status: u64) -> Pair {
    std::arch::naked_asm!(
        open_frame!(160),
        preserved!("stp", "sp" - 0),
        ".irp n, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28",
        ".cfi_offset x\\n, 8 * (\\n - 19) - 176",
        ".endr",
        // The frame restores these to what they were when it was first called.
        ".irp n, 8, 9, 10, 11, 12, 13, 14, 15",
        "str d\\n, [sp, #(16 + 8 * \\n)]",
        ".cfi_offset d\\n, 8 * \\n - 160",
        ".endr",
        "add x8, x0, x1",
        "str x8, [sp, #144]",
        // This gives the frame its return address, and the processor a prediction of it.
        "bl 2f",
        "cbz x2, 4f",
        "ldr x8, [sp, #144]",
        preserved!("stp", "x8" - 88),
        "4:",
        "mov x0, x2",
        "mov x1, x4",
        preserved!("ldp", "sp" - 0),
        ".irp n, 8, 9, 10, 11, 12, 13, 14, 15",
        "ldr d\\n, [sp, #(16 + 8 * \\n)]",
        ".endr",
        close_frame!(),
        "2:",
        "stp x29, x30, [sp, #-16]!",
        "mov x29, sp",
        // A frame has an even number of words. These are the ones between its first and its last.
        "sub x8, x8, #8",
        "sub x1, x1, #16",
        "3:",
        "ldp x9, x10, [x8, #-16]!",
        "stp x9, x10, [sp, #-16]!",
        "subs x1, x1, #16",
        "b.ne 3b",
        preserved!("ldp", "x0" - 88),
        "ldr x16, [x0]",
        // The frame has called either a helper or a compiled function, so it gets the results as from both.
        "mov x0, x3",
        "mov x1, x2",
        "mov x4, x2",
        "mov x2, x3",
        "br x16",
    )
}
