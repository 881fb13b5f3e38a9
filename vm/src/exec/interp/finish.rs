//! Completes an instruction whose call has returned after the Rust code that made it was left.

use super::running::{branch, slot_of, store_result};
use crate::feedback::tier::Step;
use crate::object::code::Exec;
use crate::{Result, Vm};

/// The call's result, if the instruction wants one, is on top.
pub(crate) fn finish_instruction(vm: &mut Vm) -> Result<Step> {
    let thread = vm.thread;
    let frame = thread.frame();
    let insn = frame.current_insn();
    let first = slot_of(vm, insn.a);
    match insn.op() {
        Exec::Call | Exec::TailCall => vm.thread.note_results(insn, first),
        Exec::TForCall => {
            vm.thread.note_results(insn, first + frame.closure().proto.source.dialect.generic_for.variables)
        }
        Exec::Operand => {
            store_result(vm, &frame.closure().proto.instructions()[frame.current_pc() - 1], thread.pop())
        }
        Exec::GetTabUp | Exec::GetTable | Exec::GetI | Exec::GetField | Exec::Method => {
            store_result(vm, insn, thread.pop())
        }
        Exec::Unm | Exec::BNot | Exec::Len => store_result(vm, insn, thread.pop()),
        Exec::Eq | Exec::Lt | Exec::Le | Exec::LtI | Exec::LeI | Exec::GtI | Exec::GeI => {
            branch(vm, insn, thread.pop().is_truthy())
        }
        Exec::Concat => {
            let result = thread.pop();
            thread.set_height(thread.height() - 2);
            thread.push(result);
            vm.concat(thread.height() - first)?;
        }
        // These run again, to close the variables that are left.
        Exec::Close => frame.jump(-1),
        Exec::Return => {
            thread.set_height(first + frame.context.get()[0]);
            frame.jump(-1);
        }
        _ => {}
    }
    Ok(Step::Continue)
}
