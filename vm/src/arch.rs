//! All that depends on the processor and its calling conventions. Any processor that is not named here gets
//! the portable fallbacks.

pub use stacks::{CAN_SWITCH_STACKS, call_on_stack};

/// An address within the caller's frame. It is read from the register, since AddressSanitizer moves
/// local variables off the stack.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline(always)]
pub fn stack_pointer() -> usize {
    let address;
    // SAFETY: it only reads a register.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, rsp", out(reg) address, options(nomem, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mov {}, sp", out(reg) address, options(nomem, nostack, preserves_flags));
    }
    address
}

/// An address within the caller's frame. Native stacks are taken to grow down.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
#[inline(always)]
pub fn stack_pointer() -> usize {
    let marker = 0u8;
    (&raw const marker).addr()
}

/// On x86-64, starts the calling function on a cache line, wherever the linker puts it.
#[inline(always)]
pub fn align_function() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it raises the section's alignment, and emits at most a `nop`.
    unsafe {
        std::arch::asm!(".p2align 6, , 1", options(nomem, nostack, preserves_flags));
    }
}

/// Starts loading the cache line at an address, which need not be valid.
#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(unused_variables))]
#[inline(always)]
pub fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 has the instruction.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nomem, nostack, preserves_flags));
    }
}

#[cfg(all(unix, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod stacks {
    use std::ops::Range;

    /// Whether [`call_on_stack`] works.
    pub const CAN_SWITCH_STACKS: bool = true;

    /// A closure behind a pointer of one word.
    type Body<'a, 'b> = &'a mut &'b mut dyn FnMut();

    /// Calls `body` on another stack. Unwinding passes through, a thread's forced unwinding included, which the
    /// crates for this job turn into an abort.
    ///
    /// # Safety
    /// `stack` must be unused memory that is large enough for `body`, and has an aligned end.
    pub unsafe fn call_on_stack(stack: Range<usize>, mut body: &mut dyn FnMut()) {
        extern "C-unwind" fn run(body: Body) {
            body();
        }
        // SAFETY: the caller's promise.
        unsafe { switch(&mut body, run, stack.end) }
    }

    /// Calls `run(body)` with the stack pointer at `top`.
    #[cfg(target_arch = "x86_64")]
    #[unsafe(naked)]
    unsafe extern "C-unwind" fn switch(body: Body, run: extern "C-unwind" fn(Body), top: usize) {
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

    /// Calls `run(body)` with the stack pointer at `top`.
    #[cfg(target_arch = "aarch64")]
    #[unsafe(naked)]
    unsafe extern "C-unwind" fn switch(body: Body, run: extern "C-unwind" fn(Body), top: usize) {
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
}

/// Windows must be told of a new stack's bounds, and has no forced unwinding.
#[cfg(all(windows, target_arch = "x86_64"))]
mod stacks {
    use corosensei::stack::{Stack, StackPointer, StackTebFields};
    use std::ops::Range;

    /// Whether [`call_on_stack`] works.
    pub const CAN_SWITCH_STACKS: bool = true;

    struct Mapped(Range<usize>);

    // SAFETY: it is made only from a mapping of `map_stack`, which is committed throughout and has a guard.
    unsafe impl Stack for Mapped {
        fn base(&self) -> StackPointer {
            StackPointer::new(self.0.end).expect("it is mapped")
        }

        fn limit(&self) -> StackPointer {
            StackPointer::new(self.0.start).expect("it is mapped")
        }

        fn teb_fields(&self) -> StackTebFields {
            let Range { start, end } = self.0;
            StackTebFields {
                StackBase: end,
                StackLimit: start,
                DeallocationStack: start,
                GuaranteedStackBytes: 0,
            }
        }

        /// The stack never grows, so the fields stay as they were.
        fn update_teb_fields(&mut self, _limit: usize, _guaranteed: usize) {}
    }

    /// Calls `body` on another stack. A panic passes through.
    ///
    /// # Safety
    /// `stack` must be an unused mapping of `map_stack`, which is large enough for `body`.
    pub unsafe fn call_on_stack(stack: Range<usize>, body: &mut dyn FnMut()) {
        corosensei::on_stack(Mapped(stack), body);
    }
}

#[cfg(not(any(
    all(unix, any(target_arch = "x86_64", target_arch = "aarch64")),
    all(windows, target_arch = "x86_64")
)))]
mod stacks {
    /// Whether [`call_on_stack`] works.
    pub const CAN_SWITCH_STACKS: bool = false;

