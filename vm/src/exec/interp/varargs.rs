//! The instructions for a function's extra arguments.

use super::running::{nth_register, register, slot_of, store_result};
use crate::object::code::Insn;
use crate::object::code::profile::seen;
use crate::object::value::tag;
use crate::{Result, Value, Vm};

#[inline(never)]
pub(super) fn prepare(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let thread = vm.thread;
    let frame = thread.frame();
    let proto = frame.closure().proto;
    // Compiled code may have moved the frame, and then left before it had filled the vararg register.
    if frame.base.get() == frame.func.get() + 1 {
        let end = thread.height() + 1 + usize::from(proto.max_stack);
        vm.retrying(|vm| vm.ensure_slots(end))?;
        thread.move_frame_above_varargs();
    }
    if proto.source.vararg_register().is_none() {
        return Ok(());
    }
    thread.put(slot_of(vm, insn.a), Value::NIL);
    if insn.k { make_table(vm, insn) } else { Ok(()) }
}

fn make_table(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let thread = vm.thread;
    let varargs = thread.frame().varargs();
    thread.set_height(slot_of(vm, insn.a));
    let table = vm.retrying(|vm| vm.pack_slots(varargs.clone()))?;
    // From here on only the table keeps them alive.
    varargs.for_each(|slot| thread.put(slot, Value::NIL));
    store_result(vm, insn, table.into());
    Ok(())
}

/// `...`.
#[inline(never)]
pub(super) fn spread(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let thread = vm.thread;
    let varargs = thread.frame().varargs();
    deliver(vm, insn, varargs.len(), |index| thread.get(varargs.start + index))
}

/// `...` in a function that has a vararg table.
#[inline(never)]
pub(super) fn spread_table(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let table = nth_register(vm, vm.thread.frame().closure().proto.param_count.into()).as_table();
    let Some((table, count)) = table.and_then(|table| Some((table, vm.count_varargs(table)?))) else {
        return Err(vm.runtime_error("vararg table has no proper 'n'"));
    };
    deliver(vm, insn, count, |index| table.get_int(index as i64 + 1))
}

/// A safe point: puts `count` values where the instruction wants them.
#[inline(always)]
fn deliver(vm: &mut Vm, insn: &Insn, count: usize, value_at: impl Fn(usize) -> Value) -> Result<()> {
    let thread = vm.thread;
    let first = slot_of(vm, insn.a);
    let wanted = if insn.c.get() == 0 { count } else { usize::from(insn.c.get()) - 1 };
    vm.thread.set_top_to_frame_end();
    vm.retrying(|vm| vm.ensure_slots(first + wanted))?;
    for index in 0..wanted {
        thread.put(first + index, if index < count { value_at(index) } else { Value::NIL });
    }
    thread.set_height(first + wanted);
    insn.note(seen::RESULTS << count.min(seen::MANY_RESULTS));
    Ok(())
}

/// Indexes the table that has not been made.
#[inline(never)]
pub(super) fn look_up(vm: &Vm, insn: &Insn) {
    let key = register(vm, insn.c.get());
    insn.note(if key.is(tag::INT) { seen::ARRAY } else { seen::OTHER });
    store_result(vm, insn, vm.look_up_in_slots(vm.thread.frame().varargs(), key));
}
