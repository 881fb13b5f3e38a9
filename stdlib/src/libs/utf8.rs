//! The `utf8` library.

use perilune_vm::bytecode::unicode::{self, MAX_CODE, is_continuation};
use perilune_vm::{Builtin, Result, Value, Vm};

use super::catalogue::Template;
use super::{check_bytes, poll, ret_pair};
use crate::buffer::Buffer;

const INVALID: &str = "invalid UTF-8 code";
const STRAY_CONTINUATION: &str = "initial position is a continuation byte";

pub(super) static FUNCTIONS: &[Builtin] = &[
    Builtin::new("utf8.char", char).restartable(),
    Builtin::new("utf8.codepoint", codepoint),
    Builtin::new("utf8.codes", codes),
    Builtin::new("utf8.len", len),
    Builtin::new("utf8.offset", offset),
];
static STRICT_STEP: Builtin = Builtin::new("utf8.codes step", |vm| codes_step(vm, true));
static LAX_STEP: Builtin = Builtin::new("utf8.codes lax step", |vm| codes_step(vm, false));

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::Utf8.new_table(vm)?;
    super::set_text_field(vm, library, "charpattern", b"[\0-\x7f\xc2-\xfd][\x80-\xbf]*")?;
    vm.ret(library)
}

/// Argument `n` as a position counted from the start; zero if it lies before.
fn position(vm: &mut Vm, n: usize, default: i64, text: &[u8]) -> Result<usize> {
    let given = vm.opt_integer(n, default)?;
    Ok(if given < 0 {
        (text.len() + 1).saturating_sub(given.unsigned_abs() as usize)
    } else {
        given as usize
    })
}

fn continues_at(text: &[u8], at: usize) -> bool {
    text.get(at).is_some_and(|&byte| is_continuation(byte))
}

fn char(vm: &mut Vm) -> Result<usize> {
    let mut out = Buffer::new(vm);
    for n in 1..=vm.arg_count() {
        let code = vm.check_integer(n)?;
        vm.arg_check((0..=MAX_CODE.into()).contains(&code), n, "value out of range")?;
        out.push(vm, &unicode::encode(code as u32))?;
    }
    out.finish(vm)
}

fn codepoint(vm: &mut Vm) -> Result<usize> {
    let text = check_bytes(vm, 1)?;
    let first = position(vm, 2, 1, text)?;
    let last = position(vm, 3, first as i64, text)?;
    let strict = !vm.arg(4).is_truthy();
    vm.arg_check(first >= 1, 2, "out of bounds")?;
    vm.arg_check(last <= text.len(), 3, "out of bounds")?;
    let mut at = first - 1;
    let mut count = 0;
    vm.reserve(last.saturating_sub(at), "string slice too long")?;
    while at < last {
        let (code, length) = unicode::decode(&text[at..], strict).ok_or_else(|| vm.error(INVALID))?;
        vm.push(i64::from(code));
        at += length;
        count += 1;
    }
    Ok(count)
}

fn len(vm: &mut Vm) -> Result<usize> {
    let text = check_bytes(vm, 1)?;
    let first = position(vm, 2, 1, text)?;
    let last = position(vm, 3, -1, text)?;
    let strict = !vm.arg(4).is_truthy();
    vm.arg_check((1..=text.len() + 1).contains(&first), 2, "initial position out of bounds")?;
    vm.arg_check(last <= text.len(), 3, "final position out of bounds")?;
    let mut at = first - 1;
    let mut count = 0;
    while at < last {
        let Some((_, length)) = unicode::decode(&text[at..], strict) else {
            return ret_pair(vm, Value::NIL, at as i64 + 1);
        };
        at += length;
        count += 1;
        poll(vm, count)?;
    }
    vm.ret(count as i64)
}

fn offset(vm: &mut Vm) -> Result<usize> {
    let text = check_bytes(vm, 1)?;
    let n = vm.check_integer(2)?;
    let from = position(vm, 3, if n >= 0 { 1 } else { text.len() as i64 + 1 }, text)?.wrapping_sub(1);
    vm.arg_check(from <= text.len(), 3, "position out of bounds")?;
    if n != 0 && continues_at(text, from) {
        return Err(vm.error(STRAY_CONTINUATION));
    }
    let starts = |&at: &usize| at == 0 || !continues_at(text, at);
    let found = match n {
        0 => (0..=from).rfind(starts),
        1.. => (from..=text.len()).filter(starts).nth(n as usize - 1),
        _ => (0..from).filter(starts).nth_back(n.unsigned_abs() as usize - 1),
    };
    let Some(start) = found.filter(|_| vm.dialect.libraries.offset_gives_end) else {
        return vm.ret(found.map(|at| at as i64 + 1));
    };
    if continues_at(text, start) {
        return Err(vm.error(STRAY_CONTINUATION));
    }
    let is_long = text.get(start).is_some_and(|byte| !byte.is_ascii());
    let following = (start + 1..).take_while(|&at| is_long && continues_at(text, at)).count();
    ret_pair(vm, start as i64 + 1, (start + following) as i64 + 1)
}

fn codes(vm: &mut Vm) -> Result<usize> {
    let text = vm.check_string(1)?;
    vm.arg_check(!continues_at(text.bytes(), 0), 1, INVALID)?;
    vm.push(if vm.arg(2).is_truthy() { &LAX_STEP } else { &STRICT_STEP });
    Ok(1 + ret_pair(vm, text, 0)?)
}

#[inline]
fn codes_step(vm: &mut Vm, strict: bool) -> Result<usize> {
    let text = check_bytes(vm, 1)?;
    let previous = vm.arg(2).to_integer().unwrap_or(0) as usize;
    let Some(at) = (previous..text.len()).find(|&at| !continues_at(text, at)) else { return Ok(0) };
    match unicode::decode(&text[at..], strict) {
        Some((code, length)) if !continues_at(text, at + length) => {
            ret_pair(vm, at as i64 + 1, i64::from(code))
        }
        _ => Err(vm.error(INVALID)),
    }
}
