//! POSIX's permissions, signals and timers.

use super::{Handler, TickHandler};
use crate::arch::Registers;
use std::ffi::{c_int, c_void};
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::ptr::null_mut;
use std::sync::OnceLock;
use std::time::Duration;

static TICK_HANDLER: OnceLock<TickHandler> = OnceLock::new();

/// Makes a file that does not exist yet, with the permissions that any other new file or program would have.
pub fn new_file(path: &Path, is_program: bool) -> io::Result<File> {
    let mode = if is_program { 0o777 } else { 0o666 };
    File::options().write(true).create_new(true).mode(mode).open(path)
}

pub fn is_executable(file: &Metadata) -> bool {
    file.permissions().mode() & 0o100 != 0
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

/// Has the next Ctrl-C run `handler`, and cut a blocking read short.
///
/// # Safety
/// The handler may run at any moment, so it must neither lock nor allocate.
pub unsafe fn set_interrupt_handler(handler: Handler) {
    // SAFETY: the caller's promise. It fails only for a signal that cannot be caught.
    let _ = unsafe { set_action(libc::SIGINT, handler as libc::sighandler_t, libc::SA_RESETHAND) };
}

/// Has a signal run `handler`, unseen by the script. Without one, it ends the process.
///
/// # Safety
/// As for [`set_interrupt_handler`].
unsafe fn catch_quietly(signal: c_int, handler: Option<Handler>) {
    let handler = handler.map_or(libc::SIG_DFL, |handler| handler as libc::sighandler_t);
    // SAFETY: a `Handler` takes the one argument that these flags imply; the rest is the caller's promise.
    let _ = unsafe { set_action(signal, handler, libc::SA_RESTART) };
}

/// Has Ctrl-C run `handler`, unseen by the script. Without one, Ctrl-C ends the process.
///
/// # Safety
/// As for [`set_interrupt_handler`].
pub unsafe fn set_last_interrupt_handler(handler: Option<Handler>) {
    // SAFETY: the caller's promise.
    unsafe { catch_quietly(libc::SIGINT, handler) };
}

/// The same for SIGTERM, unless the process has been told to ignore that.
///
/// # Safety
/// As for [`set_interrupt_handler`].
pub unsafe fn set_termination_handler(handler: Option<Handler>) {
    // SAFETY: zeros are an action, which the call only fills in; the rest is the caller's promise.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGTERM, std::ptr::null(), &mut current);
        if current.sa_sigaction != libc::SIG_IGN {
            catch_quietly(libc::SIGTERM, handler);
        }
    }
}

/// Has `handler` run once, after `delay`. A signal handler may call this.
///
/// # Safety
/// As for [`set_interrupt_handler`].
pub unsafe fn set_alarm(delay: Duration, handler: Handler) {
    let timer = libc::itimerval { it_interval: timeval(Duration::ZERO), it_value: timeval(delay) };
    // SAFETY: the caller's promise, and the second call only reads `timer`.
    unsafe {
        if set_action(libc::SIGALRM, handler as libc::sighandler_t, libc::SA_RESTART).is_ok() {
            libc::setitimer(libc::ITIMER_REAL, &timer, null_mut());
        }
    }
}

fn timeval(time: Duration) -> libc::timeval {
    libc::timeval { tv_sec: time.as_secs() as _, tv_usec: time.subsec_micros() as _ }
}

/// Ends the process by a signal, even from that signal's handler. A container's first process is immune to signals
/// that it does not handle, and exits with the status that a shell would report.
pub fn end_by(signal: c_int) -> ! {
    // SAFETY: no handler is set, zeros are a valid set of signals, and no call runs any code of the process's.
    unsafe {
        catch_quietly(signal, None);
        let mut only = std::mem::zeroed();
        libc::sigaddset(&mut only, signal);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &only, null_mut());
        libc::raise(signal);
        libc::_exit(128 + signal)
    }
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
    let timer = libc::itimerval { it_interval: timeval(interval), it_value: timeval(interval) };
    // SAFETY: the call only reads `timer`.
    checked(unsafe { libc::setitimer(libc::ITIMER_PROF, &timer, null_mut()) })
}

/// Has a tick come at once, on this thread. Without a handler it ends the process.
pub fn raise_tick() {
    // SAFETY: a handler is ready to run at any moment.
    unsafe { libc::raise(libc::SIGPROF) };
}
