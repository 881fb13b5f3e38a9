//! The `package` library and `require`.

use perilune_vm::value::tag;
use perilune_vm::{Builtin, MessageParts, NativeFn, Result, Str, Table, Throw, Value, Vm};

use super::{
    check_bytes, index_field, opt_bytes, registry_table, ret_failure, ret_pair, ret_text, set_text_field,
};
use crate::buffer::Buffer;
use crate::loading::load_file;
use crate::state::{LinkError, settings};
use crate::sys::{self, Stream};

/// The registry's name for `package.loaded`.
pub const LOADED: &str = "_LOADED";
/// The registry's name for `package.preload`.
pub const PRELOAD: &str = "_PRELOAD";

const DEFAULT_PATH: &str = "/usr/local/share/lua/5.4/?.lua;/usr/local/share/lua/5.4/?/init.lua;\
    /usr/local/lib/lua/5.4/?.lua;/usr/local/lib/lua/5.4/?/init.lua;\
    /usr/share/lua/5.4/?.lua;/usr/share/lua/5.4/?/init.lua;./?.lua;./?/init.lua";

fn default_cpath() -> String {
    let debian = ["/usr/lib/", std::env::consts::ARCH, "-linux-gnu/lua/5.4/?.so;"].concat();
    let debian = if cfg!(target_os = "linux") { &*debian } else { "" };
    ["/usr/local/lib/lua/5.4/?.so;", debian, "/usr/lib/lua/5.4/?.so;/usr/local/lib/lua/5.4/loadall.so;./?.so"]
        .concat()
}

static FUNCTIONS: &[Builtin] =
    &[Builtin::new("package.loadlib", loadlib), Builtin::new("package.searchpath", searchpath)];

/// These, and `require`, have the `package` table as their upvalue.
const SEARCHERS: [NativeFn; 4] = [search_preload, search_lua, search_c, search_c_root];

pub fn open(vm: &mut Vm) -> Result<usize> {
    let package = super::new_library(vm, FUNCTIONS, 6)?;
    let searchers = vm.new_table_with(SEARCHERS.len(), 0)?;
    for (searcher, key) in SEARCHERS.into_iter().zip(1..) {
        let searcher = vm.new_native(searcher, 0, &[package.into()])?;
        vm.set_int(searchers, key, searcher.into())?;
    }
    vm.set_field(package, "searchers", searchers)?;
    set_path(vm, package, "path", [c"LUA_PATH_5_4", c"LUA_PATH"], DEFAULT_PATH.as_bytes())?;
    set_path(vm, package, "cpath", [c"LUA_CPATH_5_4", c"LUA_CPATH"], default_cpath().as_bytes())?;
    set_text_field(vm, package, "config", "/\n;\n?\n!\n-\n")?;
    for (field, name) in [("loaded", LOADED), ("preload", PRELOAD)] {
        let table = registry_table(vm, name)?;
        vm.set_field(package, field, table)?;
    }
    let (globals, require) = (super::globals(vm)?, vm.new_native(require, 0, &[package.into()])?);
    vm.set_field(globals, "require", require)?;
    vm.ret(package)
}

/// The first of `variables` that is set gives the path, with `;;` standing for the default.
fn set_path(
    vm: &mut Vm,
    package: Table,
    field: &str,
    variables: [&std::ffi::CStr; 2],
    default: &[u8],
) -> Result<()> {
    let is_ignored = settings(vm).ignore_environment || vm.get_field(vm.registry, "LUA_NOENV")?.is_truthy();
    let Some(given) = variables.into_iter().filter(|_| !is_ignored).find_map(sys::environment_variable)
    else {
        return set_text_field(vm, package, field, default);
    };
    let Some(at) = memchr::memmem::find(&given, b";;") else {
        return set_text_field(vm, package, field, given);
    };
    let parts: Vec<_> =
        [&given[..at], default, &given[at + 2..]].into_iter().filter(|part| !part.is_empty()).collect();
    set_text_field(vm, package, field, parts.join(&b';'))
}

fn package_field(vm: &mut Vm, name: &str) -> Result<Value> {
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
    [data, loader, name.into(), data].into_iter().for_each(|value| vm.push(value));
    vm.call(2, 1)?;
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
    [b"module '", name.bytes(), b"' not found:"].into_iter().try_for_each(|part| message.push(vm, part))?;
    for searcher in (1..).map(|key| searchers.get_int(key)).take_while(|searcher| !searcher.is_nil()) {
        ret_pair(vm, searcher, name)?;
        vm.call(1, 2)?;
        let (data, found) = (vm.pop(), vm.pop());
        if found.is_function() {
            return Ok((found, data));
        } else if found.is(tag::STRING | tag::NUMBER) {
            message.push_keeping(vm, b"\n\t", found)?;
            message.push_value(vm, found)?;
        }
    }
    Err(vm.error(&*message))
}

fn search_preload(vm: &mut Vm) -> Result<usize> {
    let (name, preload) = (vm.check_string(1)?, vm.get_field(vm.registry, PRELOAD)?);
    let loader = vm.index(preload, name.into())?;
    if loader.is_nil() {
        let message = vm.join_strings(&[b"no field package.preload['", name.bytes(), b"']"])?;
        return vm.ret(message);
    }
    vm.push(loader);
    Ok(1 + ret_text(vm, ":preload:")?)
}

/// A safe point: `text` with every `old`, unless that is empty, replaced by `new`.
fn replaced(vm: &mut Vm, text: &[u8], old: &[u8], new: &[u8]) -> Result<Buffer> {
    let (mut out, mut copied) = (Buffer::new(vm), 0);
    for at in memchr::memmem::find_iter(text, old).take_while(|_| !old.is_empty()) {
        out.push(vm, &text[copied..at]).and(out.push(vm, new))?;
        copied = at + old.len();
    }
    out.push(vm, &text[copied..])?;
    Ok(out)
}

