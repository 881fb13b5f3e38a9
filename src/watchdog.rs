//! The thread that stops a state when its time is up.
//!
//! A call only writes its deadline into one atomic word. The thread naps for no longer than the
//! shortest time that a call has been given, so it seldom needs waking, and it ends after a second
//! in which it has seen no call.

use perilune_vm::{Signals, Stop};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// Values of the word that are not deadlines: there is no thread, or it is to end.
const NO_THREAD: u64 = u64::MAX;
/// No call is running.
const IDLE: u64 = u64::MAX - 1;
/// The thread is raising the stop, and the call must wait for that before it lifts it.
const FIRING: u64 = u64::MAX - 2;
const LATEST: u64 = u64::MAX / 4;

const LINGER: Duration = Duration::from_secs(1);
const SHORTEST_NAP: Duration = Duration::from_millis(1);
const STACK_SIZE: usize = 64 << 10;

struct Shared {
    /// Nanoseconds after `epoch`, or one of the constants.
    deadline: AtomicU64,
    /// The longest nap, in nanoseconds.
    nap: AtomicU64,
    epoch: Instant,
    signals: Arc<Signals>,
}

pub(crate) struct Watchdog {
    shared: Arc<Shared>,
    thread: Option<Thread>,
    /// The deadline of the running call.
    deadline: Option<u64>,
}

fn nanoseconds(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(LATEST).min(LATEST)
}

impl Watchdog {
    pub fn new(signals: Arc<Signals>) -> Self {
        let (deadline, nap) = (AtomicU64::new(NO_THREAD), AtomicU64::new(nanoseconds(LINGER)));
        let shared = Arc::new(Shared { deadline, nap, epoch: Instant::now(), signals });
        Self { shared, thread: None, deadline: None }
    }

    /// Has the state stopped once `time` has passed.
    pub fn start(&mut self, time: Duration) -> std::io::Result<()> {
        let shared = &self.shared;
        let deadline = nanoseconds(shared.epoch.elapsed()) + nanoseconds(time);
        let nap = nanoseconds(time.max(SHORTEST_NAP));
        let is_sooner = nap < shared.nap.load(SeqCst);
        if is_sooner {
            shared.nap.store(nap, SeqCst);
        }
        if shared.deadline.swap(deadline, SeqCst) == NO_THREAD {
            let own = shared.clone();
            let builder = thread::Builder::new().name("perilune-timer".into()).stack_size(STACK_SIZE);
            let spawned = builder.spawn(move || own.watch());
            self.thread =
                Some(spawned.inspect_err(|_| shared.deadline.store(NO_THREAD, SeqCst))?.thread().clone());
        } else if is_sooner {
            self.wake();
        }
        if time.is_zero() {
            self.shared.signals.stop(Stop::Time);
        }
        self.deadline = Some(deadline);
        Ok(())
    }

    /// Ends the watch, if there is one, and gives its deadline. No stop is raised afterwards.
    pub fn stop(&mut self) -> Option<Instant> {
        let deadline = self.deadline.take()?;
        while self.shared.deadline.compare_exchange(deadline, IDLE, SeqCst, SeqCst) == Err(FIRING) {
            thread::yield_now();
        }
        Some(self.shared.epoch + Duration::from_nanos(deadline))
    }

    fn wake(&self) {
        self.thread.as_ref().inspect(|thread| thread.unpark());
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.stop();
        self.shared.deadline.store(NO_THREAD, SeqCst);
        self.wake();
    }
}

impl Shared {
    fn watch(&self) {
        let mut last_call = Instant::now();
        let replace = |old, new| self.deadline.compare_exchange(old, new, SeqCst, SeqCst).is_ok();
        loop {
            let (mut nap, now) = (self.nap.load(SeqCst), nanoseconds(self.epoch.elapsed()));
            match self.deadline.load(SeqCst) {
                NO_THREAD => return,
                IDLE if last_call.elapsed() >= LINGER && replace(IDLE, NO_THREAD) => return,
                IDLE => {}
                deadline if deadline > now => (nap, last_call) = (nap.min(deadline - now), Instant::now()),
                deadline if replace(deadline, FIRING) => {
                    self.signals.stop(Stop::Time);
                    self.deadline.store(IDLE, SeqCst);
                    last_call = Instant::now();
                }
                _ => continue,
            }
            thread::park_timeout(Duration::from_nanos(nap));
        }
    }
}
