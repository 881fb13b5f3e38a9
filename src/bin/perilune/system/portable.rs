//! What `unix` gives, from Rust's library and ISO C alone. There are no ticks, so the profiler
//! refuses to start, and no alarm, so the end of the process is never deferred.

use super::{Handler, TickHandler};
use std::ffi::c_int;
use std::fs::{File, Metadata};
use std::io;
use std::path::Path;
use std::time::Duration;

pub fn new_file(path: &Path, _is_program: bool) -> io::Result<File> {
    File::create_new(path)
}

/// Only its name makes a file a program.
pub fn is_executable(_: &Metadata) -> bool {
    true
}

/// Has Ctrl-C run `handler`. ISO C leaves it open whether that stays in place afterwards.
///
/// # Safety
/// The handler may run at any moment, so it must neither lock nor allocate.
pub unsafe fn set_interrupt_handler(handler: Handler) {
    // SAFETY: the caller's promise.
    unsafe { libc::signal(libc::SIGINT, handler as libc::sighandler_t) };
}

/// Has the next Ctrl-C end the process. This and the other functions that ignore their handler are `unsafe` only to
/// match those of `unix`.
pub unsafe fn set_last_interrupt_handler(_: Option<Handler>) {
    // SAFETY: there is no handler, and a handler may set the action of its own signal.
    unsafe { libc::signal(libc::SIGINT, libc::SIG_DFL) };
}

pub unsafe fn set_termination_handler(_: Option<Handler>) {}

pub unsafe fn set_alarm(_: Duration, _: Handler) {}

pub fn end_by(_: c_int) -> ! {
    unreachable!("no handler can have been set")
}

fn unsupported() -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "it is not supported on this system"))
}

pub unsafe fn set_tick_handler(_: TickHandler) -> io::Result<()> {
    unsupported()
}

pub fn set_tick_interval(_: Duration) -> io::Result<()> {
    unsupported()
}

pub fn raise_tick() {
    unreachable!("no handler can have been set")
}
