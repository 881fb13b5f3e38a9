//! The command as a whole. The engines are stand-ins that run their scripts with the shell.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::Mutex;

use tempfile::TempDir;

/// A script cannot be executed while a process forked by another test holds it open for writing.
static FORKS: Mutex<()> = Mutex::new(());

const ENGINE: &str = r#"#!/bin/sh
ENGINE=${0##*/}
[ "$1" = -v ] && { echo "Stand-in 1.0 -- Copyright"; exit; }
[ "$1" = --jit=off ] && { ENGINE=interpreter; shift; }
. "./$1"
"#;

struct Outcome {
    status: i32,
    text: String,
    folder: TempDir,
}

impl Outcome {
    #[track_caller]
    fn shows(&self, status: i32, part: &str) {
        assert!(self.status == status && self.text.contains(part), "{}: {}", self.status, self.text);
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

fn run(files: &[(&str, &str)], arguments: &str) -> Outcome {
    let _alone = FORKS.lock();
    let folder = tempfile::tempdir().unwrap();
    let engines = [("perilune", ENGINE), ("puc", ENGINE), ("luajit", ENGINE)];
    for (name, text) in engines.iter().chain(files) {
        let path = folder.path().join(name);
        fs::write(&path, text).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }
    let output = Command::new(env!("CARGO_BIN_EXE_bench-suite"))
        .args(["--perilune=./perilune", "--puc=./puc", "--luajit=./luajit"])
        .args(arguments.split(' '))
        .current_dir(folder.path())
        .output()
        .unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    Outcome { status: output.status.code().unwrap(), text, folder }
}

#[test]
fn runs_are_interleaved_and_reports_written() {
    let files = [("a.lua", "echo $ENGINE >> order; echo 1"), ("a.expected", "1\n")];
    let outcome = run(&files, ". --runs=2 --json=out.json --svg=out.svg");
    outcome.shows(0, "perilune against LuaJIT, 1 of 1 programs");
    outcome.shows(0, "PUC Lua: Stand-in 1.0\n");
    assert_eq!(
        outcome.file("order").replace('\n', " "),
        "perilune interpreter puc luajit interpreter puc luajit perilune "
    );
    assert!(outcome.file("out.json").contains("\"peak_bytes\""));
    assert!(outcome.file("out.svg").ends_with("</svg>\n"));
}

#[test]
fn wrong_output_from_perilune_fails_the_comparison() {
    let files = [("a.lua", "[ $ENGINE = interpreter ] && echo 2 || echo 1"), ("a.expected", "1\n")];
    run(&files, "a.lua").shows(1, "a failed on perilune, no JIT: wrong output at line 1");
}

#[test]
fn a_failing_peer_is_reported_and_not_run_again() {
    let script = "[ $ENGINE != luajit ] || { echo x >> tries; echo 'bad syntax' >&2; exit 3; }";
    let outcome = run(&[("a.lua", script)], "a.lua");
    outcome.shows(0, "a failed on LuaJIT: exit status: 3: bad syntax");
    assert_eq!(outcome.file("tries"), "x\n");
}

#[test]
fn a_crash_is_reported() {
    run(&[("a.lua", "kill -9 $$")], "a.lua").shows(1, "a failed on perilune: signal: 9");
}

#[test]
fn an_endless_program_is_stopped() {
    let outcome = run(&[("a.lua", "exec sleep 600")], "a.lua --limit=0.05");
    outcome.shows(1, "a failed on perilune: still running after 0.05 s");
}

#[test]
fn without_an_expected_file_output_is_compared_with_puc() {
    let outcome = run(&[("a.lua", "[ $ENGINE = luajit ] && echo 1 || echo 1.0")], "a.lua");
    outcome.shows(0, "a prints something else on LuaJIT than on PUC Lua");
    assert_eq!(outcome.text.matches("something else").count(), 1);
}

#[test]
fn bad_arguments_are_explained_before_anything_runs() {
    for (arguments, message) in [
        ("a.lua --runs=0", "--runs needs a whole number above 0"),
        ("a.lua --limit=inf", "--limit needs a number of seconds"),
        ("a.lua --fast", "invalid option '--fast'"),
        ("a.lua --only=b", "no program is called b; there are a"),
        ("--in-rust=a.lua", "a.lua has no version in Rust"),
        ("b.lua", "b.lua: No such file"),
        ("a.lua --json=old.json --svg=nowhere/a.svg", "cannot write nowhere/a.svg"),
        ("a.lua --json=old.json --puc=./absent", "cannot run ./absent"),
    ] {
        let outcome = run(&[("a.lua", ": > ran"), ("old.json", "kept")], arguments);
        outcome.shows(2, message);
        assert!(!outcome.folder.path().join("ran").exists());
        assert_eq!(outcome.file("old.json"), "kept");
    }
}
