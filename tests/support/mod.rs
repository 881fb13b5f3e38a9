//! Starting the target's programs, which may be for another processor than this machine's.
//!
//! Under an emulator, `PERILUNE_RUNNER` has the words that go before such a program, and `PERILUNE_CC` and
//! `PERILUNE_CXX` name the target's compilers.
#![allow(dead_code, reason = "each test uses a part")]

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::Command;

/// The words that start a program.
pub fn words_for(program: impl AsRef<OsStr>) -> Vec<OsString> {
    let runner = std::env::var("PERILUNE_RUNNER").unwrap_or_default();
    runner.split_whitespace().map(OsString::from).chain([program.as_ref().into()]).collect()
}

pub fn command(program: impl AsRef<OsStr>) -> Command {
    let words = words_for(program);
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    command
}

/// Whether a process's memory and limits are partly an emulator's.
pub fn is_emulated() -> bool {
    words_for("").len() > 1
}

pub fn c_compiler() -> Command {
    Command::new(std::env::var_os("PERILUNE_CC").unwrap_or("cc".into()))
}

pub fn cpp_compiler() -> Command {
    Command::new(std::env::var_os("PERILUNE_CXX").unwrap_or("c++".into()))
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn printed_by(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{command:?}: {printed}{}", String::from_utf8_lossy(&output.stderr));
    printed
}

/// Compiles a locale such as `de_DE`, in UTF-8, into a folder for `LOCPATH`.
pub fn compile_locale(name: &str, folder: &Path) {
    let compiled = folder.join(format!("{name}.UTF-8"));
    printed_by(Command::new("localedef").args(["-i", name, "-f", "UTF-8"]).arg(compiled));
}

/// What a program has printed, with its lines ended as on Unix.
pub fn with_plain_newlines(printed: &[u8]) -> Vec<u8> {
    let is_added = |index: usize| cfg!(windows) && printed[index..].starts_with(b"\r\n");
    (0..printed.len()).filter(|&index| !is_added(index)).map(|index| printed[index]).collect()
}
