//! Awaiting the host's futures from Lua.
//!
//! A task is a coroutine. An async function hands its future to the task and yields. When the
//! future is ready the task resumes the coroutine, and the function's continuation pushes the result.

use crate::boundary::callback;
use crate::convert::{INTERNAL, Slots};
use crate::function::with_captured;
use crate::limits::Budget;
use crate::{
    Error, FromLuaMulti, Function, IntoLuaMulti, Lua, MultiValue, Result, State, Thread, ThreadStatus,
};
use perilune_vm::{self as vm, Status, Vm};
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Pushes the results of an async function.
type Outcome = Box<dyn FnOnce(&mut State) -> Result<usize> + Send>;
type Awaited = Pin<Box<dyn Future<Output = Outcome> + Send>>;

/// What passes between the running task and its async functions.
#[derive(Default)]
pub(crate) struct Exchange {
    /// The address of the task's coroutine; zero outside a task.
    coroutine: u64,
    awaited: Option<Awaited>,
    outcome: Option<Outcome>,
}

/// A call that may be waiting for a future; see [`Function::start`].
///
/// A task borrows the state only while it is polled, so one state can have many. The limits on
/// steps and time cover the whole task, but not its waiting. Dropping a task drops its future.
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
    coroutine: Thread,
    arguments: MultiValue,
    awaited: Option<Awaited>,
    budget: Budget,
    result: PhantomData<fn() -> R>,
}

impl<R> std::fmt::Debug for Task<R> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Task").field("coroutine", &self.coroutine).finish_non_exhaustive()
    }
}

/// Puts back what a task has replaced in the state, even in a panic.
struct Running<'a> {
    lua: &'a mut State,
    outer: Exchange,
    outer_budget: Option<Budget>,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let host = self.lua.host_mut();
        host.limits.carried = self.outer_budget;
        std::mem::swap(&mut host.tasks, &mut self.outer);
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
        let coroutine = self.coroutine.raw(lua)?.address();
        let outcome = match &mut self.awaited {
            Some(future) => Some(ready!(future.as_mut().poll(context))),
            None => None,
        };
        self.awaited = None;
        let values = self.resume(lua, Exchange { coroutine, awaited: None, outcome })?;
        if self.coroutine.status(lua)? == ThreadStatus::Dead {
            return Poll::Ready(lua.repack(values));
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }

    fn resume(&mut self, lua: &mut State, exchange: Exchange) -> Result<MultiValue> {
        let host = lua.host_mut();
        let outer = std::mem::replace(&mut host.tasks, exchange);
        let running = Running { outer_budget: host.limits.carried.replace(self.budget), outer, lua };
        let result = self.coroutine.resume(running.lua, std::mem::take(&mut self.arguments));
        let host = running.lua.host_mut();
        (self.budget, self.awaited) = (host.limits.carried.unwrap_or(self.budget), host.tasks.awaited.take());
        result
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
        let (coroutine, arguments) = (lua.create_thread(self)?, lua.repack(arguments)?);
        Ok(Task {
            coroutine,
            arguments,
            awaited: None,
            budget: lua.host().limits.per_call,
            result: PhantomData,
        })
    }

    /// Calls the function so that it can use async functions. The future is `Send`, and runs on any
    /// executor.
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
        let mut task = self.start(lua, arguments)?;
        std::future::poll_fn(|context| task.poll(lua, context)).await
    }
}

impl State {
    fn repack<R: FromLuaMulti>(&mut self, values: impl IntoLuaMulti) -> Result<R> {
        self.balanced(|lua, first| {
            values.push_all(lua, INTERNAL)?;
            R::from_slots(Slots::results(first), lua)
        })
    }

    /// Makes a function that looks ordinary to Lua, and waits for the future that `function` gives.
    ///
    /// It can be called only in [`Function::call_async`] or a [`Task`], and there only where the
    /// task's own coroutine could yield: not in a coroutine that the script has made, nor beneath a
    /// call from Rust. Anywhere else it raises an error.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let sleep = lua.create_async_function(|_, milliseconds: u64| async move {
    ///     Ok(futures_timer::Delay::new(Duration::from_millis(milliseconds)).await)
    /// })?;
    /// futures_executor::block_on(sleep.call_async::<()>(&mut lua, 5))?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_async_function<A, R, Fut>(
        &mut self,
        function: impl Fn(&mut State, A) -> Fut + Send + 'static,
    ) -> Result<Function>
    where
        A: FromLuaMulti,
        R: IntoLuaMulti + Send + 'static,
        Fut: Future<Output = Result<R>> + Send + 'static,
    {
        let start: Start = Box::new(move |lua| {
            let arguments = A::from_slots(Slots::arguments(lua, 0), lua)?;
            let future = function(lua, arguments);
            Ok(Box::pin(async {
                let result = future.await;
                Box::new(|lua: &mut State| result?.push_all(lua, INTERNAL)) as Outcome
            }))
        });
        self.create_native(begin_waiting, start)
    }

    fn is_in_task(&self) -> bool {
        self.host().tasks.coroutine == self.vm.thread.address()
    }
}

type Start = Box<dyn Fn(&mut State) -> Result<Awaited> + Send>;

fn begin_waiting(vm: &mut Vm) -> vm::Result<usize> {
    with_captured(vm, |vm, start: &Start| {
        callback(vm, |lua| {
            if !(lua.is_in_task() && lua.vm.is_yieldable()) {
                return Err(Error::runtime("an async function can be called only where its task can yield"));
            }
            lua.host_mut().tasks.awaited = Some(start(lua)?);
            Ok(0)
        })
    })?;
    Err(vm.yield_values(0, Some(end_waiting)))
}

fn end_waiting(vm: &mut Vm, _: Status) -> vm::Result<usize> {
    callback(vm, |lua| match lua.is_in_task().then(|| lua.host_mut().tasks.outcome.take()).flatten() {
        Some(outcome) => outcome(lua),
        None => Err(Error::runtime("a waiting task was resumed before its future was ready")),
    })
}
