//! Numeric and generic `for`.

use super::PLAIN;
use super::registers::Registers;
use super::slow::clear_frame;
use crate::feedback::tier::Step;
use crate::object::code::Insn;
use crate::object::code::profile::seen;
use crate::{Intrinsic, MessageParts, Result, Throw, Value, Vm};
use perilune_bytecode::number::{self, Number};

/// Hands a hot loop to the JIT, unless there is none or a hook must see every instruction.
#[inline(never)]
pub(super) fn offer_loop(vm: &mut Vm, counter: &Insn) -> Option<Result<Step>> {
    match vm.tier() {
        Some(tier) if vm.thread.hook.get().mask == 0 => tier.enter_loop(vm, counter),
        _ => {
            counter.set_countdown(1000);
            None
        }
    }
}

/// Starts an integer loop, replacing the limit with a count; tells whether it runs.
#[inline(always)]
fn start_integers(state: Registers, start: i64, limit: Number, step: i64) -> bool {
    state.set_nth(3, start);
    number::for_limit(start, limit, step).map(|count| state.set_nth(1, count as i64)).is_some()
}

#[inline(always)]
pub(super) fn prepare_integers(state: Registers) -> Option<bool> {
    let step = state.nth(2).as_int().filter(|&step| step != 0)?;
    Some(start_integers(state, state.nth(0).as_int()?, Number::Int(state.nth(1).as_int()?), step))
}

#[inline(never)]
pub(super) fn prepare(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let state = Registers::of(vm.thread).from(insn.a);
    let [start, limit, step] = [0, 1, 2].map(|index| state.nth(index));
    let is_plain = [start, limit, step].iter().all(|value| value.as_number().is_some());
    let mut number = |value: Value, what| value.to_number().ok_or_else(|| operand_error(vm, value, what));
    let (runs, kind) = match (start.as_int(), step.as_int()) {
        (Some(_), Some(0)) => return Err(vm.runtime_error("'for' step is zero")),
        (Some(start), Some(step)) => {
            (start_integers(state, start, number(limit, "limit")?, step), seen::INT_FLOAT)
        }
        _ => {
            let (limit, step) = (number(limit, "limit")?.to_float(), number(step, "step")?.to_float());
            let start = number(start, "initial value")?.to_float();
            if step == 0.0 {
                return Err(vm.runtime_error("'for' step is zero"));
            }
            [start, limit, step, start]
                .into_iter()
                .enumerate()
                .for_each(|(index, value)| state.set_nth(index, value));
            let skips = if step > 0.0 { limit < start } else { start < limit };
            (!skips, seen::FLOAT_FLOAT)
        }
    };
    insn.note(if is_plain { kind } else { seen::OTHER } | if runs { seen::FELL } else { seen::JUMPED });
    if !runs {
        jump(vm, insn);
    }
    Ok(())
}

fn operand_error(vm: &mut Vm, value: Value, what: &str) -> Throw {
    let message = [b"bad 'for' ", what.as_bytes(), b" (number expected, got ", vm.type_name_of(value), b")"]
        .to_message();
    vm.runtime_error(message)
}

fn jump(vm: &Vm, insn: &Insn) {
    let frame = vm.thread.frame();
    frame.pc.set(frame.pc.get().wrapping_byte_offset(insn.extra.get() as i32 as isize));
}

/// Steps a numeric loop; tells whether it goes on. It writes whole values, so it is memory-safe
/// even if the debug library or a damaged chunk has put something else in the state.
#[inline(always)]
pub(super) fn advance(state: Registers) -> bool {
    let [index, limit, step] = [0, 1, 2].map(|index| state.nth(index));
    let next: Value = if let Some(step) = step.as_int() {
        if limit.bits() == 0 {
            return false;
        }
        state.set_nth(1, (limit.bits() - 1) as i64);
        (index.bits() as i64).wrapping_add(step).into()
    } else {
        let [index, limit, step] = [index, limit, step].map(|value| f64::from_bits(value.bits()));
        let goes_on = if step > 0.0 { index + step <= limit } else { limit <= index + step };
        if !goes_on {
            return false;
        }
        (index + step).into()
    };
    state.set_nth(0, next);
    state.set_nth(3, next);
    true
}

#[inline(never)]
pub(super) fn prepare_closing(vm: &mut Vm, insn: &Insn) -> Result<()> {
    insn.note(seen::OTHER);
    clear_frame(vm);
    vm.mark_to_close(vm.thread.index_of(Registers::of(vm.thread).at(insn.a)) + 3)?;
    jump(vm, insn);
    Ok(())
}

/// The `TForLoop` that follows a `TForCall`. It holds the call's site and the second result's tags.
#[inline(always)]
pub(super) fn loop_after(call: &Insn) -> &Insn {
    // SAFETY: verified to be there.
    unsafe { &*std::ptr::from_ref(call).add(1) }
}

/// Steps `next` or `ipairs` without a call, if it can. The position hint of `next` is kept in the
/// payload of the loop's closing value, when that is nil.
#[inline(always)]
pub(super) fn iterate<const MODE: u8>(vm: &Vm, insn: &Insn, state: Registers) -> bool {
    let (Some(builtin), Some(table)) = (state.nth(0).as_builtin(), state.nth(1).as_table()) else {
        return false;
    };
    let (control, closing) = (state.nth(2), state.nth(3));
    let entry = match (builtin.intrinsic, control.as_int()) {
        (Intrinsic::Next, _) if closing.is_nil() => {
            let mut hint = closing.bits();
            let Ok(entry) = vm.next_with_hint(table, control, &mut hint) else { return false };
            state.set_nth(3, Value::nil_with(hint));
            entry
        }
        (Intrinsic::IpairsStep, Some(index)) => {
            let (key, has_metatable) = (index.wrapping_add(1), table.metatable().is_some());
            let value = table.get_int(key);
            if value.is_nil() && has_metatable {
                insn.note(seen::METATABLE);
                return false;
            }
            // Compiled code does not look in the hash part.
            if (!table.is_dense() || key < 1)
                && table.array_index(key).is_none()
                && table.hash.get().is_some()
            {
                insn.note(seen::OTHER);
            }
            (!value.is_nil()).then_some((key.into(), value))
        }
        _ => return false,
    };
    let (key, value) = entry.unwrap_or((Value::NIL, Value::NIL));
    if MODE != PLAIN && entry.is_some() {
        insn.note(key.tag());
        loop_after(insn).note(value.tag());
    }
    state.set_nth(4, key);
    state.set_nth(5, value);
    (2..usize::from(insn.c.get())).for_each(|index| state.set_nth(4 + index, Value::NIL));
    true
}
