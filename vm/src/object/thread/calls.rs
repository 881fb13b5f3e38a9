//! Pushing and popping frames, and moving their arguments and results into place.

use super::{Frame, MIN_STACK, flag};
use crate::{Closure, MULTI, Result, Thread, Value};

impl Thread {
    /// Pushes a frame, for which there must be room. Its other fields are stale.
    #[inline(always)]
    fn push_frame<'a>(self, func: usize, wanted: i32, flags: u32) -> &'a Frame {
        assert!(self.frame.get() != self.last_frame.get());
        self.frame.set(self.frame.get().wrapping_add(1));
        let frame = self.frame();
        frame.func.set(func as u32);
        frame.base.set(func as u32 + 1);
        frame.wanted.set(wanted);
        frame.flags.set(flags);
        frame
    }

    /// Pushes the frame of a native function in slot `func`, for which there must be room.
    #[inline(always)]
    pub(crate) fn push_native_frame(self, func: usize, wanted: i32, flags: u32) {
        self.push_frame(func, wanted, flags | flag::NATIVE);
    }

    /// Pushes the frame of a Lua function in slot `func`. There must be room for it and its registers.
    #[inline(always)]
    pub(crate) fn push_lua_frame(self, closure: Closure, func: usize, wanted: i32, flags: u32) {
        self.assert_ready(closure, func + 1);
        let frame = self.push_frame(func, wanted, flags);
        frame.closure.set(Some(closure));
        frame.pc.set(closure.proto.start.get());
    }

    /// Checks that a function has its executed form, and room for its registers from slot `base`.
    #[inline(always)]
    fn assert_ready(self, closure: Closure, base: usize) {
        let proto = closure.proto;
        assert!(!proto.start.get().is_null() && base + usize::from(proto.max_stack) <= self.valid_slots());
    }

    /// Pushes the frame of a call in slot `func`, if that is of a Lua function and needs no memory.
    #[inline(always)]
    pub(crate) fn try_push_lua_frame(self, func: usize, wanted: i32, flags: u32) -> bool {
        let func = func as u32;
        let Some(closure) = self.try_get(func).and_then(Value::as_closure) else { return false };
        // SAFETY: the slot is below the top, and `pc` is set next.
        let pushed = unsafe {
            self.try_push_lua_frame_unchecked(
                self.frame(),
                closure,
                self.slot(func as usize),
                self.top.get(),
                wanted,
            )
        };
        let Some(frame) = pushed else { return false };
        frame.flags.set(flags);
        frame.pc.set(closure.proto.start.get());
        true
    }

