//! The stack at a tick, from the stack at the poll after it.
//!
//! An interpreted or native frame cannot have returned in between, since the tick made its return a
//! poll; frames that were pushed since are left out. Compiled frames can have, and for them the
//! interrupted address tells which functions were running.

use super::Stack;
use super::functions::Functions;
use super::ticks::{Run, Tick};
use crate::arch;
use perilune_vm::bytecode::Prototype;
use perilune_vm::thread::{Frame, FrameView, flag};
use perilune_vm::{Activity, Thread, Vm, debug};
use std::sync::Arc;

/// Only the innermost frames of a deeper stack are kept.
const MAX_DEPTH: usize = 200;

type Position = (Arc<Prototype>, usize);

enum Level {
    /// With whether it was reached by a tail call.
    Lua(Position, bool),
    /// A native function, or a note such as `[coroutine]`.
    Named(&'static str),
}

#[cfg(feature = "jit")]
pub mod jit {
    use super::{Position, Run, Vm};
    use perilune_jit::Jit;

    pub fn locate(vm: &Vm, addresses: &[usize]) -> Option<Vec<Position>> {
        Jit::find(vm)?.locate(addresses)
    }

    pub fn note_run(vm: &Vm, run: &Run) {
        if let Some(jit) = Jit::find(vm) {
            jit.note_run(perilune_jit::Run { total: run.time, compiled_share: run.compiled_share });
        }
    }
}

#[cfg(not(feature = "jit"))]
pub mod jit {
    use super::{Position, Run, Vm};

    pub fn locate(_: &Vm, _: &[usize]) -> Option<Vec<Position>> {
        None
    }

