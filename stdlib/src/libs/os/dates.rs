//! `os.date`, `os.time` and `os.difftime`.

use perilune_vm::{MessageParts, Result, Value, Vm};

use crate::buffer::Buffer;
use crate::c_text;
use crate::libs::{index_field, opt_bytes};
use crate::system::{self, DATE_FIELDS, Date, Input};

pub fn difftime(vm: &mut Vm) -> Result<usize> {
    let later = vm.check_integer(1)?;
    let earlier = vm.check_integer(2)?;
    vm.ret((i128::from(later) - i128::from(earlier)) as f64)
}

pub fn date(vm: &mut Vm) -> Result<usize> {
    let format = opt_bytes(vm, 1, b"%c")?;
    let time = vm.opt_integer(2, system::now())?;
    let (mut rest, utc) = format.strip_prefix(b"!").map_or((format, false), |rest| (rest, true));
    let date = Date::at(time, utc)
        .ok_or_else(|| vm.error("date result cannot be represented in this installation"))?;
    if c_text::until_nul(rest) == b"*t" {
        let table = vm.new_table_with(0, 9)?;
        vm.push(table);
        store_fields(vm, table.into(), &date)?;
        return Ok(1);
    }
    let mut out = Buffer::new(vm);
    let mut room = [0; _];
    while let Some(at) = memchr::memchr(b'%', rest) {
        let (text, length) = date.convert(&rest[at + 1..], &mut room).ok_or_else(|| {
            vm.arg_error(
                1,
                [b"invalid conversion specifier '", c_text::until_nul(&rest[at..]), b"'"].to_message(),
            )
        })?;
        out.push(vm, &rest[..at]).and(out.push(vm, text))?;
        rest = &rest[at + 1 + length..];
        vm.check_stop()?;
    }
    out.push(vm, rest)?;
    out.finish(vm)
}

fn store_fields(vm: &mut Vm, table: Value, date: &Date) -> Result<()> {
    let numbers = DATE_FIELDS.iter().map(|field| (field.name, Value::from(date.get(field))));
    for (name, value) in numbers.chain(date.is_summer().map(|summer| ("isdst", summer.into()))) {
        let key = vm.literal(name)?;
        vm.set_index_constant(table, key, value)?;
    }
    Ok(())
}

pub fn time(vm: &mut Vm) -> Result<usize> {
    if vm.arg(1).is_nil() {
        return vm.ret(system::now());
    }
    let table = vm.check_table(1)?.into();
    let mut date = Date::blank();
    for field in DATE_FIELDS.iter().filter(|field| field.input != Input::Ignored) {
        let value = index_field(vm, table, field.name)?;
        let number = match field.input {
            Input::Default(default) if value.is_nil() => Ok(default),
            _ if value.is_nil() => Err("missing in date table"),
            _ => value.to_integer().ok_or("is not an integer"),
        };
        let stored = number.and_then(|number| date.set(field, number).map_err(|_| "is out-of-bound"));
        stored.map_err(|problem| vm.error(format!("field '{}' {problem}", field.name)))?;
    }
    let summer = index_field(vm, table, "isdst")?;
    let time = date.normalize((!summer.is_nil()).then(|| summer.is_truthy()));
    store_fields(vm, table, &date)?;
    let time = time.ok_or_else(|| vm.error("time result cannot be represented in this installation"))?;
    vm.ret(time)
}
