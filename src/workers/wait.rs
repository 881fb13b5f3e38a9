//! Blocking a thread until an operation can go ahead.

use super::family::Member;
use crate::state::until;
use perilune_vm::{Result, Vm};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// How often a blocked state looks at its signals, which a signal handler raises without waking anybody.
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// A worker is woken for everything but its time limit, and there may be many of them.
const WORKER_POLL_INTERVAL: Duration = Duration::from_millis(200);

/// No lock here is held across work that can panic half way, so poison is ignored.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The threads that wait for one kind of change. Each lists itself before it looks, and whoever makes the change
/// wakes them afterwards, so none sleeps through it.
#[derive(Default)]
pub struct Waiters(Mutex<Vec<Thread>>);

impl Waiters {
    pub fn wake_all(&self) {
        for thread in lock(&self.0).drain(..) {
            thread.unpark();
        }
    }

    fn enter(&self, thread: &Thread) {
        lock(&self.0).push(thread.clone());
    }

    fn leave(&self, thread: &Thread) {
        lock(&self.0).retain(|waiting| waiting.id() != thread.id());
    }
}

/// When the timeout in argument `n`, in seconds, will have passed. Without one, or with one beyond the clock's
/// range, that is never.
pub fn opt_deadline(vm: &mut Vm, n: usize) -> Result<Option<Instant>> {
    if vm.arg(n).is_nil() {
        return Ok(None);
    }
    let seconds = vm.check_float(n)?;
    vm.arg_check(seconds >= 0.0, n, "timeout must be zero or more")?;
    Ok(Duration::try_from_secs_f64(seconds).ok().and_then(|time| Instant::now().checked_add(time)))
}

/// Repeats `attempt` whenever one of `lists` is woken, until it gives something. None at the deadline.
pub fn wait_for<T>(
    vm: &mut Vm,
    lists: &[&Waiters],
    deadline: Option<Instant>,
    mut attempt: impl FnMut() -> Option<T>,
) -> Result<Option<T>> {
    if let Some(done) = attempt() {
        return Ok(Some(done));
    }
    let member = Member::of(vm);
    let interval = if member.is_worker.get() { WORKER_POLL_INTERVAL } else { POLL_INTERVAL };
    let thread = thread::current();
    loop {
        // What the host's state waits for may be the work of a worker that a limit has stopped.
        if let Some(stop) = member.take_reached_limit() {
            vm.signals.stop(stop);
        }
        vm.check_interrupts()?;
        let left = deadline.map_or(interval, until);
        for list in lists {
            list.enter(&thread);
        }
        let done = attempt();
        if done.is_none() {
            thread::park_timeout(left.min(interval));
        }
        for list in lists {
            list.leave(&thread);
        }
        if done.is_some() || left.is_zero() {
            return Ok(done);
        }
    }
}
