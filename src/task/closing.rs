//! Closing the variables of a task that is dropped before its end.
//!
//! A task can be dropped on any thread, without its state. So it sends its coroutine to a queue,
//! which the state empties at a few places where it is between calls.

use super::progress::Progress;
use crate::state::tasks::Abandoned;
use crate::{ErrorKind, MultiValue, Result, State, Stop, Value};
use perilune_vm::{self as vm, Builtin};

/// Closes its arguments as if they were its variables, and so the last one first.
static CLOSE_ALL: Builtin = Builtin::new("close", |vm| {
    for slot in vm.arg_slots() {
        vm.mark_to_close(slot)?;
    }
    vm.close_variables(vm.base(), false).map(|()| 0)
});

impl Abandoned {
    pub fn close(mut self, lua: &mut State) -> Result<()> {
        let Some(roots) = lua.cancel_fiber(&self.coroutine) else {
            return lua.take_turn(&mut self.account, |lua| self.coroutine.close(lua));
        };
        let values: Result<MultiValue> =
            roots.iter().rev().map(|&root| Value::from_raw(lua, lua.vm.rooted(root))).collect();
        for root in roots {
            lua.vm.unroot(root);
        }
        lua.take_turn(&mut self.account, |lua| lua.call((&CLOSE_ALL).into(), values?))
    }
}

impl Progress {
    /// Drops the future, and gives what there is to close, if anything. That is given only once.
    pub(super) fn abandon(&mut self) -> Option<Abandoned> {
        // The future may hold the tasks of inner calls, whose variables are to be closed first.
        self.awaited = None;
        let was_suspended = std::mem::take(&mut self.is_suspended);
        was_suspended.then(|| Abandoned { coroutine: self.coroutine.clone(), account: self.account })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        /// Sends the task even if dropping its future panics.
        struct Send<'a>(&'a mut Progress);
        impl Drop for Send<'_> {
            fn drop(&mut self) {
                if let Some(abandoned) = self.0.abandon() {
                    // This fails only if the state is gone, and the variables with it.
                    let _ = self.0.on_drop.send(abandoned);
                }
            }
        }
        let send = Send(self);
        drop(send.0.awaited.take());
    }
}

impl State {
    /// Closes the tasks that have been dropped. No caller is left to tell of a failure, so an error
    /// becomes a warning, as in a finalizer, and a panic goes only to the panic hook.
    ///
    /// They stay in the queue within a call, whose budget they must not use, and while there is an
    /// interrupt, which is meant for whatever the host does next.
    pub(crate) fn close_abandoned_tasks(&mut self) {
        while !(self.is_in_call() || self.vm.signals.is_stopped())
            && let Some(abandoned) = self.host().tasks.abandoned.pop()
        {
            vm::discarding_panics(|| match abandoned.close(self) {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::Stopped(Stop::Interrupt) => {
                    self.vm.signals.stop(vm::Stop::Interrupt);
                }
                Err(error) => self.warn([b"error in __close (", error.message(), b")"].concat()),
            });
        }
    }
}