    /// Does not call `body`, which the caller reports as a lack of memory.
    ///
    /// # Safety
    /// Nothing is needed.
    pub unsafe fn call_on_stack(_stack: std::ops::Range<usize>, _body: &mut dyn FnMut()) {}
}

/// The address at which compiled code calls a function of the C convention, with a token for each parameter:
/// `callee!("C" power[_, _])`.
#[cfg(not(all(windows, target_arch = "x86_64")))]
#[macro_export]
macro_rules! callee {
    ($abi:literal $function:path[$($parameter:tt),* $(,)?]) => {
        $function as *const () as usize
    };
}

/// The address at which compiled code calls a function of the C convention, with a token for each parameter:
/// `callee!("C" power[_, _])`.
#[cfg(all(windows, target_arch = "x86_64"))]
#[macro_export]
macro_rules! callee {
    ($abi:literal $function:path[$($parameter:tt),* $(,)?]) => {{
        struct Own;
        impl $crate::arch::adapters::Function for Own {
            const ADDRESS: *const () = $function as *const ();
        }
        let typed = $function as unsafe extern $abi fn($($crate::callee!(@type $parameter)),*) -> _;
        $crate::arch::adapters::Signature::adapter_of::<Own>(typed)
    }};
    (@type $parameter:tt) => { _ };
}

/// What [`callee!`] is made of on Windows. Compiled code follows the System V convention there too, so each function
/// gets an adapter of that convention, into which the compiler can inline it.
#[cfg(all(windows, target_arch = "x86_64"))]
pub mod adapters {
    /// Names a function by a type, so that an adapter can be made for it alone.
    pub trait Function {
        /// Where it is.
        const ADDRESS: *const ();
    }

    /// The type of a pointer to a function.
    pub trait Signature {
        /// The address of an adapter for `F`, which may be called only if `F` has this type.
        fn adapter_of<F: Function>(self) -> usize;
    }

    macro_rules! signatures {
        ($($abi:literal ($($argument:ident: $own:ident),*);)*) => {$(
            impl<$($own,)* R> Signature for unsafe extern $abi fn($($own),*) -> R {
                fn adapter_of<F: Function>(self) -> usize {
                    /// A panic ends here, as it does at a compiled frame on other systems. Callers compare its
                    /// address, so it must not be copied.
                    #[inline(never)]
                    unsafe extern "sysv64" fn adapter<F: Function, $($own,)* R>($($argument: $own),*) -> R {
                        // SAFETY: the caller's promise.
                        unsafe {
                            let function: unsafe extern $abi fn($($own),*) -> R = std::mem::transmute(F::ADDRESS);
                            function($($argument),*)
                        }
                    }
                    adapter::<F, $($own,)* R> as *const () as usize
                }
            }
        )*};
    }

    signatures! {
        "C" ();
        "C" (a: A);
        "C" (a: A, b: B);
        "C" (a: A, b: B, c: C);
        "C" (a: A, b: B, c: C, d: D);
        "C" (a: A, b: B, c: C, d: D, e: E);
        "C" (a: A, b: B, c: C, d: D, e: E, g: G);
        "C-unwind" (a: A, b: B, c: C);
        "C-unwind" (a: A, b: B, c: C, d: D);
        "C-unwind" (a: A, b: B, c: C, d: D, e: E, g: G);
    }
}
