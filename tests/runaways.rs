//! Runs each line of `runaways.txt`, a name and a hostile script, in the sandbox.
#![cfg(target_os = "linux")]

use std::io::Error;
use std::mem::MaybeUninit;
use std::process::{Command, Stdio};

const MEMORY_LIMIT: i64 = 64 << 20;
/// The promise in docs/embedding.md.
const MOST_RESIDENT: i64 = MEMORY_LIMIT + MEMORY_LIMIT / 4 + (16 << 20);
/// A script that has had this many seconds of processor time is taken to ignore its time limit.
const PATIENCE: u32 = 6;

/// The script's peak of resident bytes, if it ends without a signal.
#[expect(clippy::zombie_processes, reason = "only `wait4` gives the peak of one child")]
fn peak_of(script: &str, jit: &str) -> Result<i64, String> {
    let child = Command::new("sh")
        .args(["-c", &format!("ulimit -t {PATIENCE} && ulimit -v 4000000 && exec \"$@\""), "sh"])
        .args([env!("CARGO_BIN_EXE_perilune"), "--sandbox", "--timeout=0.5s"])
        .args([&format!("--max-memory={MEMORY_LIMIT}"), "-e", script])
        .env("PERILUNE_JIT", jit)
        .env_remove("PERILUNE_GC")
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut status = 0;
    let mut usage = MaybeUninit::uninit();
    // SAFETY: the child is ours, and a call that succeeds fills in the usage.
    let usage = unsafe {
        let waited = libc::wait4(child.id() as i32, &raw mut status, 0, usage.as_mut_ptr());
        assert!(waited > 0, "{}", Error::last_os_error());
        usage.assume_init()
    };
    if libc::WIFEXITED(status) && libc::WEXITSTATUS(status) <= 1 {
        Ok(usage.ru_maxrss << 10)
    } else {
        Err(format!("wait status {status}"))
    }
}

fn run_all(jit: &str) {
    let failure = |line: &str| {
        let (name, script) = line.split_once('|').unwrap();
        perilune::Lua::new().unwrap().load(script).into_function().expect(name);
        match peak_of(script, jit) {
            Ok(peak) if peak <= MOST_RESIDENT => None,
            Ok(peak) => Some(format!("{name}: {} MB resident", peak >> 20)),
            Err(why) => Some(format!("{name}: {why}")),
        }
    };
    let failures: Vec<String> = include_str!("runaways.txt").lines().filter_map(failure).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn runaways_are_held_with_background_compilation() {
    run_all("on");
}

#[test]
fn runaways_are_held_with_eager_compilation() {
    run_all("eager");
}
