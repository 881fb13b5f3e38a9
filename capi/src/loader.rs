//! Loading C modules.

use crate::abi::Text;
use crate::functions;
use perilune_stdlib::LinkError;
use perilune_vm::{Result, Value, Vm};
use std::ffi::{CString, c_void};
use std::ptr::NonNull;

/// A loaded library. It is unloaded with its state, after every finalizer has run.
struct Library {
    path: CString,
    is_global: bool,
    handle: NonNull<c_void>,
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and the state that used its code is gone.
        unsafe { libc::dlclose(self.handle.as_ptr()) };
    }
}

/// A state's libraries, last loaded first.
type Libraries = Vec<Library>;

/// Lets a state call C functions and load C modules. A module finds the API only if the program
/// has invoked [`crate::export_symbols!`].
pub fn allow_c_modules(vm: &mut Vm) {
    vm.call_c_function = Some(functions::run_light);
    perilune_stdlib::settings(vm).module_loader = Some(link);
}

fn last_error() -> Vec<u8> {
    // SAFETY: the message, if there is one, lasts until this thread's next use of the loader.
    unsafe { Text::new(libc::dlerror()) }.bytes().to_vec()
}

fn open(libraries: &mut Libraries, path: CString, is_global: bool) -> Option<NonNull<c_void>> {
    if let Some(known) = libraries.iter().find(|known| known.path == path && known.is_global >= is_global) {
        return Some(known.handle);
    }
    let scope = if is_global { libc::RTLD_GLOBAL } else { libc::RTLD_LOCAL };
    // SAFETY: whoever allows C modules trusts them.
    let handle = NonNull::new(unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | scope) })?;
    libraries.insert(0, Library { path, is_global, handle });
    Some(handle)
}

fn link(vm: &mut Vm, path: &[u8], symbol: &[u8]) -> Result<Result<Value, LinkError>> {
    let is_global = symbol.starts_with(b"*");
    let [path, symbol] = [path, symbol].map(|text| CString::new(text).unwrap_or_default());
    Ok(match open(vm.extension(), path, is_global) {
        None => Err(LinkError::Open(last_error())),
        Some(_) if is_global => Ok(Value::TRUE),
        // SAFETY: the handle is open.
        Some(handle) => match unsafe { libc::dlsym(handle.as_ptr(), symbol.as_ptr()) } as usize {
            0 => Err(LinkError::Symbol(last_error())),
            function => Ok(Value::c_function(function)),
        },
    })
}
