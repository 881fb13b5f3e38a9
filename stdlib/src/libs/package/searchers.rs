//! The four functions in `package.searchers`.
//!
//! Three of them look for a file. They are one function, and differ in a [`FileSearch`], which the
//! closure's data word selects.

use perilune_vm::value::tag;
use perilune_vm::{MessageParts, Result, Str, Table, Value, Vm};

use super::path::{Lookup, PathKind, look_along, replaced};
use super::{PRELOAD, link, package_field};
use crate::c_text;
use crate::libs::{check_bytes, ret_pair, ret_text};
use crate::loading::load_file;
use crate::state::LinkError;
use crate::system::SEPARATOR;

#[derive(Clone, Copy)]
struct FileSearch {
    /// The path to follow, and so the language of the file.
    kind: PathKind,
    /// The file is named after the root of a submodule, and may hold any number of modules.
    is_all_in_one: bool,
}

const FILE_SEARCHES: [FileSearch; 3] = [
    FileSearch { kind: PathKind::Lua, is_all_in_one: false },
    FileSearch { kind: PathKind::C, is_all_in_one: false },
    FileSearch { kind: PathKind::C, is_all_in_one: true },
];

/// Why a file gave no loader.
struct Unloadable {
    reason: Vec<u8>,
    /// It is a sound library, without this module in it.
    lacks_module: bool,
}

/// The list. Each searcher has `package` as its upvalue.
pub fn new_list(vm: &mut Vm, package: Table) -> Result<Table> {
    let list = vm.new_table_with(1 + FILE_SEARCHES.len(), 0)?;
    let first = vm.new_native(search_preloaded, 0, &[package.into()])?;
    vm.set_int(list, 1, first.into())?;
    for (index, key) in (0..FILE_SEARCHES.len()).zip(2..) {
        let searcher = vm.new_native(search_files, index, &[package.into()])?;
        vm.set_int(list, key, searcher.into())?;
    }
    Ok(list)
}

fn search_preloaded(vm: &mut Vm) -> Result<usize> {
    let name = vm.check_string(1)?;
    let preload = vm.get_field(vm.registry, PRELOAD)?;
    let loader = vm.index(preload, name.into())?;
    if loader.is_nil() {
        let message = vm.join_strings(&[b"no field package.preload['", name.bytes(), b"']"])?;
        return vm.ret(message);
    }
    let origin = vm.new_string(":preload:")?;
    ret_pair(vm, loader, origin)
}

fn search_files(vm: &mut Vm) -> Result<usize> {
    let search = FILE_SEARCHES[vm.current_native().data.get()];
    let name = check_bytes(vm, 1)?;
    let Some(file_name) = search.names_file(name) else { return Ok(0) };
    let file = match search.look_for(vm, file_name)? {
        Lookup::Found(file) => file,
        Lookup::Missing(tried) => return vm.ret(tried),
    };
    // Loading may collect.
    vm.push(file);
    match search.load(vm, file.bytes(), name)? {
        Ok(loader) => ret_pair(vm, loader, file),
        Err(problem) if problem.lacks_module && search.is_all_in_one => {
            ret_text(vm, [b"no module '", name, b"' in file '", file.bytes(), b"'"].to_message())
        }
        Err(Unloadable { reason, .. }) => {
            vm.check_stop()?;
            let parts = [b"error loading module '", name, b"' from file '", file.bytes(), b"':\n\t", &reason];
            Err(vm.error(parts.to_message()))
        }
    }
}

impl FileSearch {
    /// The part of a module's name that the file is named after; none if the search does not apply.
    fn names_file(self, module: &[u8]) -> Option<&[u8]> {
        if self.is_all_in_one { memchr::memchr(b'.', module).map(|dot| &module[..dot]) } else { Some(module) }
    }

    /// A safe point.
    fn look_for(self, vm: &mut Vm, name: &[u8]) -> Result<Lookup> {
        let field = self.kind.field();
        let path = package_field(vm, field)?;
        if !path.is(tag::STRING | tag::NUMBER) {
            return Err(vm.error(format!("'package.{field}' must be a string")));
        }
        let path = vm.join_values(&[path])?;
        vm.pinning(path.into(), |vm| {
            let stem = replaced(vm, c_text::until_nul(name), b".", SEPARATOR)?;
            look_along(vm, path.bytes(), &stem)
        })
    }

    /// A safe point: the loader of `module` in `file`.
    fn load(self, vm: &mut Vm, file: &[u8], module: &[u8]) -> Result<Result<Value, Unloadable>> {
        if let PathKind::Lua = self.kind {
            return Ok(load_file(vm, Some(file), b"bt").map(Value::from).map_err(|error| {
                let throw = error.raise(vm);
                let message = vm.take_error(throw).1.as_string();
                Unloadable {
                    reason: [message.map_or(&b""[..], Str::bytes)].to_message(),
                    lacks_module: false,
                }
            }));
        }
        // A hyphen sets a version apart from the name, and has done so on either side of it.
        let mut reason = Vec::new();
        for side in replaced(vm, module, b".", b"_")?.splitn(2, |&byte| byte == b'-') {
            match link(vm, file, &[b"luaopen_", side].to_message())? {
                Ok(loader) => return Ok(Ok(loader)),
                Err(LinkError::Absent(reason) | LinkError::Open(reason)) => {
                    return Ok(Err(Unloadable { reason, lacks_module: false }));
                }
                Err(LinkError::Symbol(latest)) => reason = latest,
            }
        }
        Ok(Err(Unloadable { reason, lacks_module: true }))
    }
}
