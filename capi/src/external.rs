//! Strings whose bytes the host lends.

use crate::abi::{Allocator, State, Text};
use std::ffi::{c_char, c_void};
use std::rc::Rc;

/// The bytes of an external string, which go back to the host when this is dropped.
struct Loan {
    start: *const u8,
    length: usize,
    release: Option<(Allocator, *mut c_void)>,
}

impl Drop for Loan {
    fn drop(&mut self) {
        if let Some((function, data)) = self.release {
            // SAFETY: the host gave all these to `lua_pushexternalstring`.
            unsafe { function(data, self.start.cast_mut().cast(), self.length + 1, 0) };
        }
    }
}

/// # Safety
/// `length` bytes and a NUL lie at `text`, and stay unchanged until `release` is called with `data`, or for good.
pub unsafe extern "C-unwind" fn lua_pushexternalstring(
    l: State,
    text: Text,
    length: usize,
    release: Option<Allocator>,
    data: *mut c_void,
) -> *const c_char {
    let start = text.as_ptr().cast();
    let string = l.run(|vm| {
        // A second try, after a collection, must find the bytes still there.
        let loan = Rc::new(Loan { start, length, release: release.map(|function| (function, data)) });
        // SAFETY: the caller's promise.
        vm.retrying(|vm| unsafe { vm.new_external_string(start, length, loan.clone()) })
    });
    l.push(string);
    l.collect_if_due();
    if release.is_some() { l.c_string(string) } else { text.as_ptr() }
}
