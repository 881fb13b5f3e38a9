//! The `package` library and `require`.

mod path;
mod searchers;

use perilune_vm::value::tag;
use perilune_vm::{Builtin, Result, Str, Value, Vm};

use super::catalogue::Template;
use super::{
    check_bytes, index_field, opt_bytes, registry_table, ret_failure, ret_pair, ret_text, set_text_field,
};
use crate::buffer::Buffer;
use crate::c_text;
use crate::state::{LinkError, settings};
use crate::system::{self, SEPARATOR};
use path::{Lookup, PathKind};

/// The registry's name for `package.loaded`.
pub const LOADED: &str = "_LOADED";
/// The registry's name for `package.preload`.
pub const PRELOAD: &str = "_PRELOAD";

pub(super) static FUNCTIONS: &[Builtin] =
    &[Builtin::new("package.loadlib", loadlib), Builtin::new("package.searchpath", searchpath)];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let package = Template::Package.new_table(vm)?;
    let searchers = searchers::new_list(vm, package)?;
    vm.set_field(package, "searchers", searchers)?;
    let ignores_environment =
        settings(vm).ignore_environment || vm.get_field(vm.registry, "LUA_NOENV")?.is_truthy();
    for kind in [PathKind::Lua, PathKind::C] {
        let configured = if ignores_environment { None } else { kind.configured_path(vm.dialect) };
        let path = configured.unwrap_or_else(|| kind.default_path(vm.dialect).into_bytes());
        set_text_field(vm, package, kind.field(), system::complete_module_path(path))?;
    }
    set_text_field(vm, package, "config", [SEPARATOR, b"\n;\n?\n!\n-\n"].concat())?;
    for (field, name) in [("loaded", LOADED), ("preload", PRELOAD)] {
        let table = registry_table(vm, name)?;
        vm.set_field(package, field, table)?;
    }
    let globals = super::globals(vm)?;
    let require = vm.new_native(require, 0, &[package.into()])?;
    vm.set_field(globals, "require", require)?;
    vm.ret(package)
}

/// A field of `package`, which is the upvalue of `require` and of each searcher.
fn package_field(vm: &mut Vm, name: &'static str) -> Result<Value> {
    index_field(vm, vm.current_native().upvalue(0), name)
}

fn require(vm: &mut Vm) -> Result<usize> {
    let name = vm.check_string(1)?;
    vm.set_arg_count(1);
    let loaded = vm.get_field(vm.registry, LOADED)?;
    vm.push(loaded);
    let module = vm.index(loaded, name.into())?;
    if module.is_truthy() {
        return vm.ret(module);
    }
    let (loader, data) = find_loader(vm, name)?;
    for value in [data, loader, name.into(), data] {
        vm.push(value);
    }
    vm.pinning(loader, |vm| vm.call(2, 1))?;
    if let Some(chunk) = loader.as_closure() {
        vm.retire_chunk(chunk.proto);
    }
    let returned = vm.pop();
    if !returned.is_nil() {
        vm.set_index(loaded, name.into(), returned)?;
    }
    let mut module = vm.index(loaded, name.into())?;
    if module.is_nil() {
        module = Value::TRUE;
        vm.set_index(loaded, name.into(), module)?;
    }
    ret_pair(vm, module, data)
}

/// The loader that the first successful searcher gives, and its data.
fn find_loader(vm: &mut Vm, name: Str) -> Result<(Value, Value)> {
    let searchers = package_field(vm, "searchers")?.as_table();
    let searchers = searchers.ok_or_else(|| vm.error("'package.searchers' must be a table"))?;
    vm.push(searchers);
    let mut message = Buffer::new(vm);
    for part in [b"module '", name.bytes(), b"' not found:"] {
        message.push(vm, part)?;
    }
    for searcher in (1..).map(|key| searchers.get_int(key)).take_while(|searcher| !searcher.is_nil()) {
        vm.push(searcher);
        vm.push(name);
        vm.call(1, 2)?;
        let data = vm.pop();
        let found = vm.pop();
        if found.is_function() {
            return Ok((found, data));
        } else if found.is(tag::STRING | tag::NUMBER) {
            message.push_keeping(vm, b"\n\t", found)?;
            message.push_value(vm, found)?;
        }
    }
    match settings(vm).own_modules.and_then(|find| find(name.bytes())) {
        Some(loader) => Ok((loader.into(), vm.literal(":perilune:")?.into())),
        None => Err(vm.error(&*message)),
    }
}

fn searchpath(vm: &mut Vm) -> Result<usize> {
    let name = check_bytes(vm, 1)?;
    let templates = check_bytes(vm, 2)?;
    let separator = opt_bytes(vm, 3, b".")?;
    let replacement = opt_bytes(vm, 4, SEPARATOR)?;
    let stem = path::replaced(vm, c_text::until_nul(name), separator, replacement)?;
    match path::look_along(vm, templates, &stem)? {
        Lookup::Found(file) => vm.ret(file),
        Lookup::Missing(tried) => ret_pair(vm, Value::NIL, tried),
    }
}

const NO_LOADER: &[u8] = b"dynamic libraries not enabled; check your Lua installation";

fn link(vm: &mut Vm, path: &[u8], symbol: &[u8]) -> Result<Result<Value, LinkError>> {
    match settings(vm).module_loader {
        Some(loader) => loader(vm, c_text::until_nul(path), c_text::until_nul(symbol)),
        None => Ok(Err(LinkError::Absent(NO_LOADER.to_vec()))),
    }
}

fn loadlib(vm: &mut Vm) -> Result<usize> {
    let path = check_bytes(vm, 1)?;
    let symbol = check_bytes(vm, 2)?;
    let (reason, stage) = match link(vm, path, symbol)? {
        Ok(function) => return vm.ret(function),
        Err(LinkError::Absent(reason)) => (reason, "absent"),
        Err(LinkError::Open(reason)) => (reason, "open"),
        Err(LinkError::Symbol(reason)) => (reason, "init"),
    };
    Ok(ret_failure(vm, reason)? + ret_text(vm, stage)?)
}
