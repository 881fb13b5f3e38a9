//! The levels of a stack: which function each runs, at which line, and under which name.

use crate::object::thread::{FrameView, flag};
use crate::{Proto, Thread, Value, Vm};
use perilune_bytecode::chunk_id;
use perilune_bytecode::naming::{self, Name};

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
pub(super) fn name_of_call(caller: &FrameView, callee: &FrameView) -> Option<Name> {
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
    match proto {
        Some(proto) => proto.source.source.as_ref().map_or(b"?".to_vec(), |name| chunk_id(name)),
        None => b"[C]".to_vec(),
    }
}

impl Vm {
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

    /// "source:line: " for a level of the current thread; empty if it has no line.
    pub fn position(&mut self, level: usize) -> Vec<u8> {
        let thread = self.thread;
        let found =
            self.frame_at_level(thread, level).and_then(|index| Some((index, current_line(thread, index)?)));
        found.map_or(Vec::new(), |(index, line)| {
            [short_source(function_of_frame(thread, index)), format!(":{line}: ").into_bytes()].concat()
        })
    }
}
