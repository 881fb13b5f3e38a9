//! The C functions that may block, in which a host may cancel the thread.
//!
//! Cancelling unwinds out of the function. The compiler takes them never to unwind, by their
//! declarations and also by their names, and would leave our frames without the tables for it. So
//! they are called through pointers that it cannot see through.

use libc::{FILE, c_char, c_int, c_void};

macro_rules! cancellable {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        /// # Safety
        /// As for the C function.
        #[inline]
        pub unsafe fn $name($($argument: $type),*) -> $result {
            type Declared = unsafe extern "C" fn($($type),*) -> $result;
            type Unwinding = unsafe extern "C-unwind" fn($($type),*) -> $result;
            // SAFETY: the two conventions differ only in whether the callee may unwind.
            unsafe { std::mem::transmute::<Declared, Unwinding>(std::hint::black_box(libc::$name))($($argument),*) }
        }
    )*};
}
#[cfg(unix)]
pub(super) use cancellable;

cancellable! {
    fn fopen(path: *const c_char, mode: *const c_char) -> *mut FILE;
    fn popen(command: *const c_char, mode: *const c_char) -> *mut FILE;
    fn tmpfile() -> *mut FILE;
    fn fclose(file: *mut FILE) -> c_int;
    fn pclose(file: *mut FILE) -> c_int;
    fn fflush(file: *mut FILE) -> c_int;
    fn fgetc(file: *mut FILE) -> c_int;
    fn fgets(room: *mut c_char, size: c_int, file: *mut FILE) -> *mut c_char;
    fn fread(room: *mut c_void, size: usize, count: usize, file: *mut FILE) -> usize;
    fn fwrite(bytes: *const c_void, size: usize, count: usize, file: *mut FILE) -> usize;
    fn system(command: *const c_char) -> c_int;
}
