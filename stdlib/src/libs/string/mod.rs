//! The `string` library and the metatable of strings.

mod format;
mod frameless;
mod pack;
mod search;
mod substitute;

use std::ops::Range;

use perilune_vm::bytecode::ArithOp;
use perilune_vm::gc::OutOfMemory;
use perilune_vm::{Builtin, Intrinsic, Result, Str, Type, Value, Vm, leaf};

use super::catalogue::Template;
use super::{check_bytes, opt_bytes, ret_text};

/// The position of a string's last byte.
const END: i64 = -1;
/// Filling this many bytes counts as a step.
const BYTES_PER_STEP: usize = 256;

pub(super) static FUNCTIONS: &[Builtin] = &[
    Builtin::new("string.byte", byte).intrinsic(Intrinsic::StringByte).frameless(frameless::BYTE),
    Builtin::new("string.char", char)
        .intrinsic(Intrinsic::StringChar)
        .frameless(frameless::CHAR)
        .restartable(),
    Builtin::new("string.dump", dump).restartable(),
    Builtin::new("string.find", search::find).frameless(frameless::FIND).restartable(),
    Builtin::new("string.format", format::format),
    Builtin::new("string.gmatch", search::gmatch).restartable(),
    Builtin::new("string.gsub", substitute::gsub),
    leaf!("string.len", Pure, |text: Str| -> i64 { text.len() as i64 }).intrinsic(Intrinsic::StringLen),
    leaf!("string.lower", Allocates(vm), |text: Str| -> Result<Str, OutOfMemory> {
        transform(vm, text, <[u8]>::make_ascii_lowercase)
    }),
    Builtin::new("string.match", search::first_match).frameless(frameless::MATCH).restartable(),
    Builtin::new("string.pack", pack::pack).frameless(frameless::PACK).restartable(),
    Builtin::new("string.packsize", pack::packsize),
    Builtin::new("string.rep", rep).frameless(frameless::REP).restartable(),
    leaf!("string.reverse", Allocates(vm), |text: Str| -> Result<Str, OutOfMemory> {
        transform(vm, text, <[u8]>::reverse)
    }),
    leaf!("string.sub", Allocates(vm), |text: Str, first: i64, last: i64 = END| -> Result<Str, OutOfMemory> {
        vm.substring(text, offsets(first, last, text.len()))
    })
    .intrinsic(Intrinsic::StringSub),
    Builtin::new("string.unpack", pack::unpack).frameless(frameless::UNPACK).restartable(),
    leaf!("string.upper", Allocates(vm), |text: Str| -> Result<Str, OutOfMemory> {
        transform(vm, text, <[u8]>::make_ascii_uppercase)
    }),
];

pub(super) static METAMETHODS: &[Builtin] = &[
    Builtin::new("string.__add", |vm| arithmetic(vm, ArithOp::Add)),
    Builtin::new("string.__sub", |vm| arithmetic(vm, ArithOp::Sub)),
    Builtin::new("string.__mul", |vm| arithmetic(vm, ArithOp::Mul)),
    Builtin::new("string.__mod", |vm| arithmetic(vm, ArithOp::Mod)),
    Builtin::new("string.__pow", |vm| arithmetic(vm, ArithOp::Pow)),
    Builtin::new("string.__div", |vm| arithmetic(vm, ArithOp::Div)),
    Builtin::new("string.__idiv", |vm| arithmetic(vm, ArithOp::IDiv)),
    Builtin::new("string.__unm", |vm| arithmetic(vm, ArithOp::Unm)),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::String.new_table(vm)?;
    let metatable = Template::StringMetatable.new_table(vm)?;
    vm.set_field(metatable, "__index", library)?;
    vm.set_metatable(vm.names.empty.into(), Some(metatable))?;
    vm.ret(library)
}

/// Operands that read as numbers are converted; otherwise the second one's metamethod decides.
fn arithmetic(vm: &mut Vm, op: ArithOp) -> Result<usize> {
    let (a, b) = (vm.arg(1), vm.arg(2));
    if let (Some(a), Some(b)) = (a.to_number(), vm.try_arg(2).unwrap_or(a).to_number()) {
        let result = vm.arith(op, a.into(), b.into())?;
        return vm.ret(result);
    }
    let handler = if b.as_string().is_some() { Value::NIL } else { vm.metamethod(b, op.event()) };
    if handler.is_nil() {
        let verb = &op.event().name()["__".len()..];
        let [a, b] = [a, b].map(|operand| operand.type_of().name());
        return Err(vm.error(format!("attempt to {verb} a '{a}' with a '{b}'")));
    }
    for value in [handler, a, b] {
        vm.push(value);
    }
    vm.call(2, 1)?;
    Ok(1)
}

