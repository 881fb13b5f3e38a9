//! Ctrl-C. While Lua code runs, the first raises "interrupted!" and the second ends the process.

use crate::{system, termination};
use perilune::InterruptHandle;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static STATE: OnceLock<InterruptHandle> = OnceLock::new();
static WAS_PRESSED: AtomicBool = AtomicBool::new(false);

extern "C" fn on_interrupt(_: std::ffi::c_int) {
    WAS_PRESSED.store(true, Relaxed);
    if let Some(state) = STATE.get() {
        state.keyboard_interrupt();
    }
    termination::restore_interrupt();
}

/// Whether Ctrl-C has interrupted Lua code since this was last asked.
pub fn take_press() -> bool {
    WAS_PRESSED.swap(false, Relaxed)
}

/// Runs `body` with Ctrl-C going to `state`, the process's only one.
pub fn interruptible<T>(state: InterruptHandle, body: impl FnOnce() -> T) -> T {
    let state = STATE.get_or_init(|| state);
    // SAFETY: the handler only touches atomics and makes a system call.
    unsafe { system::set_interrupt_handler(on_interrupt) };
    let result = body();
    termination::restore_interrupt();
    state.withdraw();
    result
}
