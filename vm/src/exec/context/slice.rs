//! Time slices that are counted in steps.
//!
//! Both tiers count one word down, and leave their loops when it falls below zero. So during a slice
//! [`Vm::steps_left`] holds only the steps up to its end, and the rest of the budget waits in reserve.
//!
//! States that share one budget each take a few steps at a time from a *pool*.

use crate::{Result, Signals, Stop, Vm};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

/// A state takes this share of a pool at a time, up to this many steps. So little is left idle with the others.
const LEASE_SHARE: i64 = 64;
const MAX_LEASE: i64 = 1 << 16;

/// The slice of the running call.
#[derive(Default)]
pub struct Slice {
    /// Serves [`Signals::SLICE`], at a safe point. It may suspend the running fiber.
    pub on_end: Option<fn(&mut Vm) -> Result<()>>,
    /// What will remain of the budget when the slice ends. It is negative if the budget ends first.
    end: Option<i64>,
    /// Where more steps come from when the budget is spent.
    pub pool: Option<Arc<AtomicI64>>,
}

impl Slice {
    fn reserve(&self) -> i64 {
        self.end.map_or(0, |end| end.max(0))
    }
}

impl Vm {
    /// The steps until the script is stopped.
    pub fn steps_remaining(&self) -> i64 {
        self.steps_left + self.contexts.slice.reserve()
    }

    /// Replaces the budget. The slice still ends when it would have.
    pub fn set_steps_remaining(&mut self, remaining: i64) {
        self.divide_steps(remaining, self.steps_in_slice());
    }

    /// The steps until the slice ends, if it is counted in steps.
    pub fn steps_in_slice(&self) -> Option<i64> {
        self.contexts.slice.end.map(|end| self.steps_remaining().saturating_sub(end).max(0))
    }

    /// Has [`Signals::SLICE`] raised after so many more steps, or not at all.
    pub fn set_steps_in_slice(&mut self, steps: Option<i64>) {
        self.divide_steps(self.steps_remaining(), steps);
    }

    fn divide_steps(&mut self, remaining: i64, in_slice: Option<i64>) {
        self.contexts.slice.end = in_slice.map(|steps| remaining.saturating_sub(steps));
        self.steps_left = remaining - self.contexts.slice.reserve();
    }

    /// [`Vm::steps_left`] has fallen below zero.
    #[cold]
    pub(crate) fn run_out_of_steps(&mut self) {
        if self.contexts.slice.reserve() > 0 {
            self.set_steps_in_slice(None);
            self.signals.raise(Signals::SLICE);
        }
        if let Some(pool) = self.contexts.slice.pool.as_ref().filter(|_| self.steps_left < 0) {
            let lease = |left: i64| ((left / LEASE_SHARE).min(MAX_LEASE) - self.steps_left).min(left);
            let left = pool.update(SeqCst, SeqCst, |left| left - lease(left));
            self.steps_left += lease(left);
        }
        if self.steps_left < 0 {
            self.signals.stop(Stop::Steps);
        }
    }

    /// Gives the pool, if there is one, the steps that have been taken from it and not spent.
    pub fn return_steps(&mut self) {
        if let Some(pool) = self.contexts.slice.pool.as_ref().filter(|_| self.steps_left > 0) {
            pool.fetch_add(std::mem::take(&mut self.steps_left), SeqCst);
        }
    }
}
