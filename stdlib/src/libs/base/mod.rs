//! The basic functions.

mod collector;
mod frameless;

use perilune_vm::numeral;
use perilune_vm::value::tag;
use perilune_vm::{Builtin, Closure, Intrinsic, MULTI, Result, Status, Type, Value, Vm, WarnFn, builtins};

use super::{check_bytes, opt_bytes, ret_pair, set_text_field};
use crate::buffer::Buffer;
use crate::c_text;
use crate::loading::{load_chunk, load_file};
use crate::system::{self, Stream};

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("assert", assert).intrinsic(Intrinsic::Assert).frameless(frameless::ASSERT),
    Builtin::new("collectgarbage", collector::collectgarbage),
    Builtin::new("dofile", dofile),
    Builtin::new("error", error),
    Builtin::new("getmetatable", getmetatable)
        .intrinsic(Intrinsic::GetMetatable)
        .frameless(frameless::GETMETATABLE),
    Builtin::new("load", load),
    Builtin::new("loadfile", loadfile),
    Builtin::new("print", print),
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
    Builtin::new("warn", warn),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    use builtins::{IPAIRS, NEXT, PAIRS, PCALL, TOSTRING, XPCALL};
    let globals = super::globals(vm)?;
    super::register(
        vm,
        globals,
        FUNCTIONS.iter().chain([&IPAIRS, &NEXT, &PAIRS, &PCALL, &TOSTRING, &XPCALL]),
    )?;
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

pub fn check_metatable(vm: &mut Vm, n: usize) -> Result<Option<perilune_vm::Table>> {
    let given = vm.try_arg(n).filter(|value| value.is(tag::NIL | tag::TABLE));
    given.map(Value::as_table).ok_or_else(|| vm.type_error(n, "nil or table"))
}

fn setmetatable(vm: &mut Vm) -> Result<usize> {
    let (table, metatable) = (vm.check_table(1)?, check_metatable(vm, 2)?);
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
    let (table, key) = (vm.check_table(1)?, vm.check_any(2)?);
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
    let (table, key, value) = (vm.check_table(1)?, vm.check_any(2)?, vm.check_any(3)?);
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

/// Like C's `printf`, it has no way to report a failed write.
/// A short line is written at once, so that those of several threads do not mix.
fn print(vm: &mut Vm) -> Result<usize> {
    const MAX_GATHERED: usize = 4096;
    let out = Stream::output();
    let mut line = Vec::with_capacity(128);
    for n in 1..=vm.arg_count() {
        let value = vm.arg(n);
        let number = value.as_number().filter(|_| vm.metatable_of(value).is_none());
        let number = number.map(|number| numeral::format(number, vm.dialect));
        // A metamethod may print or fail, after what comes before it has been printed.
        if number.is_none() && !vm.metafield(value, vm.names.tostring).is_nil() {
            let _ = out.write(&std::mem::take(&mut line));
        }
        let text = match &number {
            Some(number) => number,
            None => vm.to_display_string(value)?.bytes(),
        };
        if n > 1 {
            line.push(b'\t');
        }
        if line.len() + text.len() <= MAX_GATHERED {
            line.extend_from_slice(text);
        } else {
            let _ = out.write(&std::mem::take(&mut line)).and(out.write(text));
        }
    }
    line.push(b'\n');
    let _ = out.write(&line).and(out.flush());
    Ok(0)
}

fn warn(vm: &mut Vm) -> Result<usize> {
    let count = vm.arg_count();
    (1..=count.max(1)).try_for_each(|n| vm.check_string(n).map(drop))?;
    for n in 1..=count {
        let piece = c_text::until_nul(check_bytes(vm, n)?);
        vm.try_warn(piece, n < count)?;
    }
    Ok(0)
}

/// The usual warning function: it prints to standard error, between `@on` and `@off`.
pub fn standard_warnings(mut is_on: bool) -> WarnFn {
    let mut is_first = true;
    Box::new(move |piece, continues| {
        match piece {
            b"@on" | b"@off" if is_first && !continues => is_on = piece == b"@on",
            [b'@', ..] if is_first && !continues => {}
            _ if is_on => {
                let start: &[u8] = if is_first { b"Lua warning: " } else { b"" };
                system::report(&[start, piece, if continues { b"" } else { b"\n" }]);
            }
            _ => {}
        }
        is_first = !continues;
    })
}

fn dofile(vm: &mut Vm) -> Result<usize> {
    let path = vm.opt_string(1)?;
    vm.set_arg_count(1);
    let chunk = load_file(vm, path.map(|path| path.bytes()), b"bt").map_err(|error| error.raise(vm))?;
    vm.push(chunk);
    vm.call_then(0, MULTI, |vm, _| Ok(vm.arg_count() - 1))?;
    Ok(vm.arg_count() - 1)
}

fn check_mode<'a>(vm: &mut Vm, n: usize) -> Result<&'a [u8]> {
    let mode = c_text::until_nul(opt_bytes(vm, n, b"bt")?);
    vm.arg_check(!(vm.dialect.libraries.has_fixed_buffers && mode.contains(&b'B')), n, "invalid mode")?;
    Ok(mode)
}

fn loadfile(vm: &mut Vm) -> Result<usize> {
    let (path, mode) = (vm.opt_string(1)?, check_mode(vm, 2)?);
    ret_loaded(vm, 3, |vm| {
        load_file(vm, path.map(|path| path.bytes()), mode).map_err(|error| error.raise(vm))
    })
}

fn load(vm: &mut Vm) -> Result<usize> {
    let mode = check_mode(vm, 3)?;
    if vm.arg(1).is(tag::STRING | tag::NUMBER) {
        let text = check_bytes(vm, 1)?;
        let name = c_text::until_nul(opt_bytes(vm, 2, text)?);
        return ret_loaded(vm, 4, |vm| load_chunk(vm, text.into(), name, mode));
    }
    let name = c_text::until_nul(opt_bytes(vm, 2, b"=(load)")?);
    vm.check_type(1, Type::Function)?;
    ret_loaded(vm, 4, |vm| {
        let text = read_pieces(vm)?;
        load_chunk(vm, text[..].into(), name, mode)
    })
}

/// All that the reader in argument 1 gives.
fn read_pieces(vm: &mut Vm) -> Result<Buffer> {
    let mut text = Buffer::new(vm);
    loop {
        vm.push(vm.arg(1));
        vm.call(0, 1)?;
        let (piece, length) = (vm.pop(), text.len());
        if !piece.is_nil() && !text.push_value(vm, piece)? {
            return Err(vm.error("reader function must return a string"));
        } else if text.len() == length {
            return Ok(text);
        }
        vm.count_steps(1);
        vm.check_stop()?;
    }
}

/// Returns the function, with argument `environment` if there is one; or `nil` and the error.
fn ret_loaded(
    vm: &mut Vm,
    environment: usize,
    load: impl FnOnce(&mut Vm) -> Result<Closure>,
) -> Result<usize> {
    match vm.protected(vm.thread.height(), None, load) {
        Ok(function) => {
            if let Some(environment) = vm.try_arg(environment) {
                vm.set_upvalue(function.into(), 1, environment);
            }
            vm.ret(function)
        }
        Err(status) => {
            let error = vm.pop();
            if matches!(status, Status::Stopped | Status::Closing) {
                return Err(vm.throw_with(status, error));
            }
            ret_pair(vm, Value::NIL, error)
        }
    }
}
