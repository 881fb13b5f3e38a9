//! Shared objects and the status of a child, as POSIX has them.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::NonNull;

/// A library that stays loaded until this is dropped.
pub struct SharedObject(NonNull<c_void>);

impl SharedObject {
    /// Loads a library, whose symbols later ones can use if it `is_global`. The error is the system's
    /// message.
    ///
    /// # Safety
    /// This runs the library's code. None of that may be in use once the result is dropped.
    pub unsafe fn open(path: &CStr, is_global: bool) -> Result<Self, Vec<u8>> {
        let scope = if is_global { libc::RTLD_GLOBAL } else { libc::RTLD_LOCAL };
        // SAFETY: the caller's promise.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | scope) };
        NonNull::new(handle).map(Self).ok_or_else(last_error)
    }

    /// The address of a symbol, or the system's message.
    pub fn find(&self, symbol: &CStr) -> Result<usize, Vec<u8>> {
        // SAFETY: the handle is open.
        match unsafe { libc::dlsym(self.0.as_ptr(), symbol.as_ptr()) } as usize {
            0 => Err(last_error()),
            address => Ok(address),
        }
    }
}

impl Drop for SharedObject {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and `open` was promised that the code is not in use.
        unsafe { libc::dlclose(self.0.as_ptr()) };
    }
}

fn last_error() -> Vec<u8> {
    // SAFETY: the message, if there is one, lasts until this thread's next use of the loader.
    unsafe {
        let message = libc::dlerror();
        if message.is_null() { Vec::new() } else { CStr::from_ptr(message).to_bytes().to_vec() }
    }
}

/// How a child ended, in Lua's word, and with which code or signal.
pub fn ending(status: c_int) -> (&'static str, c_int) {
    match status {
        _ if libc::WIFEXITED(status) => ("exit", libc::WEXITSTATUS(status)),
        _ if libc::WIFSIGNALED(status) => ("signal", libc::WTERMSIG(status)),
        _ => ("exit", status),
    }
}
