//! skynet's cache of compiled files, which goes by their names.
//!
//! The engine already shares the prototypes of equal sources. This one also spares reading the file, and keeps the
//! version that was first loaded until it is cleared. That changes what a script sees, so it is off until a host
//! asks for it.

use crate::abi::State;
use perilune_stdlib::{FileError, load_file_afresh};
use perilune_vm::bytecode::Prototype;
use perilune_vm::{Builtin, Closure, MessageParts, Result, Vm};
use std::collections::BTreeMap;
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Off,
    /// What is in the cache is used, and nothing is added.
    Exist,
    On,
}

const MODES: [(&str, Mode); 3] = [("OFF", Mode::Off), ("EXIST", Mode::Exist), ("ON", Mode::On)];

/// The mode that a state has chosen.
#[derive(Default)]
struct Choice(Option<Mode>);

#[derive(Clone)]
struct Cached {
    prototype: Arc<Prototype>,
    /// What it was allowed to be when it was loaded.
    may_be_text: bool,
    may_be_binary: bool,
}

static IS_ON_BY_DEFAULT: AtomicBool = AtomicBool::new(false);

fn files() -> MutexGuard<'static, BTreeMap<Vec<u8>, Cached>> {
    static FILES: Mutex<BTreeMap<Vec<u8>, Cached>> = Mutex::new(BTreeMap::new());
    FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

fn mode_of(vm: &mut Vm) -> Mode {
    vm.extension::<Choice>().0.unwrap_or(if IS_ON_BY_DEFAULT.load(Relaxed) { Mode::On } else { Mode::Off })
}

/// A safe point: loads a file, through the cache if the state's mode says so.
pub(crate) fn load_file(vm: &mut Vm, path: &[u8], kinds: &[u8]) -> Result<Closure, FileError> {
    let mode = mode_of(vm);
    let may_be_text = kinds.contains(&b't');
    let may_be_binary = kinds.contains(&b'b');
    let is_allowed =
        |cached: &Cached| cached.may_be_text <= may_be_text && cached.may_be_binary <= may_be_binary;
    let cached = if mode == Mode::Off { None } else { files().get(path).cloned() };
    if let Some(Cached { prototype, .. }) =
        cached.filter(|cached| is_allowed(cached) && cached.prototype.dialect == vm.dialect)
    {
        return vm.retrying(|vm| vm.instantiate(prototype.clone(), vm.globals())).map_err(FileError::Load);
    }
    let function = load_file_afresh(vm, Some(path), kinds)?;
    if mode == Mode::On {
        let prototype = function.proto.source.clone();
        files().entry(path.into()).or_insert(Cached { prototype, may_be_text, may_be_binary });
    }
    Ok(function)
}

pub extern "C-unwind" fn luaL_initcodecache() {
    IS_ON_BY_DEFAULT.store(true, Relaxed);
}

static CLEAR: Builtin = Builtin::new("cache.clear", |_| {
    files().clear();
    Ok(0)
});

static MODE: Builtin = Builtin::new("cache.mode", |vm| {
    let Some(name) = vm.opt_string(1)? else {
        let mode = mode_of(vm);
        let name = MODES.iter().find(|&&(_, own)| own == mode).map_or("", |&(name, _)| name);
        let name = vm.literal(name)?;
        return vm.ret(name);
    };
    let found = MODES.iter().find(|(own, _)| own.as_bytes() == name.bytes());
    let &(_, mode) =
        found.ok_or_else(|| vm.arg_error(1, [b"invalid option '", name.bytes(), b"'"].to_message()))?;
    vm.extension::<Choice>().0 = Some(mode);
    Ok(0)
});

pub extern "C-unwind" fn luaopen_cache(l: State) -> c_int {
    let library = l.push_new(|vm| vm.new_table_with(0, 3));
    l.run(|vm| {
        vm.set_named(library, "clear", &CLEAR)?;
        vm.set_named(library, "mode", &MODE)?;
        let name = vm.literal("loadfile")?;
        let loadfile = vm.index(vm.globals(), name.into())?;
        Ok(vm.set_named(library, "loadfile", loadfile)?)
    });
    1
}
