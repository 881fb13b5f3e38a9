//! Introspection of frames and functions, for error messages, the debug library and the C API.
//!
//! A frame is named by its index in [`Thread::frames`]. Get one from [`Vm::frame_at_level`], which
//! first makes compiled frames real.

use crate::thread::{Frame, flag};
use crate::{Closure, MessageParts, Table, Thread, Upvalue, Value, Vm};
use perilune_bytecode::chunk_id;
use perilune_bytecode::naming::{self, Name};

/// A traceback shows this many of its first levels, and this many of its last.
const TRACEBACK_ENDS: (usize, usize) = (10, 11);

/// A name as a traceback shows it.
fn cut(name: &[u8]) -> &[u8] {
    const MAX_SHOWN: usize = 16 << 10;
    &name[..name.len().min(MAX_SHOWN)]
}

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

/// The name and slot of local `n` of a frame. Varargs count down from -1.
pub fn find_local(thread: Thread, index: usize, n: i64) -> Option<(Vec<u8>, usize)> {
    let frame = &thread.frames()[index];
    if n < 0 {
        let slot =
            Some(frame).filter(|frame| frame.is_lua())?.varargs().nth(usize::try_from(-(n + 1)).ok()?)?;
        return Some((b"(vararg)".to_vec(), slot));
    }
    let n = usize::try_from(n).ok().filter(|n| (1..=u32::MAX as usize).contains(n))?;
    let slot = frame.base.get() as usize + n - 1;
    let end = thread.frames().get(index + 1).map_or(thread.height(), |next| next.func.get() as usize);
    let proto = frame.is_lua().then(|| frame.closure().proto);
    let name = proto.as_ref().and_then(|proto| proto.source.local_name(n, frame.current_pc()));
    match name {
        Some(name) if slot < frame.end() => Some(([name].to_message(), slot)),
        _ => (slot < end)
            .then(|| (if frame.is_lua() { &b"(temporary)"[..] } else { b"(C temporary)" }.to_vec(), slot)),
    }
}

/// The name and value of upvalue `n` of a function, counted from 1.
pub fn upvalue(function: Value, n: usize) -> Option<(Vec<u8>, Value)> {
    let index = n.checked_sub(1)?;
    if let Some(native) = function.as_native() {
        return (index < native.upvalue_count()).then(|| (Vec::new(), native.upvalue(index)));
    }
    let closure = function.as_closure()?;
    let value = closure.upvalues().get(index)?.get().get();
    Some(([closure.proto.source.upvalues[index].name.as_deref().unwrap_or(b"(no name)")].to_message(), value))
}

/// An address that identifies upvalue `n` of a function, counted from 1.
pub fn upvalue_id(function: Value, n: usize) -> Option<usize> {
    let index = n.checked_sub(1)?;
    match function.as_native() {
        Some(native) => Some(native.upvalues().get(index)?.as_ptr().addr()),
        None => Some(function.as_closure()?.upvalues().get(index)?.get().address() as usize),
    }
}

