//! Coroutines.
//!
//! The host resumes and closes one from inside a native function, so that the thread it was
//! running before has a frame, and scripts see that thread as "normal".

use crate::{FromLuaMulti, Function, IntoLuaMulti, Result, State, Thread};
use perilune_vm::{self as vm, Builtin, CoroutineStatus, Resumed, Status, Throw, Type, Vm};

/// What `coroutine.status` says.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let main: perilune::Thread = lua.load("coroutine.running()").eval()?;
/// assert_eq!(main.status(&lua)?, perilune::ThreadStatus::Running);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum ThreadStatus {
    /// It has not started, or has yielded.
    Suspended,
    /// It is the one that is running.
    Running,
    /// It is waiting for one that it resumed.
    Normal,
    /// It has returned, failed or been closed.
    Dead,
}

pub(crate) static RESUME: Builtin = Builtin::new("resume", |vm| {
    with_thread(vm, |vm, thread| match vm.resume_from_here(thread, vm.arg_count() - 1)? {
        Resumed::Yielded(count) | Resumed::Returned(count) => Ok(count),
        Resumed::Failed(status) => {
            let error = vm.pop();
            Err(raise_failure(vm, thread, status, error))
        }
    })
});

/// Raises the `error` that a resume of the rooted `thread` has failed with.
pub(crate) fn raise_failure(vm: &mut Vm, thread: vm::Thread, status: Status, error: vm::Value) -> Throw {
    let has_died = thread.status.get() == status;
    State::of(vm).pinning(error, |lua| {
        if has_died && lua.vm.signals.has_stop(vm::Stop::Cancel) {
            // A cancelled task closes the coroutine that the host had it resume. The error is only the stop.
            if lua.vm.close_thread(thread).is_err() {
                thread.pop();
            }
        } else if has_died
            && status == Status::Runtime
            && let Err(throw) = lua.adopt_error(error, thread)
        {
            return throw;
        }
        lua.vm.throw_with(status, error)
    })
}

static CLOSE: Builtin = Builtin::new("close", |vm| {
    with_thread(vm, |vm, thread| match vm.coroutine_status(thread) {
        CoroutineStatus::Running => Err(vm.error("cannot close a running coroutine")),
        CoroutineStatus::Normal => Err(vm.error("cannot close a normal coroutine")),
        _ => vm.close_thread(thread).map(|()| 0).map_err(|status| vm.throw_with(status, thread.pop())),
    })
});

fn with_thread(
    vm: &mut Vm,
    body: impl FnOnce(&mut Vm, vm::Thread) -> vm::Result<usize>,
) -> vm::Result<usize> {
    let value = vm.check_type(1, Type::Thread)?;
    vm.pinning(value, |vm| body(vm, value.as_thread().expect("just checked")))
}

impl State {
    /// A coroutine that will run `body`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let body = lua.load("coroutine.yield('first')").into_function()?;
    /// assert_eq!(lua.create_thread(&body)?.resume::<String>(&mut lua, ())?, "first");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_thread(&mut self, body: &Function) -> Result<Thread> {
        let body = body.0.get(self)?;
        let thread = self.allocate(Vm::new_thread)?;
        thread.push(body);
        self.convert(thread.into())
    }
}

impl Thread {
    pub(crate) fn raw(&self, lua: &State) -> Result<vm::Thread> {
        Ok(self.0.get(lua)?.as_thread().expect("a thread's handle"))
    }

    /// Starts or continues the coroutine, and gives what it yields or returns.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let thread: perilune::Thread = lua.load("coroutine.create(math.max)").eval()?;
    /// assert_eq!(thread.resume::<i64>(&mut lua, (1, 2))?, 2);
    /// assert!(thread.resume::<()>(&mut lua, ()).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn resume<R: FromLuaMulti>(&self, lua: &mut State, arguments: impl IntoLuaMulti) -> Result<R> {
        lua.call((&RESUME).into(), (self, arguments))
    }

    /// Whether it can be resumed, and if not, why.
    ///
    /// ```
    /// # use perilune::{Thread, ThreadStatus};
    /// # let mut lua = perilune::Lua::new()?;
    /// let thread: Thread = lua.load("coroutine.create(print)").eval()?;
    /// assert_eq!(thread.status(&lua)?, ThreadStatus::Suspended);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn status(&self, lua: &State) -> Result<ThreadStatus> {
        Ok(match lua.vm.coroutine_status(self.raw(lua)?) {
            CoroutineStatus::Suspended => ThreadStatus::Suspended,
            CoroutineStatus::Running => ThreadStatus::Running,
            CoroutineStatus::Normal => ThreadStatus::Normal,
            CoroutineStatus::Dead => ThreadStatus::Dead,
        })
    }

    /// Closes its pending variables and makes it dead, as `coroutine.close` does. It fails with the
    /// error that ended the coroutine or that closing raised.
    ///
    /// ```
    /// # use perilune::{Thread, ThreadStatus};
    /// # let mut lua = perilune::Lua::new()?;
    /// let thread: Thread = lua.load("coroutine.create(print)").eval()?;
    /// thread.close(&mut lua)?;
    /// assert_eq!(thread.status(&lua)?, ThreadStatus::Dead);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn close(&self, lua: &mut State) -> Result<()> {
        lua.call((&CLOSE).into(), self)
    }
}
