//! The basic functions.

mod chunks;
mod collector;
mod frameless;
mod output;

pub use output::standard_warnings;

use perilune_vm::value::tag;
use perilune_vm::{Builtin, Intrinsic, Result, Table, Value, Vm, builtins};

use super::set_text_field;
use crate::c_text;

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("assert", assert).intrinsic(Intrinsic::Assert).frameless(frameless::ASSERT),
    Builtin::new("collectgarbage", collector::collectgarbage),
    Builtin::new("dofile", chunks::dofile),
    Builtin::new("error", error),
    Builtin::new("getmetatable", getmetatable)
        .intrinsic(Intrinsic::GetMetatable)
        .frameless(frameless::GETMETATABLE),
    Builtin::new("load", chunks::load),
    Builtin::new("loadfile", chunks::loadfile),
    Builtin::new("print", output::print),
    Builtin::new("rawequal", rawequal).intrinsic(Intrinsic::RawEqual).frameless(frameless::RAWEQUAL),
    Builtin::new("rawget", rawget).intrinsic(Intrinsic::RawGet).frameless(frameless::RAWGET),
    Builtin::new("rawlen", rawlen).intrinsic(Intrinsic::RawLen),
    Builtin::new("rawset", rawset).intrinsic(Intrinsic::RawSet).restartable(),
    Builtin::new("select", select).intrinsic(Intrinsic::Select).frameless(frameless::SELECT),
    Builtin::new("setmetatable", setmetatable)
        .intrinsic(Intrinsic::SetMetatable)
        .frameless(frameless::SETMETATABLE),
    Builtin::new("tonumber", tonumber).intrinsic(Intrinsic::ToNumber).frameless(frameless::TONUMBER),
    Builtin::new("type", type_name).intrinsic(Intrinsic::Type).frameless(frameless::TYPE),
    Builtin::new("warn", output::warn),
];

pub(super) fn functions() -> impl Iterator<Item = &'static Builtin> {
    use builtins::{IPAIRS, NEXT, PAIRS, PCALL, TOSTRING, XPCALL};
    FUNCTIONS.iter().chain([&IPAIRS, &NEXT, &PAIRS, &PCALL, &TOSTRING, &XPCALL])
}

pub fn open(vm: &mut Vm) -> Result<usize> {
    let globals = super::globals(vm)?;
    super::register(vm, globals, functions())?;
    vm.set_field(globals, "_G", globals)?;
    set_text_field(vm, globals, "_VERSION", format!("Lua {}", vm.dialect.name))?;
    vm.ret(globals)
}

fn assert(vm: &mut Vm) -> Result<usize> {
    if vm.check_any(1)?.is_truthy() {
        return Ok(vm.arg_count());
    }
    Err(match vm.try_arg(2) {
        Some(message) => vm.throw_at(message, 1),
        None => vm.error("assertion failed!"),
    })
}

fn error(vm: &mut Vm) -> Result<usize> {
    let level = vm.opt_integer(2, 1)?;
    Err(vm.throw_at(vm.arg(1), usize::try_from(level).unwrap_or(0)))
}

fn getmetatable(vm: &mut Vm) -> Result<usize> {
    let object = vm.check_any(1)?;
    let substitute = vm.metafield(object, vm.names.metatable);
    if substitute.is_nil() { vm.ret(vm.visible_metatable(object)) } else { vm.ret(substitute) }
}

pub fn check_metatable(vm: &mut Vm, n: usize) -> Result<Option<Table>> {
    let given = vm.try_arg(n).filter(|value| value.is(tag::NIL | tag::TABLE));
    given.map(Value::as_table).ok_or_else(|| vm.type_error(n, "nil or table"))
}

fn setmetatable(vm: &mut Vm) -> Result<usize> {
    let table = vm.check_table(1)?;
    let metatable = check_metatable(vm, 2)?;
    if !vm.metafield(table.into(), vm.names.metatable).is_nil() {
        return Err(vm.error("cannot change a protected metatable"));
    }
    vm.check_unfrozen(table)?;
    vm.set_table_metatable(table, metatable)?;
    vm.ret(table)
}

fn rawequal(vm: &mut Vm) -> Result<usize> {
    let (a, b) = (vm.check_any(1)?, vm.check_any(2)?);
    vm.ret(a.raw_equals(b))
}

fn rawget(vm: &mut Vm) -> Result<usize> {
    let table = vm.check_table(1)?;
    let key = vm.check_any(2)?;
    let value = vm.raw_index(table, key)?;
    vm.ret(value)
}

fn rawlen(vm: &mut Vm) -> Result<usize> {
    match (vm.arg(1).as_table(), vm.arg(1).as_string()) {
        (Some(table), _) => vm.raw_length(table).and_then(|length| vm.ret(length)),
        (_, Some(string)) => vm.ret(string.len() as i64),
        _ => Err(vm.type_error(1, "table or string")),
    }
}

fn rawset(vm: &mut Vm) -> Result<usize> {
    let table = vm.check_table(1)?;
    let key = vm.check_any(2)?;
    let value = vm.check_any(3)?;
    vm.check_unfrozen(table)?;
    vm.raw_set(table, key, value)?;
    vm.ret(table)
}

fn select(vm: &mut Vm) -> Result<usize> {
    let count = vm.arg_count() as i64 - 1;
    if vm.arg(1).as_string().is_some_and(|selector| selector.bytes().first() == Some(&b'#')) {
        return vm.ret(count);
    }
    let index = vm.check_integer(1)?;
    vm.arg_check(index != 0 && index >= -count, 1, "index out of range")?;
    Ok(if index < 0 { -index } else { (count - (index - 1)).max(0) } as usize)
}

fn tonumber(vm: &mut Vm) -> Result<usize> {
    if vm.arg(2).is_nil() {
        let number = vm.check_any(1)?.to_number();
        return vm.ret(number);
    }
    let base = vm.check_integer(2)?;
    let text = vm.arg(1).as_string().ok_or_else(|| vm.type_error(1, "string"))?;
    vm.arg_check((2..=36).contains(&base), 2, "base out of range")?;
    vm.ret(integer_in_base(text.bytes(), base))
}

fn integer_in_base(text: &[u8], base: i64) -> Option<i64> {
    let visible = |byte: &u8| !c_text::is_space(*byte);
    let text = &text[text.iter().position(visible)?..=text.iter().rposition(visible)?];
    let (sign, digits) = match text {
        [b'-', digits @ ..] => (-1, digits),
        [b'+', digits @ ..] | digits => (1, digits),
    };
    let magnitude = digits.iter().try_fold(0_i64, |value, &byte| {
        Some(value.wrapping_mul(base).wrapping_add(char::from(byte).to_digit(base as u32)?.into()))
    })?;
    (!digits.is_empty()).then_some(magnitude.wrapping_mul(sign))
}

fn type_name(vm: &mut Vm) -> Result<usize> {
    let value = vm.check_any(1)?;
    vm.ret(vm.names.types[value.type_of() as usize])
}
