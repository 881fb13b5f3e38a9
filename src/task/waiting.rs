//! Async functions.
//!
//! One hands its future to the task, and has the task give way. Where the task's own coroutine can yield,
//! it does, and a continuation later pushes the result. Anywhere else it suspends the task's fiber.

use super::{AsyncLua, loan};
use crate::convert::{INTERNAL, Slots, signature};
use crate::function::with_captured;
use crate::state::callback;
use crate::state::tasks::{Awaited, Outcome};
use crate::typing::Signature;
use crate::{Error, FromLuaMulti, Function, IntoLuaMulti, Result, State};
use perilune_vm::{self as vm, Vm};

impl State {
    /// Makes a function that looks ordinary to Lua, and waits for the future that `function` gives.
    ///
    /// It can be called anywhere in a [`Task`](crate::Task), such as that of [`Function::call_async`], except
    /// in a finalizer and beneath a function of the host's or of C that is calling Lua. There, and outside
    /// a task, it raises an error.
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
        self.create_waiting(start_of(function), signature::<A, R>)
    }

    /// As [`State::create_async_function`], for a future that uses the state after it has waited, or calls
    /// Lua so that it can wait in turn.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let fetch = lua.create_async_function_with(|lua, url: String| async move {
    ///     futures_timer::Delay::new(std::time::Duration::from_millis(1)).await;
    ///     lua.with(|lua| lua.create_table_from([("url", url)])).await
    /// })?;
    /// let script = lua.load("return (...)('moon').url").into_function()?;
    /// assert_eq!(futures_executor::block_on(script.call_async::<String>(&mut lua, fetch))?, "moon");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_async_function_with<A, R, Fut>(
        &mut self,
        function: impl Fn(AsyncLua, A) -> Fut + Send + 'static,
    ) -> Result<Function>
    where
        A: FromLuaMulti,
        R: IntoLuaMulti + Send + 'static,
        Fut: Future<Output = Result<R>> + Send + 'static,
    {
        self.create_async_function(move |lua, arguments| function(lua.async_handle(), arguments))
    }

    pub(super) fn create_waiting(&mut self, start: Start, signature: fn() -> Signature) -> Result<Function> {
        let function = self.create_native(begin_waiting, start)?;
        self.record_signature(function, signature)
    }

    fn is_in_own_coroutine(&self) -> bool {
        self.host().tasks.exchange.coroutine == Some(self.vm.thread)
    }

    fn can_task_yield(&self) -> bool {
        self.is_in_own_coroutine() && self.vm.is_yieldable()
    }
}

/// Converts the arguments of an async function, and makes its future.
pub(super) type Start = Box<dyn Fn(&mut State) -> Result<Awaited> + Send>;

pub(super) fn start_of<A, R, Fut>(function: impl Fn(&mut State, A) -> Fut + Send + 'static) -> Start
where
    A: FromLuaMulti,
    R: IntoLuaMulti + Send + 'static,
    Fut: Future<Output = Result<R>> + Send + 'static,
{
    Box::new(move |lua| {
        let future = lua.with_arguments(
            A::has_copies(INTERNAL),
            |lua| A::from_slots(Slots::arguments(lua, 0), lua),
            |lua, arguments| Ok(function(lua, arguments)),
        )?;
        Ok(Box::pin(async {
            let result = future.await;
            Box::new(|lua: &mut State| result?.push_all(lua, INTERNAL)) as Outcome
        }))
    })
}

fn begin_waiting(vm: &mut Vm) -> vm::Result<usize> {
    with_captured(vm, |vm, start: &Start| {
        callback(vm, |lua| {
            if !(lua.can_task_yield() || lua.can_suspend()) {
                return Err(Error::runtime("an async function can be called only where its task can yield"));
            }
            loan::check_depth(lua)?;
            lua.host_mut().tasks.exchange.awaited = Some(start(lua)?);
            Ok(0)
        })
    })?;
    let lua = State::of(vm);
    if lua.can_task_yield() {
        // A script can get hold of the coroutine, and resume it from elsewhere.
        return Err(vm.yield_values(0, Some(|vm, _| end_waiting(vm, State::is_in_own_coroutine))));
    }
    lua.try_suspend()?;
    end_waiting(vm, |_| true)
}

fn end_waiting(vm: &mut Vm, is_resumed_by_task: fn(&State) -> bool) -> vm::Result<usize> {
    callback(vm, |lua| {
        if is_resumed_by_task(lua)
            && let Some(outcome) = lua.host_mut().tasks.exchange.outcome.take()
        {
            return outcome(lua);
        }
        Err(Error::runtime("a waiting task was resumed before its future was ready"))
    })
}
