//! Calls that can wait for the host's futures.
//!
//! A task is a coroutine that makes a protected call. So an error closes the task's variables on its
//! way out, as in any other call from the host, and their handlers can still wait.
//!
//! | File | Holds |
//! |---|---|
//! | `progress` | one poll |
//! | `waiting`, `methods` | async functions, and async members of userdata |
//! | `loan`, `shared` | how futures get at the state |
//! | `closing` | the end of a task that is dropped |

mod closing;
mod loan;
mod methods;
mod progress;
mod shared;
mod waiting;

pub use shared::AsyncLua;

use crate::state::{Account, DESCRIBE, callback};
use crate::{FromLuaMulti, Function, IntoLuaMulti, Limits, Lua, Result, State, Thread, TimeSlice, Usage};
use perilune_vm::{self as vm, Builtin, MULTI, Status, Vm};
use progress::Progress;
use std::marker::PhantomData;
use std::task::{Context, Poll};

/// The body of every task's coroutine. It calls its first argument with the rest.
static RUN: Builtin = Builtin::new("task", |vm| {
    vm.check_any(1)?;
    vm.insert_arg(1, &DESCRIBE);
    vm.pcall_then(vm.arg_count() - 2, MULTI, Some(vm.base()), finish_run)?;
    finish_run(vm, Status::Yield)
});

/// The frame holds the message handler, and then the results or the error.
fn finish_run(vm: &mut Vm, status: Status) -> vm::Result<usize> {
    match status {
        Status::Yield => Ok(vm.arg_count() - 1),
        _ => callback(vm, |lua| Err(lua.caught(status))),
    }
}

/// A call that may be waiting for a future; see [`Function::start`].
///
/// A task borrows the state only while it is polled, so one state can have many. The limits on
/// steps and time cover the whole task, but not its waiting.
///
/// Dropping a task drops its future at once. Its to-be-closed variables have to wait for the state:
/// they are closed when a task is next polled, in [`State::collect_garbage`], or when the state is
/// dropped. [`Task::close`] closes them at once.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let double = lua.create_async_function(|_, n: i64| async move { Ok(2 * n) })?;
/// let mut task = double.start::<i64>(&mut lua, 21)?;
/// let result = futures_executor::block_on(std::future::poll_fn(|cx| task.poll(&mut lua, cx)))?;
/// assert_eq!(result, 42);
/// # Ok::<(), perilune::Error>(())
/// ```
#[must_use = "a task does nothing until it is polled"]
pub struct Task<R> {
    progress: Progress,
    result: PhantomData<fn() -> R>,
}

impl<R> std::fmt::Debug for Task<R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Task").field("coroutine", &self.progress.coroutine).finish_non_exhaustive()
    }
}

impl<R: FromLuaMulti> Task<R> {
    /// Runs the task until it ends or has to wait, as [`Future::poll`] does.
    ///
    /// After each await, each `coroutine.yield` and each [time slice](Task::set_time_slice) it wakes
    /// itself and returns, so that a script whose futures are always ready does not starve other tasks.
    ///
    /// ```
    /// use std::task::{Context, Poll, Waker};
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut task = lua.load("coroutine.yield() return 1").into_function()?.start::<i64>(&mut lua, ())?;
    /// let mut context = Context::from_waker(Waker::noop());
    /// assert!(task.poll(&mut lua, &mut context).is_pending());
    /// assert!(matches!(task.poll(&mut lua, &mut context), Poll::Ready(Ok(1))));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn poll(&mut self, lua: &mut State, context: &mut Context<'_>) -> Poll<Result<R>> {
        self.progress.poll(lua, context)
    }

    /// Polls the task to its end. It stays with the caller, who can then read its [usage](Task::usage).
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut task = lua.load("coroutine.yield() return 1").into_function()?.start::<i64>(&mut lua, ())?;
    /// assert_eq!(futures_executor::block_on(task.run(&mut lua))?, 1);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub async fn run(&mut self, lua: &mut Lua) -> Result<R> {
        std::future::poll_fn(move |context| self.poll(lua, context)).await
    }

    /// Gives the task limits of its own, as [`State::with_limits`] does a call. What it has used so far
    /// counts against them.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::builder().count_steps().build()?;
    /// let mut task = lua.load("while true do end").into_function()?.start::<()>(&mut lua, ())?;
    /// task.set_limits(perilune::Limits::default().steps(1000));
    /// assert!(futures_executor::block_on(task.run(&mut lua)).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_limits(&mut self, limits: Limits) {
        self.progress.account.limits = limits;
    }

    /// Changes or removes the task's [time slice](crate::Builder::time_slice). With a slice in steps, it
    /// fails when it is polled unless the state counts them.
    ///
    /// ```
    /// use std::task::{Context, Waker};
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut task = lua.load("while true do end").into_function()?.start::<()>(&mut lua, ())?;
    /// task.set_time_slice(Some(perilune::TimeSlice::Time(std::time::Duration::from_micros(500))));
    /// assert!(task.poll(&mut lua, &mut Context::from_waker(Waker::noop())).is_pending());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_time_slice(&mut self, slice: Option<TimeSlice>) {
        self.progress.slice = slice;
    }

    /// What the task has used so far, with what its async functions have done in the state.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut task = lua.load("local s = ('x'):rep(1e6)").into_function()?.start::<()>(&mut lua, ())?;
    /// futures_executor::block_on(task.run(&mut lua))?;
    /// assert!(task.usage().peak_memory >= 1_000_000);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn usage(&self) -> Usage {
        self.progress.account.usage
    }

    /// Cancels the task: drops its future, and then closes its to-be-closed variables with what is
    /// left of its budget. Their handlers cannot wait. It fails with the error that one raises.
    ///
    /// ```
    /// use std::task::{Context, Waker};
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let script = "local lock <close> = setmetatable({}, {__close = function() unlocked = true end})
    ///     coroutine.yield()";
    /// let mut task = lua.load(script).into_function()?.start::<()>(&mut lua, ())?;
    /// assert!(task.poll(&mut lua, &mut Context::from_waker(Waker::noop())).is_pending());
    /// task.close(&mut lua)?;
    /// assert!(lua.global::<bool>("unlocked")?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn close(mut self, lua: &mut State) -> Result<()> {
        self.progress.coroutine.raw(lua)?;
        let had_future = self.progress.awaited.is_some();
        let abandoned = self.progress.abandon();
        if had_future {
            // The future may have held the tasks of inner calls.
            lua.close_abandoned_tasks();
        }
        abandoned.map_or(Ok(()), |abandoned| abandoned.close(lua))
    }
}

