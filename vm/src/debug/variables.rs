//! Reading and writing local variables and upvalues from outside their function.

use crate::object::thread::{Frame, FrameView};
use crate::{Closure, MessageParts, Thread, Upvalue, Value, Vm};
use perilune_bytecode::naming::{self, Name};
use perilune_bytecode::{Instruction, Op, Prototype};

/// The name and slot of local `n` of a frame. Varargs count down from -1.
pub fn find_local(thread: Thread, index: usize, n: i64) -> Option<(Vec<u8>, usize)> {
    let frame = &thread.frames()[index];
    if n < 0 {
        return Some((b"(vararg)".to_vec(), find_vararg(frame, usize::try_from(-(n + 1)).ok()?)?));
    }
    let n = usize::try_from(n).ok().filter(|n| (1..=u32::MAX as usize).contains(n))?;
    let slot = frame.base.get() as usize + n - 1;
    if frame.is_lua()
        && slot < frame.end()
        && let Some(name) = frame.closure().proto.prototype().local_name(n, frame.current_pc())
    {
        return Some(([name].to_message(), slot));
    }
    let end = thread.frames().get(index + 1).map_or(thread.height(), |next| next.func.get() as usize);
    let name: &[u8] = if frame.is_lua() { b"(temporary)" } else { b"(C temporary)" };
    (slot < end).then(|| (name.to_vec(), slot))
}

/// The slot of a frame's extra argument, counted from zero. Those that have moved to a vararg table have none.
fn find_vararg(frame: &Frame, index: usize) -> Option<usize> {
    if !frame.is_lua() || frame.closure().proto.source.vararg_table().is_some() {
        return None;
    }
    frame.varargs().nth(index)
}

/// The name and value of upvalue `n` of a function, counted from 1.
pub fn upvalue(function: Value, n: usize) -> Option<(Vec<u8>, Value)> {
    let index = n.checked_sub(1)?;
    if let Some(native) = function.as_native() {
        return (index < native.upvalue_count()).then(|| (Vec::new(), native.upvalue(index)));
    }
    let closure = function.as_closure()?;
    let value = closure.upvalues().get(index)?.get().get();
    let name = closure.proto.prototype().upvalues[index].name.as_deref().unwrap_or(b"(no name)");
    Some(([name].to_message(), value))
}

/// An address that identifies upvalue `n` of a function, counted from 1.
pub fn upvalue_id(function: Value, n: usize) -> Option<usize> {
    let index = n.checked_sub(1)?;
    match function.as_native() {
        Some(native) => Some(native.upvalues().get(index)?.as_ptr().addr()),
        None => Some(function.as_closure()?.upvalues().get(index)?.get().address() as usize),
    }
}

fn name_of_upvalue(source: &Prototype, index: usize) -> Name {
    Name { kind: "upvalue", name: [naming::upvalue_name(source, index)].to_message() }
}

/// The registers of an instruction's first and second operand. With only one, that is both.
fn operand_registers(i: Instruction) -> Option<[usize; 2]> {
    match i.op() {
        Op::GetTable | Op::GetI | Op::GetField | Op::Method | Op::Unm | Op::BNot | Op::Len => {
            Some([i.b(); 2])
        }
        Op::SetTable | Op::SetI | Op::SetField | Op::MmBinI | Op::MmBinK => Some([i.a(); 2]),
        Op::MmBin => Some([i.a(), i.b()]),
        _ => None,
    }
}

/// The variable in which a frame's instruction found `value`, which is one of these `operands` of its own.
pub(crate) fn name_among(frame: &FrameView, operands: [Value; 2], value: Value) -> Option<Name> {
    let (proto, pc) = frame.place.filter(|_| frame.has_level())?;
    let source = &proto.source;
    let i = source.code[pc];
    let side = match i.op() {
        Op::GetTabUp => return Some(name_of_upvalue(source, i.b())),
        Op::SetTabUp => return Some(name_of_upvalue(source, i.a())),
        // The other is a constant.
        Op::MmBinI | Op::MmBinK => {
            Some(usize::from(i.k())).filter(|&side| operands[side].is_identical(value))?
        }
        _ => operands.iter().position(|operand| operand.is_identical(value))?,
    };
    naming::register_name(source, pc, operand_registers(i)?[side])
}

