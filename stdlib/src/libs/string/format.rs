//! `string.format`.

use perilune_vm::{Result, Throw, View, Vm};

use crate::buffer::Buffer;
use crate::libs::{check_bytes, poll};
use crate::printf::{self, MAX_ITEM, QUOTED_GROWTH, Spec};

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
        let spec = Spec::read(&rest[at + 1..]).ok_or_else(|| vm.error("invalid format (too long)"))?;
        convert(vm, n, &spec, &mut out)?;
        rest = &rest[at + spec.modifiers.len() + 2..];
        poll(vm, n as u64)?;
    }
    out.push(vm, rest)?;
    out.finish(vm)
}

#[inline]
fn convert(vm: &mut Vm, n: usize, spec: &Spec<'_>, out: &mut Buffer) -> Result<()> {
    let is_bare = spec.modifiers.is_empty();
    match spec.conversion {
        b's' if is_bare => display(vm, n, out)?,
        b's' => {
            let text = vm.to_display_string(vm.arg(n))?;
            vm.arg_check(!text.bytes().contains(&0), n, "string contains zeros")?;
            // A precision can leave nearly nothing of a long string, so memory sets no bound here.
            vm.check_stop()?;
            allowed(vm, spec)?.text(out.room_keeping(vm, text.len() + MAX_ITEM, text.into())?, text.bytes());
        }
        b'd' | b'i' if is_bare => {
            _ = vm.check_integer(n).and_then(|value| out.push_value(vm, value.into()))?
        }
        b'd' | b'i' | b'u' | b'o' | b'x' | b'X' => {
            let value = vm.check_integer(n)?;
            allowed(vm, spec)?.integer(out.room(vm, MAX_ITEM)?, value);
        }
        b'e' | b'E' | b'f' | b'g' | b'G' => {
            let value = vm.check_float(n)?;
            allowed(vm, spec)?.float(out.room(vm, MAX_ITEM)?, value);
        }
        b'a' | b'A' => allowed(vm, spec)?.float(out.room(vm, MAX_ITEM)?, vm.check_float(n)?),
        b'c' => allowed(vm, spec)?.text(out.room(vm, MAX_ITEM)?, &[vm.check_integer(n)? as u8]),
        b'p' => {
            let address = vm.address_of(vm.arg(n));
            let text = if address == 0 { "(null)".to_owned() } else { format!("{address:#x}") };
            allowed(vm, spec)?.text(out.room(vm, MAX_ITEM)?, text.as_bytes());
        }
        b'q' if is_bare => literal(vm, n, out)?,
        b'q' => return Err(vm.error("specifier '%q' cannot have modifiers")),
        _ => return Err(refuse(vm, "invalid conversion '", spec, "' to 'format'")),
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

#[inline]
fn allowed<'a>(vm: &mut Vm, spec: &'a Spec<'a>) -> Result<&'a Spec<'a>> {
    if spec.is_allowed() {
        Ok(spec)
    } else {
        Err(refuse(vm, "invalid conversion specification: '", spec, "'"))
    }
}

#[cold]
fn refuse(vm: &mut Vm, before: &str, spec: &Spec<'_>, after: &str) -> Throw {
    vm.error([before.as_bytes(), &spec.source(), after.as_bytes()].concat())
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
