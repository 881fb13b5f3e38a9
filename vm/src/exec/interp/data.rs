//! The instructions of a giant constructor, which have no executed form.

use super::running::{register, set_register, skip_operand};
use super::{PLAIN, constructors, elements, fields};
use crate::object::code::{Exec, widen_rarely};
use crate::{Result, Value, Vm};

/// Widens the running instruction for this one run, and runs it without caches.
#[inline(never)]
pub(super) fn run(vm: &mut Vm) -> Result<()> {
    let frame = vm.thread.frame();
    let proto = frame.closure().proto;
    let insn = &widen_rarely(proto, frame.current_pc(), 0);
    match insn.op() {
        Exec::Move => set_register(vm, insn.a, register(vm, insn.b.get())),
        Exec::Load => set_register(vm, insn.a, insn.constant()),
        Exec::LoadAndSkip => {
            set_register(vm, insn.a, insn.constant());
            skip_operand(vm);
        }
        Exec::LoadNil => {
            let first = frame.slot_of(insn.a);
            for slot in first..=first + usize::from(insn.b.get()) {
                vm.thread.put(slot, Value::NIL);
            }
        }
        Exec::NewTable => constructors::new_table(vm, insn)?,
        Exec::SetList => constructors::set_list(vm, insn)?,
        Exec::SetField => {
            let key = fields::field_key(vm).as_string().expect("field keys are strings");
            let value = match insn.k {
                true => proto.constants[usize::from(insn.c.get()) / size_of::<Value>()],
                false => register(vm, insn.c.get()),
            };
            vm.thread.set_top_to_frame_end();
            vm.set_index_constant(register(vm, insn.a), key, value)?;
        }
        Exec::SetI | Exec::SetTable => {
            let key = match insn.op() {
                Exec::SetI => i64::from(insn.b.get()).into(),
                _ => register(vm, insn.b.get()),
            };
            let value = insn.constant().unwrap_or_else(|| register(vm, insn.c.get()));
            elements::set_key::<PLAIN>(vm, insn, register(vm, insn.a), key, value)?;
        }
        other => unreachable!("{other:?} is always widened"),
    }
    Ok(())
}
