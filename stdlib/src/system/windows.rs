//! What `unix` gives, from Microsoft's C library.
//!
//! That library takes and gives names in the process's code page, so Lua's strings have them in it too.

use std::borrow::Cow;
use std::ffi::{OsString, c_char, c_int, c_long, c_uint};
use std::ops::RangeInclusive;
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::ptr::{NonNull, null, null_mut};

use libc::{FILE, tm};
use windows_sys::Win32::Globalization::{
    CP_ACP, CP_UTF8, GetACP, MultiByteToWideChar, WC_NO_BEST_FIT_CHARS, WideCharToMultiByte,
};

use super::Ending;

pub const SEPARATOR: &[u8] = b"\\";
pub const HAS_TEXT_MODE: bool = true;
pub const PIPE_MODES: &[&[u8]] = &[b"r", b"w", b"rb", b"wb", b"rt", b"wt"];
/// The library ends the process when it is asked for another size, or for another conversion.
pub const BUFFER_SIZES: RangeInclusive<usize> = 2..=c_int::MAX as usize;
pub const DATE_CONVERSIONS: &[(&[u8], &[u8])] =
    &[(b"", b"aAbBcdHIjmMpSUwWxXyYzZ%"), (b"#", b"cxdHIjmMSUwWyY")];

/// The unit of `clock`.
const TICKS_PER_SECOND: f64 = 1000.0;

// Microsoft's headers define it in line. MinGW's own follows C99, which the system's library that it uses does not.
#[cfg_attr(target_env = "msvc", link(name = "legacy_stdio_definitions"))]
unsafe extern "C" {
    #[cfg_attr(target_env = "gnu", link_name = "__mingw_snprintf")]
    pub fn snprintf(room: *mut c_char, size: usize, format: *const c_char, ...) -> c_int;
}

unsafe extern "C" {
    pub fn clearerr(file: *mut FILE);
    #[link_name = "_fseeki64"]
    pub fn fseeko(file: *mut FILE, offset: i64, whence: c_int) -> c_int;
    #[link_name = "_ftelli64"]
    pub fn ftello(file: *mut FILE) -> i64;
    #[link_name = "_mktime64"]
    pub fn mktime(date: *mut tm) -> i64;
    pub fn strftime(room: *mut c_char, size: usize, format: *const c_char, date: *const tm) -> usize;

    #[link_name = "__acrt_iob_func"]
    fn standard_stream(descriptor: c_uint) -> NonNull<FILE>;
    #[link_name = "_errno"]
    fn errno_address() -> *mut c_int;
    safe fn clock() -> c_long;
    fn strerror_s(room: *mut c_char, size: usize, errno: c_int) -> c_int;
    fn _setmode(descriptor: c_int, mode: c_int) -> c_int;
    fn _wfopen(path: *const u16, mode: *const u16) -> *mut FILE;
}

pub fn standard_input() -> NonNull<FILE> {
    // SAFETY: the library has a stream for each of the first three descriptors.
    unsafe { standard_stream(0) }
}

pub fn standard_output() -> NonNull<FILE> {
    // SAFETY: as for `standard_input`.
    unsafe { standard_stream(1) }
}

pub fn standard_error() -> NonNull<FILE> {
    // SAFETY: as for `standard_input`.
    unsafe { standard_stream(2) }
}

/// # Safety
/// `file` must be open.
pub unsafe fn set_binary(file: *mut FILE) {
    // SAFETY: the caller's promise.
    unsafe { _setmode(libc::fileno(file), libc::O_BINARY) };
}

