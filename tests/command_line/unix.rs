//! What the command does only on Unix.

use super::*;
use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;

#[test]
fn bytes_that_are_not_utf8_pass_through() {
    let folder = tempfile::tempdir().unwrap();
    let name = OsStr::from_bytes(b"caf\xe9.lua");
    fs::write(folder.path().join(name), "print(arg[0]:byte(4), (...):byte(), x:byte())").unwrap();
    let mut command = perilune(&[]);
    command
        .current_dir(&folder)
        .args([name, OsStr::from_bytes(b"\xff")])
        .env("LUA_INIT", OsStr::from_bytes(b"x='\xfe'"));
    assert_eq!(output(&mut command, ""), "233\t255\t254\n");
}

#[test]
fn output_goes_through_a_link_to_a_file_that_does_not_exist_yet() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("bin/link");
    fs::create_dir(folder.path().join("bin")).unwrap();
    std::os::unix::fs::symlink("../chunk", &link).unwrap();
    output(perilune(&["--compile", "-", "-o", "bin/link"]).current_dir(&folder), "print(1)");
    assert!(link.is_symlink());
    assert_eq!(output(perilune(&["chunk"]).current_dir(&folder), ""), "1\n");
}

fn press_control_c(child: &Child) {
    // SAFETY: the child has not been waited for, so the id is still its own.
    assert_eq!(unsafe { libc::kill(child.id() as libc::pid_t, libc::SIGINT) }, 0);
}

#[test]
fn control_c_interrupts_a_hot_loop_in_a_coroutine_and_then_kills() {
    for jit in ["--jit=off", "--jit=eager"] {
        let (mut child, mut lines) = started(jit, INTERRUPTED);
        let mut line = String::new();
        press_control_c(&child);
        lines.read_line(&mut line).unwrap();
        press_control_c(&child);
        assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGINT));
        assert!(line.starts_with("false") && line.ends_with("interrupted!\n"), "{line}");
    }
}

#[test]
fn a_closed_pipe_ends_the_process_quietly() {
    let (mut child, mut lines) = started("--jit=on", "while true do print('y') end");
    lines.read_exact(&mut [0; 2]).unwrap();
    drop(lines);
    assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGPIPE));
}

#[test]
fn running_out_of_address_space_is_an_error_each_time() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/exhaust-memory.lua");
    for mode in ["on", "off"] {
        let mut shell = Command::new("sh");
        shell.args(["-c", r#"ulimit -v 200000 && exec "$0" --jit="$1" "$2""#, PROGRAM, mode, script]);
        assert_eq!(output(&mut shell, ""), "not enough memory\n".repeat(8) + "500000\n");
    }
}

/// Has Linux refuse to make pages executable, as a service manager or a security module may. Only the loader's
/// `mmap` still can.
#[cfg(all(feature = "jit", target_os = "linux"))]
fn refuse_executable_memory() -> std::io::Result<()> {
    use libc::*;
    use std::mem::offset_of;
    let step = |code: u32, k: u32, skipped_if_not: u8| sock_filter {
        code: code as u16,
        jt: 0,
        jf: skipped_if_not,
        k,
    };
    let load = |offset: usize| step(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0);
    let mut filter = [
        load(offset_of!(seccomp_data, nr)),
        step(BPF_JMP | BPF_JEQ, SYS_mprotect as u32, 3),
        load(offset_of!(seccomp_data, args) + 2 * size_of::<u64>()),
        step(BPF_JMP | BPF_JSET, PROT_EXEC as u32, 1),
        step(BPF_RET, SECCOMP_RET_ERRNO | EACCES as u32, 0),
        step(BPF_RET, SECCOMP_RET_ALLOW, 0),
    ];
    let program = sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    // SAFETY: the calls read only their arguments.
    let is_set = unsafe {
        prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
            && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &raw const program) == 0
    };
    if is_set { Ok(()) } else { Err(std::io::Error::last_os_error()) }
}

#[cfg(all(feature = "jit", target_os = "linux"))]
#[test]
fn without_executable_memory_scripts_are_interpreted_and_the_report_says_why() {
    use std::os::unix::process::CommandExt;
    let script =
        "local function f(i) return i & 1 end local n = 0 for i = 1, 3e6 do n = n + f(i) end print(n)";
    let report = "Scripts were interpreted, because the system refused executable memory: \
        Permission denied (os error 13)\n";
    for jit in ["--jit=on", "--jit=sync", "--jit=eager"] {
        let mut command = perilune(&[jit, "--jit-report", "-e", script]);
        // SAFETY: it neither locks nor allocates.
        unsafe { command.pre_exec(refuse_executable_memory) };
        assert_eq!(outcome(&mut command, ""), (0, "1500000\n".into(), report.into()));
    }
}
