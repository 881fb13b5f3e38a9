//! Limits that belong to one call, and what that call has used.
//!
//! Such a call runs in *turns*: one for a plain call, and one for each poll of a task. A turn narrows the
//! counters of the call that it is in, and when it ends gives them back, less what it has spent. So
//! turns nest, and an inner one can never spend what an outer one does not have.

use super::{Budget, until};
use crate::{Error, ErrorKind, Result, State};
use perilune_vm::Stop;
use perilune_vm::gc::Ceiling;
use std::time::{Duration, Instant};

/// The limits of one call; see [`State::with_limits`]. The default has none.
///
/// ```
/// use std::time::Duration;
///
/// let free_plan = perilune::Limits::default().time(Duration::from_millis(5)).memory(1 << 20);
/// # let mut lua = perilune::Lua::new()?;
/// let (result, _) = lua.with_limits(free_plan, |lua| lua.load("while true do end").exec());
/// assert!(result.is_err());
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub struct Limits {
    steps: Option<u64>,
    time: Option<Duration>,
    memory: Option<usize>,
}

impl Limits {
    /// No limits of its own, so that a call has the state's.
    ///
    /// ```
    /// const SMALL: perilune::Limits = perilune::Limits::new().memory(1 << 20);
    /// assert_ne!(SMALL, perilune::Limits::default());
    /// ```
    pub const fn new() -> Self {
        Self { steps: None, time: None, memory: None }
    }

    /// Allows this many steps, in place of the state's [step limit](crate::Builder::step_limit). The
    /// state must [count them](crate::Builder::count_steps).
    ///
    /// ```
    /// let mut lua = perilune::Lua::builder().step_limit(10).build()?;
    /// let generous = perilune::Limits::default().steps(1000);
    /// lua.with_limits(generous, |lua| lua.load("for i = 1, 500 do end").exec()).0?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[must_use]
    pub const fn steps(self, steps: u64) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// Allows this much time, in place of the state's [time limit](crate::Builder::time_limit).
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let brief = perilune::Limits::default().time(std::time::Duration::from_millis(5));
    /// assert!(lua.with_limits(brief, |lua| lua.load("while true do end").exec()).0.is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[must_use]
    pub const fn time(self, time: Duration) -> Self {
        Self { time: Some(time), ..self }
    }

    /// Lets the state grow by this many bytes. Its own [memory limit](crate::Builder::memory_limit)
    /// holds as well.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let small = perilune::Limits::default().memory(1 << 20);
    /// assert!(lua.with_limits(small, |lua| lua.load("big = ('x'):rep(1 << 21)").exec()).0.is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[must_use]
    pub const fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }
}

/// What a call has used.
///
/// ```
/// let mut lua = perilune::Lua::builder().count_steps().build()?;
/// let (_, usage) = lua.with_limits(Default::default(), |lua| lua.load("x = ('x'):rep(1e6)").exec());
/// assert!(usage.steps > Some(0) && usage.peak_memory >= 1_000_000);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
#[non_exhaustive]
pub struct Usage {
    /// The steps, if the state [counts them](crate::Builder::count_steps).
    pub steps: Option<u64>,
    /// The wall-clock time for which it ran. A task's waiting is not part of it.
    pub time: Duration,
    /// The most bytes by which it had grown the state, garbage that was not yet collected included.
    pub peak_memory: usize,
}

/// What is kept of a call between its turns.
#[derive(Clone, Copy)]
pub(crate) struct Account {
    /// What is left of the state's limits. They apply where the call has none of its own.
    budget: Budget,
    pub limits: Limits,
    pub usage: Usage,
    /// How far its turns have grown the state.
    growth: usize,
    /// The least size of the state at the start of a turn.
    floor: usize,
}

impl Account {
    pub fn new(lua: &State, budget: Budget, limits: Limits) -> Self {
        let usage = Usage { steps: lua.vm.counts_steps().then_some(0), ..Usage::default() };
        Self { budget, limits, usage, growth: 0, floor: usize::MAX }
    }

    fn steps_left(&self) -> Option<i64> {
        let left = i128::from(self.limits.steps?) - i128::from(self.usage.steps.unwrap_or(0));
        Some(i64::try_from(left).unwrap_or(i64::MAX))
    }

    /// The size of the state without the call's part.
    ///
    /// Memory has no owner, so garbage that the call has made may be freed in the turn of another. What
    /// the call is charged therefore never exceeds the growth of the whole state since it began.
    fn base(&mut self, size: usize) -> usize {
        self.floor = self.floor.min(size);
        size - self.growth.min(size - self.floor)
    }
}

/// A turn in progress, with what it has replaced. It ends even in a panic.
struct Turn<'a> {
    lua: &'a mut State,
    account: &'a mut Account,
    began: Instant,
    steps_given: i64,
    outer_steps: i64,
    outer_deadline: Option<Instant>,
    base: usize,
    outer_peak: usize,
    outer_ceiling: Option<Ceiling>,
    /// Whether its own ceiling is nearer than any other bound on memory.
    has_ceiling: bool,
}

