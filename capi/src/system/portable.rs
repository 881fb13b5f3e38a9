//! What `unix` gives, for a system of which nothing is known.

use std::ffi::{CStr, c_int};

/// A loaded library. None can be made.
pub enum SharedObject {}

impl SharedObject {
    pub unsafe fn open(_path: &CStr, _is_global: bool) -> Result<Self, Vec<u8>> {
        Err(b"C libraries are not supported on this system".to_vec())
    }

    pub fn find(&self, _symbol: &CStr) -> Result<usize, Vec<u8>> {
        match *self {}
    }
}

/// ISO C gives a status no structure, so it is taken for the exit code.
pub fn ending(status: c_int) -> (&'static str, c_int) {
    ("exit", status)
}
