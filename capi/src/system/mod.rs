//! All that the C API needs of the operating system and its C library.

#[cfg(unix)]
#[path = "unix.rs"]
mod target;
#[cfg(not(unix))]
#[path = "portable.rs"]
mod target;

pub use target::{SharedObject, ending};

use std::ffi::{c_char, c_void};
use std::ptr::null_mut;

/// Whether two strings have the same bytes.
///
/// # Safety
/// Both are terminated.
#[inline(always)]
pub unsafe fn are_equal(left: *const c_char, right: *const c_char) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::strcmp(left, right) == 0 }
}

/// What `lua_getallocf` gives for a state that has the system's memory.
///
/// # Safety
/// `block` is null, or came from this function.
pub unsafe extern "C-unwind" fn reallocate(
    _: *mut c_void,
    block: *mut c_void,
    _: usize,
    size: usize,
) -> *mut c_void {
    // SAFETY: the caller's promise.
    unsafe {
        if size > 0 {
            return libc::realloc(block, size);
        }
        libc::free(block);
    }
    null_mut()
}
