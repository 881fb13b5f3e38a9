//! The everyday cases of small library functions, done without a frame. Whatever could fail, call
//! a metamethod or give other than one result is left to the function itself.

use super::PLAIN;
use super::registers::Registers;
use crate::object::code::Insn;
use crate::object::value::tag;
use crate::{Builtin, Intrinsic, MULTI, Signals, Value, Vm};
use perilune_bytecode::number;

/// Does the call in `func`, whose arguments reach the top, if it is such a case.
///
/// # Safety
/// `func` must be a slot of the current thread, below the top.
#[inline(never)]
pub(super) unsafe fn call<const MODE: u8>(
    vm: &mut Vm,
    insn: &Insn,
    builtin: &Builtin,
    func: *mut Value,
    wanted: i32,
) -> bool {
    let thread = vm.thread;
    let slots = Registers(func);
    let count = thread.top.get().addr().wrapping_sub(func.wrapping_add(1).addr()) / size_of::<Value>();
    // A signal is served after a real call, which knows the live registers.
    if wanted > 1 || vm.signals.pending() & !Signals::HOOKS != 0 {
        return false;
    }
    let first = thread.index_of(func) + 1;
    // SAFETY: the arguments are below the top, and a leaf function touches no stack.
    let result = unsafe {
        match (builtin.leaf, count) {
            (Some(leaf), _) => (leaf.try_call)(vm, thread.values(first..first + count)),
            (None, 1) => unary(vm, builtin.intrinsic, slots.nth(1)),
            (None, 2) => binary(vm, builtin.intrinsic, slots.nth(1), slots.nth(2)),
            (None, 3) => ternary(builtin.intrinsic, slots.nth(1), slots.nth(2), slots.nth(3)),
            _ => None,
        }
    };
    let Some(result) = result else { return false };
    if MODE != PLAIN {
        vm.record_arguments(insn, thread.index_of(func));
    }
    // SAFETY: the function's slot is valid, and the top only falls.
    unsafe {
        slots.set(0, result);
        thread.top.set_unchecked(func.wrapping_add(usize::from(wanted == MULTI || wanted == 1)));
    }
    if MODE != PLAIN {
        vm.thread.note_results(insn, thread.index_of(func));
    }
    true
}

#[inline(always)]
fn unary(vm: &mut Vm, intrinsic: Intrinsic, a: Value) -> Option<Value> {
    Some(match intrinsic {
        Intrinsic::Type => vm.names.types[a.type_of() as usize].into(),
        Intrinsic::Assert if a.is_truthy() => a,
        Intrinsic::MathType if a.is(tag::INT) => vm.names.integer.into(),
        Intrinsic::MathType if a.is(tag::FLOAT) => vm.names.float.into(),
        Intrinsic::MathFloor if a.is(tag::INT) => a,
        Intrinsic::MathFloor => number::floor_to_int(a.as_float()?)?.into(),
        Intrinsic::MathAbs if a.is(tag::INT) => a.as_int()?.wrapping_abs().into(),
        Intrinsic::MathAbs => a.as_float()?.abs().into(),
        Intrinsic::StringByte => i64::from(*a.as_string()?.bytes().first()?).into(),
        Intrinsic::StringChar => vm.character(u8::try_from(a.as_int()?).ok()?).ok()?.into(),
        _ => return None,
    })
}

#[inline(always)]
fn binary(vm: &mut Vm, intrinsic: Intrinsic, a: Value, b: Value) -> Option<Value> {
    Some(match intrinsic {
        Intrinsic::StringByte => i64::from(*a.as_string()?.bytes().get(offset(b)?)?).into(),
        Intrinsic::RawEqual => a.raw_equals(b).into(),
        Intrinsic::RawGet => vm.raw_get(a.as_table()?, b),
        Intrinsic::MathMax if number::less_than(a.as_number()?, b.as_number()?) => b,
        Intrinsic::MathMin if number::less_than(b.as_number()?, a.as_number()?) => b,
        Intrinsic::MathMax | Intrinsic::MathMin => a,
        _ => return None,
    })
}

#[inline(always)]
fn ternary(intrinsic: Intrinsic, a: Value, b: Value, c: Value) -> Option<Value> {
    match (intrinsic, a.as_string()?.bytes().get(offset(b)?..=offset(c)?)?) {
        (Intrinsic::StringByte, &[byte]) => Some(i64::from(byte).into()),
        _ => None,
    }
}

/// The offset of a positive position. Any other gives one that is past every string.
#[inline(always)]
fn offset(position: Value) -> Option<usize> {
    Some(position.as_int()?.wrapping_sub(1) as usize)
}
