//! The processor time that compiling takes, on whichever thread.
//!
//! The wall clock would count the time for which a compiler thread waits for a core. The processor's clock takes a
//! system call to read, so only a state that wants a report has meters.

use perilune_engine::thread_time;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

thread_local! {
    /// Some meter is counting this thread's time.
    static IS_METERED: Cell<bool> = const { Cell::new(false) };
}

/// What one state's compiling has cost, including code that was never installed.
#[derive(Default)]
pub struct Costs {
    pub own_thread: Meter,
    pub other_threads: Meter,
}

/// A sum of processor time, in nanoseconds. Its clones share it.
#[derive(Clone, Default)]
pub struct Meter(Arc<AtomicU64>);

impl Meter {
    /// Counts this thread's time until the result is dropped, unless another meter is counting it already.
    pub fn start(&self) -> Option<Metering> {
        let is_free = !IS_METERED.replace(true);
        is_free.then(|| Metering { meter: self.clone(), started: thread_time() })
    }

    pub fn total(&self) -> Duration {
        Duration::from_nanos(self.0.load(Relaxed))
    }
}

/// A meter that is running.
pub struct Metering {
    meter: Meter,
    started: Duration,
}

impl Drop for Metering {
    fn drop(&mut self) {
        self.meter.0.fetch_add(thread_time().saturating_sub(self.started).as_nanos() as u64, Relaxed);
        IS_METERED.set(false);
    }
}
