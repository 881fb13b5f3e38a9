//! The reports of a script that is ended by a signal.

use super::support;
use std::ffi::c_int;
use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};

const SERVER: &str = "local sessions = {} for i = 1, 1000 do sessions[i] = ('x'):rep(1000) .. i end
    local function ready() print('ready') io.stdout:flush() end\n";

fn send(child: &Child, signal: c_int) {
    // SAFETY: the process is a child that has not been waited for.
    unsafe { libc::kill(child.id() as libc::pid_t, signal) };
}

/// Sends each signal when the script has next said that it is ready. All the reports must then be there.
#[track_caller]
fn check(mode: &str, body: &str, signals: &[c_int], path: &str) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("s.lua"), [SERVER, body].concat()).unwrap();
    let mut command = support::command(env!("CARGO_BIN_EXE_perilune"));
    command.args([mode, "--profile=time.svg", "--profile-heap=heap.folded", "--jit-report", "s.lua"]);
    command
        .env_clear()
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut server = command.spawn().unwrap();
    let _open_input = server.stdin.take();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
    for &signal in signals {
        assert_eq!(lines.next().unwrap().unwrap(), "ready");
        send(&server, signal);
        // `timeout` sends it twice.
        if signal == libc::SIGTERM {
            std::thread::yield_now();
            send(&server, signal);
        }
    }
    let output = server.wait_with_output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.signal(), signals.last().copied(), "{body}\n{errors}");
    assert!(errors.starts_with("profile: ") && errors.contains("\nheap profile: "), "{body}\n{errors}");
    assert!(
        ["Compiled ", "Nothing ran", "the JIT is off"].iter().any(|start| errors.contains(start)),
        "{errors}"
    );
    assert!(fs::read_to_string(folder.path().join("time.svg")).unwrap().contains("</svg>"));
    assert!(
        fs::read_to_string(folder.path().join("heap.folded")).unwrap().contains(path),
        "{body}\n{errors}"
    );
    assert!(lines.next().is_none(), "{body}");
}

#[test]
fn a_busy_script_is_profiled_and_cannot_catch_the_signal() {
    let spin = "local turns = 0 while true do turns = turns + 1 if turns == 1e6 then ready() end end";
    let in_coroutine = format!("print(pcall(coroutine.wrap(function() local own = {{}} {spin} end)))");
    for mode in ["--jit=off", "--jit=sync"] {
        check(mode, spin, &[libc::SIGTERM], "sessions;[*];s.lua:1 ");
        check(mode, &in_coroutine, &[libc::SIGTERM], ";<local own>;s.lua:3 ");
    }
}

#[test]
fn a_script_that_is_blocked_in_the_system_is_profiled() {
    // A child says when, so that the script is in its read by then.
    let body = "local child = io.popen('/bin/sleep 0.3; echo ready', 'w') print(io.read())";
    for mode in ["--jit=off", "--jit=eager"] {
        check(mode, body, &[libc::SIGTERM], "sessions;[*];s.lua:1 ");
    }
}

#[test]
fn a_script_that_survives_one_interrupt_is_profiled_at_the_second() {
    let body = "pcall(function() ready() while true do end end) ready() while true do end";
    check("--jit=on", body, &[libc::SIGINT, libc::SIGINT], "sessions;[*];s.lua:1 ");
}
