//! Lending the state to the future that a task is waiting for.
//!
//! A task has the state while it polls that future, and does not need it until the poll returns. A future
//! has no parameter through which to get it, so the loan is found through the thread.

use crate::state::{Account, TimeSlice};
use crate::thread_slot::holding;
use crate::{Error, Result, State};
use perilune_vm::Signals;
use std::cell::Cell;
use std::ptr::{self, NonNull};

/// The most futures that are polled one within another, by async functions that call Lua. Dropping them
/// recurses as deeply, on a stack that may be small.
const MAX_AWAITING: u32 = 64;

thread_local! {
    /// The innermost loan on this thread, unless that is in use.
    static LOAN: Cell<Option<NonNull<Loan<'static>>>> = const { Cell::new(None) };
}

struct Loan<'a> {
    lua: &'a mut State,
    /// The task's, which pays for whatever the future does with the state.
    account: &'a mut Account,
    slice: Option<TimeSlice>,
    /// What has stopped the task meanwhile. The future cannot swallow it.
    stop: Option<Error>,
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.lua.host_mut().tasks.awaiting -= 1;
    }
}

/// Runs `poll` while the state is lent. It fails if the task has been stopped in the meantime.
pub(super) fn lending<T>(
    lua: &mut State,
    account: &mut Account,
    slice: Option<TimeSlice>,
    poll: impl FnOnce() -> T,
) -> Result<T> {
    let is_nested = lua.host().tasks.awaiting > 0;
    let lend = |lua: &mut State| {
        lua.host_mut().tasks.awaiting += 1;
        let mut loan = Loan { lua, account, slice, stop: None };
        let result = holding(&LOAN, Some(NonNull::from(&mut loan).cast()), poll);
        loan.stop.take().map_or(Ok(result), Err)
    };
    if is_nested { lua.vm.with_room(0, |vm| lend(State::of(vm)))? } else { lend(lua) }
}

/// Fails if another async function would be waiting too deep within others.
pub(super) fn check_depth(lua: &State) -> Result<()> {
    if lua.host().tasks.awaiting < MAX_AWAITING {
        return Ok(());
    }
    Err(Error::runtime(format_args!("async calls nest more than {MAX_AWAITING} deep")))
}

/// The loan of the state that has these signals.
fn find(state: &Signals) -> Option<NonNull<Loan<'static>>> {
    // SAFETY: a loan is in the slot only while it lasts, and nothing else refers to it then.
    LOAN.get().filter(|loan| ptr::eq(&*unsafe { loan.as_ref() }.lua.vm.signals, state))
}

/// Whether the state that has these signals is lent to the caller.
pub(super) fn is_lent(state: &Signals) -> bool {
    find(state).is_some()
}

/// Runs `body` as a turn of the task that has lent this state, if one has.
pub(super) fn borrow<T>(state: &Signals, body: impl FnOnce(&mut State) -> Result<T>) -> Option<Result<T>> {
    // SAFETY: as in `find`. It leaves the slot while it is in use, and no lifetime of it reaches `body`.
    let loan = unsafe { find(state)?.as_mut() };
    Some(holding(&LOAN, None, || loan.take_turn(body)))
}

impl Loan<'_> {
    fn take_turn<T>(&mut self, body: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        struct Restore<'a>(&'a mut State, Option<Option<TimeSlice>>);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.host_mut().tasks.parent_slice = self.1;
            }
        }
        if let Some(stop) = &self.stop {
            return Err(stop.clone());
        }
        // The body's own error is kept apart, since it may be the stop of some inner call.
        let turn = self.lua.take_turn(self.account, |lua| {
            let outer = lua.host_mut().tasks.parent_slice.replace(self.slice);
            let restore = Restore(lua, outer);
            Ok(body(restore.0))
        });
        turn.inspect_err(|stop| self.stop = Some(stop.clone()))?
    }
}
