//! Waiting for a child, and reading what it used.

use std::io;
use std::mem::MaybeUninit;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};

use super::Ended;

/// Makes the child a true fork, as any hook does. One that shared our memory until `exec` would
/// report our peak as the floor of its own.
pub fn prepare_to_measure(command: &mut Command) -> io::Result<()> {
    // SAFETY: the hook does nothing.
    unsafe { command.pre_exec(|| Ok(())) };
    Ok(())
}

fn retry(mut call: impl FnMut() -> libc::c_int) -> io::Result<()> {
    while call() == -1 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(())
}

/// Waits without reaping, so that the id is still the child's if it has to be killed.
pub fn await_exit(id: u32) -> io::Result<()> {
    let mut info = MaybeUninit::zeroed();
    let options = libc::WEXITED | libc::WNOWAIT;
    // SAFETY: `info` has room for a `siginfo_t`.
    retry(|| unsafe { libc::waitid(libc::P_PID, id as libc::id_t, info.as_mut_ptr(), options) })
}

pub fn reap(id: u32) -> io::Result<Ended> {
    let mut status = 0;
    let mut usage = MaybeUninit::zeroed();
    // SAFETY: both pointers are to locals of the right types.
    retry(|| unsafe { libc::wait4(id as libc::pid_t, &mut status, 0, usage.as_mut_ptr()) })?;
    // SAFETY: `rusage` holds only integers, and was zeroed.
    let usage = unsafe { usage.assume_init() };
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let bytes_per_unit = if cfg!(target_vendor = "apple") { 1 } else { 1024 };
    Ok(Ended {
        status: ExitStatus::from_raw(status),
        cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        peak_bytes: usage.ru_maxrss as u64 * bytes_per_unit,
    })
}
