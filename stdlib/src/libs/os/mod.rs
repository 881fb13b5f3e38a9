//! The `os` library.

mod dates;

use perilune_vm::{Builtin, Result, View, Vm, leaf};

use super::catalogue::Template;
use super::{check_c_string, check_option, ret_ending, ret_status, ret_text};
use crate::c_text;
use crate::system::{self, Category};

pub(super) static FUNCTIONS: &[Builtin] = &[
    leaf!("os.clock", Reads, || -> f64 { system::cpu_seconds() }),
    Builtin::new("os.date", dates::date),
    Builtin::new("os.difftime", dates::difftime),
    Builtin::new("os.execute", execute),
    Builtin::new("os.exit", exit),
    Builtin::new("os.getenv", getenv),
    Builtin::new("os.remove", remove),
    Builtin::new("os.rename", rename),
    Builtin::new("os.setlocale", setlocale),
    Builtin::new("os.time", dates::time),
    Builtin::new("os.tmpname", tmpname),
];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::Os.new_table(vm)?;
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
    let from = check_c_string(vm, 1)?;
    let to = check_c_string(vm, 2)?;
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