    /// Pushes the frame of a call of `closure`, whose arguments reach `top`, if that needs no memory.
    ///
    /// # Safety
    /// `frame` must be the top frame, `func` one of this thread's slots and `top` a valid top. The caller
    /// must set the new frame's `pc` before anything reads it.
    #[inline(always)]
    pub(crate) unsafe fn try_push_lua_frame_unchecked<'a>(
        self,
        frame: &Frame,
        closure: Closure,
        func: *mut Value,
        mut top: *mut Value,
        wanted: i32,
    ) -> Option<&'a Frame> {
        let proto = closure.proto;
        let base = func.wrapping_add(1);
        let is_last = std::ptr::eq(frame, self.last_frame.get());
        if is_last
            || proto.start.get().is_null()
            || base.wrapping_add(proto.max_stack.into()) > self.limit.get()
        {
            return None;
        }
        while top < base.wrapping_add(proto.param_count.into()) {
            // SAFETY: parameters are registers, for which there is room.
            unsafe { Value::NIL.write(top) };
            top = top.wrapping_add(1);
        }
        self.top.set(top);
        self.frame.set(self.frame.get().wrapping_add(1));
        let new = self.frame();
        let index = self.index_of(func) as u32;
        new.closure.set(Some(closure));
        new.func.set(index);
        new.base.set(index + 1);
        new.wanted.set(wanted);
        new.flags.set(0);
        Some(new)
    }

    /// Pops the top frame, and gives the one below.
    ///
    /// # Safety
    /// The top frame must not be the bottom one.
    #[inline(always)]
    pub(crate) unsafe fn pop_frame_unchecked<'a>(self) -> &'a Frame {
        self.frame.set(self.frame.get().wrapping_sub(1));
        self.frame()
    }

    /// Makes the top frame, a Lua one, run `closure` from its start. There must be room for its registers.
    #[inline]
    pub fn restart_frame(self, closure: Closure) {
        let frame = self.frame();
        self.assert_ready(closure, frame.base.get() as usize);
        frame.closure.set(Some(closure));
        frame.pc.set(closure.proto.start.get());
    }

    /// A tail call: moves `closure` from slot `func`, with its arguments up to the top, into the top frame.
    #[inline]
    pub(crate) fn replace_frame(self, closure: Closure, func: usize) {
        let frame = self.frame();
        let own = frame.func.get() as usize;
        let count = self.height() - func;
        for index in 0..count {
            self.put(own + index, self.get(func + index));
        }
        self.set_height(own + count);
        frame.base.set(own as u32 + 1);
        frame.set(flag::TAIL);
        self.restart_frame(closure);
    }

    /// Copies the top frame's function and fixed parameters to the top, for which there must be room.
    /// That leaves the varargs just below the frame.
    #[inline]
    pub(crate) fn move_frame_above_varargs(self) {
        let frame = self.frame();
        let func = frame.func.get() as usize;
        let height = self.height();
        self.assert_ready(frame.closure(), height + 1);
        self.put(height, self.get(func));
        for index in 1..=usize::from(frame.closure().proto.param_count) {
            self.put(height + index, self.get(func + index));
            self.put(func + index, Value::NIL);
        }
        frame.base.set(height as u32 + 1);
    }

    /// Discards the frames from index `count` on.
    pub(crate) fn truncate_frames(self, count: usize) {
        assert!((1..=self.frames().len()).contains(&count));
        self.frame.set(self.frames.get().wrapping_add(count - 1));
        if self.clean_frames.get() as usize >= count {
            self.lower_watermark(count - 1);
        }
    }

    /// Puts the watermark on a Lua frame well below frame `index`, so that it is seldom reached.
    pub(crate) fn lower_watermark(self, index: usize) {
        let below = &self.frames()[..index.saturating_sub(32)];
        let clean = below.iter().rposition(Frame::is_lua).unwrap_or(0);
        if clean > 0 {
            below[clean].set(flag::WATERMARK);
        }
        self.clean_frames.set(clean as u32);
    }

    /// Whether a native frame can be pushed without memory or a hook.
    #[inline(always)]
    pub(crate) fn has_room_for_native(self) -> bool {
        self.top.get().wrapping_add(MIN_STACK) <= self.limit.get()
            && self.frame.get() != self.last_frame.get()
            && self.hook.get().mask == 0
    }

    /// Returns the top value, or none, from the top frame, if that is all there is to do. Gives the
    /// number of results that the caller gets, and the first.
    #[inline(always)]
    pub(crate) fn return_quickly(self, outcome: Result<usize>) -> Option<(usize, Value)> {
        let frame = self.frame();
        let to = self.slot(frame.func.get() as usize);
        let top = self.top.get();
        let wanted = frame.wanted.get();
        // Only the bottom frame has slot zero.
        if wanted > 1
            || frame.func.get() == 0
            || to >= top
            || self.hook.get().mask != 0
            || frame.has(flag::WATERMARK | flag::NEGATED)
        {
            return None;
        }
        let (count, value) = match outcome {
            // SAFETY: the slot is below the top.
            Ok(1) => (usize::from(wanted != 0), unsafe { Value::read(top.sub(1)) }),
            Ok(0) => (usize::from(wanted == 1), Value::NIL),
            _ => return None,
        };
        // SAFETY: as above.
        unsafe { value.write(to) };
        self.top.set(to.wrapping_add(count));
        self.frame.set(self.frame.get().wrapping_sub(1));
        Some((count, value))
    }

    /// Pops the top frame, whose results are the top `count` values, and gives the slot of the first.
    #[inline(always)]
    pub(crate) fn pop_frame(self, count: usize) -> u32 {
        let func = self.frame().func.get();
        let wanted = self.frame().wanted.get();
        let to = self.slot(func as usize);
        let from = self.top.get().wrapping_sub(count);
        assert!(count <= u32::MAX as usize && to <= from && self.frames().len() > 1);
        let kept = if wanted == MULTI { count } else { wanted as usize };
        self.frame.set(self.frame.get().wrapping_sub(1));
        if kept == 1 && count > 0 {
            // SAFETY: both slots are below the top.
            unsafe { Value::read(from).write(to) };
        } else {
            for index in 0..kept.min(count) {
                // SAFETY: both ranges are below the top.
                unsafe { Value::read(from.add(index)).write(to.add(index)) };
            }
            self.top.set(to.wrapping_add(count));
            for _ in count..kept {
                self.push(Value::NIL);
            }
        }
        self.top.set(to.wrapping_add(kept));
        func
    }
}
