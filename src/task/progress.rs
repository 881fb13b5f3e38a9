//! One poll of a task: its future, and then its coroutine.

use super::loan;
use crate::state::tasks::{Abandoned, Awaited, Exchange, Outcome};
use crate::state::{Account, TimeSlice, callback};
use crate::thread::raise_failure;
use crate::{Error, FromLuaMulti, MultiValue, Result, State, Thread, Variadic};
use perilune_vm::{self as vm, Builtin, Resumed, Vm};
use std::sync::mpsc::Sender;
use std::task::{Context, Poll, ready};

/// All of a task but the type of its result.
pub(super) struct Progress {
    pub coroutine: Thread,
    /// The function and its arguments, until the first poll.
    pub arguments: MultiValue,
    pub awaited: Option<Awaited>,
    pub account: Account,
    pub slice: Option<TimeSlice>,
    /// The error that the task is closing its variables for, while their handlers wait.
    pub failure: Option<Error>,
    /// Whether it is between two polls, and so may have variables to close. One that is stopped or
    /// panics does not close them, as no other call does.
    pub is_suspended: bool,
    pub on_drop: Sender<Abandoned>,
}

/// Resumes the running task's coroutine with its arguments, and keeps what that returns. As with any
/// resume by the host, the thread that was running has a frame meanwhile.
static ADVANCE: Builtin = Builtin::new("resume", |vm| {
    let exchange = &mut State::of(vm).host_mut().tasks.exchange;
    // The debug library can get hold of this function, and call it with anything.
    let Some((thread, arguments)) = exchange.coroutine.zip(exchange.due_with.take()) else {
        return Err(vm.error("no task is due"));
    };
    let arguments = arguments.min(vm.arg_count());
    transfer(vm, vm.thread, thread, arguments, "too many arguments to resume")?;
    let mut resumed = None;
    callback(vm, |lua| {
        let coroutine = lua.convert(thread.into())?;
        resumed = lua.resume_on_fiber(coroutine, arguments)?;
        Ok(0)
    })?;
    match resumed {
        None => Ok(0),
        Some(Resumed::Yielded(count)) => {
            thread.set_height(thread.height() - count);
            Ok(0)
        }
        Some(Resumed::Returned(count)) => {
            transfer(vm, thread, vm.thread, count, "too many results to resume")?;
            callback(vm, |lua| {
                lua.host_mut().tasks.exchange.results = Some(lua.results::<MultiValue>(lua.vm.base())?.0);
                Ok(0)
            })
        }
        Some(Resumed::Failed(status)) => Err(raise_failure(vm, thread, status, thread.pop())),
    }
});

/// Moves the top `count` values of one stack to another, which may have to grow. If it cannot, they are dropped and
/// `refusal` is raised.
fn transfer(vm: &mut Vm, from: vm::Thread, to: vm::Thread, count: usize, refusal: &str) -> vm::Result<()> {
    // A thread that is suspended in a fiber is given no values, and must be left as it is.
    if count == 0 {
        return Ok(());
    }
    if !vm.has_room_in(to, count + 1) {
        from.set_height(from.height() - count);
        return Err(vm.error(refusal));
    }
    from.move_values(to, count);
    Ok(())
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
    pub fn poll<R: FromLuaMulti>(&mut self, lua: &mut State, context: &mut Context<'_>) -> Poll<Result<R>> {
        self.coroutine.raw(lua)?;
        lua.close_abandoned_tasks();
        let outcome = ready!(self.poll_future(lua, context));
        self.awaited = None;
        self.is_suspended = false;
        match outcome.and_then(|outcome| self.resume(lua, outcome)) {
            Ok(Some(results)) => Poll::Ready(Ok(results)),
            Ok(None) => {
                self.is_suspended = true;
                context.waker().wake_by_ref();
                Poll::Pending
            }
            Err(error) => {
                // A stop may have come before the fiber was resumed.
                lua.discard_fiber(&self.coroutine);
                Poll::Ready(Err(error))
            }
        }
    }

    fn poll_future(&mut self, lua: &mut State, context: &mut Context<'_>) -> Poll<Result<Option<Outcome>>> {
        let Some(future) = &mut self.awaited else { return Poll::Ready(Ok(None)) };
        let poll = loan::lending(lua, &mut self.account, self.slice, || future.as_mut().poll(context))?;
        poll.map(|outcome| Ok(Some(outcome)))
    }

    /// Runs the coroutine until it yields or is suspended, or gives its results.
    fn resume<R: FromLuaMulti>(&mut self, lua: &mut State, outcome: Option<Outcome>) -> Result<Option<R>> {
        let coroutine = Some(self.coroutine.raw(lua)?);
        let arguments = std::mem::take(&mut self.arguments);
        let mut exchange =
            Exchange { coroutine, due_with: Some(arguments.len()), outcome, ..Exchange::default() };
        let results = lua.take_turn(&mut self.account, |lua| {
            lua.in_slice(self.slice, |lua| {
                let mut running = Running { lua, exchange: &mut exchange, failure: &mut self.failure };
                running.swap();
                running.lua.call::<()>((&ADVANCE).into(), arguments)
            })?;
            exchange.results.take().map(|values| lua.repack(Variadic(values))).transpose()
        })?;
        self.awaited = exchange.awaited;
        Ok(results)
    }
}
