//! Time slices: having a busy task give the executor its turn.
//!
//! The end of a slice raises a signal, by an alarm or by the count of steps. Both tiers poll for that as
//! for any other, and serving it suspends the task's fiber. So a script sees nothing of it.

use crate::{Result, State};
use perilune_engine::Alarm;
use perilune_vm::{self as vm, Signals, Vm};
use std::time::Duration;

/// A shorter slice could end before the task has done anything in it.
const SHORTEST: Duration = Duration::from_micros(20);

/// How long a task runs before it gives the executor its turn.
///
/// ```
/// use perilune::{Lua, TimeSlice};
/// use std::task::{Context, Waker};
///
/// let mut lua = Lua::builder().time_slice(TimeSlice::Steps(1000)).build()?;
/// let mut task = lua.load("while true do end").into_function()?.start::<()>(&mut lua, ())?;
/// assert!(task.poll(&mut lua, &mut Context::from_waker(Waker::noop())).is_pending());
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[non_exhaustive]
pub enum TimeSlice {
    /// This much wall-clock time, at least 20 µs, and then until the engine's timer thread has woken.
    Time(Duration),
    /// This many steps, which ends each slice at the same place in every run. The state must
    /// [count them](crate::Builder::count_steps).
    Steps(u64),
}

#[derive(Default)]
pub(crate) struct Slicing {
    /// What new tasks are given.
    pub per_task: Option<TimeSlice>,
    /// That of the running task.
    current: Option<TimeSlice>,
    /// Its slice has ended where it could not be suspended.
    is_overdue: bool,
    alarm: Option<Alarm>,
}

fn end_slice(vm: &mut Vm) -> vm::Result<()> {
    let lua = State::of(vm);
    if !lua.try_suspend()? {
        // Beneath a callback it is tried again when that returns, and anywhere else after another slice.
        lua.host_mut().tasks.slicing.is_overdue = true;
        lua.arm_slice().map_err(|error| lua.raise(error))?;
    }
    Ok(())
}

impl State {
    /// Changes or removes the [time slice](crate::Builder::time_slice) of the tasks that are started later.
    /// It fails for a slice in steps if the state does not count them.
    ///
    /// ```
    /// # use perilune::TimeSlice;
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_time_slice(Some(TimeSlice::Time(std::time::Duration::from_micros(200))))?;
    /// assert!(lua.set_time_slice(Some(TimeSlice::Steps(1000))).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_time_slice(&mut self, slice: Option<TimeSlice>) -> Result<()> {
        self.check_slice(slice)?;
        self.host_mut().tasks.slicing.per_task = slice;
        Ok(())
    }

    fn check_slice(&self, slice: Option<TimeSlice>) -> Result<()> {
        if matches!(slice, Some(TimeSlice::Steps(_))) { self.check_counts_steps() } else { Ok(()) }
    }

    /// Runs `body`, which runs a task, with a fresh `slice`.
    pub(crate) fn in_slice<T>(
        &mut self,
        slice: Option<TimeSlice>,
        body: impl FnOnce(&mut State) -> Result<T>,
    ) -> Result<T> {
        struct Restore<'a>(&'a mut State, Option<TimeSlice>);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                // The outer task is in a callback that has polled this one, which has taken its time.
                let _ = self.0.switch_slice(self.1);
                self.0.host_mut().tasks.slicing.is_overdue = self.1.is_some();
            }
        }
        let outer = self.host().tasks.slicing.current;
        if slice.is_none() && outer.is_none() {
            return body(self);
        }
        self.check_slice(slice)?;
        let restore = Restore(self, outer);
        restore.0.switch_slice(slice)?;
        body(restore.0)
    }

    fn switch_slice(&mut self, slice: Option<TimeSlice>) -> Result<()> {
        let slicing = &mut self.host_mut().tasks.slicing;
        slicing.current = slice;
        slicing.is_overdue = false;
        if let Some(alarm) = &mut slicing.alarm {
            alarm.clear();
        }
        self.vm.set_steps_in_slice(None);
        self.vm.signals.take(Signals::SLICE);
        self.vm.contexts.slice.on_end = Some(end_slice);
        self.arm_slice()
    }

    fn arm_slice(&mut self) -> Result<()> {
        match self.host().tasks.slicing.current {
            None => {}
            // The signal is raised by the step that finds none left.
            Some(TimeSlice::Steps(steps)) => {
                self.vm.set_steps_in_slice(Some(i64::try_from(steps.saturating_sub(1)).unwrap_or(i64::MAX)));
            }
            Some(TimeSlice::Time(time)) => {
                let mut alarm = self.host_mut().tasks.slicing.alarm.take().unwrap_or_else(|| {
                    let signals = self.vm.signals.clone();
                    self.vm.engine.precise_alarm(move || signals.raise(Signals::SLICE))
                });
                alarm.set(time.max(SHORTEST)).map_err(super::budget::no_timer)?;
                self.host_mut().tasks.slicing.alarm = Some(alarm);
            }
        }
        Ok(())
    }

    /// The running task can be suspended again, or soon will be.
    pub(super) fn end_overdue_slice(&self) {
        if self.host().tasks.slicing.is_overdue {
            self.vm.signals.raise(Signals::SLICE);
        }
    }
}
