//! One thread that keeps the time for every state.
//!
//! A host may make millions of short calls a second, each with a time limit that it never reaches. So
//! setting an alarm only writes its deadline into an atomic word. The thread has an *appointment* with
//! each alarm that is in use, at which it reads that word. It rings the alarm if the deadline has passed,
//! and makes the next appointment if it has not. Only a deadline that comes before the appointment, or
//! that finds none, takes the lock.

use crate::fork::{PerProcess, Process};
use crate::threads::{ThreadSlot, lock, wait};
use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

/// Nanoseconds since the timer was made.
type Time = u64;

/// No deadline, or no appointment.
const NEVER: Time = Time::MAX;
/// In place of a deadline: the thread is ringing the alarm.
const RINGING: Time = Time::MAX - 1;
/// Durations are cut to this, which is over a century, so that sums stay clear of those two.
const LONGEST: Time = Time::MAX / 4;

/// The thread sleeps at least this long, so that it keeps many appointments each time that it wakes.
pub(crate) const SHORTEST_SLEEP: Time = 1_000_000;
/// The same for the sake of a precise alarm.
pub(crate) const PRECISE_SLEEP: Time = 20_000;
const STACK_SIZE: usize = 64 << 10;

fn nanoseconds(duration: Duration) -> Time {
    Time::try_from(duration.as_nanos()).unwrap_or(LONGEST).min(LONGEST)
}

#[derive(Clone, Copy)]
struct Clock {
    epoch: Instant,
    idle_time: Time,
}

impl Clock {
    fn now(self) -> Time {
        nanoseconds(self.epoch.elapsed())
    }
}

/// The part of an alarm that the thread sees.
struct Bell {
    deadline: AtomicU64,
    /// Changed only under the lock.
    appointment: AtomicU64,
    /// How long the thread may sleep through its deadline.
    slack: Time,
    ring: Box<dyn Fn() + Send + Sync>,
}

#[derive(Default)]
struct Schedule {
    /// By time, and then by the bell's address.
    appointments: BTreeMap<(Time, usize), Arc<Bell>>,
    thread: ThreadSlot,
    /// When the thread will wake of its own accord.
    wakes_at: Time,
    is_closing: bool,
}

impl Schedule {
    fn cancel(&mut self, bell: &Arc<Bell>) {
        let time = bell.appointment.swap(NEVER, SeqCst);
        self.appointments.remove(&(time, Arc::as_ptr(bell).addr()));
    }

    /// A distant deadline gets an earlier appointment, which finds out whether the alarm is still in use.
    fn book(&mut self, bell: &Arc<Bell>, deadline: Time, now: Time, clock: Clock) -> Time {
        let time = deadline.min(now + clock.idle_time);
        self.cancel(bell);
        bell.appointment.store(time, SeqCst);
        self.appointments.insert((time, Arc::as_ptr(bell).addr()), bell.clone());
        time
    }

    fn first_appointment(&self) -> Option<(Time, &Arc<Bell>)> {
        self.appointments.first_key_value().map(|(&(time, _), bell)| (time, bell))
    }

    /// When the thread must wake, if it has any appointment.
    fn next_waking(&self, now: Time) -> Option<Time> {
        let mut waking = None;
        for (&(time, _), bell) in &self.appointments {
            if waking.is_some_and(|waking| waking <= time) {
                break;
            }
            waking = Some(time.max(now + bell.slack).min(waking.unwrap_or(NEVER)));
        }
        waking
    }

    /// The appointment is withdrawn before the deadline is read, and `Alarm::set` does the converse. So
    /// a new deadline is either read here, or finds that it has no appointment.
    fn keep_appointment(&mut self, bell: &Arc<Bell>, now: Time, clock: Clock) {
        self.cancel(bell);
        let deadline = bell.deadline.load(SeqCst);
        if deadline == NEVER {
            return;
        }
        if deadline > now {
            self.book(bell, deadline, now, clock);
        } else if bell.deadline.compare_exchange(deadline, RINGING, SeqCst, SeqCst).is_ok() {
            (bell.ring)();
            bell.deadline.store(NEVER, SeqCst);
        }
    }
}

/// What the threads of one process share.
#[derive(Default)]
struct Shared {
    schedule: Mutex<Schedule>,
    has_changed: Condvar,
}

