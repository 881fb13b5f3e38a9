//! One budget of steps and time for each call that the host makes.
//!
//! One method of the API can run Lua code many times: finalizers while it converts arguments, then
//! a function, then metamethods while it converts results. So the method opens a *call*, and all
//! that happens until it ends shares a budget. A stop stays in force until then, so that nothing
//! within can swallow it. Opening a call within another, or beneath Lua code, does nothing.
//!
//! Most calls only read a table, and starting the clock would cost more than they do. So a budget
//! starts to be spent only when something is about to run that may take long.

use crate::{Error, ErrorKind, Result, State, Stop};
use perilune_engine::Alarm;
use perilune_vm::{self as vm, Vm};
use std::time::{Duration, Instant};

/// The time that is left before `deadline`; zero once it has passed.
pub(crate) fn until(deadline: Instant) -> Duration {
    deadline.saturating_duration_since(Instant::now())
}

/// What a call may spend.
#[derive(Clone, Copy, Default, Debug)]
pub(crate) struct Budget {
    pub steps: Option<i64>,
    pub time: Option<Duration>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// No call is open. Lua code may be running all the same, if there was no budget to give it.
    #[default]
    Idle,
    /// A call is open, and has not started to spend.
    Open,
    /// The VM is counting the call's steps, and the alarm is set for its time.
    Spending,
}

#[derive(Default)]
pub(crate) struct Meter {
    /// What each call is given.
    pub per_call: Budget,
    /// Whether there has ever been a budget of either kind.
    pub is_budgeted: bool,
    phase: Phase,
    /// What the open call has left, if it is a part of a longer one.
    rest: Option<Budget>,
    alarm: Option<Alarm>,
    /// The greatest size of the state that has been seen in the current turn of a call.
    pub peak_memory: usize,
}

pub(super) fn no_timer(error: std::io::Error) -> Error {
    Error::with_text(ErrorKind::Memory, format_args!("cannot start the timer thread: {error}"))
}

/// Ends the call that it opened, even in a panic.
struct Call<'a> {
    lua: &'a mut State,
    /// False within another call, and once this one has ended.
    is_open: bool,
    /// For a call that is made in parts: where what is left goes.
    rest: Option<&'a mut Budget>,
}

impl<'a> Call<'a> {
    #[inline(always)]
    fn open(lua: &'a mut State, rest: Option<&'a mut Budget>) -> Self {
        let is_open = !lua.is_in_call();
        if is_open {
            let meter = &mut lua.host_mut().meter;
            meter.rest = rest.as_deref().copied();
            // Without a budget there are no counters to start.
            meter.phase = if meter.is_budgeted { Phase::Open } else { Phase::Spending };
        }
        Self { lua, is_open, rest }
    }

    /// Fails with the stop that is in force, and lifts it.
    #[inline(always)]
    fn end(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.is_open) {
            return Ok(());
        }
        match std::mem::take(&mut self.lua.host_mut().meter.phase) {
            Phase::Spending => self.lua.stop_counters(self.rest.take()),
            _ => Ok(()),
        }
    }
}

impl Drop for Call<'_> {
    #[inline]
    fn drop(&mut self) {
        // If it is still open there is a panic, which says more than a stop would.
        let _ = self.end();
    }
}

impl State {
    /// Whether what the host does now is part of something that it has begun already.
    #[inline]
    pub(crate) fn is_in_call(&self) -> bool {
        self.host().meter.phase != Phase::Idle || self.vm.nesting() > 0
    }

    /// Runs `body` as one call. Without a budget there is nothing to share, and this costs a test.
    #[inline(always)]
    pub(crate) fn one_call<T>(&mut self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        if self.host().meter.is_budgeted {
            std::hint::cold_path();
            return self.one_call_out_of_line(body);
        }
        body(self)
    }

    /// As [`State::one_call`], for a `body` that is sure to run Lua code. It starts to spend at once.
    #[inline(always)]
    pub(crate) fn running_code<T>(&mut self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        if self.host().meter.is_budgeted {
            std::hint::cold_path();
            return self.one_call_out_of_line(|lua| lua.start_spending().and_then(|()| body(lua)));
        }
        body(self)
    }

    /// As [`State::one_call`], for a path that is seldom taken.
    #[inline(never)]
    pub(crate) fn one_call_out_of_line<T>(
        &mut self,
        body: impl FnOnce(&mut State) -> Result<T>,
    ) -> Result<T> {
        self.open_call(None, body)
    }

