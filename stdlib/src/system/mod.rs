//! All that the libraries need of the operating system. It goes through the C library, whose streams,
//! locale and clock Lua shares with C modules.
//!
//! What ISO C has is used directly. `unix` and `windows` give the rest, under the same names.

mod cancellable;
#[allow(missing_docs, reason = "each method is the C function of like name")]
mod stream;
mod time;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
use unix as target;
#[cfg(windows)]
use windows as target;
#[cfg(not(any(unix, windows)))]
compile_error!("the standard libraries support only Unix and Windows");

use std::ffi::{CStr, c_char, c_int};

use crate::c_text::until_nul;

pub use stream::{Buffering, OwnedStream, Stream, Whence};
pub use target::{
    HAS_TEXT_MODE, PIPE_MODES, SEPARATOR, bytes_of_path, complete_module_path, cpu_seconds, default_c_path,
    default_lua_path, path_of_bytes, temporary_name,
};
pub use time::{DATE_FIELDS, Date, Input, now};

/// The most bytes that [`print_float`] appends. The largest float has 309 digits before the point,
/// and a format may ask for 99 after it.
pub const MAX_FLOAT_TEXT: usize = 420;

/// On Windows PUC Lua keeps to C89, which has no `log2`.
pub const USES_LOG2: bool = !cfg!(windows);

/// A value of `errno`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub c_int);

pub type SysResult<T = ()> = Result<T, Errno>;

impl Errno {
    /// The current value.
    pub fn last() -> Self {
        Self(target::errno())
    }

    /// Whether the process has as many files open as it may.
    pub fn is_too_many_files(self) -> bool {
        self.0 == libc::EMFILE
    }

    /// What it means.
    pub fn message(self) -> Vec<u8> {
        if self.0 == 0 {
            return b"(no extra info)".to_vec();
        }
        let mut text = [0_u8; 256];
        target::describe_error(self.0, &mut text);
        until_nul(&text).to_vec()
    }
}

fn check(succeeded: bool) -> SysResult {
    if succeeded { Ok(()) } else { Err(Errno::last()) }
}

/// Writes to standard error, where a failure has nowhere else to go.
pub fn report(pieces: &[&[u8]]) {
    let errors = Stream::errors();
    let _ = pieces.iter().try_for_each(|piece| errors.write(piece)).and(errors.flush());
}

/// Copies a string that the C library owns.
///
/// # Safety
/// `text` is null or terminated.
unsafe fn copied(text: *const c_char) -> Option<Vec<u8>> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes().to_vec())
}

/// Appends `value` as `format` says: one conversion of a float, with literal modifiers.
pub fn print_float(out: &mut Vec<u8>, format: &[u8], value: f64) {
    let is_sound = matches!(format, [b'%', modifiers @ .., conversion]
        if b"aAeEfgG".contains(conversion) && modifiers.iter().all(|byte| b"0123456789+-#. ".contains(byte)));
    let mut terminated = [0_u8; 32];
    assert!(is_sound && format.len() < terminated.len());
    terminated[..format.len()].copy_from_slice(format);
    let mut text = [0_u8; MAX_FLOAT_TEXT];
    // SAFETY: the format is terminated and consumes exactly one double, as asserted above.
    unsafe { target::snprintf(text.as_mut_ptr().cast(), text.len(), terminated.as_ptr().cast(), value) };
    out.extend_from_slice(until_nul(&text));
}

/// A part of the locale.
#[derive(Clone, Copy)]
pub enum Category {
    All,
    Collate,
    Characters,
    Monetary,
    Numeric,
    Time,
}

/// Sets the locale of a category, or with no name only asks for it.
pub fn set_locale(category: Category, name: Option<&CStr>) -> Option<Vec<u8>> {
    let category = match category {
        Category::All => libc::LC_ALL,
        Category::Collate => libc::LC_COLLATE,
        Category::Characters => libc::LC_CTYPE,
        Category::Monetary => libc::LC_MONETARY,
        Category::Numeric => libc::LC_NUMERIC,
        Category::Time => libc::LC_TIME,
    };
    // SAFETY: the name is null or terminated, and the result is copied before another call can replace it. As in any C
    // program, the host must not use the locale on one thread while another sets it.
    unsafe { copied(libc::setlocale(category, name.map_or(std::ptr::null(), CStr::as_ptr))) }
}

/// A variable of the environment, as `os.getenv` gives it.
pub fn environment_variable(name: &CStr) -> Option<Vec<u8>> {
    // SAFETY: the name is terminated, and whoever changes the environment promises that no other thread reads it.
    unsafe { copied(libc::getenv(name.as_ptr())) }
}

pub fn remove(path: &CStr) -> SysResult {
    // SAFETY: the path is terminated.
    check(unsafe { libc::remove(path.as_ptr()) } == 0)
}

pub fn rename(from: &CStr, to: &CStr) -> SysResult {
    // SAFETY: both paths are terminated.
    check(unsafe { libc::rename(from.as_ptr(), to.as_ptr()) } == 0)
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
        Ok(target::ending(status))
    }
}

pub fn has_shell() -> bool {
    // SAFETY: null asks whether there is a shell.
    unsafe { cancellable::system(std::ptr::null()) != 0 }
}

pub fn run_shell(command: &CStr) -> SysResult<Ending> {
    // SAFETY: the command is terminated.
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