/// The offset at which a Lua position starts. It may lie past the end.
#[inline(always)]
fn start_offset(position: i64, length: usize) -> usize {
    if position < 0 {
        length.saturating_sub(position.unsigned_abs() as usize)
    } else {
        (position.max(1) - 1) as usize
    }
}

/// The offsets from one Lua position through another, cut to fit.
#[inline(always)]
fn offsets(first: i64, last: i64, length: usize) -> Range<usize> {
    let end = if last < 0 {
        (length + 1).saturating_sub(last.unsigned_abs() as usize)
    } else {
        length.min(last as usize)
    };
    start_offset(first, length).min(end)..end
}

fn byte(vm: &mut Vm) -> Result<usize> {
    let text = check_bytes(vm, 1)?;
    let first = vm.opt_integer(2, 1)?;
    let bytes = &text[offsets(first, vm.opt_integer(3, first)?, text.len())];
    if let &[byte] = bytes {
        return vm.ret(i64::from(byte));
    }
    vm.reserve(bytes.len(), "string slice too long")?;
    bytes.iter().for_each(|&byte| vm.push(i64::from(byte)));
    Ok(bytes.len())
}

fn char(vm: &mut Vm) -> Result<usize> {
    for n in 1..=vm.arg_count() {
        let code = vm.check_integer(n)?;
        vm.arg_check((0..256).contains(&code), n, "value out of range")?;
        vm.set_arg(n, code);
    }
    let thread = vm.thread;
    let codes = vm.arg_slots();
    let string = vm.build_string(codes.len(), |out| {
        for (byte, slot) in out.iter_mut().zip(codes) {
            *byte = thread.get(slot).bits() as u8;
        }
    })?;
    vm.ret(string)
}

#[inline(always)]
fn transform(vm: &mut Vm, text: Str, change: impl FnOnce(&mut [u8])) -> Result<Str, OutOfMemory> {
    vm.build_string(text.len(), |out| {
        out.copy_from_slice(text.bytes());
        change(out);
    })
}

fn rep(vm: &mut Vm) -> Result<usize> {
    /// Copies of this size stay in the cache, and are far apart enough for a poll between them.
    const LARGEST_COPY: usize = 1 << 16;
    let text = check_bytes(vm, 1)?;
    let count = vm.check_integer(2)?;
    let separator = opt_bytes(vm, 3, b"")?;
    let period = text.len() + separator.len();
    if count <= 0 || period == 0 {
        return vm.ret(vm.names.empty);
    }
    let total =
        period.checked_mul(count as usize).filter(|&total| total <= vm.dialect.libraries.max_string_size);
    let length = total.ok_or_else(|| vm.error("resulting string too large"))? - separator.len();
    let signals = (length > LARGEST_COPY).then(|| vm.signals.clone());
    let string = vm.build_string(length, |out| {
        let mut filled = period.min(length);
        out[..text.len()].copy_from_slice(text);
        out[text.len()..filled].copy_from_slice(&separator[..filled - text.len()]);
        let mut whole_periods = filled;
        while filled < length && !signals.as_ref().is_some_and(|signals| signals.is_stopped()) {
            let count = whole_periods.min(length - filled);
            out.copy_within(..count, filled);
            filled += count;
            whole_periods = if filled < LARGEST_COPY { filled } else { whole_periods };
        }
    })?;
    vm.count_steps((length / BYTES_PER_STEP) as i64);
    vm.check_stop()?;
    vm.ret(string)
}

fn dump(vm: &mut Vm) -> Result<usize> {
    if vm.dialect.libraries.dump_checks_argument {
        vm.arg_check(vm.arg(1).as_closure().is_some(), 1, "Lua function expected")?;
    }
    let function = vm.check_type(1, Type::Function)?.as_closure();
    let function = function.ok_or_else(|| vm.error("unable to dump given function"))?;
    let bytes = vm.dump(function, vm.arg(2).is_truthy())?;
    ret_text(vm, bytes)
}