    /// Runs `body` as one call, or as a part of one that has `rest` left to spend.
    #[inline(always)]
    pub(crate) fn open_call<T>(
        &mut self,
        rest: Option<&mut Budget>,
        body: impl FnOnce(&mut State) -> Result<T>,
    ) -> Result<T> {
        let mut call = Call::open(self, rest);
        let result = body(call.lua);
        call.end()?;
        result
    }

    /// Starts to count the open call's steps and time, unless that has been done.
    #[inline]
    pub(crate) fn start_spending(&mut self) -> Result<()> {
        if self.host().meter.phase == Phase::Open { self.start_counters() } else { Ok(()) }
    }

    #[inline(never)]
    fn start_counters(&mut self) -> Result<()> {
        let budget = self.host().meter.rest.unwrap_or(self.host().meter.per_call);
        self.vm.set_steps_remaining(budget.steps.unwrap_or(i64::MAX));
        self.vm.pace_for_call();
        self.host().costs.forget_work();
        self.host_mut().meter.phase = Phase::Spending;
        let Some(time) = budget.time else { return Ok(()) };
        // Nothing may run without the timer, so whatever comes next must try again.
        self.set_alarm(time).inspect_err(|_| self.host_mut().meter.phase = Phase::Open)
    }

    /// Has the call stopped after `time`.
    pub(super) fn set_alarm(&mut self, time: Duration) -> Result<()> {
        if self.host().meter.alarm.is_none() {
            let signals = self.vm.signals.clone();
            self.host_mut().meter.alarm = Some(self.vm.engine.alarm(move || signals.stop(vm::Stop::Time)));
        }
        self.host_mut().meter.alarm.as_mut().expect("just made").set(time).map_err(no_timer)
    }

    /// Gives the deadline that the alarm was set for.
    pub(super) fn clear_alarm(&mut self) -> Option<Instant> {
        self.host_mut().meter.alarm.as_mut().and_then(Alarm::clear)
    }

    /// When the time of the running call will be up.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.host().meter.alarm.as_ref().and_then(Alarm::deadline)
    }

    /// What the running call has left.
    #[cfg(feature = "async")]
    pub(crate) fn budget_left(&self) -> Budget {
        Budget {
            steps: self.vm.counts_steps().then(|| self.vm.steps_remaining()),
            time: self.deadline().map(until),
        }
    }

    /// Leaves what has not been spent in `rest`, and fails with the stop that is in force.
    #[inline(never)]
    fn stop_counters(&mut self, rest: Option<&mut Budget>) -> Result<()> {
        self.pay_for_work();
        let deadline = self.clear_alarm();
        if let Some(rest) = rest {
            rest.steps = rest.steps.map(|_| self.vm.steps_remaining());
            if let Some(deadline) = deadline {
                rest.time = Some(until(deadline));
            }
        }
        self.check_stop()
    }

    /// Runs `body`, which may run Lua code, within [`State::running_code`]. It fails if a stop is in
    /// force before or afterwards.
    #[inline(always)]
    pub(crate) fn run_limited<T>(&mut self, body: impl FnOnce(&mut Vm) -> T) -> Result<T> {
        debug_assert!(self.host().meter.phase != Phase::Open);
        self.check_stop()?;
        #[cfg(feature = "async")]
        let fiber = self.bar_suspension();
        let result = body(&mut self.vm);
        #[cfg(feature = "async")]
        if let Some(fiber) = fiber {
            self.lift_bar(fiber);
        }
        self.forget_caught_error();
        self.check_stop().map(|()| result)
    }

    /// Fails with the stop that is in force. Outside a call that lifts it, and is a safe point.
    #[inline(always)]
    pub(crate) fn check_stop(&mut self) -> Result<()> {
        if self.vm.signals.is_stopped() { Err(self.recover_from_stop()) } else { Ok(()) }
    }

    #[cold]
    fn recover_from_stop(&mut self) -> Error {
        let error = self.take_stop();
        if error.kind() == ErrorKind::Stopped(Stop::Memory) && !self.is_in_call() {
            self.vm.collect_in_emergency();
        }
        error
    }

    /// The error for the stop that is in force. Outside a call this lifts it.
    #[cold]
    pub(crate) fn take_stop(&self) -> Error {
        let stop = match self.vm.stopped() {
            Some(vm::Stop::Steps) => Stop::Steps,
            Some(vm::Stop::Time) => Stop::Time,
            Some(vm::Stop::Memory) => Stop::Memory,
            _ => Stop::Interrupt,
        };
        if !self.is_in_call() {
            self.vm.signals.clear_stop();
            self.cancel_workers();
        }
        Error::stopped(stop)
    }
}
