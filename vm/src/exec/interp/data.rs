//! The instructions of a giant constructor, which have no executed form.

use super::registers::{Registers, constant};
use super::slow::{clear_frame, skip_operand};
use super::{PLAIN, access};
use crate::object::code::{Exec, widen_rarely};
use crate::{Result, Value, Vm};

/// Widens the running instruction for this one run, and runs it without caches.
#[inline(never)]
pub(super) fn run(vm: &mut Vm) -> Result<()> {
    let frame = vm.thread.frame();
    let insn = &widen_rarely(frame.closure().proto, frame.current_pc(), 0);
    let registers = Registers::of(vm.thread);
    match insn.op {
        Exec::Move => registers.set(insn.a, registers.get(insn.b.get())),
        Exec::Load => registers.set(insn.a, constant(insn)),
        Exec::LoadAndSkip => {
            registers.set(insn.a, constant(insn));
            skip_operand(vm);
        }
        Exec::LoadNil => {
            for index in 0..=insn.b.get() {
                registers.from(insn.a).set_nth(index.into(), Value::NIL);
            }
        }
        Exec::NewTable => access::new_table(vm, insn)?,
        Exec::SetList => access::set_list(vm, insn)?,
        Exec::SetField => {
            let key = access::field_key(vm).as_string().expect("field keys are strings");
            let value = access::field_operand(frame, registers, insn);
            clear_frame(vm);
            vm.set_index_constant(registers.get(insn.a), key, value)?;
        }
        Exec::SetI | Exec::SetTable => {
            let key = match insn.op {
                Exec::SetI => i64::from(insn.b.get()).into(),
                _ => registers.get(insn.b.get()),
            };
            access::set_key::<PLAIN>(vm, insn, registers.get(insn.a), key, registers.stored(insn))?;
        }
        other => unreachable!("{other:?} is always widened"),
    }
    Ok(())
}
