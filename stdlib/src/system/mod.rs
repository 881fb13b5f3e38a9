//! Safe wrappers over the C library, whose streams, locale and clock Lua shares with C modules.
//!
//! Unless its comment says more, each `unsafe` block here calls a C function with live
//! NUL-terminated strings, and buffers of the sizes that it is told.
#![allow(clippy::undocumented_unsafe_blocks)]

mod cancellable;
#[allow(missing_docs, reason = "each method is the C function of like name")]
mod stream;
mod time;

use std::ffi::{CStr, CString, c_char, c_int};

pub use stream::{Buffering, Stream};
pub use time::{DATE_FIELDS, Date, Input, cpu_seconds, now};

/// A value of `errno`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub c_int);

pub type SysResult<T = ()> = Result<T, Errno>;

impl Errno {
    /// The current value.
    pub fn last() -> Self {
        Self(std::io::Error::last_os_error().raw_os_error().unwrap_or(0))
    }

    /// What it means.
    pub fn message(self) -> Vec<u8> {
        if self.0 == 0 {
            return b"(no extra info)".to_vec();
        }
        let mut text = [0_u8; 256];
        unsafe { libc::strerror_r(self.0, text.as_mut_ptr().cast(), text.len() - 1) };
        until_nul(&text).to_vec()
    }
}

fn check(succeeded: bool) -> SysResult {
    if succeeded { Ok(()) } else { Err(Errno::last()) }
}

/// The part of `bytes` that C would see.
pub fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

/// A copy of the part of `bytes` that C would see. It is cut far past the longest path, name or
/// command that the system accepts.
pub fn c_string(bytes: &[u8]) -> CString {
    CString::new(until_nul(&bytes[..bytes.len().min(perilune_vm::MAX_QUOTED)])).unwrap_or_default()
}

/// C's `isspace`, in the C locale.
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// Writes to standard error, where a failure has nowhere else to go.
pub fn report(pieces: &[&[u8]]) {
    let errors = Stream::errors();
    let _ = pieces.iter().try_for_each(|piece| errors.write(piece)).and(errors.flush());
}

/// Copies a string that the C library owns.
unsafe fn copied(text: *const c_char) -> Option<Vec<u8>> {
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes().to_vec())
}

/// Appends `value` as `format` says: one conversion of a float, with literal modifiers.
pub fn print_float(out: &mut Vec<u8>, format: &[u8], value: f64) {
    let is_sound = matches!(format, [b'%', modifiers @ .., conversion]
        if b"aAeEfgG".contains(conversion) && modifiers.iter().all(|byte| b"0123456789+-#. ".contains(byte)));
    let mut terminated = [0_u8; 32];
    assert!(is_sound && format.len() < terminated.len());
    terminated[..format.len()].copy_from_slice(format);
    let mut text = [0_u8; crate::printf::MAX_ITEM];
    // The format consumes exactly one double, as asserted above.
    unsafe { libc::snprintf(text.as_mut_ptr().cast(), text.len(), terminated.as_ptr().cast(), value) };
    out.extend_from_slice(until_nul(&text));
}

/// Sets the locale of a category, or with no name only asks for it.
pub fn set_locale(category: c_int, name: Option<&CStr>) -> Option<Vec<u8>> {
    unsafe { copied(libc::setlocale(category, name.map_or(std::ptr::null(), CStr::as_ptr))) }
}

pub fn environment_variable(name: &CStr) -> Option<Vec<u8>> {
    unsafe { copied(libc::getenv(name.as_ptr())) }
}

pub fn remove(path: &CStr) -> SysResult {
    check(unsafe { libc::remove(path.as_ptr()) } == 0)
}

pub fn rename(from: &CStr, to: &CStr) -> SysResult {
    check(unsafe { libc::rename(from.as_ptr(), to.as_ptr()) } == 0)
}

/// Creates an empty file with a fresh name.
pub fn temporary_name() -> Option<Vec<u8>> {
    let mut name = *b"/tmp/lua_XXXXXX\0";
    let descriptor = unsafe { cancellable::mkstemp(name.as_mut_ptr().cast()) };
    (descriptor != -1).then(|| {
        unsafe { cancellable::close(descriptor) };
        until_nul(&name).to_vec()
    })
}

/// How a child process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exit(c_int),
    Signal(c_int),
}

impl Ending {
    fn from_status(status: c_int) -> SysResult<Self> {
        check(status != -1)?;
        Ok(if libc::WIFSIGNALED(status) {
            Self::Signal(libc::WTERMSIG(status))
        } else {
            Self::Exit(libc::WEXITSTATUS(status))
        })
    }
}

pub fn has_shell() -> bool {
    unsafe { cancellable::system(std::ptr::null()) != 0 }
}

pub fn run_shell(command: &CStr) -> SysResult<Ending> {
    Ending::from_status(unsafe { cancellable::system(command.as_ptr()) })
}

/// Splits a float into a fraction in `[0.5, 1)` and a power of two.
pub fn frexp(value: f64) -> (f64, c_int) {
    unsafe extern "C" {
        safe fn frexp(value: f64, exponent: &mut c_int) -> f64;
    }
    let mut exponent = 0;
    (frexp(value, &mut exponent), exponent)
}

unsafe extern "C" {
    pub safe fn ldexp(value: f64, exponent: c_int) -> f64;
}
