//! Operators, closures and polls: the instructions that may call or collect.

use super::registers::Registers;
use crate::feedback::tier::Step;
use crate::object::code::profile::{Case, seen};
use crate::object::code::{Exec, Insn};
use crate::object::shape::ShapeWord;
use crate::object::thread::flag;
use crate::object::value::tag;
use crate::{Activity, Result, Signals, Thread, Value, Vm};
use perilune_bytecode::{ArithOp, Event, Op};

/// Puts the top just above the running frame's registers.
#[inline(always)]
pub(super) fn clear_frame(vm: &Vm) {
    vm.thread.top.set(vm.thread.slot(vm.thread.frame().end()));
}

#[inline(always)]
pub(super) fn skip_operand(vm: &Vm) {
    let frame = vm.thread.frame();
    frame.pc.set(frame.pc.get().wrapping_add(1));
}

#[inline(always)]
pub(super) fn store_result(vm: &Vm, insn: &Insn, value: Value) {
    insn.note(value.tag());
    Registers::of(vm.thread).set(insn.a, value);
}

/// A safe point after an instruction whose result is the highest live register.
#[inline(always)]
pub(super) fn collect_above(vm: &mut Vm, register: u16) {
    if vm.signals.pending() & Signals::COLLECT != 0 {
        vm.thread.top.set(Registers::of(vm.thread).at(register).wrapping_add(1));
        vm.collect_if_due();
    }
}

