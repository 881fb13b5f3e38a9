//! A look at a call as it ends, while its variables are still there.
//!
//! A return hook would keep the whole call in the interpreter. Instead the one frame gets a watermark, which only
//! sends its return down the slow path.

use crate::object::thread::flag;
use crate::{Result, Thread, Vm};

/// A frame whose end is awaited.
#[derive(Clone, Copy)]
pub(crate) struct LastLook {
    thread: Thread,
    depth: usize,
    look: fn(&mut Vm),
}

impl Vm {
    /// As [`Vm::call`] for no results, within [`Vm::protected`]. It runs `look` just before a Lua function returns,
    /// or when that has failed and no frame has been discarded yet. `look` must not run Lua code or collect.
    pub fn call_with_last_look(&mut self, arguments: usize, look: fn(&mut Vm)) -> Result<()> {
        let own = LastLook { thread: self.thread, depth: self.thread.depth() + 1, look };
        let outer = self.last_look.replace(own);
        let result = self.call_yieldable(arguments, 0, flag::WATERMARK);
        if result.is_err() {
            self.take_last_look();
        }
        self.last_look = outer;
        result
    }

    /// The top frame is about to return.
    #[inline]
    pub(super) fn take_last_look_if_awaited(&mut self) {
        if self.last_look.is_some_and(|own| own.thread == self.thread && own.depth == self.thread.depth()) {
            self.take_last_look();
        }
    }

    /// A coroutine's frames are about to be discarded. If that is for a stop, the whole call is ending.
    pub(crate) fn take_last_look_if_stopped(&mut self) {
        if self.stopped().is_some() {
            self.take_last_look();
        }
    }

    fn take_last_look(&mut self) {
        if let Some(LastLook { look, .. }) = self.last_look.take() {
            look(self);
        }
    }
}
