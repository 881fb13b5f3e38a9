//! Lets the system's unwinder pass compiled frames, as it must when a host cancels or ends a thread
//! inside a script, so that the host's destructors run.
//!
//! Telling the unwinder of all code at all times would slow every C++ exception in the process. But
//! the unwinding of a thread runs each frame's cleanup as it reaches that frame. So every runtime
//! function that may be unwound holds a [`UnwindGuard`], which tells the unwinder just in time.

use crate::Jit;
use crate::code::{Code, Slot};

/// Dropped only by unwinding.
struct UnwindGuard<'a>(&'a Jit);

impl Drop for UnwindGuard<'_> {
    #[cold]
    #[inline(never)]
    fn drop(&mut self) {
        let Ok(slots) = self.0.slots.try_borrow() else { return };
        for slot in slots.iter() {
            if let Slot::Ready(code) = slot {
                show_to_unwinder(code);
            }
        }
    }
}

/// Tells the unwinder of some code, unless it has been told.
pub fn show_to_unwinder(code: &Code) {
    if let Some(unwinding) = &code.unwinding {
        // SAFETY: a `Code` holds both, and drops the table first.
        unsafe { unwinding.register(code.memory.address()) };
    }
}

/// Runs `body`, which compiled code has called and which may run the host's code.
#[inline(always)]
pub(super) fn unwindable<T>(jit: &Jit, body: impl FnOnce() -> T) -> T {
    let guard = UnwindGuard(jit);
    let result = body();
    std::mem::forget(guard);
    result
}
