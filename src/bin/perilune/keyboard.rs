//! Ctrl-C. While Lua code runs, the first raises "interrupted!" and the second ends the process.

use perilune::InterruptHandle;
use std::sync::OnceLock;

static STATE: OnceLock<InterruptHandle> = OnceLock::new();

extern "C" fn on_interrupt(_: libc::c_int) {
    STATE.get().inspect(|state| state.keyboard_interrupt());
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
