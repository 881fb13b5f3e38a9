//! The levels of a stack: which function each runs, at which line, and under which name.

use crate::object::thread::{Frame, flag};
use crate::{Thread, Value, Vm};
use perilune_bytecode::chunk_id;
use perilune_bytecode::naming::{self, Name};

/// The frames from index `top` down that have a level, which those of internal functions do not.
pub(super) fn levels_from(thread: Thread, top: usize) -> impl Iterator<Item = usize> {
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
    let frames = thread.frames();
    name_of_callee(frames.get(index.checked_sub(1)?).filter(|_| !frames[index].has(flag::TAIL))?)
}

/// The name of what `caller` is calling.
pub(crate) fn name_of_callee(caller: &Frame) -> Option<Name> {
    if caller.has(flag::IN_HOOK) {
        Some(Name { kind: "hook", name: b"?".to_vec() })
    } else if caller.has(flag::IN_FINALIZER) {
        Some(Name { kind: "metamethod", name: b"__gc".to_vec() })
    } else {
        caller
            .is_script()
            .then(|| naming::callee_name(&caller.closure().proto.source, caller.current_pc()))?
    }
}

/// `short_src` of a function.
pub fn short_source(function: Value) -> Vec<u8> {
    match function.as_closure() {
        Some(closure) => closure.proto.source.source.as_ref().map_or(b"?".to_vec(), |name| chunk_id(name)),
        None => b"[C]".to_vec(),
    }
}

impl Vm {
    /// The index of the frame `level` calls below the top of `thread`.
    pub fn frame_at_level(&mut self, thread: Thread, level: usize) -> Option<usize> {
        self.sync_frames(thread);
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
