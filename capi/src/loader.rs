//! Loading C modules.

use crate::system::SharedObject;
use crate::{arch, code_cache, functions};
use perilune_stdlib::LinkError;
use perilune_vm::bytecode::Dialect;
use perilune_vm::{Result, Value, Vm};
use std::ffi::CString;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const UNSUPPORTED: &str = "C modules are not supported on this platform";

/// A loaded library. It is unloaded with its state, after every finalizer has run.
struct Library {
    path: CString,
    is_global: bool,
    object: SharedObject,
}

/// A state's libraries, last loaded first.
type Libraries = Vec<Library>;

/// The place in [`Dialect::ALL`] of [`latest_dialect`].
static LATEST_DIALECT: AtomicUsize = AtomicUsize::new(0);

/// The dialect of the state that has last loaded a C module.
pub(crate) fn latest_dialect() -> Dialect {
    Dialect::ALL[LATEST_DIALECT.load(Relaxed)]
}

/// Lets a state call C functions and load C modules. A module finds the API only if the program
/// has invoked [`crate::export_symbols!`]. Where there is no C API, it gets an error that says so.
pub fn allow_c_modules(vm: &mut Vm) {
    if !arch::IS_SUPPORTED {
        perilune_stdlib::settings(vm).module_loader =
            Some(|_, _, _| Ok(Err(LinkError::Absent(UNSUPPORTED.into()))));
        return;
    }
    vm.call_c_function = Some(functions::run_light);
    let settings = perilune_stdlib::settings(vm);
    settings.module_loader = Some(link);
    settings.file_loader = Some(code_cache::load_file);
}

/// Loads a library, unless the state has it already.
fn open(libraries: &mut Libraries, path: CString, is_global: bool) -> Result<&SharedObject, Vec<u8>> {
    let known = libraries.iter().position(|known| known.path == path && known.is_global >= is_global);
    if known.is_none() {
        // SAFETY: whoever allows C modules trusts them, and the state outlives its use of their code.
        let object = unsafe { SharedObject::open(&path, is_global) }?;
        libraries.insert(0, Library { path, is_global, object });
    }
    Ok(&libraries[known.unwrap_or(0)].object)
}

fn link(vm: &mut Vm, path: &[u8], symbol: &[u8]) -> Result<Result<Value, LinkError>> {
    LATEST_DIALECT.store(vm.dialect as usize, Relaxed);
    let is_global = symbol.starts_with(b"*");
    let [path, symbol] = [path, symbol].map(|text| CString::new(text).unwrap_or_default());
    Ok(match open(vm.extension(), path, is_global) {
        Err(message) => Err(LinkError::Open(message)),
        Ok(_) if is_global => Ok(Value::TRUE),
        Ok(object) => object.find(&symbol).map(Value::c_function).map_err(LinkError::Symbol),
    })
}
