//! What `unix` gives, from Microsoft's C library.

use std::ffi::{c_char, c_int, c_long, c_uint};
use std::ptr::NonNull;

use libc::{FILE, tm};

use super::Ending;

/// The unit of `clock`.
const TICKS_PER_SECOND: f64 = 1000.0;

unsafe extern "C" {
    pub fn clearerr(file: *mut FILE);
    #[link_name = "_fseeki64"]
    pub fn fseeko(file: *mut FILE, offset: i64, whence: c_int) -> c_int;
    #[link_name = "_ftelli64"]
    pub fn ftello(file: *mut FILE) -> i64;
    #[link_name = "_mktime64"]
    pub fn mktime(date: *mut tm) -> i64;
    pub fn snprintf(room: *mut c_char, size: usize, format: *const c_char, ...) -> c_int;
    pub fn strftime(room: *mut c_char, size: usize, format: *const c_char, date: *const tm) -> usize;

    #[link_name = "__acrt_iob_func"]
    fn standard_stream(descriptor: c_uint) -> NonNull<FILE>;
    #[link_name = "_errno"]
    fn errno_address() -> *mut c_int;
    safe fn clock() -> c_long;
    fn strerror_s(room: *mut c_char, size: usize, errno: c_int) -> c_int;
}

pub fn standard_input() -> NonNull<FILE> {
    unsafe { standard_stream(0) }
}

pub fn standard_output() -> NonNull<FILE> {
    unsafe { standard_stream(1) }
}

pub fn standard_error() -> NonNull<FILE> {
    unsafe { standard_stream(2) }
}

pub fn errno() -> c_int {
    unsafe { *errno_address() }
}

/// Writes what an error number means into `text`, which is all zeros.
pub fn describe_error(errno: c_int, text: &mut [u8; 256]) {
    unsafe { strerror_s(text.as_mut_ptr().cast(), text.len(), errno) };
}

/// What a status from `system` or `pclose` says. No signal ends a process here.
pub fn ending(status: c_int) -> Ending {
    Ending::Exit(status)
}

/// Creates an empty file with a fresh name.
pub fn temporary_name() -> Option<Vec<u8>> {
    use std::hash::{BuildHasher, RandomState};
    let path = std::env::temp_dir().join(format!("lua_{:016x}", RandomState::new().hash_one(())));
    std::fs::File::create_new(&path).ok()?;
    Some(path.into_os_string().into_encoded_bytes())
}

/// The time since the process started, which is what C's `clock` counts here.
pub fn cpu_seconds() -> f64 {
    f64::from(clock()) / TICKS_PER_SECOND
}

/// Fills in the date of `time`, and tells whether it has one.
pub fn break_down(time: i64, utc: bool, date: &mut tm) -> bool {
    let convert = if utc { libc::gmtime_s } else { libc::localtime_s };
    unsafe { convert(date, &time) == 0 }
}

/// The system has no folder for modules, so only the current one is searched.
pub fn default_lua_path() -> String {
    "./?.lua;./?/init.lua".to_owned()
}

/// As [`default_lua_path`].
pub fn default_c_path() -> String {
    "./?.dll".to_owned()
}
