//! The `os` library.

use perilune_vm::{Builtin, MessageParts, Result, Value, View, Vm, leaf};

use super::{check_c_string, check_option, index_field, opt_bytes, ret_ending, ret_status, ret_text};
use crate::buffer::Buffer;
use crate::c_text;
use crate::system::{self, Category, DATE_FIELDS, Date, Input};

static FUNCTIONS: &[Builtin] = &[
    leaf!("os.clock", Reads, || -> f64 { system::cpu_seconds() }),
    Builtin::new("os.date", date),
    Builtin::new("os.difftime", difftime),
    Builtin::new("os.execute", execute),
    Builtin::new("os.exit", exit),
    Builtin::new("os.getenv", getenv),
    Builtin::new("os.remove", remove),
    Builtin::new("os.rename", rename),
    Builtin::new("os.setlocale", setlocale),
    Builtin::new("os.time", time),
    Builtin::new("os.tmpname", tmpname),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = super::new_library(vm, FUNCTIONS, 0)?;
    vm.ret(library)
}

fn ret_optional_text(vm: &mut Vm, text: Option<Vec<u8>>) -> Result<usize> {
    let text = text.map(|text| vm.new_string(text)).transpose()?;
    vm.ret(text)
}

fn execute(vm: &mut Vm) -> Result<usize> {
    match vm.opt_string(1)? {
        Some(command) => ret_ending(vm, system::run_shell(&c_text::c_string(command.bytes()))),
        None => vm.ret(system::has_shell()),
    }
}

fn exit(vm: &mut Vm) -> Result<usize> {
    let code = match vm.arg(1).view() {
        View::Bool(succeeded) => i64::from(!succeeded),
        _ => vm.opt_integer(1, 0)?,
    };
    if let Some(hook) = crate::settings(vm).before_exit {
        hook(vm);
    }
    if vm.arg(2).is_truthy() {
        vm.close();
    }
    std::process::exit(code as i32)
}

fn getenv(vm: &mut Vm) -> Result<usize> {
    let name = check_c_string(vm, 1)?;
    ret_optional_text(vm, system::environment_variable(&name))
}

fn remove(vm: &mut Vm) -> Result<usize> {
    let path = check_c_string(vm, 1)?;
    ret_status(vm, system::remove(&path), Some(path.as_bytes()))
}

fn rename(vm: &mut Vm) -> Result<usize> {
    let (from, to) = (check_c_string(vm, 1)?, check_c_string(vm, 2)?);
    ret_status(vm, system::rename(&from, &to), None)
}

fn tmpname(vm: &mut Vm) -> Result<usize> {
    let name = system::temporary_name().ok_or_else(|| vm.error("unable to generate a unique filename"))?;
    ret_text(vm, name)
}

fn setlocale(vm: &mut Vm) -> Result<usize> {
    const CATEGORIES: &[(&str, Category)] = &[
        ("all", Category::All),
        ("collate", Category::Collate),
        ("ctype", Category::Characters),
        ("monetary", Category::Monetary),
        ("numeric", Category::Numeric),
        ("time", Category::Time),
    ];
    let name = vm.opt_string(1)?.map(|name| c_text::c_string(name.bytes()));
    let category = check_option(vm, 2, Some("all"), CATEGORIES)?;
    ret_optional_text(vm, system::set_locale(category, name.as_deref()))
}

fn difftime(vm: &mut Vm) -> Result<usize> {
    let (later, earlier) = (vm.check_integer(1)?, vm.check_integer(2)?);
    vm.ret((i128::from(later) - i128::from(earlier)) as f64)
}

fn date(vm: &mut Vm) -> Result<usize> {
    let (format, time) = (opt_bytes(vm, 1, b"%c")?, vm.opt_integer(2, system::now())?);
    let (mut rest, utc) = format.strip_prefix(b"!").map_or((format, false), |rest| (rest, true));
    let date = Date::at(time, utc)
        .ok_or_else(|| vm.error("date result cannot be represented in this installation"))?;
    if c_text::until_nul(rest) == b"*t" {
        let table = vm.new_table_with(0, 9)?;
        vm.push(table);
        store_fields(vm, table.into(), &date)?;
        return Ok(1);
    }
    let (mut out, mut room) = (Buffer::new(vm), [0; _]);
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

fn time(vm: &mut Vm) -> Result<usize> {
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