    pub fn note_run(_: &Vm, _: &Run) {}
}

pub fn at_tick(vm: &Vm, tick: &Tick, polled_in: Activity, functions: &mut Functions) -> Stack {
    let frames = tick.thread.frames();
    let inlined = tick.is_compiled.then(|| compiled_positions(vm, tick)).flatten();
    let count = match inlined {
        Some(_) => frames.len() - usize::from(has_just_started(tick.thread.frame())),
        None => frames.partition_point(|frame| frame.func.get() <= tick.frame.func),
    };
    let mut levels = levels(vm, tick, count);
    let activity = match (polled_in, &inlined, levels.last()) {
        (Activity::Collector, ..) => Activity::Collector,
        (_, Some(_), _) => Activity::Compiled,
        (_, _, Some(Level::Named(_))) => Activity::Library,
        _ if tick.is_compiled => Activity::Compiled,
        _ => Activity::Interpreter,
    };
    if let Some(positions) = inlined {
        replace_innermost(&mut levels, positions);
    }
    // The time in an internal function is that of the library function below it.
    levels
        .retain(|level| !matches!(level, Level::Lua((source, _), _) if perilune_stdlib::is_internal(source)));
    if activity == Activity::Collector {
        levels.push(Level::Named("[collector]"));
    }
    name_levels(&levels, activity, functions)
}

/// Ends the levels with the `positions` of compiled code, of which there is at least one. They take the place of their
/// outermost function and all above it; or, if that has returned since, they follow the last Lua function.
fn replace_innermost(levels: &mut Vec<Level>, positions: Vec<Position>) {
    let is_root =
        |level: &Level| matches!(level, Level::Lua((own, _), _) if Arc::ptr_eq(own, &positions[0].0));
    let last_lua = levels.iter().rposition(|level| matches!(level, Level::Lua(..)));
    levels.truncate(levels.iter().rposition(is_root).or(last_lua.map(|last| last + 1)).unwrap_or(0));
    levels.extend(positions.into_iter().map(|position| Level::Lua(position, false)));
}

/// Where compiled code was; or, in a runtime function, where that returns to.
fn compiled_positions(vm: &Vm, tick: &Tick) -> Option<Vec<Position>> {
    let callers = || {
        let words = [&tick.link].into_iter().chain(&tick.stack);
        let calls: Vec<_> = words.filter(|&&word| arch::may_be_code(word)).map(|word| word - 1).collect();
        jit::locate(vm, &calls)
    };
    jit::locate(vm, &[tick.address]).or_else(callers).filter(|positions| !positions.is_empty())
}

fn has_just_started(frame: &Frame) -> bool {
    frame.is_lua() && instruction_at(frame, frame.pc.get().addr()) == Some(0)
}

/// The index of the instruction at an address, if it is in a Lua frame's function.
fn instruction_at(frame: &Frame, address: usize) -> Option<usize> {
    let instructions = &frame.closure().proto.code()?.instructions;
    let offset = address.checked_sub(instructions.as_ptr().addr())?;
    let size = size_of_val(instructions.first()?);
    (offset % size == 0 && offset / size <= instructions.len()).then_some(offset / size)
}

/// The interpreter keeps its place in a register, and saves it only to leave its loop.
fn interrupted_instruction(frame: &Frame, tick: &Tick) -> Option<usize> {
    let held = || tick.registers.iter().filter_map(|&word| instruction_at(frame, word));
    let current = held().next().map(|first| held().find(|other| other + 1 == first).unwrap_or(first));
    current.or_else(|| instruction_at(frame, tick.frame.pc)?.checked_sub(1))
}

fn compiled_level(view: &FrameView) -> Option<Level> {
    match view.place {
        Some((proto, pc)) => Some(Level::Lua((proto.source.clone(), pc), view.has(flag::TAIL))),
        None => Some(Level::Named(view.function?.as_builtin()?.name)),
    }
}

fn interpreted_level(frame: &Frame, tick: &Tick) -> Level {
    let source = frame.closure().proto.source.clone();
    let was_top = frame.func.get() == tick.frame.func && !tick.is_compiled;
    let interrupted = if was_top { interrupted_instruction(frame, tick) } else { None };
    let saved = || instruction_at(frame, frame.pc.get().addr()).unwrap_or(0).saturating_sub(1);
    let pc = interrupted.unwrap_or_else(saved).min(source.code.len() - 1);
    Level::Lua((source, pc), frame.has(flag::TAIL))
}

/// For frame `index` of `count`. The command's own frame, below the main chunk, shows only while it is alone.
fn native_level(vm: &Vm, thread: Thread, index: usize, count: usize) -> Option<Level> {
    let is_command = index == 1 && thread == vm.main_thread;
    if is_command && count != 2 {
        return None;
    }
    let builtin = debug::function_of_frame(thread, index).as_builtin();
    let other = if is_command { "[loading]" } else { "[native function]" };
    Some(Level::Named(builtin.map_or(other, |builtin| builtin.name)))
}

/// The functions of the thread's first `count` frames, compiled callers included.
fn levels(vm: &Vm, tick: &Tick, count: usize) -> Vec<Level> {
    let thread = tick.thread;
    let mut levels = Vec::new();
    let compiled = vm.compiled_frames(thread).skip_while(|view| view.index >= count);
    let mut compiled = compiled.take(MAX_DEPTH + 1).peekable();
    for (index, frame) in thread.frames()[..count].iter().enumerate().skip(1).rev().take(MAX_DEPTH + 1) {
        let before = levels.len();
        while let Some(view) = compiled.next_if(|view| view.index == index) {
            levels.extend(compiled_level(&view));
        }
        // A frame that stands for compiled code is no level of its own.
        if levels.len() > before {
            continue;
        }
        if frame.is_lua() {
            levels.push(interpreted_level(frame, tick));
        } else {
            levels.extend(native_level(vm, thread, index, count));
        }
    }
    if levels.len() > MAX_DEPTH {
        levels.truncate(MAX_DEPTH);
        levels.push(Level::Named("[deeper frames]"));
    }
    if thread != vm.main_thread {
        levels.push(Level::Named("[coroutine]"));
    } else if levels.is_empty() {
        levels.push(Level::Named("[loading]"));
    }
    levels.reverse();
    levels
}

fn name_levels(levels: &[Level], activity: Activity, functions: &mut Functions) -> Stack {
    let mut caller = None;
    let mut line = None;
    let name = |level| match level {
        &Level::Named(name) => {
            caller = None;
            functions.named(name)
        }
        Level::Lua((source, pc), is_tail) => {
            let id = functions.lua(source, caller.replace((&**source, *pc)).filter(|_| !is_tail));
            line = Some((id, source.line_at(*pc).unwrap_or(0)));
            id
        }
    };
    Stack { functions: levels.iter().map(name).collect(), line, activity }
}
