//! Async functions.
//!
//! One hands its future to the task and yields. When the future is ready the task resumes its
//! coroutine, and the function's continuation pushes the result.

use crate::convert::{INTERNAL, Slots};
use crate::function::with_captured;
use crate::state::callback;
use crate::state::tasks::{Awaited, Outcome};
use crate::{Error, FromLuaMulti, Function, IntoLuaMulti, Result, State};
use perilune_vm::{self as vm, Status, Vm};

impl State {
    /// Makes a function that looks ordinary to Lua, and waits for the future that `function` gives.
    ///
    /// It can be called only in [`Function::call_async`] or a [`Task`](crate::Task), and there only where the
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
            let future = lua.with_arguments(
                A::has_copies(INTERNAL),
                |lua| A::from_slots(Slots::arguments(lua, 0), lua),
                |lua, arguments| Ok(function(lua, arguments)),
            )?;
            Ok(Box::pin(async {
                let result = future.await;
                Box::new(|lua: &mut State| result?.push_all(lua, INTERNAL)) as Outcome
            }))
        });
        self.create_native(begin_waiting, start)
    }

    fn is_in_task(&self) -> bool {
        self.host().tasks.exchange.coroutine == self.vm.thread.address()
    }
}

type Start = Box<dyn Fn(&mut State) -> Result<Awaited> + Send>;

fn begin_waiting(vm: &mut Vm) -> vm::Result<usize> {
    with_captured(vm, |vm, start: &Start| {
        callback(vm, |lua| {
            if !(lua.is_in_task() && lua.vm.is_yieldable()) {
                return Err(Error::runtime("an async function can be called only where its task can yield"));
            }
            lua.host_mut().tasks.exchange.awaited = Some(start(lua)?);
            Ok(0)
        })
    })?;
    Err(vm.yield_values(0, Some(end_waiting)))
}

fn end_waiting(vm: &mut Vm, _: Status) -> vm::Result<usize> {
    callback(vm, |lua| {
        match lua.is_in_task().then(|| lua.host_mut().tasks.exchange.outcome.take()).flatten() {
            Some(outcome) => outcome(lua),
            None => Err(Error::runtime("a waiting task was resumed before its future was ready")),
        }
    })
}
