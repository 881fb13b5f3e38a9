//! What POSIX adds to ISO C.

use std::borrow::Cow;
use std::ffi::{OsStr, c_char, c_int};
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::NonNull;

use libc::{FILE, off_t};

use super::Ending;
use super::cancellable::cancellable;
use crate::c_text::{c_string, until_nul};

pub use libc::{clearerr, ftello, mktime, snprintf, strftime};

/// What separates folders in a path.
pub const SEPARATOR: &[u8] = b"/";
/// Whether a stream may change the ends of lines, so that its offsets do not count the bytes read.
pub const HAS_TEXT_MODE: bool = false;
pub const PIPE_MODES: &[&[u8]] = &[b"r", b"w"];
/// What `setvbuf` may be asked for.
pub const BUFFER_SIZES: RangeInclusive<usize> = 0..=usize::MAX;
/// C99's conversions for `strftime`: each modifier, with the letters that may follow it.
pub const DATE_CONVERSIONS: &[(&[u8], &[u8])] =
    &[(b"", b"aAbBcCdDeFgGhHIjmMnprRStTuUVwWxXyYzZ%"), (b"E", b"cCxXyY"), (b"O", b"deHImMSuUVwWy")];

cancellable! {
    fn fseeko(file: *mut FILE, offset: off_t, whence: c_int) -> c_int;
    fn mkstemp(name: *mut c_char) -> c_int;
    fn close(descriptor: c_int) -> c_int;
}

unsafe extern "C" {
    #[cfg_attr(target_vendor = "apple", link_name = "__stdinp")]
    static mut stdin: *mut FILE;
    #[cfg_attr(target_vendor = "apple", link_name = "__stdoutp")]
    static mut stdout: *mut FILE;
    #[cfg_attr(target_vendor = "apple", link_name = "__stderrp")]
    static mut stderr: *mut FILE;
}

pub fn standard_input() -> NonNull<FILE> {
    // SAFETY: the C library sets its standard streams before any of our code runs.
    unsafe { NonNull::new_unchecked(stdin) }
}

pub fn standard_output() -> NonNull<FILE> {
    // SAFETY: as for `standard_input`.
    unsafe { NonNull::new_unchecked(stdout) }
}

pub fn standard_error() -> NonNull<FILE> {
    // SAFETY: as for `standard_input`.
    unsafe { NonNull::new_unchecked(stderr) }
}

/// Every stream is binary already.
///
/// # Safety
/// `_file` must be open, as on Windows.
pub unsafe fn set_binary(_file: *mut FILE) {}

/// A path as Lua's strings and the C library have it.
pub fn bytes_of_path(path: &Path) -> Cow<'_, [u8]> {
    path.as_os_str().as_bytes().into()
}

/// The path that a Lua string or an argument of the program names.
pub fn path_of_bytes(bytes: &[u8]) -> Cow<'_, Path> {
    Path::new(OsStr::from_bytes(bytes)).into()
}

pub fn read_path(path: &Path) -> *mut FILE {
    // SAFETY: both strings are terminated, and the copy of the path lasts through the call.
    unsafe { super::cancellable::fopen(c_string(&bytes_of_path(path)).as_ptr(), c"rb".as_ptr()) }
}

/// Not inlined, so that no caller keeps the variable's address while its task moves to another thread.
#[inline(never)]
pub fn errno() -> c_int {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

/// Writes what an error number means into `text`, which is all zeros.
pub fn describe_error(errno: c_int, text: &mut [u8; 256]) {
    // SAFETY: the text has more room than the call is told.
    unsafe { libc::strerror_r(errno, text.as_mut_ptr().cast(), text.len() - 1) };
}

/// What a status from `system` or `pclose` says.
pub fn ending(status: c_int) -> Ending {
    if libc::WIFSIGNALED(status) {
        Ending::Signal(libc::WTERMSIG(status))
    } else {
        Ending::Exit(libc::WEXITSTATUS(status))
    }
}

/// Creates an empty file with a fresh name.
pub fn temporary_name() -> Option<Vec<u8>> {
    let mut name = *b"/tmp/lua_XXXXXX\0";
    // SAFETY: the name is terminated, and may be written to.
    let descriptor = unsafe { mkstemp(name.as_mut_ptr().cast()) };
    (descriptor != -1).then(|| {
        // SAFETY: the descriptor is new, so nothing else has it.
        unsafe { close(descriptor) };
        until_nul(&name).to_vec()
    })
}

/// The processor time of the process, in whole microseconds as C's `clock` counts it.
pub fn cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: it writes only `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    (time.tv_sec * 1_000_000 + time.tv_nsec / 1000) as f64 / 1e6
}

/// Fills in the date of `time`, and tells whether it has one.
pub fn break_down(time: i64, utc: bool, date: &mut libc::tm) -> bool {
    let convert = if utc { libc::gmtime_r } else { libc::localtime_r };
    // SAFETY: these forms of the functions write only `date`.
    !unsafe { convert(&time, date) }.is_null()
}

/// Debian's `package.path`.
pub fn default_lua_path(version: &str) -> String {
    let [shared, own, packaged] =
        ["/usr/local/share", "/usr/local/lib", "/usr/share"].map(|root| format!("{root}/lua/{version}"));
    [&*shared, &own, &packaged, "."].map(|folder| format!("{folder}/?.lua;{folder}/?/init.lua")).join(";")
}

/// Debian's `package.cpath`.
pub fn default_c_path(version: &str) -> String {
    let multiarch = format!("/usr/lib/{}-linux-gnu/lua/{version}/?.so;", std::env::consts::ARCH);
    let multiarch = if cfg!(target_os = "linux") { &*multiarch } else { "" };
    let own = format!("/usr/local/lib/lua/{version}");
    format!("{own}/?.so;{multiarch}/usr/lib/lua/{version}/?.so;{own}/loadall.so;./?.so")
}

/// A module path has no mark to fill in.
pub fn complete_module_path(path: Vec<u8>) -> Vec<u8> {
    path
}
