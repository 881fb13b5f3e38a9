//! Setting limits on steps, time and memory, and interrupts.

use crate::{Result, State};
use perilune_vm::{self as vm, Signals};
use std::sync::Arc;
use std::time::Duration;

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
        self.vm.schedule_collection();
        self.follow_memory_bounds();
    }

    /// The heap's limit or its ceiling has changed.
    pub(super) fn follow_memory_bounds(&mut self) {
        let allowance = self.vm.heap.ceiling().map(|ceiling| ceiling.allowance);
        let least = self.vm.heap.limit().into_iter().chain(allowance).min();
        self.vm.stops_at_memory_limit = least.is_some();
        self.host_mut().costs.most_copied = least.unwrap_or(usize::MAX);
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
        let meter = &mut self.host_mut().meter;
        meter.per_call.time = time;
        meter.is_budgeted |= time.is_some();
    }

    /// Changes or removes the [step limit](crate::Builder::step_limit), from the next call on.
    ///
    /// It fails unless the state was built with one, or to [count steps](crate::Builder::count_steps).
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().step_limit(10).build()?;
    /// lua.set_step_limit(Some(1000))?;
    /// lua.load("for i = 1, 500 do end").exec()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_step_limit(&mut self, steps: Option<u64>) -> Result<()> {
        if steps.is_some() {
            self.check_counts_steps()?;
        }
        let meter = &mut self.host_mut().meter;
        meter.per_call.steps = steps.map(|steps| i64::try_from(steps).unwrap_or(i64::MAX));
        meter.is_budgeted |= steps.is_some();
        Ok(())
    }
}
