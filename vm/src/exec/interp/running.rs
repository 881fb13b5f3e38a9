//! The running Lua frame, as the instructions that are finished out of line use it: with checks.

use crate::object::code::Insn;
use crate::object::code::profile::seen;
use crate::{Signals, Value, Vm};

/// The slot of the register that an operand names.
#[inline(always)]
pub(super) fn slot_of(vm: &Vm, operand: u16) -> usize {
    vm.thread.frame().slot_of(operand)
}

#[inline(always)]
pub(super) fn register(vm: &Vm, operand: u16) -> Value {
    vm.thread.get(slot_of(vm, operand))
}

/// A register by its number, as the bytecode names it.
#[inline(always)]
pub(super) fn nth_register(vm: &Vm, number: usize) -> Value {
    vm.thread.get(slot_of(vm, 0) + number)
}

#[inline(always)]
pub(super) fn set_register(vm: &Vm, operand: u16, value: impl Into<Value>) {
    vm.thread.put(slot_of(vm, operand), value.into());
}

/// Stores an instruction's result, and notes its type.
#[inline(always)]
pub(super) fn store_result(vm: &Vm, insn: &Insn, value: Value) {
    insn.note(value.tag());
    set_register(vm, insn.a, value);
}

/// Steps over the instruction that is only an argument of the running one.
#[inline(always)]
pub(super) fn skip_operand(vm: &Vm) {
    vm.thread.frame().jump(1);
}

/// Takes or skips a test's jump.
pub(super) fn branch(vm: &Vm, insn: &Insn, condition: bool) {
    let jumps = condition == insn.k;
    insn.note(if jumps { seen::JUMPED } else { seen::FELL });
    vm.thread.frame().jump(if jumps { insn.jump() } else { 1 });
}

/// A safe point after an instruction whose result is the highest live register.
#[inline(always)]
pub(super) fn collect_above(vm: &mut Vm, operand: u16) {
    if vm.signals.pending() & Signals::COLLECT != 0 {
        vm.thread.set_height(slot_of(vm, operand) + 1);
        vm.collect_if_due();
    }
}
