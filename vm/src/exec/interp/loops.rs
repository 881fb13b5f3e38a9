//! Numeric and generic `for`.

use super::PLAIN;
use super::running::slot_of;
use crate::feedback::tier::Step;
use crate::object::code::Insn;
use crate::object::code::profile::seen;
use crate::object::table::HASH_POSITION;
use crate::object::value::ValueCell;
use crate::{Intrinsic, MessageParts, Result, Throw, Value, Vm};
use perilune_bytecode::dialect::{GenericFor, NumericFor};
use perilune_bytecode::number::{self, Number};

/// Hands a hot loop to the JIT, unless there is none or a hook must see every instruction.
#[inline(never)]
pub(super) fn offer_loop(vm: &mut Vm, counter: &Insn) -> Option<Result<Step>> {
    if !vm.thread.has_exact_hook()
        && let Some(step) = vm.with_tier(|tier, vm| tier.enter_loop(vm, counter))
    {
        return step;
    }
    counter.set_countdown(1000);
    None
}

/// Starts an integer loop, with a count in place of the limit; tells whether it runs.
#[inline(always)]
fn start_integers(state: &[ValueCell], layout: NumericFor, start: i64, limit: Number, step: i64) -> bool {
    if layout.is_compact() {
        state[layout.step].set(step);
    }
    state[layout.variable].set(start);
    number::for_limit(start, limit, step).map(|count| state[layout.limit].set(count as i64)).is_some()
}

#[inline(always)]
pub(super) fn prepare_integers<const N: usize>(state: &[ValueCell; N], layout: NumericFor) -> Option<bool> {
    let step = state[2].get().as_int().filter(|&step| step != 0)?;
    Some(start_integers(state, layout, state[0].get().as_int()?, Number::Int(state[1].get().as_int()?), step))
}

#[inline(never)]
pub(super) fn prepare(vm: &mut Vm, insn: &Insn) -> Result<()> {
    let first = slot_of(vm, insn.a);
    let layout = vm.thread.frame().closure().proto.source.dialect.numeric_for;
    let state = first..first + layout.variable + 1;
    let [start, limit, step] = [0, 1, 2].map(|index| vm.thread.get(first + index));
    let is_plain = [start, limit, step].iter().all(|value| value.as_number().is_some());
    let mut number = |value: Value, what| value.to_number().ok_or_else(|| operand_error(vm, value, what));
    let (runs, kind) = match (start.as_int(), step.as_int()) {
        (Some(_), Some(0)) => return Err(vm.runtime_error("'for' step is zero")),
        (Some(start), Some(step)) => {
            let limit = number(limit, "limit")?;
            (start_integers(vm.stack_slots(state), layout, start, limit, step), seen::INT_FLOAT)
        }
        _ => {
            let limit = number(limit, "limit")?.to_float();
            let step = number(step, "step")?.to_float();
            let start = number(start, "initial value")?.to_float();
            if step == 0.0 {
                return Err(vm.runtime_error("'for' step is zero"));
            }
            let state = vm.stack_slots(state);
            for (place, value) in
                [(layout.index, start), (layout.limit, limit), (layout.step, step), (layout.variable, start)]
            {
                state[place].set(value);
            }
            let skips = if step > 0.0 { limit < start } else { start < limit };
            (!skips, seen::FLOAT_FLOAT)
        }
    };
    insn.note(if is_plain { kind } else { seen::OTHER } | if runs { seen::FELL } else { seen::JUMPED });
    if !runs {
        vm.thread.frame().jump(insn.jump());
    }
    Ok(())
}

fn operand_error(vm: &mut Vm, value: Value, what: &str) -> Throw {
    let message = [b"bad 'for' ", what.as_bytes(), b" (number expected, got ", vm.type_name_of(value), b")"]
        .to_message();
    vm.runtime_error(message)
}

/// Steps a numeric loop; tells whether it goes on. It writes whole values, so it is memory-safe
/// even if the debug library or a damaged chunk has put something else in the state.
#[inline(always)]
pub(super) fn advance<const N: usize>(state: &[ValueCell; N], layout: NumericFor) -> bool {
    let [index, limit, step] = [layout.index, layout.limit, layout.step].map(|place| state[place].get());
    let next: Value = if let Some(step) = step.as_int() {
        if limit.bits() == 0 {
            return false;
        }
        state[layout.limit].set((limit.bits() - 1) as i64);
        (index.bits() as i64).wrapping_add(step).into()
    } else {
        let [index, limit, step] = [index, limit, step].map(|value| f64::from_bits(value.bits()));
        let goes_on = if step > 0.0 { index + step <= limit } else { limit <= index + step };
        if !goes_on {
            return false;
        }
        (index + step).into()
    };
    state[layout.index].set(next);
    state[layout.variable].set(next);
    true
}

#[inline(never)]
pub(super) fn prepare_closing(vm: &mut Vm, insn: &Insn, layout: GenericFor) -> Result<()> {
    insn.note(seen::OTHER);
    vm.thread.set_top_to_frame_end();
    vm.mark_to_close(slot_of(vm, insn.a) + layout.closing)?;
    vm.thread.frame().jump(insn.jump());
    Ok(())
}

/// Steps `next` or `ipairs` without a call, if it can. The position hint of `next` is kept in the
/// payload of the loop's closing value, when that is nil. `end` is the loop's `TForLoop`. Only the
/// first two of the loop's variables are set.
#[inline(never)]
pub(super) fn iterate<const MODE: u8, const IS_COMPACT: bool>(
    vm: &Vm,
    insn: &Insn,
    end: &Insn,
    state: &[ValueCell; 6],
) -> bool {
    let layout = if IS_COMPACT { GenericFor::COMPACT } else { GenericFor::PLAIN };
    let (Some(builtin), Some(table)) = (state[0].get().as_builtin(), state[1].get().as_table()) else {
        return false;
    };
    let control = state[layout.control].get();
    let closing = state[layout.closing].get();
    let entry = match (builtin.intrinsic, control.as_int()) {
        (Intrinsic::Next, _) if closing.is_nil() => {
            let mut hint = closing.bits();
            let Ok(entry) = vm.next_with_hint(table, control, &mut hint) else { return false };
            state[layout.closing].set(Value::nil_with(hint));
            if MODE != PLAIN && hint != closing.bits() {
                insn.note(if hint < HASH_POSITION { seen::IN_SLOTS } else { seen::IN_HASH });
            }
            entry
        }
        (Intrinsic::IpairsStep, Some(index)) => {
            let key = index.wrapping_add(1);
            let has_metatable = table.metatable().is_some();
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
        end.note(value.tag());
    }
    state[layout.variables].set(key);
    state[layout.variables + 1].set(value);
    true
}
