//! The word that both tiers poll at back edges and calls, and what its bits ask for.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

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
    /// The host is ending a suspended fiber, and will close its variables afterwards.
    Cancel,
}

/// Each stop with its message, in the order of their bits.
const STOP_MESSAGES: [(Stop, &str); 6] = [
    (Stop::Steps, "step limit exceeded"),
    (Stop::Time, "time limit exceeded"),
    (Stop::Memory, "memory limit exceeded"),
    (Stop::Interrupt, "interrupted by the host"),
    (Stop::Panic, "panic in a host function"),
    (Stop::Cancel, "the task was cancelled"),
];

/// Requests to a running state. Any thread or signal handler may raise one.
///
/// A poll is a plain load. Raising a bit releases and acting on it acquires, so that a host which learns of a
/// stop also sees what was written before the stop was asked for.
#[derive(Default)]
#[repr(transparent)]
pub struct Signals(AtomicU32);

impl Signals {
    /// The collector wants to run.
    pub const COLLECT: u32 = 1;
    /// The current thread may have a hook that only the interpreter can serve.
    pub const EXACT_HOOK: u32 = 1 << 1;
    /// Ctrl-C: raise "interrupted!" once.
    pub const KEYBOARD: u32 = 1 << 2;
    /// The profiler wants a sample.
    pub const SAMPLE: u32 = 1 << 3;
    /// An allocation that could not fail has drawn on the heap's reserve.
    pub const RESERVE_USED: u32 = 1 << 4;
    /// The current thread may have a hook that compiled code can count for.
    pub const COUNT_HOOK: u32 = 1 << 5;
    /// The time slice is over.
    pub const SLICE: u32 = 1 << 6;
    /// Either kind of hook.
    pub const HOOKS: u32 = Self::EXACT_HOOK | Self::COUNT_HOOK;
    const FIRST_STOP: u32 = 8;
    const STOPS: u32 = 0xff << Self::FIRST_STOP;

    const fn bit_of(stop: Stop) -> u32 {
        1 << (Self::FIRST_STOP + stop as u32)
    }

    /// The bits that are raised.
    #[inline(always)]
    pub fn pending(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// Raises `bits`.
    #[inline]
    pub fn raise(&self, bits: u32) {
        if self.pending() & bits != bits {
            self.0.fetch_or(bits, Release);
        }
    }

    /// Lowers `bits`, and tells whether any was raised.
    #[inline]
    pub fn take(&self, bits: u32) -> bool {
        self.pending() & bits != 0 && self.0.fetch_and(!bits, Acquire) & bits != 0
    }

    /// Stops the script at its next poll, and at every poll until [`Signals::clear_stop`].
    pub fn stop(&self, stop: Stop) {
        self.raise(Self::bit_of(stop));
    }

    /// Lets the state run again.
    pub fn clear_stop(&self) {
        self.take(Self::STOPS);
    }

    /// Withdraws one stop, and leaves any other in force.
    pub fn withdraw(&self, stop: Stop) {
        self.take(Self::bit_of(stop));
    }

    /// Whether this stop is among those in force.
    pub fn has_stop(&self, stop: Stop) -> bool {
        self.pending() & Self::bit_of(stop) != 0
    }

    /// Whether a stop is in force.
    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.pending() & Self::STOPS != 0
    }

    /// The first of the stops in force, and its message.
    #[inline]
    pub(crate) fn stop_entry(&self) -> Option<(Stop, &'static str)> {
        let stops = (self.0.load(Acquire) & Self::STOPS) >> Self::FIRST_STOP;
        STOP_MESSAGES.get(stops.trailing_zeros() as usize).copied()
    }
}
