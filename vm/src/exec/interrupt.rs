//! Serving the [`Signals`]: stops, steps, samples, collections and time slices.

use crate::{Result, Signals, Status, Stop, Throw, Vm};

/// What was running when a sample was asked for.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[allow(missing_docs)]
pub enum Activity {
    Interpreter,
    Compiled,
    Library,
    Collector,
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

    /// Raises the stop in force, or the error of Ctrl-C.
    pub fn check_interrupts(&mut self) -> Result<()> {
        self.check_stop()?;
        if !self.signals.take(Signals::KEYBOARD) {
            return Ok(());
        }
        if let Some(pass_on) = self.on_keyboard_interrupt {
            pass_on(self);
        }
        Err(self.throw_message(Status::Runtime, b"interrupted!"))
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
        if self.exec.counts_steps {
            self.steps_left -= steps;
            if self.steps_left < 0 {
                self.run_out_of_steps();
            }
        }
    }

    /// Serves the raised signals. It is a safe point: everything live must be below the top.
    #[cold]
    pub fn serve_signals(&mut self, activity: Activity) -> Result<(), Throw> {
        self.take_sample(activity);
        self.check_interrupts()?;
        self.review_hook_signals();
        if self.signals.take(Signals::RESERVE_USED) {
            self.collect_in_emergency();
            self.allocate_slowly(2 * perilune_gc::MAX_SMALL)?;
        }
        self.collect_if_due();
        self.check_stop()?;
        if self.signals.take(Signals::SLICE)
            && let Some(on_end) = self.contexts.slice.on_end
        {
            return on_end(self);
        }
        Ok(())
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

    /// Whether steps are counted.
    pub fn counts_steps(&self) -> bool {
        self.exec.counts_steps
    }
}
