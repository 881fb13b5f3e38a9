//! Using one state from many futures.

use super::{Task, loan};
use crate::{Error, ErrorKind, FromLuaMulti, Function, IntoLuaMulti, Lua, MultiValue, Result, State};
use crate::{Thread, ThreadStatus};
use async_lock::{Mutex, MutexGuard};
use futures_util::stream::{self, Stream, StreamExt};
use perilune_vm::Signals;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

/// A state as futures use it. Its clones are the same state, and are `Send` and `Sync`.
///
/// [`Lua::into_async`] gives one, through which any number of calls can be in flight. They take turns: the
/// state is locked only while one of them is polled, and waiting for it blocks no thread.
///
/// An [async function](State::create_async_function_with) is given one too. While its task is polling it,
/// whatever it does with the state is part of that task, and counts against that task's limits. This needs
/// no lock, and so works in any state.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let square = lua.load("coroutine.yield() return (...) ^ 2").into_function()?;
/// let lua = lua.into_async();
/// let calls = (1..=3).map(|n| lua.call::<i64>(&square, n));
/// assert_eq!(futures_executor::block_on(futures_util::future::try_join_all(calls))?, [1, 4, 9]);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone)]
pub struct AsyncLua {
    /// Their address identifies the state.
    signals: Arc<Signals>,
    owner: Option<Arc<Mutex<Lua>>>,
}

/// The way to the state for the rest of the current poll.
enum Access<'a> {
    Lent(&'a Signals),
    Locked(MutexGuard<'a, Lua>),
}

impl Access<'_> {
    fn with<T>(&mut self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        match self {
            Access::Lent(state) => loan::borrow(state, body).unwrap_or_else(|| Err(not_lent())),
            Access::Locked(lua) => body(lua),
        }
    }
}

fn not_lent() -> Error {
    Error::with_text(
        ErrorKind::Borrow,
        "a state that is not shared can be used only while its task is polled",
    )
}

/// Is pending once, and leaves it to something else to wake the caller.
async fn until_woken() {
    let mut has_waited = false;
    poll_fn(|_| if std::mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending }).await;
}

impl Lua {
    /// Shares the state among futures. It is dropped with the last handle to it, so a callback or a
    /// userdata in the state must not keep one.
    ///
    /// ```
    /// let lua = perilune::Lua::new()?.into_async();
    /// let answer = lua.with(|lua| lua.load("6 * 7").eval::<i64>());
    /// assert_eq!(futures_executor::block_on(answer)?, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn into_async(mut self) -> AsyncLua {
        let signals = self.vm.signals.clone();
        let owner = Arc::new_cyclic(|owner| {
            self.host_mut().tasks.owner = owner.clone();
            Mutex::new(self)
        });
        AsyncLua { signals, owner: Some(owner) }
    }
}

impl State {
    /// A handle for futures. Unless the state has been [shared](Lua::into_async), it works only within the
    /// future of an async function, while the task that called that is polled.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let fetch = lua.create_async_function(|lua, name: String| {
    ///     let lua = lua.async_handle();
    ///     async move { lua.with(|lua| lua.global::<String>(&name)).await }
    /// })?;
    /// assert_eq!(futures_executor::block_on(fetch.call_async::<String>(&mut lua, "_VERSION"))?, "Lua 5.4");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn async_handle(&self) -> AsyncLua {
        AsyncLua { signals: self.vm.signals.clone(), owner: self.host().tasks.owner.upgrade() }
    }
}

