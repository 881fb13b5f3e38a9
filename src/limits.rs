//! Limits on steps, time and memory, and interrupts.

use crate::watchdog::Watchdog;
use crate::{Error, ErrorKind, Result, State, Stop};
use perilune_vm::{self as vm, Signals, Vm};
use std::sync::Arc;
use std::time::Duration;

/// What a call may spend.
#[derive(Clone, Copy, Default, Debug)]
pub(crate) struct Budget {
    steps: Option<i64>,
    time: Option<Duration>,
}

#[derive(Default)]
pub(crate) struct Limits {
    /// What each outermost call is given.
    pub per_call: Budget,
    /// For a call that is made in parts: what the next part is given, and afterwards has left.
    pub carried: Option<Budget>,
    /// Whether there is a budget of either kind.
    is_budgeted: bool,
    watchdog: Option<Watchdog>,
}

/// Stops a state from another thread or from a signal handler.
///
/// ```
/// use perilune::{ErrorKind, Lua, Stop};
///
/// let mut lua = Lua::new()?;
/// let handle = lua.interrupt_handle();
/// std::thread::spawn(move || handle.interrupt());
/// let error = lua.load("while true do end").exec().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Stopped(Stop::Interrupt));
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone)]
pub struct InterruptHandle(Arc<Signals>);

impl InterruptHandle {
    /// Stops the call that is running, or else the next one. Lua code cannot catch this.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.interrupt_handle().interrupt();
    /// assert!(lua.load("x = 1").exec().is_err());
    /// assert!(lua.load("x = 1").exec().is_ok());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn interrupt(&self) {
        self.0.stop(vm::Stop::Interrupt);
    }

    /// Raises the ordinary error "interrupted!" once, as Ctrl-C does. `pcall` catches it.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.interrupt_handle().keyboard_interrupt();
    /// let error = lua.load("while true do end").exec().unwrap_err();
    /// assert!(error.to_string().ends_with("interrupted!"));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn keyboard_interrupt(&self) {
        self.0.raise(Signals::KEYBOARD);
    }

    /// Withdraws the interrupts of both kinds that have not taken effect.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let handle = lua.interrupt_handle();
    /// handle.interrupt();
    /// handle.withdraw();
    /// lua.load("x = 1").exec()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn withdraw(&self) {
        self.0.withdraw(vm::Stop::Interrupt);
        self.0.take(Signals::KEYBOARD);
    }
}

impl std::fmt::Debug for InterruptHandle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("InterruptHandle").finish_non_exhaustive()
    }
}

impl State {
    /// A handle by which another thread can stop this state.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.interrupt_handle().interrupt();
    /// assert!(lua.load("while true do end").exec().is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn interrupt_handle(&self) -> InterruptHandle {
        InterruptHandle(self.vm.signals.clone())
    }

    /// Changes or removes the [memory limit](crate::Builder::memory_limit).
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_memory_limit(Some(1 << 20));
    /// assert!(lua.load("return ('x'):rep(1 << 21)").exec().is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_memory_limit(&mut self, bytes: Option<usize>) {
        self.vm.heap.set_limit(bytes.unwrap_or(usize::MAX));
        self.vm.stops_at_memory_limit = bytes.is_some();
        self.vm.schedule_collection();
    }

    /// Changes or removes the [time limit](crate::Builder::time_limit), from the next call on.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_time_limit(Some(std::time::Duration::from_millis(10)));
    /// assert!(lua.load("while true do end").exec().is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_time_limit(&mut self, time: Option<Duration>) {
        let limits = &mut self.host_mut().limits;
        limits.per_call.time = time;
        limits.is_budgeted |= time.is_some();
    }

    /// Changes or removes the [step limit](crate::Builder::step_limit), from the next call on.
    ///
    /// It fails if the state was built without one, since such a state does not count steps.
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().step_limit(10).build()?;
    /// lua.set_step_limit(Some(1000))?;
    /// lua.load("for i = 1, 500 do end").exec()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_step_limit(&mut self, steps: Option<u64>) -> Result<()> {
        if steps.is_some() && !self.vm.counts_steps() {
            return Err(Error::with_text(
                ErrorKind::Configuration,
                "the state was built without a step limit",
            ));
        }
        let limits = &mut self.host_mut().limits;
        limits.per_call.steps = steps.map(|steps| i64::try_from(steps).unwrap_or(i64::MAX));
        limits.is_budgeted |= steps.is_some();
        Ok(())
    }

    /// Runs `body`, and fails if a stop is in force before or after it. The outermost call starts
    /// with a full budget, and lifts the stop when it ends.
    #[inline(always)]
    pub(crate) fn run_limited<T>(&mut self, body: impl FnOnce(&mut Vm) -> T) -> Result<T> {
        let is_budgeted = self.host().limits.is_budgeted && self.vm.nesting() == 0;
        if self.vm.signals.is_stopped() {
            return Err(self.stop_error());
        } else if is_budgeted {
            self.start_budget()?;
        }
        let result = body(&mut self.vm);
        if is_budgeted {
            self.end_budget();
        }
        if self.vm.signals.is_stopped() { Err(self.stop_error()) } else { Ok(result) }
    }

    #[inline(never)]
    fn start_budget(&mut self) -> Result<()> {
        let limits = &self.host().limits;
        let budget = limits.carried.unwrap_or(limits.per_call);
        self.vm.steps_left = budget.steps.unwrap_or(i64::MAX);
        let Some(time) = budget.time else { return Ok(()) };
        let watchdog = match self.host_mut().limits.watchdog.take() {
            Some(watchdog) => watchdog,
            None => Watchdog::new(self.vm.signals.clone()),
        };
        self.host_mut().limits.watchdog.insert(watchdog).start(time).map_err(|error| {
            Error::with_text(ErrorKind::Memory, format_args!("cannot start the timer thread: {error}"))
        })
    }

    #[inline(never)]
    fn end_budget(&mut self) {
        let steps_left = self.vm.steps_left;
        let limits = &mut self.host_mut().limits;
        let deadline = limits.watchdog.as_mut().and_then(Watchdog::stop);
        if let Some(carried) = &mut limits.carried {
            carried.steps = carried.steps.map(|_| steps_left);
            carried.time =
                deadline.map(|deadline| deadline.saturating_duration_since(std::time::Instant::now()));
        }
    }

    #[cold]
    fn stop_error(&mut self) -> Error {
        let stop = match self.vm.stopped() {
            Some(vm::Stop::Steps) => Stop::Steps,
            Some(vm::Stop::Time) => Stop::Time,
            Some(vm::Stop::Memory) => Stop::Memory,
            _ => Stop::Interrupt,
        };
        if self.vm.nesting() == 0 {
            self.vm.signals.clear_stop();
            if stop == Stop::Memory {
                self.vm.collect_in_emergency();
            }
        }
        Error::stopped(stop)
    }
}
