//! The word that both tiers poll at back edges and calls, and what its bits ask for.

use crate::thread::flag;
use crate::{Result, Status, Thread, Throw, Vm};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Why a script was stopped. Nothing in Lua can catch a stop.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Stop {
    /// The step budget is spent.
    Steps,
    /// The time is up.
    Time,
    /// The memory limit was reached.
    Memory,
    /// The host asked.
    Interrupt,
    /// A host function panicked.
    Panic,
}

const STOPS: [(Stop, &str); 5] = [
    (Stop::Steps, "step limit exceeded"),
    (Stop::Time, "time limit exceeded"),
    (Stop::Memory, "memory limit exceeded"),
    (Stop::Interrupt, "interrupted by the host"),
    (Stop::Panic, "panic in a host function"),
];

/// What was running when a sample was asked for.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[allow(missing_docs)]
pub enum Activity {
    Interpreter,
    Compiled,
    Library,
    Collector,
}

/// Two words of a frame. They are stale if it was being pushed, so they are only for comparing.
#[derive(Clone, Copy)]
pub struct TopFrame {
    /// The slot that identifies it.
    pub func: u32,
    /// The address of a Lua frame's next instruction, as last saved.
    pub pc: usize,
}

impl Thread {
    /// Makes the top frame's return a poll for samples, at no cost to other returns: a watermark
    /// that is not the collector's only sends it down the slow path. A signal handler may call this.
    pub fn sample_on_return(self) -> TopFrame {
        let frame = self.frame();
        frame.set(flag::WATERMARK);
        TopFrame { func: frame.func.get(), pc: frame.pc.get().addr() }
    }
}

/// Requests to a running state. Any thread or signal handler may raise one.
#[derive(Default)]
#[repr(transparent)]
pub struct Signals(AtomicU32);

impl Signals {
    /// The collector wants to run.
    pub const COLLECT: u32 = 1;
    /// The current thread may have a hook.
    pub const HOOKS: u32 = 1 << 1;
    /// Ctrl-C: raise "interrupted!" once.
    pub const KEYBOARD: u32 = 1 << 2;
    /// The profiler wants a sample.
    pub const SAMPLE: u32 = 1 << 3;
    /// Compiled code was refused memory, and went on with some that it should not have had.
    pub const OVERDRAWN: u32 = 1 << 4;
    const FIRST_STOP: u32 = 8;
    const STOPS: u32 = 0xff << Self::FIRST_STOP;

    /// The bits that are raised.
    #[inline(always)]
    pub fn pending(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// Raises `bits`.
    #[inline]
    pub fn raise(&self, bits: u32) {
        if self.pending() & bits != bits {
            self.0.fetch_or(bits, Relaxed);
        }
    }

    /// Lowers `bits`, and tells whether any was raised.
    #[inline]
    pub fn take(&self, bits: u32) -> bool {
        self.pending() & bits != 0 && self.0.fetch_and(!bits, Relaxed) & bits != 0
    }

    /// Stops the script at its next poll, and at every poll until [`Signals::clear_stop`].
    pub fn stop(&self, stop: Stop) {
        self.raise(1 << (Self::FIRST_STOP + stop as u32));
    }

    /// Lets the state run again.
    pub fn clear_stop(&self) {
        self.take(Self::STOPS);
    }

    /// Withdraws one stop, and leaves any other in force.
    pub fn withdraw(&self, stop: Stop) {
        self.take(1 << (Self::FIRST_STOP + stop as u32));
    }

    /// Whether a stop is in force.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.pending() & Self::STOPS != 0
    }

    fn stop_entry(&self) -> Option<(Stop, &'static str)> {
        STOPS.get(((self.pending() & Self::STOPS) >> Self::FIRST_STOP).trailing_zeros() as usize).copied()
    }
}

/// What one poll by a library loop costs in steps.
const STEPS_PER_POLL: i64 = 100;

impl Vm {
    /// The stop in force, if any.
    #[inline]
    pub fn stopped(&self) -> Option<Stop> {
        self.signals.stop_entry().map(|(stop, _)| stop)
    }

    /// Raises the stop in force, if any.
    #[inline]
    pub fn check_stop(&mut self) -> Result<()> {
        match self.signals.stop_entry() {
            Some((_, message)) => Err(self.throw_message(Status::Stopped, message.as_bytes())),
            None => Ok(()),
        }
    }

    /// For library loops, every few thousand iterations: counts steps and raises a stop. It does
    /// not collect.
    #[inline]
    pub fn poll_limits(&mut self) -> Result<()> {
        self.count_steps(STEPS_PER_POLL);
        self.check_stop()
    }

    /// Spends steps, if there is a budget. A step is a backward jump or the start of a Lua function.
    #[inline]
    pub fn count_steps(&mut self, steps: i64) {
        if self.counts_steps {
            self.steps_left -= steps;
            if self.steps_left < 0 {
                self.signals.stop(Stop::Steps);
            }
        }
    }

    /// Serves the raised signals. It is a safe point: everything live must be below the top.
    #[cold]
    pub fn serve_signals(&mut self, activity: Activity) -> Result<(), Throw> {
        self.take_sample(activity);
        self.check_stop()?;
        if self.signals.take(Signals::KEYBOARD) {
            return Err(self.throw_message(Status::Runtime, b"interrupted!"));
        }
        if self.thread.hook.get().mask == 0 {
            self.signals.take(Signals::HOOKS);
        }
        if self.signals.take(Signals::OVERDRAWN) {
            self.collect_in_emergency();
            self.allocate_slowly(2 * perilune_gc::MAX_SMALL)?;
        }
        self.collect_if_due();
        self.check_stop()
    }

    /// Gives the profiler its sample, if it has asked for one.
    #[inline]
    pub fn take_sample(&mut self, activity: Activity) {
        if self.signals.take(Signals::SAMPLE)
            && let Some(sampler) = self.sampler
        {
            sampler(self, activity);
        }
    }
}