impl Shared {
    fn keep_time(&self, clock: Clock) {
        let mut schedule = lock(&self.schedule);
        let mut last_use = clock.now();
        while !schedule.is_closing {
            let now = clock.now();
            while let Some((_, bell)) = schedule.first_appointment().filter(|&(time, _)| time <= now) {
                let bell = bell.clone();
                schedule.keep_appointment(&bell, now, clock);
                last_use = now;
            }
            let next = schedule.next_waking(now).unwrap_or(last_use + clock.idle_time);
            if next <= now {
                break;
            }
            schedule.wakes_at = next;
            schedule = wait(&self.has_changed, schedule, Duration::from_nanos(next - now));
        }
        schedule.thread.retire();
    }
}

pub(crate) struct Timer {
    shared: PerProcess<Arc<Shared>>,
    clock: Clock,
}

impl Timer {
    pub fn new(idle_time: Duration) -> Self {
        let idle_time = nanoseconds(idle_time).max(SHORTEST_SLEEP);
        Self { shared: PerProcess::new(), clock: Clock { epoch: Instant::now(), idle_time } }
    }

    #[cold]
    fn book(&self, bell: &Arc<Bell>, deadline: Time, now: Time) -> io::Result<()> {
        let shared = self.shared.get();
        let mut schedule = lock(&shared.schedule);
        if !schedule.thread.is_running() {
            let own = shared.clone();
            let clock = self.clock;
            schedule.thread.start("perilune-timer", STACK_SIZE, move || own.keep_time(clock))?;
        }
        if schedule.book(bell, deadline, now, self.clock) + bell.slack < schedule.wakes_at {
            shared.has_changed.notify_one();
        }
        Ok(())
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        let Some(shared) = self.shared.existing() else { return };
        let mut schedule = lock(&shared.schedule);
        schedule.is_closing = true;
        let mut thread = schedule.thread.take();
        drop(schedule);
        shared.has_changed.notify_one();
        thread.join();
    }
}

/// Rings when the time that it was set for has passed: up to about a millisecond late, or if it is precise,
/// as soon as the system wakes the thread.
///
/// A fork silences it in the child until it is set again.
pub struct Alarm {
    timer: Arc<Timer>,
    bell: Arc<Bell>,
    /// What it is set for, whether or not it has rung.
    deadline: Option<Time>,
    /// Where its appointment was made.
    process: Process,
}

impl Alarm {
    pub(crate) fn new(timer: Arc<Timer>, slack: Time, ring: Box<dyn Fn() + Send + Sync>) -> Self {
        let bell = Bell { deadline: AtomicU64::new(NEVER), appointment: AtomicU64::new(NEVER), slack, ring };
        Self { timer, bell: Arc::new(bell), deadline: None, process: Process::current() }
    }

    /// Sets it for `time` from now, in place of any earlier setting. For no time it rings at once. It
    /// fails, and stays clear, if the thread cannot be started.
    pub fn set(&mut self, time: Duration) -> io::Result<()> {
        self.clear();
        if !self.process.is_current() {
            self.process = Process::current();
            self.bell.appointment.store(NEVER, SeqCst);
        }
        let now = self.timer.clock.now();
        let deadline = now + nanoseconds(time);
        self.deadline = Some(deadline);
        if time.is_zero() {
            (self.bell.ring)();
            return Ok(());
        }
        self.bell.deadline.store(deadline, SeqCst);
        if deadline >= self.bell.appointment.load(SeqCst) {
            return Ok(());
        }
        self.timer.book(&self.bell, deadline, now).inspect_err(|_| {
            self.clear();
        })
    }

    /// Gives the deadline, if it was set. It does not ring after this.
    pub fn clear(&mut self) -> Option<Instant> {
        let instant = self.deadline();
        let deadline = self.deadline.take()?;
        // The caller is about to undo what the ringing does, so one that has begun must end first.
        while self.bell.deadline.compare_exchange(deadline, NEVER, SeqCst, SeqCst) == Err(RINGING)
            && self.process.is_current()
        {
            std::thread::yield_now();
        }
        instant
    }

    /// What it is set for, whether or not it has rung.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline.map(|deadline| self.timer.clock.epoch + Duration::from_nanos(deadline))
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        self.clear();
        if let Some(shared) = self.timer.shared.existing() {
            lock(&shared.schedule).cancel(&self.bell);
        }
    }
}