/// Serves the signals between two instructions.
#[cold]
pub(super) fn poll(vm: &mut Vm, activity: Activity) -> Result<Step> {
    let (thread, frame) = (vm.thread, vm.thread.frame());
    let proto = frame.closure().proto;
    let next = &proto.code().expect("the function is running").instructions[proto.index_of(frame.pc.get())];
    let height = thread.height();
    let takes_top = next.op == Exec::VarargPrep
        || (matches!(next.op, Exec::Call | Exec::TailCall | Exec::Return | Exec::SetList)
            && next.b.get() == 0);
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
        frame.pc.set(frame.pc.get().wrapping_sub(1));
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

/// Notes in `holder`'s site which table operand has the metamethod: `slot` is 0 or 1.
fn record_operator(vm: &mut Vm, holder: &Insn, operands: [Value; 2], event: Event) {
    if !vm.feedback.has_tier() {
        return;
    }
    let Some(site) = vm.site_of(holder, None) else { return };
    let side = usize::from(operands[0].is(tag::NUMBER));
    match operands[side]
        .as_table()
        .and_then(|table| table.metatable())
        .map(|meta| (meta, vm.meta_event(meta, event)))
    {
        Some((meta, handler)) if !handler.is_nil() => {
            let case = Case::miss(ShapeWord((side as u32) * ShapeWord::OPEN), Some(meta), handler);
            vm.record_case(site, Case { slot: side as u8, ..case });
        }
        _ => site.megamorphic.set(true),
    }
}

/// Arithmetic that is not on plain numbers. The next instruction tells the operands.
#[inline(never)]
pub(super) fn arith(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let (frame, registers) = (vm.thread.frame(), Registers::of(vm.thread));
    let (proto, pc) = (frame.closure().proto, frame.current_pc());
    let source = proto.source.code[pc + 1];
    let (first, op) =
        (registers.nth(source.a()), ArithOp::from_event(Event::ALL[source.c()]).expect("verified"));
    let other = match source.op() {
        Op::MmBinI => i64::from(source.sb()).into(),
        Op::MmBinK => proto.constants[source.b()],
        _ => registers.nth(source.b()),
    };
    let (a, b) = if source.k() && source.op() != Op::MmBin { (other, first) } else { (first, other) };
    insn.note(kind_of_operands(a, b));
    if kind_of_operands(a, b) == seen::OTHER {
        record_operator(
            vm,
            &proto.code().expect("the function is running").instructions[pc + 1],
            [a, b],
            op.event(),
        );
    }
    // A division by zero is the fault of the operator itself, and has its line.
    let divides_by_zero = kind_of_operands(a, b) == seen::INT_INT;
    if !divides_by_zero {
        skip_operand(vm);
    }
    clear_frame(vm);
    let value = vm.arith(op, a, b)?;
    if divides_by_zero {
        skip_operand(vm);
    }
    store_result(vm, insn, value);
    Ok(())
}

#[inline(never)]
pub(super) fn unary(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let operand = Registers::of(vm.thread).get(insn.b.get());
    clear_frame(vm);
    let has_len =
        |vm: &Vm| vm.metatable_of(operand).is_some_and(|meta| meta.shape.get().has(ShapeWord::LEN_OR_PAIRS));
    insn.note(match operand.as_table().filter(|_| insn.op == Exec::Len && !has_len(vm)) {
        Some(table) if table.is_dense() => seen::METATABLE,
        Some(_) => seen::ARRAY | seen::HOLES,
        None => seen::OTHER,
    });
    let value = match insn.op {
        Exec::Len => vm.length(operand),
        Exec::Unm => {
            record_operator(vm, insn, [operand; 2], Event::Unm);
            vm.arith(ArithOp::Unm, operand, operand)
        }
        _ => vm.arith(ArithOp::BNot, operand, operand),
    }?;
    store_result(vm, insn, value);
    Ok(())
}

/// For two values of one type.
#[inline(always)]
pub(super) fn may_have_eq(vm: &Vm, a: Value, b: Value) -> bool {
    let may = |value| vm.metatable_of(value).is_some_and(|meta| meta.shape.get().has(ShapeWord::EQ));
    a.is(tag::TABLE | tag::USERDATA) && (may(a) || may(b))
}

/// Takes or skips a test's jump.
pub(super) fn branch(vm: &Vm, insn: &Insn, condition: bool) {
    let frame = vm.thread.frame();
    let jumps = condition == insn.k;
    insn.note(if jumps { seen::JUMPED } else { seen::FELL });
    let offset = if jumps { insn.extra.get() as i32 as isize } else { size_of::<Insn>() as isize };
    frame.pc.set(frame.pc.get().wrapping_byte_offset(offset));
}

#[inline(never)]
pub(super) fn compare(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let registers = Registers::of(vm.thread);
    let a = registers.get(insn.a);
    let b = match insn.op {
        Exec::Eq | Exec::Lt | Exec::Le => registers.get(insn.b.get()),
        _ if insn.c.get() != 0 => (insn.data.get() as i64 as f64).into(),
        _ => (insn.data.get() as i64).into(),
    };
    insn.note(match insn.op {
        Exec::Eq => seen::OTHER | a.tag(),
        _ if a.tag() | b.tag() == tag::STRING => seen::STRINGS,
        _ => kind_of_operands(a, b),
    });
    clear_frame(vm);
    let condition = match insn.op {
        Exec::Eq => vm.equals(a, b),
        Exec::Lt | Exec::LtI => vm.less_than(a, b),
        Exec::Le | Exec::LeI => vm.less_equal(a, b),
        Exec::GtI => vm.less_than(b, a),
        _ => vm.less_equal(b, a),
    }?;
    branch(vm, insn, condition);
    Ok(())
}

#[inline(never)]
pub(super) fn concat(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let (thread, count) = (vm.thread, usize::from(insn.b.get()));
    let first = thread.index_of(Registers::of(thread).at(insn.a));
    thread.set_height(first + count);
    let operands = || thread.slots(first..first + count);
    let tags = operands().iter().fold(0, |tags, operand| tags | operand.tag());
    if tags & !(tag::STRING | tag::NUMBER) == 0 {
        insn.note(tags);
        thread.put(first, vm.retrying(|vm| vm.join_values(operands()))?.into());
    } else {
        insn.note(seen::OTHER);
        vm.concat(count)?;
    }
    collect_above(vm, insn.a);
    Ok(())
}

#[inline(never)]
pub(super) fn close(vm: &mut Vm, insn: &Insn) -> Result<()> {
    clear_frame(vm);
    vm.close_variables(vm.thread.index_of(Registers::of(vm.thread).at(insn.a)), true)
}

#[inline(never)]
pub(super) fn closure(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let parent = vm.thread.frame().closure();
    let (child, code) = (
        parent.proto.children[insn.extra.get() as usize],
        parent.proto.code().expect("the function is running"),
    );
    clear_frame(vm);
    let closure = vm.retrying(|vm| {
        vm.new_closure(child, |vm, index| {
            let source = &child.source.upvalues[index];
            match source.in_stack {
                true => vm.capture(
                    Registers::of(vm.thread).0.wrapping_add(source.index.into()),
                    code.capture_flags(insn, index),
                ),
                false => Ok(parent.upvalues()[usize::from(source.index)].get()),
            }
        })
    })?;
    Registers::of(vm.thread).set(insn.a, closure);
    // `local function` and plain expressions alike put the closure in the highest live register.
    collect_above(vm, insn.a);
    Ok(())
}
