//! Operators, closures and polls: the instructions that may call or collect.

use super::running::{
    branch, collect_above, nth_register, register, set_register, skip_operand, slot_of, store_result,
};
use crate::feedback::tier::Step;
use crate::object::code::profile::seen;
use crate::object::code::{Exec, Insn};
use crate::object::shape::ShapeWord;
use crate::object::thread::flag;
use crate::object::value::tag;
use crate::{Activity, MessageParts, Result, Str, Thread, Value, Vm};
use perilune_bytecode::{ArithOp, Constant, Event, Op};

/// Serves the signals between two instructions.
#[cold]
pub(super) fn poll(vm: &mut Vm, activity: Activity) -> Result<Step> {
    let thread = vm.thread;
    let frame = thread.frame();
    let next = frame.next_insn();
    let height = thread.height();
    let takes_top = next.op() == Exec::VarargPrep || next.takes_top();
    thread.set_height(if takes_top { height.max(frame.end()) } else { frame.end() });
    vm.serve_signals(activity)?;
    if takes_top {
        thread.set_height(height);
    }
    Ok(Step::Continue)
}

/// An instruction whose hook yielded has not run.
#[cold]
pub(super) fn rewind_if_yielded(thread: Thread) {
    let frame = thread.frame();
    if frame.has(flag::HOOK_YIELDED) {
        frame.jump(-1);
    }
}

fn kind_of_operands(a: Value, b: Value) -> u32 {
    match (a.tag(), b.tag()) {
        (tag::INT, tag::INT) => seen::INT_INT,
        (tag::INT, tag::FLOAT) => seen::INT_FLOAT,
        (tag::FLOAT, tag::INT) => seen::FLOAT_INT,
        (tag::FLOAT, tag::FLOAT) => seen::FLOAT_FLOAT,
        _ => seen::OTHER,
    }
}

/// Arithmetic that is not on plain numbers. The next instruction tells the operands.
#[inline(never)]
pub(super) fn arith(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let frame = vm.thread.frame();
    let proto = frame.closure().proto;
    let pc = frame.current_pc();
    let source = proto.source.code[pc + 1];
    let first = nth_register(vm, source.a());
    let op = ArithOp::from_event(Event::ALL[source.c()]).expect("verified");
    let other = match source.op() {
        Op::MmBinI => i64::from(source.sb()).into(),
        Op::MmBinK => proto.constants[source.b()],
        _ => nth_register(vm, source.b()),
    };
    let (a, b) = if source.k() && source.op() != Op::MmBin { (other, first) } else { (first, other) };
    insn.note(kind_of_operands(a, b));
    if kind_of_operands(a, b) == seen::OTHER {
        vm.record_handler([a, b], op.event());
    }
    // A division by zero is the fault of the operator itself, and has its line.
    let divides_by_zero = kind_of_operands(a, b) == seen::INT_INT;
    if !divides_by_zero {
        skip_operand(vm);
    }
    vm.thread.set_top_to_frame_end();
    let value = vm.arith(op, a, b)?;
    if divides_by_zero {
        skip_operand(vm);
    }
    store_result(vm, insn, value);
    Ok(())
}

#[inline(never)]
pub(super) fn unary(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let operand = register(vm, insn.b.get());
    vm.thread.set_top_to_frame_end();
    let has_len =
        |vm: &Vm| vm.metatable_of(operand).is_some_and(|meta| meta.shape.get().has(ShapeWord::LEN_OR_PAIRS));
    let kind = match operand.as_table().filter(|_| insn.op() == Exec::Len && !has_len(vm)) {
        Some(table) if table.is_dense() => seen::METATABLE,
        Some(_) => seen::ARRAY | seen::HOLES,
        None => seen::OTHER,
    };
    insn.note(kind);
    let op = match insn.op() {
        Exec::Len => None,
        Exec::Unm => Some(ArithOp::Unm),
        _ => Some(ArithOp::BNot),
    };
    if kind == seen::OTHER {
        vm.record_handler([operand; 2], op.map_or(Event::Len, ArithOp::event));
    }
    let value = match op {
        Some(op) => vm.arith(op, operand, operand),
        None => vm.length(operand),
    }?;
    store_result(vm, insn, value);
    Ok(())
}

/// Whether a string that is not interned equals the one that is an instruction's constant.
#[inline(never)]
pub(super) fn equals_constant(string: Str, constant: Value) -> bool {
    constant.as_string().is_some_and(|constant| string.has_same_bytes(constant))
}

/// Whether two values are equal, if their tags and payloads tell.
#[inline(always)]
pub(super) fn decide_equality(a: Value, b: Value) -> Option<bool> {
    if a.tag() != b.tag() {
        return (a.tag() | b.tag() != tag::NUMBER).then_some(false);
    }
    let lacks_eq =
        |value: Value| value.as_table().is_some_and(|table| table.has_no_metamethod(ShapeWord::EQ));
    let is_same = a.bits() == b.bits();
    match a.tag() {
        tag::INT | tag::CLOSURE => Some(is_same),
        tag::TABLE => (is_same || (lacks_eq(a) && lacks_eq(b))).then_some(is_same),
        tag::STRING => a.as_string().zip(b.as_string()).filter(|(a, b)| !a.may_equal(*b)).map(|_| is_same),
        _ => None,
    }
}

