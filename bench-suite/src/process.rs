//! Runs one process under a time limit and reads what it used.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::system;

/// How much of each stream is kept.
const OUTPUT_LIMIT: u64 = 256 << 20;

/// What one run used.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// Wall time, start-up included.
    pub seconds: f64,
    /// User and system time of all threads.
    pub cpu_seconds: f64,
    /// The largest resident size.
    pub peak_bytes: u64,
}

pub struct Run {
    /// `None` if the time ran out.
    pub status: Option<ExitStatus>,
    pub sample: Sample,
    pub output: Vec<u8>,
    pub errors: Vec<u8>,
}

pub fn run(command: &mut Command, limit: Duration) -> io::Result<Run> {
    let output = tempfile::tempfile()?;
    let errors = tempfile::tempfile()?;
    command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(errors.try_clone()?);
    system::prepare_to_measure(command)?;

    let start = Instant::now();
    let mut child = command.spawn()?;
    let id = child.id();
    let (sender, receiver) = mpsc::channel();
    let waiter = thread::spawn(move || sender.send(system::await_exit(id).map(|()| start.elapsed())));
    let elapsed = receiver.recv_timeout(limit).ok();
    if elapsed.is_none() {
        child.kill()?;
    }
    drop(waiter.join());
    let ended = system::reap(id)?;

    Ok(Run {
        status: elapsed.is_some().then_some(ended.status),
        sample: Sample {
            seconds: elapsed.unwrap_or(Ok(limit))?.as_secs_f64(),
            cpu_seconds: ended.cpu_seconds,
            peak_bytes: ended.peak_bytes,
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
