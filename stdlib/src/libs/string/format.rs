//! `string.format`.

use perilune_vm::{Result, Throw, View, Vm};

use crate::buffer::Buffer;
use crate::libs::{check_bytes, poll};
use crate::printf::{self, MAX_ITEM, QUOTED_GROWTH, RawSpec, Spec};

pub fn format(vm: &mut Vm) -> Result<usize> {
    let (mut rest, count) = (check_bytes(vm, 1)?, vm.arg_count());
    let (mut out, mut n) = (Buffer::new(vm), 1);
    while let Some(at) = rest.iter().position(|&byte| byte == b'%') {
        if rest.get(at + 1) == Some(&b'%') {
            out.push(vm, &rest[..=at])?;
            rest = &rest[at + 2..];
            continue;
        }
        out.push(vm, &rest[..at])?;
        n += 1;
        vm.arg_check(n <= count, n, "no value")?;
        let raw = RawSpec::scan(&rest[at + 1..]).ok_or_else(|| vm.error("invalid format (too long)"))?;
        convert(vm, n, raw, &mut out)?;
        rest = &rest[at + raw.modifiers.len() + 2..];
        poll(vm, n as u64)?;
    }
    out.push(vm, rest)?;
    out.finish(vm)
}

#[inline]
fn convert(vm: &mut Vm, n: usize, raw: RawSpec<'_>, out: &mut Buffer) -> Result<()> {
    let is_bare = raw.modifiers.is_empty();
    match raw.conversion {
        b's' if is_bare => display(vm, n, out)?,
        b's' => {
            let text = vm.to_display_string(vm.arg(n))?;
            vm.arg_check(!text.bytes().contains(&0), n, "string contains zeros")?;
            // A precision can leave nearly nothing of a long string, so memory sets no bound here.
            vm.check_stop()?;
            parse(vm, raw)?.text(out.room_keeping(vm, text.len() + MAX_ITEM, text.into())?, text.bytes());
        }
        b'd' | b'i' if is_bare => {
            _ = vm.check_integer(n).and_then(|value| out.push_value(vm, value.into()))?
        }
        b'd' | b'i' | b'u' | b'o' | b'x' | b'X' => {
            let value = vm.check_integer(n)?;
            parse(vm, raw)?.integer(out.room(vm, MAX_ITEM)?, raw.conversion, value);
        }
        b'e' | b'E' | b'f' | b'g' | b'G' => {
            let value = vm.check_float(n)?;
            parse(vm, raw)?.float(out.room(vm, MAX_ITEM)?, raw, value);
        }
        b'a' | b'A' => parse(vm, raw)?.float(out.room(vm, MAX_ITEM)?, raw, vm.check_float(n)?),
        b'c' => parse(vm, raw)?.text(out.room(vm, MAX_ITEM)?, &[vm.check_integer(n)? as u8]),
        b'p' => {
            let address = vm.arg(n).to_pointer();
            let text = if address == 0 { "(null)".to_owned() } else { format!("{address:#x}") };
            parse(vm, raw)?.text(out.room(vm, MAX_ITEM)?, text.as_bytes());
        }
        b'q' if is_bare => literal(vm, n, out)?,
        b'q' => return Err(vm.error("specifier '%q' cannot have modifiers")),
        _ => return Err(refuse(vm, "invalid conversion '", raw, "' to 'format'")),
    }
    Ok(())
}

#[inline]
fn display(vm: &mut Vm, n: usize, out: &mut Buffer) -> Result<()> {
    let value = vm.arg(n);
    if !(vm.metafield(value, vm.names.tostring).is_nil() && out.push_value(vm, value)?) {
        let text = vm.to_display_string(value)?;
        out.push_value(vm, text.into())?;
    }
    Ok(())
}

fn parse(vm: &mut Vm, raw: RawSpec<'_>) -> Result<Spec> {
    raw.parse().ok_or_else(|| refuse(vm, "invalid conversion specification: '", raw, "'"))
}

#[cold]
fn refuse(vm: &mut Vm, before: &str, raw: RawSpec<'_>, after: &str) -> Throw {
    vm.error([before.as_bytes(), &raw.text(), after.as_bytes()].concat())
}

fn literal(vm: &mut Vm, n: usize, out: &mut Buffer) -> Result<()> {
    match vm.arg(n).view() {
        View::String(text) => printf::quote(out.room(vm, text.len() * QUOTED_GROWTH + 2)?, text.bytes()),
        View::Float(value) => printf::float_literal(out.room(vm, MAX_ITEM)?, value),
        View::Int(i64::MIN) => out.push(vm, b"0x8000000000000000")?,
        View::Int(value) => _ = out.push_value(vm, value.into())?,
        View::Nil | View::Bool(_) => display(vm, n, out)?,
        _ => return Err(vm.arg_error(n, "value has no literal form")),
    }
    Ok(())
}
