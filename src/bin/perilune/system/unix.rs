//! POSIX's permissions, signals and timers.

use super::TickHandler;
use crate::arch::Registers;
use std::ffi::{c_int, c_void};
use std::fs::Permissions;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::ptr::null_mut;
use std::sync::OnceLock;
use std::time::Duration;
use tempfile::NamedTempFile;

static TICK_HANDLER: OnceLock<TickHandler> = OnceLock::new();

/// A temporary file with the permissions that any other new file would have.
pub fn new_ordinary_file(folder: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)
}

fn checked(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// # Safety
/// `handler` has the signature that `flags` imply, and neither locks nor allocates.
unsafe fn set_action(signal: c_int, handler: libc::sighandler_t, flags: c_int) -> io::Result<()> {
    // SAFETY: zeros are an action with an empty mask; the rest is the caller's promise.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = flags;
        checked(libc::sigaction(signal, &action, null_mut()))
    }
}

/// Has the next Ctrl-C run `handler`. Without one, Ctrl-C ends the process.
///
/// # Safety
/// The handler may run at any moment, so it must neither lock nor allocate.
pub unsafe fn set_interrupt_handler(handler: Option<extern "C" fn(c_int)>) {
    let handler = handler.map_or(libc::SIG_DFL, |handler| handler as libc::sighandler_t);
    // SAFETY: the caller's promise. It fails only for a signal that cannot be caught.
    let _ = unsafe { set_action(libc::SIGINT, handler, libc::SA_RESETHAND) };
}

/// Has every tick run `handler`. A process keeps the first that it is given.
///
/// # Safety
/// The handler may run at any moment, so it must neither lock nor allocate.
pub unsafe fn set_tick_handler(handler: TickHandler) -> io::Result<()> {
    unsafe extern "C" fn on_signal(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
        if let Some(handler) = TICK_HANDLER.get() {
            // SAFETY: the system passes the context of this thread.
            unsafe { handler(Registers::of(&*context.cast())) };
        }
    }
    TICK_HANDLER.get_or_init(|| handler);
    let on_signal = on_signal as *const () as libc::sighandler_t;
    // SAFETY: it takes the three arguments, and only calls the handler.
    unsafe { set_action(libc::SIGPROF, on_signal, libc::SA_SIGINFO | libc::SA_RESTART) }
}

/// Has a tick come after each `interval` of processor time; never if that is zero.
pub fn set_tick_interval(interval: Duration) -> io::Result<()> {
    let interval = libc::timeval { tv_sec: interval.as_secs() as _, tv_usec: interval.subsec_micros() as _ };
    let timer = libc::itimerval { it_interval: interval, it_value: interval };
    // SAFETY: the call only reads `timer`.
    checked(unsafe { libc::setitimer(libc::ITIMER_PROF, &timer, null_mut()) })
}

/// Has a tick come at once, on this thread. Without a handler it ends the process.
pub fn raise_tick() {
    // SAFETY: a handler is ready to run at any moment.
    unsafe { libc::raise(libc::SIGPROF) };
}

/// The processor time that this thread has had.
pub fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only writes `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
