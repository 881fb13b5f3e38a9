//! The levels of a stack: which function each runs, at which line, and under which name.

use crate::object::thread::{FrameView, flag};
use crate::{Proto, Thread, Value, Vm};
use perilune_bytecode::naming::{self, Name};
use perilune_bytecode::{Number, chunk_id_parts, numeral};

/// The frames from index `top` down that have a level, which those of internal functions do not.
fn levels_from(thread: Thread, top: usize) -> impl Iterator<Item = usize> {
    (1..=top).rev().filter(move |&index| !thread.frames()[index].is_internal())
}

/// The function that a frame runs.
pub fn function_of_frame(thread: Thread, index: usize) -> Value {
    let frame = &thread.frames()[index];
    if frame.is_lua() { frame.closure().into() } else { thread.get(frame.func.get() as usize) }
}

/// The line that a frame is at; none in a native or stripped function.
pub fn current_line(thread: Thread, index: usize) -> Option<u32> {
    let frame = Some(&thread.frames()[index]).filter(|frame| frame.is_lua())?;
    frame.closure().proto.source.line_at(frame.current_pc())
}

/// The name by which a frame's caller knows its function.
pub fn name_of_frame(thread: Thread, index: usize) -> Option<Name> {
    name_of_call(&thread.view_frame(index.checked_sub(1)?), &thread.view_frame(index))
}

/// The name by which `caller` knows the function of `callee`, which is the frame above it.
pub fn name_of_call(caller: &FrameView, callee: &FrameView) -> Option<Name> {
    if callee.has(flag::TAIL) { None } else { name_of_callee(caller) }
}

/// The name of what `caller` is calling.
pub(crate) fn name_of_callee(caller: &FrameView) -> Option<Name> {
    if caller.has(flag::IN_HOOK) {
        Some(Name { kind: "hook", name: b"?".to_vec() })
    } else if caller.has(flag::IN_FINALIZER) {
        Some(Name { kind: "metamethod", name: b"__gc".to_vec() })
    } else {
        let (proto, pc) = caller.place.filter(|_| caller.has_level())?;
        naming::callee_name(&proto.source, pc)
    }
}

/// `short_src` of a function.
pub fn short_source(function: Value) -> Vec<u8> {
    short_source_of(function.as_closure().map(|closure| closure.proto))
}

/// `short_src` of a Lua function's code, or else of a native function.
pub(super) fn short_source_of(proto: Option<Proto>) -> Vec<u8> {
    proto.map_or(b"[C]".to_vec(), |proto| short_source_parts(&proto).concat())
}

fn short_source_parts(proto: &Proto) -> [&[u8]; 3] {
    proto.source.source.as_deref().map_or([b"?", b"", b""], chunk_id_parts)
}

/// "source:line: ", with room for a message after it.
fn position_in(proto: Proto, line: Option<u32>) -> Vec<u8> {
    let dialect = proto.source.dialect;
    let number = line.map(|line| numeral::format(Number::Int(line.into()), dialect));
    let line = number.as_deref().unwrap_or(dialect.rules().runtime.unknown_line.as_bytes());
    let mut text = Vec::with_capacity(192);
    for part in short_source_parts(&proto).into_iter().chain([b":", line, b": "]) {
        text.extend_from_slice(part);
    }
    text
}

/// What the message of a frame's own error starts with.
pub(crate) fn running_position(frame: &FrameView) -> Vec<u8> {
    let place = frame.place.filter(|_| frame.has_level());
    place.map_or(Vec::new(), |(proto, _)| position_in(proto, frame.line()))
}

impl Vm {
    /// The current thread's innermost frame, and whether that is a compiled one.
    pub(crate) fn running_frame(&self) -> (FrameView, bool) {
        let top = self.thread.depth();
        match self.innermost_compiled(self.thread) {
            Some(frame) if frame.index == top => (frame, true),
            _ => (self.thread.view_frame(top), false),
        }
    }

    /// All frames of `thread`, innermost first, down to its base frame. Compiled ones are read in place.
    pub fn frame_views(&self, thread: Thread) -> impl Iterator<Item = FrameView> {
        let mut compiled = self.compiled_frames(thread).peekable();
        let mut unread = thread.frames().len();
        std::iter::from_fn(move || {
            // Compiled frames take the place of the one that stands for them.
            let view = match compiled.next_if(|view| view.index + 1 >= unread) {
                Some(view) => view,
                None => thread.view_frame(unread.checked_sub(1)?),
            };
            unread = view.index;
            Some(view)
        })
    }

    /// The index of the frame `level` calls below the top of `thread`.
    pub fn frame_at_level(&mut self, thread: Thread, level: usize) -> Option<usize> {
        self.materialize_frames(thread);
        let top = thread.frames().len() - 1;
        if self.objects.has_internal_functions {
            return levels_from(thread, top).nth(level);
        }
        top.checked_sub(level).filter(|&index| index > 0)
    }

    /// The frame `level` calls below the top of `thread`, and the one below that. Both are read in place.
    pub fn call_at_level(&self, thread: Thread, level: usize) -> Option<(FrameView, FrameView)> {
        self.calls_from(thread, level).next()
    }

    /// The frames of `thread` from `level` down, each with the one below it.
    pub(super) fn calls_from(
        &self,
        thread: Thread,
        level: usize,
    ) -> impl Iterator<Item = (FrameView, FrameView)> {
        let mut above = None;
        let calls = self.frame_views(thread).filter_map(move |caller| Some((above.replace(caller)?, caller)));
        calls.filter(|(frame, _)| frame.has_level()).skip(level)
    }

    /// "source:line: " for a level of the current thread; empty if it has no line.
    pub fn position(&self, level: usize) -> Vec<u8> {
        // Mostly a library function asks for its caller, which then takes no walk over the frames.
        let caller = if level == 1 { self.compiled_caller() } else { None };
        let frame = caller.or_else(|| self.frame_views(self.thread).filter(FrameView::has_level).nth(level));
        let position = |frame: FrameView| Some(position_in(frame.place?.0, Some(frame.line()?)));
        frame.and_then(position).unwrap_or_default()
    }

    /// The compiled frame that has called the running native function, if there is one and it has a level.
    fn compiled_caller(&self) -> Option<FrameView> {
        let thread = self.thread;
        let frame = self.innermost_compiled(thread)?;
        let is_caller = frame.index + 1 == thread.depth() && !thread.frame().is_lua();
        (is_caller && frame.has_level()).then_some(frame)
    }
}