impl Vm {
    /// The index of the frame `level` calls below the top of `thread`.
    pub fn frame_at_level(&mut self, thread: Thread, level: usize) -> Option<usize> {
        self.sync_frames(thread);
        let top = thread.frames().len() - 1;
        if self.has_internal_functions {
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

    /// The name of a slot of the top frame, or "?".
    pub(crate) fn slot_name(&mut self, slot: usize) -> Vec<u8> {
        let thread = self.thread;
        let index = self.frame_at_level(thread, 0).unwrap_or(0);
        find_local(thread, index, (slot + 1 - self.base()) as i64).map_or(b"?".to_vec(), |(name, _)| name)
    }

    /// Sets a slot that [`find_local`] gave.
    pub fn set_local(&mut self, thread: Thread, slot: usize, value: Value) {
        let captured =
            thread.open_upvalues.borrow().iter().copied().find(|open| open.place.get() == thread.slot(slot));
        if let Some(upvalue) = captured {
            self.unwatch_upvalue(upvalue);
        }
        thread.put(slot, value);
        thread.clean_frames.set(0);
        self.thread_was_written(thread);
    }

    /// Discards the code that takes an upvalue's value for a constant.
    fn unwatch_upvalue(&mut self, upvalue: Upvalue) {
        let flags = upvalue.flags.get();
        if flags & Upvalue::WATCHED != 0 {
            upvalue.flags.set(flags & !Upvalue::WATCHED | Upvalue::VOLATILE);
            self.invalidate(upvalue.address());
        }
    }

    /// Sets upvalue `n` of a function, counted from 1, if it has one.
    pub fn set_upvalue(&mut self, function: Value, n: usize, value: Value) {
        let index = n.wrapping_sub(1);
        if let Some(native) = function.as_native() {
            self.set_native_upvalue(native, index, value);
        } else if let Some(upvalue) = function.as_closure().and_then(|closure| closure.upvalues().get(index))
        {
            // A compiled frame keeps a variable that nothing assigns in a register.
            if let Some(tier) = self.tier() {
                tier.materialize(self, None);
            }
            self.unwatch_upvalue(upvalue.get());
            self.assign_upvalue(upvalue.get(), value);
        }
    }

    /// Makes upvalue `n` of `closure` be upvalue `other_n` of `other`, if both exist.
    pub fn join_upvalues(&mut self, closure: Closure, n: usize, other: Closure, other_n: usize) {
        let (Some(own), Some(joined)) =
            (closure.upvalues().get(n.wrapping_sub(1)), other.upvalues().get(other_n.wrapping_sub(1)))
        else {
            return;
        };
        let was_assigned = joined.get().flags.get() & Upvalue::ASSIGNED != 0;
        if !was_assigned && perilune_bytecode::flow::assigns_upvalue(&closure.proto.source, n - 1) {
            self.unwatch_upvalue(joined.get());
            joined.get().flags.update(|flags| flags | Upvalue::ASSIGNED);
            self.upvalues_joined = true;
            self.invalidate(crate::tier::UPVALUES_JOINED);
        }
        // Compiled code reads a closure's upvalues once, and may have taken them for constants.
        if let Some(tier) = self.tier() {
            tier.materialize(self, None);
        }
        if closure.watched.replace(false) {
            self.invalidate(closure.address());
        }
        own.set(joined.get());
        self.barrier(closure);
    }

    /// "module.field" for a function that a loaded module holds; a global has no prefix.
    pub fn global_name(&mut self, function: Value) -> Option<Vec<u8>> {
        let loaded = self.get_field(self.registry, "_LOADED").ok()?.as_table()?;
        let vm = &*self;
        let fields = move |table: Table| {
            let entries =
                std::iter::successors(vm.next(table, Value::NIL).ok().flatten(), move |(key, _)| {
                    vm.next(table, *key).ok().flatten()
                });
            entries.filter_map(|(key, value)| Some((key.as_string()?.bytes(), value)))
        };
        // Scripts can fill the table: one module under many names must not be searched for each.
        let mut searched = rustc_hash::FxHashSet::default();
        fields(loaded).take_while(|_| !vm.signals.is_stopped()).find_map(|(module_name, module)| {
            if module.raw_equals(function) {
                return Some([module_name].to_message());
            }
            let module = module
                .as_table()
                .filter(|&module| searched.try_reserve(1).is_ok() && searched.insert(module))?;
            let (name, _) = fields(module).find(|(_, value)| value.raw_equals(function))?;
            Some(if module_name == b"_G" {
                [name].to_message()
            } else {
                [module_name, b".", name].to_message()
            })
        })
    }

    /// "stack traceback:" and a line for each frame of `thread` from `level` down.
    pub fn traceback(&mut self, thread: Thread, level: usize) -> Vec<u8> {
        let mut text = b"stack traceback:".to_vec();
        let top = self.frame_at_level(thread, level).unwrap_or(0);
        let count = levels_from(thread, top).count();
        let (first, last) = TRACEBACK_ENDS;
        let skipped = if count > first + last + 1 { last + 1..count + 1 - first } else { 0..0 };
        for (depth, index) in (1..=count).rev().zip(levels_from(thread, top)) {
            if !skipped.contains(&depth) {
                self.describe_frame(thread, index, &mut text);
            } else if depth == skipped.start {
                text.extend(format!("\n\t...\t(skipping {} levels)", skipped.len() - 1).bytes());
            }
        }
        text
    }

    fn describe_frame(&mut self, thread: Thread, index: usize, text: &mut Vec<u8>) {
        let function = function_of_frame(thread, index);
        let source = short_source(function);
        let line = current_line(thread, index).map_or(String::new(), |line| format!("{line}:"));
        let defined = function.as_closure().map(|closure| closure.proto.source.line_defined);
        let description = match (self.global_name(function), name_of_frame(thread, index), defined) {
            (Some(name), ..) => [b"function '", cut(&name), b"'"].concat(),
            (_, Some(name), _) => [name.kind.as_bytes(), b" '", cut(&name.name), b"'"].concat(),
            (.., Some(0)) => b"main chunk".to_vec(),
            (.., Some(line)) => [b"function <", &*source, format!(":{line}>").as_bytes()].concat(),
            _ => b"?".to_vec(),
        };
        text.extend([b"\n\t", &*source, b":", line.as_bytes(), b" in ", &description].concat());
        if thread.frames()[index].has(flag::TAIL) {
            text.extend(b"\n\t(...tail calls...)");
        }
    }
}
