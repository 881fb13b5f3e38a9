//! Making room on a thread's stack, and its overflow.

use crate::object::thread::{EXTENSION, flag};
use crate::{Result, Status, Thread, Throw, Vm};
use perilune_gc::OutOfMemory;

/// The depth of protected calls is checked each time a stack has grown by this many slots.
const PROTECTED_CHECK_SLOTS: usize = 8192;

impl Vm {
    /// Makes slots up to index `slots` usable in `thread`, whose stack may move.
    #[cold]
    pub fn grow_stack(&mut self, thread: Thread, slots: usize) -> Result<(), Status> {
        if thread.extend_limit(slots) {
            return Ok(());
        }
        if slots > thread.most_slots() {
            return Err(Status::Runtime);
        }
        // Compiled frames point into the stack.
        self.materialize_frames(thread);
        thread.grow_stack(&mut self.heap, slots).map_err(|_| Status::Memory)?;
        self.request_collection_if_due();
        thread.extend_limit(slots);
        Ok(())
    }

    /// A safe point: [`Vm::grow_stack`], again after a full collection if need be.
    #[cold]
    pub fn try_grow_stack(&mut self, thread: Thread, slots: usize) -> bool {
        let grow = |vm: &mut Vm| match vm.grow_stack(thread, slots) {
            Err(Status::Memory) => Err(OutOfMemory),
            grown => Ok(grown.is_ok()),
        };
        self.retrying(grow).unwrap_or(false)
    }

    /// Makes slots up to index `slots` usable in the current thread, or raises an error.
    #[inline(always)]
    pub fn ensure_slots(&mut self, slots: usize) -> Result<()> {
        if self.thread.slot(slots) <= self.thread.limit.get() {
            return Ok(());
        }
        self.deepen_stack(slots)
    }

    /// Nested protected calls use no native stack, but a runaway chain that adds to its message at
    /// each level would take quadratic time. It is caught here, where neither tier pays for a count.
    #[cold]
    fn deepen_stack(&mut self, slots: usize) -> Result<()> {
        let thread = self.thread;
        let band = |slots: usize| slots / PROTECTED_CHECK_SLOTS;
        if band(slots + EXTENSION) > band(thread.index_of(thread.limit.get())) && !thread.overflowed.get() {
            self.materialize_frames(thread);
            let recent = thread.frames().iter().rev().take(PROTECTED_CHECK_SLOTS / 2);
            if recent.filter(|frame| frame.has(flag::PROTECTED)).count() > crate::MAX_NESTING as usize {
                thread.overflowed.set(true);
                return Err(self.runtime_error("C stack overflow"));
            }
        }
        self.grow_stack(thread, slots).map_err(|status| self.stack_error(status))
    }

    #[cold]
    fn stack_error(&mut self, status: Status) -> Throw {
        if status == Status::Memory {
            OutOfMemory.into()
        } else if self.thread.overflowed.replace(true) {
            self.handler_error()
        } else {
            self.runtime_error("stack overflow")
        }
    }
}