impl AsyncLua {
    async fn access(&self) -> Result<Access<'_>> {
        // The loan comes first, since the task that has made it holds the lock.
        if loan::is_lent(&self.signals) {
            return Ok(Access::Lent(&self.signals));
        }
        Ok(Access::Locked(self.owner.as_ref().ok_or_else(not_lent)?.lock().await))
    }

    /// Waits for the state, and lends it to `body`. Lua code that `body` runs cannot wait.
    ///
    /// ```
    /// let lua = perilune::Lua::new()?.into_async();
    /// futures_executor::block_on(async {
    ///     lua.with(|lua| lua.set_global("width", 80)).await?;
    ///     assert_eq!(lua.with(|lua| lua.global::<u32>("width")).await?, 80);
    ///     Ok::<(), perilune::Error>(())
    /// })?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub async fn with<T>(&self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        self.access().await?.with(body)
    }

    /// Calls a function so that it can wait. Dropping the future drops its [`Task`].
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let retry = lua.create_async_function_with(|lua, attempt: perilune::Function| async move {
    ///     match lua.call::<String>(&attempt, 1).await {
    ///         Err(_) => lua.call(&attempt, 2).await,
    ///         result => result,
    ///     }
    /// })?;
    /// let attempt = lua.load("assert(... > 1) return 'done'").into_function()?;
    /// assert_eq!(futures_executor::block_on(retry.call_async::<String>(&mut lua, attempt))?, "done");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub async fn call<R: FromLuaMulti>(
        &self,
        function: &Function,
        arguments: impl IntoLuaMulti,
    ) -> Result<R> {
        let mut task = self.with(|lua| function.start(lua, arguments)).await?;
        self.run(&mut task).await
    }

    /// Polls a task to its end. The task stays with the caller, who can then read its
    /// [usage](Task::usage).
    ///
    /// ```
    /// # let mut lua = perilune::Lua::builder().count_steps().build()?;
    /// let mut task = lua.load("for i = 1, 10 do end").into_function()?.start::<()>(&mut lua, ())?;
    /// futures_executor::block_on(lua.into_async().run(&mut task))?;
    /// assert_eq!(task.usage().steps, Some(10));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub async fn run<R: FromLuaMulti>(&self, task: &mut Task<R>) -> Result<R> {
        loop {
            let mut access = self.access().await?;
            let poll = poll_fn(|context| Poll::Ready(access.with(|lua| Ok(task.poll(lua, context))))).await?;
            drop(access);
            match poll {
                Poll::Ready(result) => return result,
                Poll::Pending => until_woken().await,
            }
        }
    }

    /// What a coroutine yields, and last what it returns, unless that is nothing. An error is the last item.
    ///
    /// The coroutine is resumed without arguments, and can wait. Each item is a call of its own.
    ///
    /// ```
    /// use futures_util::TryStreamExt;
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let count = lua.load("coroutine.create(function() for i = 1, 3 do coroutine.yield(i) end end)").eval()?;
    /// let numbers = lua.into_async().stream::<i64>(count).try_collect::<Vec<_>>();
    /// assert_eq!(futures_executor::block_on(numbers)?, [1, 2, 3]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn stream<R: FromLuaMulti>(
        &self,
        coroutine: Thread,
    ) -> impl Stream<Item = Result<R>> + Unpin + use<R> {
        let items = stream::unfold(Some((self.clone(), coroutine)), |source| async {
            let (lua, coroutine) = source?;
            let item = lua.next_item(&coroutine).await.transpose()?;
            let source = item.is_ok().then_some((lua, coroutine));
            Some((item, source))
        });
        Box::pin(items.fuse())
    }

    async fn next_item<R: FromLuaMulti>(&self, coroutine: &Thread) -> Result<Option<R>> {
        let is_dead = |lua: &State| coroutine.status(lua).map(|status| status == ThreadStatus::Dead);
        let task = self.with(|lua| (!is_dead(lua)?).then(|| coroutine.start(lua, ())).transpose()).await?;
        let Some(mut task) = task else { return Ok(None) };
        let values: MultiValue = self.run(&mut task).await?;
        self.with(|lua| (!(values.is_empty() && is_dead(lua)?)).then(|| lua.repack(values)).transpose()).await
    }

    /// Gives the state back, if it is shared and this is the last handle to it.
    ///
    /// ```
    /// let shared = perilune::Lua::new()?.into_async();
    /// assert!(shared.clone().into_inner().is_none());
    /// assert_eq!(shared.into_inner().unwrap().load("6 * 7").eval::<i64>()?, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn into_inner(self) -> Option<Lua> {
        Arc::into_inner(self.owner?).map(Mutex::into_inner)
    }
}

impl std::fmt::Debug for AsyncLua {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AsyncLua").field("is_shared", &self.owner.is_some()).finish_non_exhaustive()
    }
}
