//! What can be told of a frame without changing it, whether it is interpreted or compiled.

use crate::{Proto, Thread, Value};

/// One call in progress. It holds handles, so it is good only until the next safe point.
#[derive(Clone, Copy)]
pub struct FrameView {
    /// The function; none for a closure that compiled code has not had to allocate.
    pub function: Option<Value>,
    /// A Lua function's code, and the index of the instruction that it is running.
    pub place: Option<(Proto, usize)>,
    /// See [`flag`](super::flag).
    pub flags: u32,
    /// Its index in [`Thread::frames`], or that of the frame which stands for it.
    pub index: usize,
}

impl FrameView {
    /// Whether any of `flags` is set.
    pub fn has(&self, flags: u32) -> bool {
        self.flags & flags != 0
    }

    /// Whether scripts can see it. They see neither a thread's base frame nor an internal function's.
    pub fn has_level(&self) -> bool {
        self.index > 0 && self.place.is_none_or(|(proto, _)| !proto.is_internal.get())
    }

    /// Its line; none in a native or stripped function.
    pub fn line(&self) -> Option<u32> {
        self.place.and_then(|(proto, pc)| proto.source.line_at(pc))
    }
}

impl Thread {
    /// A frame as it is stored. If it stands for compiled frames, its place is stale.
    pub fn view_frame(self, index: usize) -> FrameView {
        let frame = &self.frames()[index];
        let closure = frame.is_lua().then(|| frame.closure());
        FrameView {
            function: Some(closure.map_or_else(|| self.get_or_nil(frame.func.get()), Value::from)),
            place: closure.map(|closure| (closure.proto, frame.current_pc())),
            flags: frame.flags.get(),
            index,
        }
    }
}