impl Function {
    /// Makes a [`Task`] of a call. Nothing runs until it is polled.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let handler = lua.load("return 'served ' .. ...").into_function()?;
    /// let tasks = (1..=100).map(|id| handler.start::<String>(&mut lua, id)).collect::<Result<Vec<_>, _>>()?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn start<R: FromLuaMulti>(&self, lua: &mut State, arguments: impl IntoLuaMulti) -> Result<Task<R>> {
        lua.start_task(self.0.get(lua)?, arguments)
    }

    /// Calls the function so that it can use async functions. The future is `Send`, and runs on any
    /// executor. Dropping it closes the script's to-be-closed variables, as [`Task::close`] does.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let double = lua.create_async_function(|_, n: i64| async move { Ok(2 * n) })?;
    /// let script = lua.load("local double = ...; return double(double(3))").into_function()?;
    /// assert_eq!(futures_executor::block_on(script.call_async::<i64>(&mut lua, double))?, 12);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub async fn call_async<R: FromLuaMulti>(
        &self,
        lua: &mut Lua,
        arguments: impl IntoLuaMulti,
    ) -> Result<R> {
        /// Outlives the task, and closes it if it has been dropped before its end.
        struct CloseAbandoned<'a>(&'a mut Lua);
        impl Drop for CloseAbandoned<'_> {
            fn drop(&mut self) {
                self.0.close_abandoned_tasks();
            }
        }
        let guard = CloseAbandoned(lua);
        let mut task = self.start(guard.0, arguments)?;
        task.run(guard.0).await
    }
}

impl Thread {
    /// Makes a [`Task`] of a [resume](Thread::resume), so that the coroutine can wait. The task gives what
    /// the coroutine next yields or returns. If it is dropped while it waits, the coroutine is closed.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let double = lua.create_async_function(|_, n: i64| async move { Ok(2 * n) })?;
    /// let body = lua.load("coroutine.yield((...)(21))").into_function()?;
    /// let mut task = lua.create_thread(&body)?.start::<i64>(&mut lua, double)?;
    /// assert_eq!(futures_executor::block_on(task.run(&mut lua))?, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn start<R: FromLuaMulti>(&self, lua: &mut State, arguments: impl IntoLuaMulti) -> Result<Task<R>> {
        lua.start_task((&crate::thread::RESUME).into(), (self, arguments))
    }
}

impl State {
    /// A task that calls the rooted `callee`.
    fn start_task<R>(&mut self, callee: vm::Value, arguments: impl IntoLuaMulti) -> Result<Task<R>> {
        // A task that an async function starts is part of that function's task. It must not outlast
        // that one's budget even if it is dropped, and so is closed in a call of its own.
        let (budget, slice) = match self.host().tasks.parent_slice {
            Some(slice) => (self.budget_left(), slice),
            None => (self.host().meter.per_call, self.host().tasks.slicing.per_task),
        };
        let mut account = Account::new(self, budget, Limits::default());
        let (coroutine, arguments) = self.take_turn(&mut account, |lua| {
            let run: Function = lua.convert((&RUN).into())?;
            let callee: Function = lua.convert(callee)?;
            Ok((lua.create_thread(&run)?, lua.repack((callee, arguments))?))
        })?;
        let progress = Progress {
            coroutine,
            arguments,
            awaited: None,
            account,
            slice,
            failure: None,
            is_suspended: false,
            on_drop: self.host_mut().tasks.abandoned.sender(),
        };
        Ok(Task { progress, result: PhantomData })
    }
}
