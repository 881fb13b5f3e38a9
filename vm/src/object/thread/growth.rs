//! Growing and shrinking a thread's two stacks.

use super::lifecycle::FIRST_FRAMES;
use super::{Frame, MAX_STACK, MIN_STACK, SLACK, Thread, flag};
use crate::{Result, Value, Vm};
use perilune_gc::{Heap, OutOfMemory};

/// Further slots for the handler of a stack overflow.
const OVERFLOW_ROOM: usize = 4000;
/// How far the soft limit is raised past what is needed.
pub(crate) const EXTENSION: usize = 256;

impl Thread {
    /// The slots beyond which its stack overflows.
    pub(crate) fn most_slots(self) -> usize {
        if self.overflowed.get() { MAX_STACK + OVERFLOW_ROOM } else { MAX_STACK }
    }

    /// Raises the limit to `slots` or somewhat more, as far as the allocation goes; true if enough.
    pub fn extend_limit(self, slots: usize) -> bool {
        let most = self.most_slots();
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

    /// Moves the stack to memory with room for `slots`, which is at most [`Thread::most_slots`].
    pub(crate) fn grow_stack(self, heap: &mut Heap, slots: usize) -> Result<(), OutOfMemory> {
        let capacity = (self.capacity.get() as usize * 2).clamp(slots, self.most_slots()) + SLACK;
        self.move_stack(heap, capacity)
    }

    fn move_stack(self, heap: &mut Heap, capacity: usize) -> Result<(), OutOfMemory> {
        assert!(capacity >= self.valid_slots());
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
        unsafe { self.free(heap, old, self.capacity.replace(capacity as u32) as usize) };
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
        let old = self.frames.get();
        let old_capacity = self.frame_capacity();
        self.frames.set(new);
        self.frame.set(new.wrapping_add(count - 1));
        self.last_frame.set(new.wrapping_add(capacity - 1));
        // A profiler's signal handler may write to the top frame at any moment.
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
        // SAFETY: nothing points to the old frames any more.
        unsafe { self.free(heap, old, old_capacity) };
        Ok(())
    }

    /// Gives back memory after a deep recursion.
    pub(crate) fn shrink(self, heap: &mut Heap) {
        let slots = self.valid_slots().max(self.needed_slots());
        let frames = self.frames().len() + 64;
        // Without memory for smaller stacks, the large ones serve.
        if self.capacity.get() as usize > slots * 3
            && !self.frames().iter().any(|frame| frame.has(flag::RESERVED))
        {
            let _ = heap.with_grace(|heap| self.move_stack(heap, slots * 3 / 2));
        }
        if self.frame_capacity() > frames * 3 {
            let _ = heap.with_grace(|heap| self.move_frames(heap, frames * 3 / 2));
        }
    }

    /// Gives back all but a little of the stacks of a thread that is in no call.
    pub(crate) fn shrink_if_unused(self, heap: &mut Heap) {
        let is_bare = self.parked.get() == 0 && self.open_upvalues.borrow().is_empty();
        if self.frames().len() > 1 || self.frame().has(flag::RESERVED) || !is_bare {
            return;
        }
        let slots = self.height() + MIN_STACK;
        // Without memory for smaller stacks, the large ones serve.
        if self.capacity.get() as usize > (slots + SLACK) * 2 {
            self.limit.set(self.limit.get().min(self.slot(slots)));
            let _ = heap.with_grace(|heap| self.move_stack(heap, slots + SLACK));
        }
        if self.frame_capacity() > FIRST_FRAMES * 2 {
            let _ = heap.with_grace(|heap| self.move_frames(heap, FIRST_FRAMES));
        }
    }

    /// Makes room for `more` frames.
    #[inline(always)]
    pub(crate) fn reserve_frames(self, heap: &mut Heap, more: usize) -> Result<(), OutOfMemory> {
        let has_room = self.frame.get().wrapping_add(more) <= self.last_frame.get();
        if has_room { Ok(()) } else { self.grow_frames(heap, more) }
    }

    #[cold]
    fn grow_frames(self, heap: &mut Heap, more: usize) -> Result<(), OutOfMemory> {
        self.move_frames(heap, (self.frames().len() + more).max(self.frame_capacity() * 2))
    }
}

impl Vm {
    /// Opens a gap of `count` frames at index `at`.
    ///
    /// # Safety
    /// `at` must not be zero, and the caller must fill the gap before anything else reads the frames.
    pub unsafe fn insert_frames<'a>(
        &mut self,
        thread: Thread,
        at: usize,
        count: usize,
    ) -> Result<&'a [Frame], OutOfMemory> {
        let above = thread.frames()[at..].len();
        thread.reserve_frames(&mut self.heap, count)?;
        if above > 0 {
            // SAFETY: there is room for `count` more frames.
            unsafe { thread.frames.get().add(at + count).copy_from(thread.frames.get().add(at), above) };
        }
        thread.frame.set(thread.frame.get().wrapping_add(count));
        Ok(&thread.frames()[at..at + count])
    }
}
