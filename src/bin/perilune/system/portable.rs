//! What `unix` gives, from Rust's library and ISO C alone. There are no ticks, so the profiler
//! refuses to start.

use super::TickHandler;
use std::ffi::c_int;
use std::io;
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;
use tempfile::NamedTempFile;

pub fn new_ordinary_file(folder: &Path) -> io::Result<NamedTempFile> {
    NamedTempFile::new_in(folder)
}

/// Has the next Ctrl-C run `handler`. Without one, Ctrl-C ends the process. A process keeps the first
/// handler that it is given.
///
/// # Safety
/// The handler may run at any moment, so it must neither lock nor allocate.
pub unsafe fn set_interrupt_handler(handler: Option<extern "C" fn(c_int)>) {
    static HANDLER: OnceLock<extern "C" fn(c_int)> = OnceLock::new();
    /// ISO C leaves it open whether a handler stays in place.
    extern "C" fn once(signal: c_int) {
        // SAFETY: a handler may set the action of its own signal.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
        if let Some(handler) = HANDLER.get() {
            handler(signal);
        }
    }
    let action = handler.map_or(libc::SIG_DFL, |handler| {
        HANDLER.get_or_init(|| handler);
        once as *const () as libc::sighandler_t
    });
    // SAFETY: the caller's promise.
    unsafe { libc::signal(libc::SIGINT, action) };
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

pub fn thread_time() -> Duration {
    unreachable!("no handler can have been set")
}
