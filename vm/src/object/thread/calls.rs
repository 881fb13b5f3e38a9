//! Pushing and popping frames, and moving their arguments and results into place.

use super::{Frame, MIN_STACK, flag};
use crate::{MULTI, Result, Thread, Value, Vm};
use perilune_gc::OutOfMemory;

impl Thread {
    /// Pushes a frame, for which there must be room. Its other fields are stale.
    #[inline(always)]
    pub(crate) fn push_frame<'a>(self, func: usize, wanted: i32, flags: u32) -> &'a Frame {
        assert!(self.frame.get() != self.last_frame.get());
        self.frame.set(self.frame.get().wrapping_add(1));
        let frame = self.frame();
        frame.func.set(func as u32);
        frame.base.set(func as u32 + 1);
        frame.wanted.set(wanted);
        frame.flags.set(flags);
        frame
    }

    /// Discards the frames from index `count` on.
    pub fn truncate_frames(self, count: usize) {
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
        let (to, top, wanted) = (self.slot(frame.func.get() as usize), self.top.get(), frame.wanted.get());
        if wanted > 1 || to >= top || self.hook.get().mask != 0 || frame.has(flag::WATERMARK | flag::NEGATED)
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

    #[inline(always)]
    pub(crate) fn pop_frame(self, count: usize) -> u32 {
        let (func, wanted) = (self.frame().func.get(), self.frame().wanted.get());
        let (to, from) = (self.slot(func as usize), self.top.get().wrapping_sub(count));
        assert!(to <= from && self.frames().len() > 1);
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
            (count..kept).for_each(|_| self.push(Value::NIL));
        }
        self.top.set(to.wrapping_add(kept));
        func
    }
}

impl Vm {
    /// Pushes a frame, whose other fields are stale.
    #[inline(always)]
    pub(crate) fn push_frame<'a>(
        &mut self,
        func: usize,
        wanted: i32,
        flags: u32,
    ) -> Result<&'a Frame, OutOfMemory> {
        let thread = self.thread;
        if thread.frame.get() == thread.last_frame.get() {
            self.grow_frames(thread, 1)?;
        }
        Ok(thread.push_frame(func, wanted, flags))
    }
}
