//! Pushing and popping frames, and moving their arguments and results into place.

use super::{Frame, MIN_STACK, flag};
use crate::{Closure, MULTI, Result, Thread, Value};

/// Moves `count` values down from `from` to `to`, cut or padded to `kept`.
///
/// # Safety
/// Both ranges must be valid slots.
#[inline(always)]
unsafe fn move_results(from: *const Value, count: usize, to: *mut Value, kept: usize) {
    for index in 0..kept {
        // SAFETY: the caller's promise. A volatile store keeps this short loop from being vectorised.
        unsafe {
            let value = if index < count { Value::read(from.add(index)) } else { Value::NIL };
            value.write_volatile(to.add(index));
        }
    }
}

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

    /// As [`Thread::replace_frame`], if that needs no memory. The arguments reach the top.
    ///
    /// # Safety
    /// `frame` must be the top frame, a Lua one, and `func` one of its registers below the top. The caller
    /// must set the frame's `pc` before anything reads it.
    #[inline(always)]
    pub(crate) unsafe fn try_replace_frame_unchecked(
        self,
        frame: &Frame,
        closure: Closure,
        func: *mut Value,
    ) -> bool {
        let proto = closure.proto;
        let own = self.slot(frame.func.get() as usize);
        if proto.start.get().is_null()
            || own.wrapping_add(1 + usize::from(proto.max_stack)) > self.limit.get()
        {
            return false;
        }
        let count = (self.top.get().addr() - func.addr()) / size_of::<Value>();
        let padded = count.max(1 + usize::from(proto.param_count));
        // SAFETY: the values move down from below the top, and parameters are registers.
        unsafe { move_results(func, count, own, padded) };
        self.top.set(own.wrapping_add(padded));
        frame.base.set(frame.func.get() + 1);
        frame.closure.set(Some(closure));
        frame.set(flag::TAIL);
        true
    }

    /// Pops the top frame, whose results are the `count` values from `first` on; none if there is no room
    /// for as many as are wanted. Gives the slot of the first.
    ///
    /// # Safety
    /// `frame` must be the top frame, a Lua one, and those must be valid slots above its function.
    #[inline(always)]
    pub(crate) unsafe fn try_return_unchecked(
        self,
        frame: &Frame,
        first: *mut Value,
        count: usize,
    ) -> Option<*mut Value> {
        let to = self.slot(frame.func.get() as usize);
        let kept = usize::try_from(frame.wanted.get()).unwrap_or(count);
        let top = Some(to.wrapping_add(kept)).filter(|&top| top <= self.limit.get())?;
        // SAFETY: the values move down, to slots within the limit. A Lua frame is not the bottom one.
        unsafe {
            move_results(first, count, to, kept);
            self.pop_frame_unchecked();
        }
        self.top.set(top);
        Some(to)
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
            && self.has_room_for_frame()
            && !self.has_exact_hook()
    }

    /// Whether a frame can be pushed without memory.
    #[inline(always)]
    pub(crate) fn has_room_for_frame(self) -> bool {
        self.frame.get() != self.last_frame.get()
    }

    /// Whether the top frame can return so many values without memory.
    #[inline(always)]
    pub(crate) fn has_room_for_results(self, count: usize) -> bool {
        self.slot(self.frame().func.get() as usize + count) <= self.limit.get()
    }

    /// Whether it holds only a function that has yet to start, unobserved, and has room for so many arguments.
    #[inline(always)]
    pub(crate) fn is_fresh(self, count: usize) -> bool {
        self.depth() == 0
            && self.height() == 2
            && !self.has_hook()
            && self.unyieldable.get() == 0
            && self.slot(2 + count) <= self.limit.get()
    }

    /// Pushes the frame of a function that resumes `thread`, with that as its one argument.
    ///
    /// # Safety
    /// There must be room for a frame, and `func` must be a register of the top one.
    #[inline(always)]
    pub(crate) unsafe fn push_resuming_frame(self, func: *mut Value, thread: Thread, wanted: i32) {
        // SAFETY: the caller's promise; the slack follows the registers.
        unsafe {
            Value::from(thread).write(func.add(1));
            std::hint::assert_unchecked(self.has_room_for_frame());
        }
        self.top.set(func.wrapping_add(2));
        self.push_native_frame(self.index_of(func), wanted, flag::TO_DRIVER);
    }

    /// Pops the top frame for compiled code, which needs no top. Its results are any `leader` and then the `count`
    /// values at `values`. The first is given, or nil, and only the others are put in their slots.
    ///
    /// # Safety
    /// The frame must not be the bottom one, and must have room for them. The values must be another thread's.
    #[inline(always)]
    pub(crate) unsafe fn return_plainly(
        self,
        values: *const Value,
        count: usize,
        leader: Option<Value>,
    ) -> Value {
        let second = self.slot(self.frame().func.get() as usize + 1);
        // SAFETY: the caller's promise.
        unsafe {
            self.pop_frame_unchecked();
            match leader {
                None if count == 0 => Value::NIL,
                None => {
                    move_results(values.add(1), count - 1, second, count - 1);
                    Value::read(values)
                }
                Some(leader) => {
                    move_results(values, count, second, count);
                    leader
                }
            }
        }
    }

    /// Returns from the top frame, a native one, if there is nothing more to do than to move its results.
    /// Gives the number of results that the caller gets, and the first.
    #[inline(always)]
    pub(crate) fn return_quickly(self, outcome: Result<usize>) -> Option<(usize, Value)> {
        let frame = self.frame();
        let to = self.slot(frame.func.get() as usize);
        let top = self.top.get();
        let count = outcome.ok().filter(|&count| count <= MIN_STACK)?;
        let from = top.wrapping_sub(count);
        let kept = usize::try_from(frame.wanted.get()).unwrap_or(count);
        // Only the bottom frame has slot zero.
        if frame.func.get() == 0
            || to >= from
            || to.wrapping_add(kept) > self.limit.get()
            || self.has_exact_hook()
            || frame.has(flag::WATERMARK | flag::NEGATED)
        {
            return None;
        }
        // SAFETY: the values are below the top, and move down to slots within the limit.
        let first = unsafe {
            let first = if count > 0 { Value::read(from) } else { Value::NIL };
            first.write(to);
            if kept > 1 {
                move_results(from, count, to, kept);
            }
            first
        };
        self.top.set(to.wrapping_add(kept));
        self.frame.set(self.frame.get().wrapping_sub(1));
        Some((kept, first))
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
