//! Time slices that are counted in steps.
//!
//! Both tiers count one word down, and leave their loops when it falls below zero. So during a slice
//! [`Vm::steps_left`] holds only the steps up to its end, and the rest of the budget waits in reserve.

use crate::{Result, Signals, Stop, Vm};

/// The slice of the running call.
#[derive(Default)]
pub struct Slice {
    /// Serves [`Signals::SLICE`], at a safe point. It may suspend the running fiber.
    pub on_end: Option<fn(&mut Vm) -> Result<()>>,
    /// What will remain of the budget when the slice ends. It is negative if the budget ends first.
    end: Option<i64>,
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
        if self.steps_left < 0 {
            self.signals.stop(Stop::Steps);
        }
    }
}
