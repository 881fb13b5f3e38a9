//! AArch64 with Arm's own calling convention and ELF symbols.

use super::Ending;
use std::arch::naked_asm;

/// Whether there is a C API.
pub const IS_SUPPORTED: bool = true;

/// Saves the callee-saved registers, makes this frame the landing, and calls `function(a, b, c)`.
///
/// # Safety
/// `function` accepts those arguments, and `landing` can be written.
#[unsafe(naked)]
pub unsafe extern "C-unwind" fn save_and_call(
    a: usize,
    b: usize,
    c: usize,
    function: usize,
    landing: *mut usize,
) -> Ending {
    naked_asm!(
        ".cfi_startproc",
        "stp x29, x30, [sp, #-160]!",
        ".cfi_def_cfa_offset 160",
        ".cfi_offset x29, -160",
        ".cfi_offset x30, -152",
        "mov x29, sp",
        "stp x19, x20, [sp, #16]",
        "stp x21, x22, [sp, #32]",
        "stp x23, x24, [sp, #48]",
        "stp x25, x26, [sp, #64]",
        "stp x27, x28, [sp, #80]",
        "stp d8, d9, [sp, #96]",
        "stp d10, d11, [sp, #112]",
        "stp d12, d13, [sp, #128]",
        "stp d14, d15, [sp, #144]",
        "str x29, [x4]",
        "blr x3",
        "mov x1, #0",
        "ldp x29, x30, [sp], #160",
        ".cfi_def_cfa_offset 0",
        "ret",
        ".cfi_endproc",
    )
}

/// Returns from the `save_and_call` that is the landing.
///
/// # Safety
/// That call is still running on this stack, and no frame above it has a destructor to run.
#[unsafe(naked)]
pub unsafe extern "C" fn restore_and_return(landing: usize, thrown: usize) -> ! {
    naked_asm!(
        "mov sp, x0",
        "ldp x19, x20, [sp, #16]",
        "ldp x21, x22, [sp, #32]",
        "ldp x23, x24, [sp, #48]",
        "ldp x25, x26, [sp, #64]",
        "ldp x27, x28, [sp, #80]",
        "ldp d8, d9, [sp, #96]",
        "ldp d10, d11, [sp, #112]",
        "ldp d12, d13, [sp, #128]",
        "ldp d14, d15, [sp, #144]",
        "ldp x29, x30, [sp], #160",
        "ret",
    )
}

/// A `va_list`. It is too large for registers, so C passes a pointer to a copy of it.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Arguments {
    stack: *const u8,
    /// The ends of the saved registers of each kind.
    integers_end: *const u8,
    floats_end: *const u8,
    /// The offsets from there of the next integer and the next float, which are negative while any is left.
    integer: i32,
    float: i32,
}

impl Arguments {
    /// The next argument.
    ///
    /// # Safety
    /// There is one, and it is a `T`, which is an integer or a pointer.
    pub unsafe fn next<T>(&mut self) -> T {
        self.integer += 8;
        // SAFETY: the caller's promise.
        unsafe { self.place(self.integers_end, self.integer - 8).cast::<T>().read() }
    }

    /// # Safety
    /// There is a next argument, and it is a `double`.
    pub unsafe fn next_float(&mut self) -> f64 {
        self.float += 16;
        // SAFETY: the caller's promise.
        unsafe { self.place(self.floats_end, self.float - 16).cast::<f64>().read() }
    }

    /// Where an argument is. Once the registers of its kind are used up, that is on the stack.
    fn place(&mut self, end: *const u8, offset: i32) -> *const u8 {
        if offset < 0 {
            return end.wrapping_offset(offset as isize);
        }
        self.stack = self.stack.wrapping_add(8);
        self.stack.wrapping_sub(8)
    }
}

/// Defines `$name(l, format, ...)` as `$target(l, format, va_list)`.
macro_rules! variadic {
    ($name:ident($state:ty, $text:ty, ...) = $target:ident) => {
        /// # Safety
        /// An argument of the right type follows for each conversion in `format`.
        #[unsafe(naked)]
        pub unsafe extern "C-unwind" fn $name(l: $state, format: $text) {
            // After the frame record come the list, six integers and eight floats.
            std::arch::naked_asm!(
                ".cfi_startproc",
                "stp x29, x30, [sp, #-224]!",
                ".cfi_def_cfa_offset 224",
                ".cfi_offset x29, -224",
                ".cfi_offset x30, -216",
                "mov x29, sp",
                "stp x2, x3, [sp, #48]",
                "stp x4, x5, [sp, #64]",
                "stp x6, x7, [sp, #80]",
                "stp q0, q1, [sp, #96]",
                "stp q2, q3, [sp, #128]",
                "stp q4, q5, [sp, #160]",
                "stp q6, q7, [sp, #192]",
                "add x2, sp, #16",
                "add x3, sp, #224",
                "add x4, sp, #96",
                "stp x3, x4, [x2]",
                "str x3, [x2, #16]",
                "mov w3, #-48",
                "mov w4, #-128",
                "stp w3, w4, [x2, #24]",
                "bl {}",
                "ldp x29, x30, [sp], #224",
                ".cfi_def_cfa_offset 0",
                "ret",
                ".cfi_endproc",
                sym $target,
            )
        }
    };
}
pub(crate) use variadic;

/// The bytes of `mov w1, n` and `b`.
pub const ENTRY_POINT_SIZE: usize = 8;

/// Defines `$name` as a row of `$count` entry points, of which the one at place `n` is `$target(l, n)`.
macro_rules! entry_point_row {
    ($name:ident, $count:expr, $target:ident) => {
        /// # Safety
        /// It is called only by address, as a `lua_CFunction`.
        #[unsafe(naked)]
        unsafe extern "C-unwind" fn $name() {
            std::arch::naked_asm!(
                ".set .Lplace, 0",
                ".rept {count}",
                "mov w1, #.Lplace",
                "b {target}",
                ".set .Lplace, .Lplace + 1",
                ".endr",
                count = const $count,
                target = sym $target,
            )
        }
    };
}
pub(crate) use entry_point_row;

/// Defines each name as a symbol that jumps to its function in the given module, and `lua_ident` besides.
#[doc(hidden)]
#[macro_export]
macro_rules! define_symbols {
    ($($all:tt)*) => {
        $crate::define_elf_symbols! { "b" $($all)* }
    };
}
