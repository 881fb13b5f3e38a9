//! Closing the variables of a task that is dropped before its end.
//!
//! A task can be dropped on any thread, without its state. So it sends its coroutine to a queue,
//! which the state empties at a few places where it is between calls.

use super::Progress;
use crate::state::tasks::Abandoned;
use crate::{ErrorKind, Result, State, Stop};
use perilune_vm as vm;

impl Abandoned {
    pub fn close(mut self, lua: &mut State) -> Result<()> {
        lua.open_call(Some(&mut self.budget), |lua| self.coroutine.close(lua))
    }
}

impl Progress {
    /// What there is to close, if anything. It is given only once.
    pub(super) fn abandon(&mut self) -> Option<Abandoned> {
        let was_suspended = std::mem::take(&mut self.is_suspended);
        was_suspended.then(|| Abandoned { coroutine: self.coroutine.clone(), budget: self.budget })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(abandoned) = self.abandon() {
            // This fails only if the state is gone, and the variables with it.
            let _ = self.on_drop.send(abandoned);
        }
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