/// The first readable file that `path` names, or else a list of those tried.
fn search_path(
    vm: &mut Vm,
    name: &[u8],
    path: &[u8],
    (separator, directory): (&[u8], &[u8]),
) -> Result<Result<Str, Str>> {
    let name = replaced(vm, sys::until_nul(name), separator, directory)?;
    let files = replaced(vm, sys::until_nul(path), b"?", &name)?;
    let is_readable = |file: &&[u8]| Stream::open(&sys::c_string(file), c"r").map(Stream::close).is_ok();
    if let Some(file) = files.split(|&byte| byte == b';').find(is_readable) {
        return Ok(Ok(vm.new_string(file)?));
    }
    let tried = replaced(vm, &files, b";", b"'\n\tno file '")?;
    Ok(Err(vm.join_strings(&[b"no file '", &tried, b"'"])?))
}

fn searchpath(vm: &mut Vm) -> Result<usize> {
    let (name, path) = (check_bytes(vm, 1)?, check_bytes(vm, 2)?);
    let separators = (opt_bytes(vm, 3, b".")?, opt_bytes(vm, 4, b"/")?);
    match search_path(vm, name, path, separators)? {
        Ok(file) => vm.ret(file),
        Err(tried) => ret_pair(vm, Value::NIL, tried),
    }
}

/// Searches the path in a field of `package`, and pushes the file or the list of those tried.
fn find_file(vm: &mut Vm, name: &[u8], field: &str) -> Result<Option<Str>> {
    let path = package_field(vm, field)?;
    if !path.is(tag::STRING | tag::NUMBER) {
        return Err(vm.error(format!("'package.{field}' must be a string")));
    }
    let path = vm.join_values(&[path])?;
    let found = vm.pinning(path.into(), |vm| search_path(vm, name, path.bytes(), (b".", b"/")))?;
    vm.push(found.unwrap_or_else(|tried| tried));
    Ok(found.ok())
}

fn loading_error(vm: &mut Vm, name: &[u8], file: Str, reason: &[u8]) -> Throw {
    let parts = [b"error loading module '", name, b"' from file '", file.bytes(), b"':\n\t", reason];
    vm.check_stop().err().unwrap_or_else(|| vm.error(parts.to_message()))
}

fn search_lua(vm: &mut Vm) -> Result<usize> {
    let name = check_bytes(vm, 1)?;
    let Some(file) = find_file(vm, name, "path")? else { return Ok(1) };
    match load_file(vm, Some(file.bytes()), b"bt").map_err(|error| error.raise(vm)) {
        Ok(loader) => ret_pair(vm, loader, file),
        Err(throw) => {
            let reason = vm.take_error(throw).1.as_string();
            Err(loading_error(vm, name, file, reason.map_or(b"", Str::bytes)))
        }
    }
}

const NO_LOADER: &[u8] = b"dynamic libraries not enabled; check your Lua installation";

fn link(vm: &mut Vm, path: &[u8], symbol: &[u8]) -> Result<Result<Value, LinkError>> {
    match settings(vm).module_loader {
        Some(loader) => loader(vm, sys::until_nul(path), sys::until_nul(symbol)),
        None => Ok(Err(LinkError::Open(NO_LOADER.to_vec()))),
    }
}

/// The `luaopen_` function of a module. With a hyphen in its name, each side is tried in turn.
fn link_opener(vm: &mut Vm, file: Str, name: &[u8]) -> Result<Result<Value, LinkError>> {
    let name = replaced(vm, name, b".", b"_")?;
    let mut linked = Err(LinkError::Symbol(Vec::new()));
    for part in name.splitn(2, |&byte| byte == b'-') {
        if matches!(linked, Err(LinkError::Symbol(_))) {
            linked = link(vm, file.bytes(), &[b"luaopen_", part].to_message())?;
        }
    }
    Ok(linked)
}

fn search_c(vm: &mut Vm) -> Result<usize> {
    let name = check_bytes(vm, 1)?;
    let Some(file) = find_file(vm, name, "cpath")? else { return Ok(1) };
    match link_opener(vm, file, name)? {
        Ok(loader) => ret_pair(vm, loader, file),
        Err(LinkError::Open(reason) | LinkError::Symbol(reason)) => {
            Err(loading_error(vm, name, file, &reason))
        }
    }
}

/// Looks for a submodule in the C library of its root.
fn search_c_root(vm: &mut Vm) -> Result<usize> {
    let name = check_bytes(vm, 1)?;
    let Some(dot) = memchr::memchr(b'.', name) else { return Ok(0) };
    let Some(file) = find_file(vm, &name[..dot], "cpath")? else { return Ok(1) };
    match link_opener(vm, file, name)? {
        Ok(loader) => ret_pair(vm, loader, file),
        Err(LinkError::Open(reason)) => Err(loading_error(vm, name, file, &reason)),
        Err(LinkError::Symbol(_)) => {
            ret_text(vm, [b"no module '", name, b"' in file '", file.bytes(), b"'"].to_message())
        }
    }
}

fn loadlib(vm: &mut Vm) -> Result<usize> {
    let (path, symbol) = (check_bytes(vm, 1)?, check_bytes(vm, 2)?);
    let (reason, stage) = match link(vm, path, symbol)? {
        Ok(function) => return vm.ret(function),
        Err(LinkError::Open(reason)) if settings(vm).module_loader.is_none() => (reason, "absent"),
        Err(LinkError::Open(reason)) => (reason, "open"),
        Err(LinkError::Symbol(reason)) => (reason, "init"),
    };
    Ok(ret_failure(vm, reason)? + ret_text(vm, stage)?)
}
