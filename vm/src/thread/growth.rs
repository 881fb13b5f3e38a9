//! Growing and shrinking a thread's two stacks, and their overflow.

use super::{Frame, MAX_STACK, MIN_STACK, SLACK, Thread, flag, free};
use crate::{Result, Status, Throw, Value, Vm};
use perilune_gc::{Heap, OutOfMemory};

/// Further slots for the handler of a stack overflow.
const OVERFLOW_ROOM: usize = 4000;
/// How far the soft limit is raised past what is needed.
const EXTENSION: usize = 256;
/// The depth of protected calls is checked each time a stack has grown by this many slots.
const PROTECTED_CHECK_SLOTS: usize = 8192;

impl Thread {
    /// Raises the limit to `slots` or somewhat more, as far as the allocation goes; true if enough.
    pub fn extend_limit(self, slots: usize) -> bool {
        let most = if self.overflowed.get() { MAX_STACK + OVERFLOW_ROOM } else { MAX_STACK };
        let limit = (slots + EXTENSION).min(self.capacity.get() as usize - SLACK).min(most);
        for index in self.valid_slots()..limit + SLACK {
            // SAFETY: within the allocation.
            unsafe { Value::NIL.write(self.slot(index)) };
        }
        self.limit.set(self.limit.get().max(self.slot(limit)));
        self.index_of(self.limit.get()) >= slots
    }

    /// The lowest limit that the frames allow.
    pub(crate) fn needed_slots(self) -> usize {
        let captured =
            self.open_upvalues.borrow().last().map_or(0, |upvalue| self.index_of(upvalue.place.get()));
        let closing = self.to_close.borrow().last().map_or(0, |&slot| slot as usize);
        self.height().max(self.frame().base.get() as usize).max(captured).max(closing)
            + usize::from(u8::MAX)
            + MIN_STACK
    }

    /// Lowers the limit as far as the frames allow.
    pub(crate) fn retract_limit(self) {
        self.limit.set(self.limit.get().min(self.slot(self.needed_slots())));
    }

    fn move_stack(self, heap: &mut Heap, capacity: usize) -> Result<(), OutOfMemory> {
        let new = heap.allocate_external(capacity * size_of::<Value>())?.cast::<Value>().as_ptr();
        let old = self.stack.get();
        let moved = |slot: *mut Value| new.wrapping_add(self.index_of(slot));
        // SAFETY: both allocations hold the valid slots.
        unsafe { new.copy_from_nonoverlapping(old, self.valid_slots()) };
        self.open_upvalues.borrow().iter().for_each(|upvalue| upvalue.place.set(moved(upvalue.place.get())));
        self.top.set(moved(self.top.get()));
        self.limit.set(moved(self.limit.get()));
        self.stack.set(new);
        // SAFETY: nothing points to the old stack any more.
        unsafe { free(heap, old, self.capacity.replace(capacity as u32) as usize) };
        Ok(())
    }

    pub(super) fn frame_capacity(self) -> usize {
        (self.last_frame.get().addr() - self.frames.get().addr()) / size_of::<Frame>() + 1
    }

    fn move_frames(self, heap: &mut Heap, capacity: usize) -> Result<(), OutOfMemory> {
        let new = heap.allocate_external(capacity * size_of::<Frame>())?.cast::<Frame>().as_ptr();
        let count = self.frames().len();
        // SAFETY: both allocations hold the frames in use, and zeros are a valid frame.
        unsafe {
            new.copy_from_nonoverlapping(self.frames.get(), count);
            new.add(count).write_bytes(0, capacity - count);
        }
        let (old, old_capacity) = (self.frames.get(), self.frame_capacity());
        self.frames.set(new);
        self.frame.set(new.wrapping_add(count - 1));
        self.last_frame.set(new.wrapping_add(capacity - 1));
        // A profiler's signal handler may write to the top frame at any moment.
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        // SAFETY: nothing points to the old frames any more.
        unsafe { free(heap, old, old_capacity) };
        Ok(())
    }

    /// Gives back memory after a deep recursion.
    pub(crate) fn shrink(self, heap: &mut Heap) {
        let (slots, frames) = (self.valid_slots().max(self.needed_slots()), self.frames().len() + 64);
        // Without memory for smaller stacks, the large ones serve.
        if self.capacity.get() as usize > slots * 3
            && !self.frames().iter().any(|frame| frame.has(flag::RESERVED))
        {
            let _ = self.move_stack(heap, slots * 3 / 2);
        }
        if self.frame_capacity() > frames * 3 {
            let _ = self.move_frames(heap, frames * 3 / 2);
        }
    }
}

impl Vm {
    /// Makes slots up to index `slots` usable in `thread`, whose stack may move.
    #[cold]
    pub fn grow_stack(&mut self, thread: Thread, slots: usize) -> Result<(), Status> {
        if thread.extend_limit(slots) {
            return Ok(());
        }
        let most = if thread.overflowed.get() { MAX_STACK + OVERFLOW_ROOM } else { MAX_STACK };
        if slots > most {
            return Err(Status::Runtime);
        }
        // Compiled frames point into the stack.
        self.sync_frames(thread);
        let capacity = (thread.capacity.get() as usize * 2).clamp(slots, most) + SLACK;
        thread.move_stack(&mut self.heap, capacity).map_err(|_| Status::Memory)?;
        self.note_growth();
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
            self.sync_frames(thread);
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

    /// Makes room for `more` frames.
    #[cold]
    pub fn grow_frames(&mut self, thread: Thread, more: usize) -> Result<(), OutOfMemory> {
        let needed = thread.frames().len() + more;
        if needed > thread.frame_capacity() {
            thread.move_frames(&mut self.heap, needed.max(thread.frame_capacity() * 2))?;
        }
        Ok(())
    }

    /// Opens a gap of `count` frames at index `at`, for the caller to fill.
    pub fn insert_frames<'a>(
        &mut self,
        thread: Thread,
        at: usize,
        count: usize,
    ) -> Result<&'a [Frame], OutOfMemory> {
        let above = thread.frames()[at..].len();
        if thread.frame.get().wrapping_add(count) > thread.last_frame.get() {
            self.grow_frames(thread, count)?;
        }
        if above > 0 {
            // SAFETY: there is room for `count` more frames.
            unsafe { thread.frames.get().add(at + count).copy_from(thread.frames.get().add(at), above) };
        }
        thread.frame.set(thread.frame.get().wrapping_add(count));
        Ok(&thread.frames()[at..at + count])
    }
}
