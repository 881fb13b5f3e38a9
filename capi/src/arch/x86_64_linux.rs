//! x86-64 with the System V calling convention and ELF symbols.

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
///
/// # Safety
/// That call is still running on this stack, and no frame above it has a destructor to run.
#[unsafe(naked)]
pub unsafe extern "C" fn restore_and_return(landing: usize, thrown: usize) -> ! {
    naked_asm!(
        "lea rsp, [rdi + 8]",
        "mov rdx, rsi",
        ".irp register, r15, r14, r13, r12, rbp, rbx",
        "pop \\register",
        ".endr",
        "ret",
    )
}

/// What a `va_list` points to.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Arguments {
    /// The offsets in `registers` of the next integer and the next float.
    integer: u32,
    float: u32,
    stack: *const u8,
    registers: *const u8,
}

const INTEGERS_END: u32 = 6 * 8;

const FLOATS_END: u32 = INTEGERS_END + 8 * 16;

impl Arguments {
    /// The next argument.
    ///
    /// # Safety
    /// There is one, and it is a `T`, which is an integer or a pointer.
    pub unsafe fn next<T>(&mut self) -> T {
        self.integer += 8;
        // SAFETY: the caller's promise.
        unsafe { self.place(self.integer - 8, INTEGERS_END).cast::<T>().read() }
    }

    /// # Safety
    /// There is a next argument, and it is a `double`.
    pub unsafe fn next_float(&mut self) -> f64 {
        self.float += 16;
        // SAFETY: the caller's promise.
        unsafe { self.place(self.float - 16, FLOATS_END).cast::<f64>().read() }
    }

    /// Where an argument is. Once the registers of its kind are used up, that is on the stack.
    fn place(&mut self, offset: u32, end: u32) -> *const u8 {
        if offset < end {
            return self.registers.wrapping_add(offset as usize);
        }
        let place = self.stack;
        self.stack = place.wrapping_add(8);
        place
    }
}

/// Defines `$name(l, format, ...)` as `$target(l, format, va_list)`.
macro_rules! variadic {
    ($name:ident($state:ty, $text:ty, ...) = $target:ident) => {
        /// # Safety
        /// An argument of the right type follows for each conversion in `format`.
        #[unsafe(naked)]
        pub unsafe extern "C-unwind" fn $name(l: $state, format: $text) {
            std::arch::naked_asm!(
                ".cfi_startproc",
                "sub rsp, 200",
                ".cfi_adjust_cfa_offset 200",
                "mov [rsp + 16], rdx",
                "mov [rsp + 24], rcx",
                "mov [rsp + 32], r8",
                "mov [rsp + 40], r9",
                ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
                "movups [rsp + 48 + 16 * \\n], xmm\\n",
                ".endr",
                "lea rdx, [rsp + 176]",
                "mov dword ptr [rdx], 16",
                "mov dword ptr [rdx + 4], 48",
                "lea rax, [rsp + 208]",
                "mov [rdx + 8], rax",
                "mov [rdx + 16], rsp",
                "call {}",
                "add rsp, 200",
                ".cfi_adjust_cfa_offset -200",
                "ret",
                ".cfi_endproc",
                sym $target,
            )
        }
    };
}
pub(crate) use variadic;

/// The bytes of `mov esi, n` and `jmp`.
pub const ENTRY_POINT_SIZE: usize = 10;

/// Defines `$name` as a row of `$count` entry points, of which the one at place `n` is `$target(l, n)`.
/// They are spelled in bytes to keep their size fixed.
macro_rules! entry_point_row {
    ($name:ident, $count:expr, $target:ident) => {
        /// # Safety
        /// It is called only by address, as a `lua_CFunction`.
        #[unsafe(naked)]
        unsafe extern "C-unwind" fn $name() {
            std::arch::naked_asm!(
                "2:",
                ".rept {count}",
                "3: .byte 0xbe",
                ".long (3b - 2b) / {stride}",
                ".byte 0xe9",
                ".long 4f - . - 4",
                ".endr",
                "4: jmp {target}",
                count = const $count,
                stride = const $crate::arch::ENTRY_POINT_SIZE,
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
        $crate::define_elf_symbols! { "jmp" $($all)* }
    };
}
