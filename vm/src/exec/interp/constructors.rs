//! The instructions of table constructors.

use super::running::{collect_above, set_register, skip_operand};
use crate::exec::fault::Fault;
use crate::object::code::constructor::Room;
use crate::object::code::{Constructor, Insn, InsnView};
use crate::{Result, Signals, Table, Vm};

#[inline(never)]
pub(super) fn new_table_quickly(vm: &mut Vm, constructor: Constructor<'_>) -> Option<Table> {
    let room = constructor.room().filter(|_| constructor.skip_run())?;
    let table = vm.new_table_with_room(room).ok();
    // A collection is better run here than at the next poll, which takes stale registers for live.
    table.filter(|_| vm.signals.pending() & Signals::COLLECT == 0)
}

#[inline(never)]
pub(super) fn new_table(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let frame = vm.thread.frame();
    let constructor = Constructor::of(insn).expect("a `NewTable`");
    constructor.learn(vm);
    let from_source = || Room::of(&frame.closure().proto.source, frame.current_pc(), insn);
    let room = constructor.room().unwrap_or_else(from_source);
    vm.thread.set_top_to_frame_end();
    let table = vm.retrying(|vm| vm.new_table_with_room(room))?;
    constructor.sample(vm, table);
    set_register(vm, insn.a, table);
    collect_above(vm, insn.a);
    skip_operand(vm);
    Ok(())
}

#[inline(never)]
pub(super) fn set_list(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let thread = vm.thread;
    let frame = thread.frame();
    let slot = frame.slot_of(insn.a);
    let count =
        if insn.b.get() == 0 { thread.height().saturating_sub(slot + 1) } else { insn.b.get().into() };
    // Only an offset that is too large for the instruction takes a look at the bytecode.
    let offset = if insn.k {
        frame.closure().proto.source.item_count(frame.current_pc())
    } else {
        insn.c.get().into()
    };
    thread.set_height((slot + 1 + count).max(frame.end()));
    let Some(table) = thread.get(slot).as_table() else {
        return Err(vm.fault(Fault::Index(thread.get(slot))));
    };
    vm.retrying(|vm| vm.set_list_from_slots(table, offset, slot + 1..slot + 1 + count))?;
    if insn.k {
        skip_operand(vm);
    }
    Ok(())
}