impl Vm {
    /// The name of a slot of the top frame, or "?".
    pub(crate) fn slot_name(&mut self, slot: usize) -> Vec<u8> {
        let thread = self.thread;
        let index = self.frame_at_level(thread, 0).unwrap_or(0);
        let n = slot + 1 - thread.frame().base.get() as usize;
        find_local(thread, index, n as i64).map_or(b"?".to_vec(), |(name, _)| name)
    }

    /// Sets a slot that [`find_local`] gave.
    pub fn set_local(&mut self, thread: Thread, slot: usize, value: Value) {
        let captured =
            thread.open_upvalues().iter().copied().find(|open| open.place.get() == thread.slot(slot));
        if let Some(upvalue) = captured {
            self.unwatch_upvalue(upvalue);
        }
        thread.put(slot, value);
        thread.clean_frames.set(0);
        self.thread_was_written(thread);
    }

    /// Sets upvalue `n` of a function, counted from 1, if it has one.
    pub fn set_upvalue(&mut self, function: Value, n: usize, value: Value) {
        let index = n.wrapping_sub(1);
        if let Some(native) = function.as_native() {
            self.set_native_upvalue(native, index, value);
        } else if let Some(upvalue) = function.as_closure().and_then(|closure| closure.upvalues().get(index))
        {
            // A compiled frame keeps a variable that nothing assigns in a register.
            self.materialize_all_frames();
            self.unwatch_upvalue(upvalue.get());
            self.assign_upvalue(upvalue.get(), value);
        }
    }

    /// Makes upvalue `n` of `closure` be upvalue `other_n` of `other`, if both exist.
    pub fn join_upvalues(&mut self, closure: Closure, n: usize, other: Closure, other_n: usize) {
        let Some(own) = closure.upvalues().get(n.wrapping_sub(1)) else { return };
        let Some(joined) = other.upvalues().get(other_n.wrapping_sub(1)) else { return };
        let was_assigned = joined.get().flags.get() & Upvalue::ASSIGNED != 0;
        if !was_assigned && perilune_bytecode::flow::assigns_upvalue(&closure.proto.source, n - 1) {
            self.unwatch_upvalue(joined.get());
            joined.get().flags.update(|flags| flags | Upvalue::ASSIGNED);
            self.upvalues_joined = true;
            self.invalidate(crate::object::watch::UPVALUES_JOINED);
        }
        // Compiled code reads a closure's upvalues once, and may have taken them for constants.
        self.materialize_all_frames();
        if closure.watched.replace(false) {
            self.invalidate(closure.address());
        }
        own.set(joined.get());
        self.barrier(closure);
    }

    /// The variable in which the running instruction, which is interpreted, found `value`.
    pub(crate) fn operand_name(&mut self, value: Value) -> Option<Name> {
        let thread = self.thread;
        let frame = Some(thread.frame()).filter(|frame| frame.is_script())?;
        let closure = frame.closure();
        let pc = frame.current_pc();
        let base = frame.base.get() as usize;
        let source = &closure.proto.source;
        let i = source.code[pc];
        let upvalue = |index: usize| {
            closure.upvalues()[index].get().get().is_identical(value).then(|| name_of_upvalue(source, index))
        };
        let last = thread.height().saturating_sub(base + 1);
        let registers = match i.op() {
            Op::GetTabUp => return upvalue(i.b()),
            Op::SetTabUp => return upvalue(i.a()),
            Op::Concat => [last.saturating_sub(1), last],
            _ => operand_registers(i)?,
        };
        let register =
            registers.into_iter().find(|register| thread.get(base + register).is_identical(value))?;
        naming::register_name(source, pc, register)
    }
}
