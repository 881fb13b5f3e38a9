//! What the system tells of a thread's stack, and the switch to another stack.

use super::Bounds;
use std::cell::Cell;

/// Whether [`call_on`] works on this processor and system.
pub const CAN_SWITCH: bool = cfg!(all(target_arch = "x86_64", target_os = "linux"));

/// The stack of the running thread, which the caller need not be on.
#[inline(always)]
pub fn thread_bounds() -> Bounds {
    thread_local! {
        static BOUNDS: Cell<Option<Bounds>> = const { Cell::new(None) };
    }
    BOUNDS.get().unwrap_or_else(|| {
        let bounds = ask_for_bounds();
        BOUNDS.set(Some(bounds));
        bounds
    })
}

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
pub use linux::{ask_for_bounds, call_on};

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
mod linux {
    use super::Bounds;
    use std::mem::MaybeUninit;

    /// Empty if the system does not say.
    #[cold]
    pub fn ask_for_bounds() -> Bounds {
        let (mut attributes, mut low, mut size) = (MaybeUninit::uninit(), std::ptr::null_mut(), 0);
        // SAFETY: the first call initialises the attributes, if it succeeds.
        unsafe {
            if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
                libc::pthread_attr_getstack(attributes.as_ptr(), &raw mut low, &raw mut size);
                libc::pthread_attr_destroy(attributes.as_mut_ptr());
            }
        }
        Bounds { low: low.addr(), high: low.addr() + size }
    }

    /// Calls `body` with the stack pointer at `top`. Unwinding passes through, a thread's forced
    /// unwinding included, which the crates for this job turn into an abort.
    ///
    /// # Safety
    /// `top` must be the aligned end of unused memory that is large enough for `body`.
    pub unsafe fn call_on(top: usize, mut body: &mut dyn FnMut()) {
        extern "C-unwind" fn run(body: &mut &mut dyn FnMut()) {
            body();
        }
        // SAFETY: the caller's promise.
        unsafe { switch(&mut body, run, top) }
    }

    #[unsafe(naked)]
    unsafe extern "C-unwind" fn switch(
        body: &mut &mut dyn FnMut(),
        run: extern "C-unwind" fn(&mut &mut dyn FnMut()),
        top: usize,
    ) {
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
}

/// Elsewhere a thread is taken to have room for every level of nesting.
#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
fn ask_for_bounds() -> Bounds {
    Bounds { low: 0, high: usize::MAX }
}

/// Does nothing, which the caller reports as a lack of memory.
///
/// # Safety
/// Nothing is needed.
#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
pub unsafe fn call_on(_top: usize, _body: &mut dyn FnMut()) {}
