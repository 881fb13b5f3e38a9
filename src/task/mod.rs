//! Calls that can wait for the host's futures.
//!
//! A task is a coroutine that makes a protected call. So an error closes the task's variables on its
//! way out, as in any other call from the host, and their handlers can still wait.

mod closing;
mod waiting;

use crate::convert::INTERNAL;
use crate::state::tasks::{Abandoned, Awaited, Exchange};
use crate::state::{Budget, DESCRIBE, callback};
use crate::{
    Error, FromLuaMulti, Function, IntoLuaMulti, Lua, MultiValue, Result, State, Thread, ThreadStatus,
};
use perilune_vm::{self as vm, Builtin, MULTI, Status, Vm};
use std::marker::PhantomData;
use std::sync::mpsc::Sender;
use std::task::{Context, Poll, ready};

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

/// All of a task but the type of its result.
struct Progress {
    coroutine: Thread,
    /// The function and its arguments, until the first poll.
    arguments: MultiValue,
    awaited: Option<Awaited>,
    budget: Budget,
    /// The error that the task is closing its variables for, while their handlers wait.
    failure: Option<Error>,
    /// Whether it has yielded, and so may have variables to close. One that is stopped or panics
    /// does not close them, as no other call does.
    is_suspended: bool,
    on_drop: Sender<Abandoned>,
}

impl<R> std::fmt::Debug for Task<R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Task").field("coroutine", &self.progress.coroutine).finish_non_exhaustive()
    }
}

/// Lends the state what belongs to the running task, and takes it back even in a panic.
struct Running<'a> {
    lua: &'a mut State,
    exchange: &'a mut Exchange,
    failure: &'a mut Option<Error>,
}

impl Running<'_> {
    fn swap(&mut self) {
        let host = self.lua.host_mut();
        std::mem::swap(&mut host.tasks.exchange, self.exchange);
        std::mem::swap(&mut host.errors.described, self.failure);
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.swap();
    }
}

impl Progress {
    /// Runs the coroutine until it yields, or gives its results.
    fn resume<R: FromLuaMulti>(&mut self, lua: &mut State, mut exchange: Exchange) -> Result<Option<R>> {
        self.is_suspended = false;
        let arguments = std::mem::take(&mut self.arguments);
        let results = lua.open_call(Some(&mut self.budget), |lua| {
            let mut running = Running { lua, exchange: &mut exchange, failure: &mut self.failure };
            running.swap();
            let values: MultiValue = self.coroutine.resume(running.lua, arguments)?;
            drop(running);
            let has_ended = self.coroutine.status(lua)? == ThreadStatus::Dead;
            has_ended.then(|| lua.repack(values)).transpose()
        })?;
        self.awaited = exchange.awaited;
        self.is_suspended = results.is_none();
        Ok(results)
    }
}

impl<R: FromLuaMulti> Task<R> {
    /// Runs the task until it ends or has to wait, as [`Future::poll`] does.
    ///
    /// After each await and each `coroutine.yield` it wakes itself and returns, so that a script
    /// whose futures are always ready does not starve other tasks.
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
        let progress = &mut self.progress;
        let coroutine = progress.coroutine.raw(lua)?.address();
        lua.close_abandoned_tasks();
        let outcome = match &mut progress.awaited {
            Some(future) => Some(ready!(future.as_mut().poll(context))),
            None => None,
        };
        progress.awaited = None;
        if let Some(results) = progress.resume(lua, Exchange { coroutine, awaited: None, outcome })? {
            return Poll::Ready(Ok(results));
        }
        context.waker().wake_by_ref();
        Poll::Pending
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
        self.progress.awaited = None;
        self.progress.abandon().map_or(Ok(()), |abandoned| abandoned.close(lua))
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
        let mut budget = lua.host().meter.per_call;
        let (coroutine, arguments) = lua.open_call(Some(&mut budget), |lua| {
            let run: Function = lua.convert((&RUN).into())?;
            Ok((lua.create_thread(&run)?, lua.repack((self, arguments))?))
        })?;
        let progress = Progress {
            coroutine,
            arguments,
            awaited: None,
            budget,
            failure: None,
            is_suspended: false,
            on_drop: lua.host_mut().tasks.abandoned.sender(),
        };
        Ok(Task { progress, result: PhantomData })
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
        std::future::poll_fn(|context| task.poll(guard.0, context)).await
    }
}

impl State {
    fn repack<R: FromLuaMulti>(&mut self, values: impl IntoLuaMulti) -> Result<R> {
        self.balanced(|lua, first| {
            values.push_all(lua, INTERNAL)?;
            lua.results(first)
        })
    }
}