/// Whether two values are equal, unless that may be for a metamethod to say.
#[inline(never)]
pub(super) fn raw_equality(vm: &Vm, insn: &Insn, a: Value, b: Value) -> Option<bool> {
    let has_eq = |value| vm.metatable_of(value).is_some_and(|meta| meta.shape.get().has(ShapeWord::EQ));
    let equal = a.raw_equals(b);
    if !equal && a.tag() == b.tag() && a.is(tag::TABLE | tag::USERDATA) && (has_eq(a) || has_eq(b)) {
        return None;
    }
    let reads_bytes = a.as_string().zip(b.as_string()).is_some_and(|(a, b)| a.may_equal(b));
    insn.note(a.tag() | b.tag() | if reads_bytes { seen::STRINGS } else { 0 });
    Some(equal)
}

#[inline(never)]
pub(super) fn compare(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let a = register(vm, insn.a);
    let b = match insn.op() {
        Exec::Eq | Exec::Lt | Exec::Le => register(vm, insn.b.get()),
        _ if insn.c.get() != 0 => (insn.immediate() as f64).into(),
        _ => insn.immediate().into(),
    };
    let kind = match insn.op() {
        Exec::Eq => seen::OTHER | a.tag(),
        _ if a.tag() | b.tag() == tag::STRING => seen::STRINGS,
        _ => kind_of_operands(a, b),
    };
    insn.note(kind);
    let (event, [a, b]) = match insn.op() {
        Exec::Eq => (Event::Eq, [a, b]),
        Exec::Lt | Exec::LtI => (Event::Lt, [a, b]),
        Exec::Le | Exec::LeI => (Event::Le, [a, b]),
        Exec::GtI => (Event::Lt, [b, a]),
        _ => (Event::Le, [b, a]),
    };
    if kind & seen::OTHER != 0 {
        vm.record_handler([a, b], event);
    }
    vm.thread.set_top_to_frame_end();
    let condition = match event {
        Event::Eq => vm.equals(a, b),
        Event::Lt => vm.less_than(a, b),
        _ => vm.less_equal(a, b),
    }?;
    branch(vm, insn, condition);
    Ok(())
}

#[inline(never)]
pub(super) fn concat(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let thread = vm.thread;
    let count = usize::from(insn.b.get());
    let first = slot_of(vm, insn.a);
    thread.set_height(first + count);
    let tags =
        vm.stack_slots(first..first + count).iter().fold(0, |tags, operand| tags | operand.get().tag());
    if tags & !(tag::STRING | tag::NUMBER) == 0 {
        insn.note(tags);
        thread.put(first, vm.retrying(|vm| vm.join_slots(first..first + count))?.into());
    } else {
        insn.note(seen::OTHER);
        if count == 2 {
            vm.record_handler([thread.get(first), thread.get(first + 1)], Event::Concat);
        }
        vm.concat(count)?;
    }
    collect_above(vm, insn.a);
    Ok(())
}

#[inline(never)]
pub(super) fn mark_to_close(vm: &mut Vm, insn: &Insn) -> Result<()> {
    vm.record_handler([register(vm, insn.a); 2], Event::Close);
    vm.mark_to_close(slot_of(vm, insn.a))
}

/// A `global` declaration with a value fails if the variable has one.
#[inline(never)]
pub(super) fn check_undefined(vm: &mut Vm, insn: &Insn) -> Result<()> {
    if register(vm, insn.a).is_nil() {
        return Ok(());
    }
    let frame = vm.thread.frame();
    let proto = frame.closure().proto;
    let name: &[u8] = match proto.source.defined_global(frame.current_pc()) {
        Some(Constant::String(name)) => name,
        _ => b"?",
    };
    Err(vm.runtime_error([b"global '", name, b"' already defined"].to_message()))
}

#[inline(never)]
pub(super) fn close(vm: &mut Vm, insn: &Insn) -> Result<()> {
    vm.thread.set_top_to_frame_end();
    vm.close_variables(slot_of(vm, insn.a), true)
}

#[inline(never)]
pub(super) fn closure(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let parent = vm.thread.frame().closure();
    let child = parent.proto.children[insn.child()];
    let code = parent.proto.code().expect("the function is running");
    vm.thread.set_top_to_frame_end();
    let closure = vm.retrying(|vm| {
        vm.new_closure(child, |vm, index| {
            let source = &child.source.upvalues[index];
            match source.in_stack {
                true => vm.capture(
                    vm.thread.slot(slot_of(vm, 0) + usize::from(source.index)),
                    code.capture_flags(insn, index),
                ),
                false => Ok(parent.upvalues()[usize::from(source.index)].get()),
            }
        })
    })?;
    set_register(vm, insn.a, closure);
    // `local function` and plain expressions alike put the closure in the highest live register.
    collect_above(vm, insn.a);
    Ok(())
}
