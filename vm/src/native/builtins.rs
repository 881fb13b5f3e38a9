//! The library functions that the interpreter and the JIT hand out or stand in for.

use crate::object::shape::ShapeWord;
use crate::object::table::InvalidKey;
use crate::object::value::tag;
use crate::{Builtin, Intrinsic, Result, Status, Type, Value, Vm, frameless};

pub use super::resuming::RESUME;

/// `next`.
pub static NEXT: Builtin = Builtin::new("next", next).intrinsic(Intrinsic::Next).frameless(frameless!(
    Length,
    |vm, arguments, results| {
        match vm.next(arguments.table(1)?, arguments.get(2)).ok()? {
            Some((key, value)) => results.push(key).and(results.push(value)),
            None => results.push(Value::NIL),
        }
    }
));
/// `pairs`.
pub static PAIRS: Builtin = Builtin::new("pairs", pairs).intrinsic(Intrinsic::Pairs).frameless(frameless!(
    Nothing,
    |vm, arguments, results| {
        let table = arguments.table(1)?;
        table.has_no_metamethod(ShapeWord::LEN_OR_PAIRS).then_some(())?;
        plain_traversal(vm, table.into()).try_for_each(|value| results.push(value))
    }
));
/// `ipairs`.
pub static IPAIRS: Builtin = Builtin::new("ipairs", ipairs).intrinsic(Intrinsic::Ipairs).frameless(
    frameless!(Nothing, |_, arguments, results| {
        [Value::from(&IPAIRS_STEP), arguments.any(1)?, 0.into()]
            .into_iter()
            .try_for_each(|value| results.push(value))
    }),
);
/// The iterator that `ipairs` returns.
pub static IPAIRS_STEP: Builtin = Builtin::new("ipairs step", ipairs_step)
    .intrinsic(Intrinsic::IpairsStep)
    .frameless(frameless!(Nothing, |vm, arguments, results| {
        let key = Value::from(arguments.get(2).as_int()?.wrapping_add(1));
        let value = vm.index_without_calls(arguments.table(1)?.into(), key)?;
        if value.is_nil() { results.push(value) } else { results.push(key).and(results.push(value)) }
    }));
/// `pcall`.
pub static PCALL: Builtin = Builtin::new("pcall", pcall).intrinsic(Intrinsic::Pcall);
/// `xpcall`.
pub static XPCALL: Builtin = Builtin::new("xpcall", xpcall).intrinsic(Intrinsic::Xpcall);
/// `tostring`.
pub static TOSTRING: Builtin = Builtin::new("tostring", tostring).intrinsic(Intrinsic::ToString).frameless(
    frameless!(Nothing, |vm, arguments, results| {
        let value = arguments.any(1).filter(|value| value.is(tag::STRING | tag::NUMBER))?;
        vm.metafield(value, vm.names.tostring).is_nil().then_some(())?;
        match value.as_number() {
            Some(number) => results.push(vm.number_to_string(number).ok()?),
            None => results.push(value),
        }
    }),
);
/// `coroutine.yield`.
pub static YIELD: Builtin = Builtin::new("coroutine.yield", |vm| Err(vm.yield_values(vm.arg_count(), None)))
    .intrinsic(Intrinsic::Yield);

fn next(vm: &mut Vm) -> Result<usize> {
    let table = vm.check_table(1)?;
    match vm.next(table, vm.arg(2)).or_else(|InvalidKey| vm.next_or_fail(table, vm.arg(2)))? {
        Some((key, value)) => {
            vm.push(key);
            vm.push(value);
            Ok(2)
        }
        None => vm.ret(Value::NIL),
    }
}

/// What `pairs` gives without a metamethod.
#[inline(always)]
fn plain_traversal(vm: &Vm, object: Value) -> impl Iterator<Item = Value> + use<> {
    [Value::from(&NEXT), object, Value::NIL, Value::NIL].into_iter().take(vm.dialect.runtime.pairs_results)
}

fn pairs(vm: &mut Vm) -> Result<usize> {
    let object = vm.check_any(1)?;
    let handler = vm.metafield(object, vm.names.pairs);
    let count = vm.dialect.runtime.pairs_results;
    if handler.is_nil() {
        plain_traversal(vm, object).for_each(|value| vm.push(value));
    } else {
        vm.push(handler);
        vm.push(object);
        vm.call_then(1, count as i32, |vm, _| Ok(vm.dialect.runtime.pairs_results))?;
    }
    Ok(count)
}

fn ipairs(vm: &mut Vm) -> Result<usize> {
    let object = vm.check_any(1)?;
    vm.push(&IPAIRS_STEP);
    vm.push(object);
    vm.push(0);
    Ok(3)
}

fn ipairs_step(vm: &mut Vm) -> Result<usize> {
    let key = Value::from(vm.check_integer(2)?.wrapping_add(1));
    let value = vm.index(vm.arg(1), key)?;
    vm.push(key);
    vm.push(value);
    Ok(if value.is_nil() { 1 } else { 2 })
}

fn tostring(vm: &mut Vm) -> Result<usize> {
    let value = vm.check_any(1)?;
    let text = vm.to_display_string(value)?;
    vm.ret(text)
}

/// The rest of a `tostring` that compiled code had inlined: what `__tostring` gave is on top.
pub fn finish_tostring(vm: &mut Vm, _: Status) -> Result<usize> {
    let shown = vm.pop();
    let text = vm.check_display(shown)?;
    vm.ret(text)
}

/// The callee stays where it is, as the first argument.
fn pcall(vm: &mut Vm) -> Result<usize> {
    vm.check_any(1)?;
    vm.tail_pcall(vm.base(), None, finish_pcall)
}

/// The continuation of `pcall`: the frame holds the results, or the error.
pub fn finish_pcall(vm: &mut Vm, status: Status) -> Result<usize> {
    vm.ensure_slots(vm.thread.height() + 1)?;
    vm.insert_arg(1, status == Status::Yield);
    Ok(vm.arg_count())
}

/// The handler and the callee change places.
fn xpcall(vm: &mut Vm) -> Result<usize> {
    let callee = vm.arg(1);
    let handler = vm.check_type(2, Type::Function)?;
    vm.set_arg(1, handler);
    vm.set_arg(2, callee);
    vm.tail_pcall(vm.base() + 1, Some(vm.base()), finish_xpcall)
}

/// The continuation of `xpcall`: the frame holds the handler, then the results or the error.
pub fn finish_xpcall(vm: &mut Vm, status: Status) -> Result<usize> {
    vm.set_arg(1, status == Status::Yield);
    Ok(vm.arg_count())
}
