//! Lets libFuzzer save the input that has overflowed a native stack.
//!
//! Its handler needs another stack to run on, and it counts on a sanitizer to provide one. Without
//! that the kernel ends the process at once, and the input is lost.

/// An alternate stack for the signal handlers of one thread, until it is dropped.
pub struct SignalStack {
    /// None if the thread had one already. The pointer keeps this on its thread.
    #[cfg(unix)]
    memory: Option<*mut [std::mem::MaybeUninit<u8>]>,
}

#[cfg(not(unix))]
impl SignalStack {
    /// Does nothing: there are no signals here.
    pub fn install() -> Self {
        Self {}
    }
}

#[cfg(unix)]
impl SignalStack {
    const SIZE: usize = 256 << 10;

    /// Also has segmentation faults handled there. libFuzzer keeps that choice when it sets its handler.
    pub fn install() -> Self {
        use std::ptr::{null, null_mut};
        // SAFETY: zeros are valid for both structures. The handler stays the same, and the memory is
        // freed only once the kernel has been told to forget it.
        unsafe {
            let mut stack: libc::stack_t = std::mem::zeroed();
            libc::sigaltstack(null(), &raw mut stack);
            if stack.ss_flags & libc::SS_DISABLE == 0 {
                return Self { memory: None };
            }
            let memory = Box::into_raw(Box::<[u8]>::new_uninit_slice(Self::SIZE));
            let stack = libc::stack_t { ss_sp: memory.cast(), ss_flags: 0, ss_size: Self::SIZE };
            libc::sigaltstack(&raw const stack, null_mut());

            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(libc::SIGSEGV, null(), &raw mut action);
            action.sa_flags |= libc::SA_ONSTACK;
            libc::sigaction(libc::SIGSEGV, &raw const action, null_mut());
            Self { memory: Some(memory) }
        }
    }
}

#[cfg(unix)]
impl Drop for SignalStack {
    fn drop(&mut self) {
        let Some(memory) = self.memory else { return };
        let none =
            libc::stack_t { ss_sp: std::ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: Self::SIZE };
        // SAFETY: this is the thread that installed the memory, which came from a box.
        unsafe {
            libc::sigaltstack(&raw const none, std::ptr::null_mut());
            drop(Box::from_raw(memory));
        }
    }
}
