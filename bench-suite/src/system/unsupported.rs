//! A system on which processes cannot be measured.

use std::io;
use std::process::Command;

use super::Ended;

fn unsupported<T>() -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "measuring a process is supported only on Unix"))
}

pub fn prepare_to_measure(_: &mut Command) -> io::Result<()> {
    unsupported()
}

pub fn await_exit(_: u32) -> io::Result<()> {
    unsupported()
}

pub fn reap(_: u32) -> io::Result<Ended> {
    unsupported()
}
