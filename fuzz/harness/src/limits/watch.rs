//! Runs work on a thread of its own, and notices when it passes a bound although it never returns.

use crate::system::{MemoryGauge, SignalStack, ThreadClock};
use std::io::Write;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

/// The least that the manual asks of a host.
const STACK_SIZE: usize = 2 << 20;
const SAMPLING_INTERVAL: Duration = Duration::from_millis(5);
/// What work that has passed a bound may still take to come to an end.
const GRACE: Usage = Usage { time: Duration::from_millis(500), memory: 256 << 20 };
/// What work under a sanitizer may take, whatever its bound.
const SANITIZED_MEMORY: usize = 1 << 30;

/// Processor time, and growth of resident memory in bytes.
#[derive(Clone, Copy, Default, Debug)]
pub struct Usage {
    pub time: Duration,
    pub memory: usize,
}

impl Usage {
    /// Says which part of `bound` this has passed.
    fn excess(self, bound: Usage) -> Option<String> {
        if self.memory > bound.memory {
            Some(format!(
                "memory grew by {} MB, and the bound is {} MB",
                self.memory >> 20,
                bound.memory >> 20
            ))
        } else if self.time > bound.time {
            Some(format!("it ran for {:?}, and the bound is {:?}", self.time, bound.time))
        } else {
            None
        }
    }
}

/// When to step in.
pub struct Bounds {
    /// Past this the work is interrupted, and that is no fault.
    pub patience: Usage,
    /// Past this it has failed.
    pub most: Usage,
}

/// Gives the result of `work`, or says which bound it passed. `interrupt` asks it to end.
///
/// No thread can be ended from outside. So if the work has failed and still goes on, this prints the
/// failure after `label` and ends the process, with the status 1.
pub fn watch<T: Send>(
    label: &str,
    bounds: &Bounds,
    interrupt: impl Fn(),
    work: impl FnOnce() -> T + Send,
) -> Result<T, String> {
    let gauge = MemoryGauge::start().expect("measuring needs Linux's /proc");
    let memory = if gauge.is_sanitized { SANITIZED_MEMORY } else { bounds.most.memory };
    let most = Usage { memory, ..bounds.most };
    let last = Usage { time: most.time + GRACE.time, memory: most.memory + GRACE.memory };
    let (sender, receiver) = channel();
    let measured_work = move || {
        let _signal_stack = SignalStack::install();
        sender.send(ThreadClock::of_this_thread()).expect("the watcher is waiting");
        // The sender is dropped as this returns or unwinds, which wakes the watcher.
        work()
    };
    thread::scope(|scope| {
        let worker = thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, measured_work);
        let worker = worker.expect("a thread for the script");
        let clock = receiver.recv().expect("the worker has started").expect("measuring needs Linux's /proc");
        let mut used = Usage::default();
        let mut is_running = true;
        while is_running {
            is_running = matches!(receiver.recv_timeout(SAMPLING_INTERVAL), Err(RecvTimeoutError::Timeout));
            used.time = clock.read().unwrap_or(used.time);
            used.memory = gauge.growth().expect("the process has a status").max(used.memory);
            if used.excess(bounds.patience).or(used.excess(most)).is_some() {
                interrupt();
            }
            if is_running && used.excess(last).is_some() {
                give_up(label, &used.excess(most).expect("the last bound is beyond this one"));
            }
        }
        let result = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        used.excess(most).map_or(Ok(result), Err)
    })
}

fn give_up(label: &str, failure: &str) -> ! {
    // Unlike `println`, this is not held back by a test's runner. There is no one to tell if it fails.
    let _ = writeln!(std::io::stdout(), "{label}: {failure}; it could not be stopped");
    std::process::exit(1)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::hint::black_box;
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use super::*;

    const BOUND: Usage = Usage { time: Duration::from_millis(500), memory: 32 << 20 };

    fn watched(patience: Usage, work: impl FnOnce(&AtomicBool) + Send) -> Result<(), String> {
        let is_interrupted = AtomicBool::new(false);
        let interrupt = || is_interrupted.store(true, Relaxed);
        watch("work", &Bounds { patience, most: BOUND }, interrupt, || work(&is_interrupted))
    }

    fn spin(is_interrupted: &AtomicBool) {
        while !is_interrupted.load(Relaxed) {}
    }

    fn touch(megabytes: usize) {
        black_box(vec![1u8; megabytes << 20]);
    }

    /// One test, since memory is measured for the whole process.
    #[test]
    fn processor_time_and_peak_memory_are_held_to_their_bounds() {
        assert!(watched(BOUND, spin).is_err_and(|failure| failure.starts_with("it ran for")));
        assert_eq!(watched(Usage { time: Duration::ZERO, ..BOUND }, spin), Ok(()));
        assert_eq!(watched(BOUND, |_| thread::sleep(BOUND.time * 2)), Ok(()));
        assert!(watched(BOUND, |_| touch(64)).is_err_and(|failure| failure.starts_with("memory grew")));
        assert_eq!(watched(BOUND, |_| touch(8)), Ok(()));
    }
}
