//! All that depends on the processor and its calling conventions. Any processor that is not named here gets
//! the portable fallbacks.
//!
//! A known processor's stack pointer is read from its register, since AddressSanitizer moves local variables
//! off the stack.

pub mod callee;
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), path = "portable.rs")]
mod processor;

pub use processor::{align_function, prefetch, stack_pointer};
pub use stacks::{CAN_SWITCH_STACKS, call_on_stack};

#[cfg(all(unix, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod stacks {
    use std::ops::Range;

    /// Whether [`call_on_stack`] works.
    pub const CAN_SWITCH_STACKS: bool = true;

    /// A closure behind a pointer of one word.
    pub type Body<'a, 'b> = &'a mut &'b mut dyn FnMut();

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
        unsafe { super::processor::switch(&mut body, run, stack.end) }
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
