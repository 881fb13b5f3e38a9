//! Ctrl-C. While Lua code runs, the first raises "interrupted!" and the second ends the process.

use perilune::InterruptHandle;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

static STATE: OnceLock<InterruptHandle> = OnceLock::new();
static WAS_PRESSED: AtomicBool = AtomicBool::new(false);

extern "C" fn on_interrupt(_: libc::c_int) {
    WAS_PRESSED.store(true, Relaxed);
    STATE.get().inspect(|state| state.keyboard_interrupt());
}

/// Whether Ctrl-C has interrupted Lua code since this was last asked.
pub fn take_press() -> bool {
    WAS_PRESSED.swap(false, Relaxed)
}

fn set_action(handler: libc::sighandler_t) {
    // SAFETY: zeros are an action with an empty mask, and the handler only touches atomics.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler, libc::SA_RESETHAND);
        libc::sigaction(libc::SIGINT, &action, std::ptr::null_mut());
    }
}

/// Runs `body` with Ctrl-C going to `state`, the process's only one.
pub fn interruptible<T>(state: InterruptHandle, body: impl FnOnce() -> T) -> T {
    let state = STATE.get_or_init(|| state);
    set_action(on_interrupt as *const () as libc::sighandler_t);
    let result = body();
    set_action(libc::SIG_DFL);
    state.withdraw();
    result
}