/// A character that the code page lacks becomes `?`, which is in no file's name. One that only looks like it
/// could name another file.
pub fn bytes_of_path(path: &Path) -> Cow<'_, [u8]> {
    let wide: Vec<u16> = path.as_os_str().encode_wide().collect();
    // SAFETY: it takes no arguments, and only reads a setting.
    let flags = if unsafe { GetACP() } == CP_UTF8 { 0 } else { WC_NO_BEST_FIT_CHARS };
    // SAFETY: the length is the path's, and `converted` passes room of the size that it says.
    let convert = |room: *mut u8, size: i32| unsafe {
        WideCharToMultiByte(CP_ACP, flags, wide.as_ptr(), wide.len() as i32, room, size, null(), null_mut())
    };
    converted(convert).into()
}

/// The path that a Lua string or an argument of the program names.
pub fn path_of_bytes(bytes: &[u8]) -> Cow<'_, Path> {
    // SAFETY: the length is the slice's, and `converted` passes room of the size that it says.
    let convert = |room: *mut u16, size: i32| unsafe {
        MultiByteToWideChar(CP_ACP, 0, bytes.as_ptr(), bytes.len() as i32, room, size)
    };
    PathBuf::from(OsString::from_wide(&converted(convert))).into()
}

/// The text from a conversion, which gives its length when it has no room.
fn converted<T: Default + Clone>(convert: impl Fn(*mut T, i32) -> i32) -> Vec<T> {
    let length = convert(null_mut(), 0);
    let mut text = vec![T::default(); length as usize];
    convert(text.as_mut_ptr(), length);
    text
}

pub fn read_path(path: &Path) -> *mut FILE {
    let wide: Vec<u16> = path.as_os_str().encode_wide().chain([0]).collect();
    // SAFETY: both strings are terminated.
    unsafe { _wfopen(wide.as_ptr(), windows_sys::w!("rb")) }
}

pub fn errno() -> c_int {
    // SAFETY: it is the address of this thread's own variable.
    unsafe { *errno_address() }
}

/// Writes what an error number means into `text`, which is all zeros.
pub fn describe_error(errno: c_int, text: &mut [u8; 256]) {
    // SAFETY: the size is the text's.
    unsafe { strerror_s(text.as_mut_ptr().cast(), text.len(), errno) };
}

/// What a status from `system` or `pclose` says. No signal ends a process here.
pub fn ending(status: c_int) -> Ending {
    Ending::Exit(status)
}

/// A name in the user's temporary folder that no file has. As with C's `tmpnam`, none is made.
pub fn temporary_name() -> Option<Vec<u8>> {
    use std::hash::{BuildHasher, RandomState};
    let path = std::env::temp_dir().join(format!("lua_{:016x}", RandomState::new().hash_one(())));
    (!path.exists()).then(|| bytes_of_path(&path).into_owned())
}

/// The time since the process started, which is what C's `clock` counts here.
pub fn cpu_seconds() -> f64 {
    f64::from(clock()) / TICKS_PER_SECOND
}

/// Fills in the date of `time`, and tells whether it has one.
pub fn break_down(time: i64, utc: bool, date: &mut tm) -> bool {
    let convert = if utc { libc::gmtime_s } else { libc::localtime_s };
    // SAFETY: these forms of the functions write only `date`.
    unsafe { convert(date, &time) == 0 }
}

/// PUC Lua's `package.path`.
pub fn default_lua_path(version: &str) -> String {
    [r"!\lua", "!", &format!(r"!\..\share\lua\{version}"), "."]
        .map(|folder| format!(r"{folder}\?.lua;{folder}\?\init.lua"))
        .join(";")
}

/// PUC Lua's `package.cpath`.
pub fn default_c_path(version: &str) -> String {
    format!(r"!\?.dll;!\..\lib\lua\{version}\?.dll;!\loadall.dll;.\?.dll")
}

/// Puts the program's folder in the place of each `!`.
pub fn complete_module_path(path: Vec<u8>) -> Vec<u8> {
    let Ok(program) = std::env::current_exe() else { return path };
    let folder = bytes_of_path(program.parent().unwrap_or(&program));
    path.split(|&byte| byte == b'!').collect::<Vec<_>>().join(&*folder)
}
