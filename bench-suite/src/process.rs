//! Runs one process under a time limit and reads what it used.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::mem::MaybeUninit;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::results::Sample;

/// How much of each stream is kept.
const OUTPUT_LIMIT: u64 = 256 << 20;

pub struct Run {
    /// `None` if the time ran out.
    pub status: Option<ExitStatus>,
    pub sample: Sample,
    pub output: Vec<u8>,
    pub errors: Vec<u8>,
}

pub fn run(command: &mut Command, limit: Duration) -> io::Result<Run> {
    let (output, errors) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(errors.try_clone()?);
    // A hook makes the child a true fork. One that shared our memory until `exec` would
    // report our peak as the floor of its own.
    // SAFETY: the hook does nothing.
    unsafe { command.pre_exec(|| Ok(())) };

    let start = Instant::now();
    let mut child = command.spawn()?;
    let id = child.id();
    let (sender, receiver) = mpsc::channel();
    let waiter = thread::spawn(move || sender.send(await_exit(id).map(|()| start.elapsed())));
    let elapsed = receiver.recv_timeout(limit).ok();
    if elapsed.is_none() {
        child.kill()?;
    }
    drop(waiter.join());
    let (status, usage) = reap(id)?;

    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    let bytes_per_unit = if cfg!(target_vendor = "apple") { 1 } else { 1024 };
    Ok(Run {
        status: elapsed.is_some().then_some(status),
        sample: Sample {
            seconds: elapsed.unwrap_or(Ok(limit))?.as_secs_f64(),
            cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
            peak_bytes: usage.ru_maxrss as u64 * bytes_per_unit,
        },
        output: contents(output)?,
        errors: contents(errors)?,
    })
}

fn contents(mut file: File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.take(OUTPUT_LIMIT).read_to_end(&mut bytes)?;
    Ok(bytes)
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
fn await_exit(id: u32) -> io::Result<()> {
    let mut info = MaybeUninit::zeroed();
    let options = libc::WEXITED | libc::WNOWAIT;
    // SAFETY: `info` has room for a `siginfo_t`.
    retry(|| unsafe { libc::waitid(libc::P_PID, id as libc::id_t, info.as_mut_ptr(), options) })
}

fn reap(id: u32) -> io::Result<(ExitStatus, libc::rusage)> {
    let (mut status, mut usage) = (0, MaybeUninit::zeroed());
    // SAFETY: both pointers are to locals of the right types.
    retry(|| unsafe { libc::wait4(id as libc::pid_t, &mut status, 0, usage.as_mut_ptr()) })?;
    // SAFETY: `rusage` holds only integers, and was zeroed.
    Ok((ExitStatus::from_raw(status), unsafe { usage.assume_init() }))
}