impl<'a> Turn<'a> {
    fn begin(lua: &'a mut State, account: &'a mut Account) -> Result<Self> {
        lua.start_spending()?;
        lua.pay_for_work();
        lua.check_stop()?;
        let outer_steps = lua.vm.steps_remaining();
        let steps_given = account.steps_left().map_or(outer_steps, |left| left.min(outer_steps));
        lua.vm.set_steps_remaining(steps_given);

        let size = lua.vm.heap.counted();
        let base = account.base(size);
        let outer_peak = std::mem::replace(&mut lua.host_mut().meter.peak_memory, size);
        let outer_ceiling = lua.vm.heap.ceiling();
        let ceiling = account
            .limits
            .memory
            .map(|allowance| Ceiling { bytes: base.saturating_add(allowance), allowance })
            .filter(|ceiling| ceiling.bytes.saturating_sub(size) < lua.vm.heap.headroom());
        if ceiling.is_some() {
            lua.set_ceiling(ceiling);
        }

        let time = account.limits.time.map(|time| time.saturating_sub(account.usage.time));
        let outer_deadline = time.and_then(|_| lua.clear_alarm());
        let turn = Self {
            lua,
            account,
            began: Instant::now(),
            steps_given,
            outer_steps,
            outer_deadline,
            base,
            outer_peak,
            outer_ceiling,
            has_ceiling: ceiling.is_some(),
        };
        if let Some(time) = time {
            turn.lua.set_alarm(outer_deadline.map_or(time, |deadline| time.min(until(deadline))))?;
        }
        Ok(turn)
    }

    fn settle_steps(&mut self) {
        let vm = &mut self.lua.vm;
        let spent = self.steps_given.saturating_sub(vm.steps_remaining()).max(0);
        if let Some(steps) = &mut self.account.usage.steps {
            *steps = steps.saturating_add(spent.unsigned_abs());
        }
        vm.set_steps_remaining(self.outer_steps.saturating_sub(spent));
        if self.steps_given < self.outer_steps {
            vm.signals.withdraw(Stop::Steps);
            vm.count_steps(0);
        }
    }

    fn settle_time(&mut self) {
        self.account.usage.time += self.began.elapsed();
        if self.account.limits.time.is_some() {
            self.lua.clear_alarm();
            self.lua.vm.signals.withdraw(Stop::Time);
            // An alarm whose time has passed rings at once. One that cannot be set must not lift the limit.
            if self.outer_deadline.is_some_and(|deadline| self.lua.set_alarm(until(deadline)).is_err()) {
                self.lua.vm.signals.stop(Stop::Time);
            }
        }
    }

    fn settle_memory(&mut self) {
        self.lua.note_peak_memory();
        let peak = self.lua.host().meter.peak_memory;
        self.lua.host_mut().meter.peak_memory = peak.max(self.outer_peak);
        let usage = &mut self.account.usage;
        usage.peak_memory = usage.peak_memory.max(peak.saturating_sub(self.base));
        self.account.growth = self.lua.vm.heap.counted().saturating_sub(self.base);
        if self.has_ceiling {
            self.lua.set_ceiling(self.outer_ceiling);
            self.lua.vm.signals.withdraw(Stop::Memory);
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.settle_steps();
        self.settle_time();
        self.settle_memory();
    }
}

impl State {
    /// Runs `body` as one call with limits of its own, and tells what it has used, whether or not it fails.
    ///
    /// Within another call, as in a callback, the limits of that call hold too and it pays for this one.
    /// A stop by the inner limits ends only the inner call.
    ///
    /// ```
    /// use perilune::{ErrorKind, Limits, Lua, Stop};
    ///
    /// let mut lua = Lua::builder().count_steps().build()?;
    /// let spin = lua.load("while true do end").into_function()?;
    /// let (result, usage) = lua.with_limits(Limits::default().steps(100), |lua| spin.call::<()>(lua, ()));
    /// assert_eq!(result.unwrap_err().kind(), ErrorKind::Stopped(Stop::Steps));
    /// assert_eq!(usage.steps, Some(101));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn with_limits<T>(
        &mut self,
        limits: Limits,
        body: impl FnOnce(&mut State) -> Result<T>,
    ) -> (Result<T>, Usage) {
        let mut account = Account::new(self, self.host().meter.per_call, limits);
        let result = self.take_turn(&mut account, body);
        (result, account.usage)
    }

    /// Runs `body` as one turn of the call that `account` belongs to.
    pub(crate) fn take_turn<T>(
        &mut self,
        account: &mut Account,
        body: impl FnOnce(&mut State) -> Result<T>,
    ) -> Result<T> {
        let Limits { steps, time, .. } = account.limits;
        if steps.is_some() {
            self.check_counts_steps()?;
        }
        self.host_mut().meter.is_budgeted |= steps.is_some() || time.is_some();
        let mut rest = Budget {
            steps: account.budget.steps.filter(|_| steps.is_none()),
            time: account.budget.time.filter(|_| time.is_none()),
        };
        let result = self.open_call(Some(&mut rest), |lua| {
            let turn = Turn::begin(lua, account)?;
            let result = body(turn.lua);
            turn.lua.pay_for_work();
            let result = turn.lua.check_stop().and(result);
            let is_full = turn.has_ceiling && turn.lua.vm.signals.has_stop(Stop::Memory);
            drop(turn);
            if is_full {
                // What the call has left behind would otherwise be taken for room by the next one.
                lua.vm.collect_in_emergency();
            }
            result
        });
        // The turn has lifted the stop of its own limits, which would otherwise have done this.
        if result.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Stopped(_)))
            && !self.is_in_call()
        {
            self.cancel_workers();
        }
        account.budget =
            Budget { steps: rest.steps.or(account.budget.steps), time: rest.time.or(account.budget.time) };
        result
    }

    pub(crate) fn check_counts_steps(&self) -> Result<()> {
        if self.vm.counts_steps() {
            return Ok(());
        }
        Err(Error::with_text(ErrorKind::Configuration, "the state was built without a step limit"))
    }

    /// The size falls only in a collection, so looking before each one finds the peak.
    pub(crate) fn note_peak_memory(&mut self) {
        let size = self.vm.heap.counted();
        let peak = &mut self.host_mut().meter.peak_memory;
        *peak = size.max(*peak);
    }

    fn set_ceiling(&mut self, ceiling: Option<Ceiling>) {
        self.vm.heap.set_ceiling(ceiling);
        self.follow_memory_bounds();
    }
}
