//! Panics that have nowhere to go.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs the host's code where a panic must not unwind, and no caller can be told of one. The panic
/// hook has reported it by the time that it is discarded.
pub fn discarding_panics(body: impl FnOnce()) {
    let Err(payload) = catch_unwind(AssertUnwindSafe(body)) else { return };
    // A payload is the host's value too, so its `Drop` may panic. The payload of that panic is
    // leaked, since the chain need never end.
    if let Err(next) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        std::mem::forget(next);
    }
}
