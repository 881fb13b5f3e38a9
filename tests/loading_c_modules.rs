//! The command loads a C module built against our headers, and a Rust program that has not asked
//! for the C API has none of its symbols.
#![cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), target_os = "linux", target_env = "gnu"))]

mod support;

use std::process::Command;
use support::printed_by;

const SCRIPT: &str = r#"
    package.cpath = "./?.so"
    local greet, file = require "greet"
    print(greet.hello "you", file, pcall(greet.hello))
    print((require "greet.inner"))
    print(select(2, pcall(require, "greet.absent")):match "no module [^\n]*")
    print(package.loadlib("./greet.so", "luaopen_greet_inner")("by", "hand"), package.loadlib("./greet.so", "*"))
    print(select(3, package.loadlib("./greet.so", "absent")), (select(3, package.loadlib("./absent.so", "*"))))
"#;

const EXPECTED: &str = "\
hello, you\t./greet.so\tfalse\tbad argument #1 to 'greet.hello' (string expected, got no value)
greet.inner from ./greet.so
no module 'greet.absent' in file './greet.so'
by from hand\ttrue
init\topen
finalized
";

/// Builds the module with these options, and runs a script beside it.
fn run_with_module(options: &[&str], version: &str, script: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let mut compile = support::c_compiler();
    compile.args(options).args(["-shared", "-fPIC", "-Icapi/include", "tests/own-module/greet.c", "-o"]);
    printed_by(compile.arg(folder.path().join("greet.so")).current_dir(env!("CARGO_MANIFEST_DIR")));
    let mut run = support::command(env!("CARGO_BIN_EXE_perilune"));
    printed_by(run.args(["--lua", version, "-E", "-e", script]).current_dir(folder.path()))
}

#[test]
fn require_and_loadlib_load_a_c_module() {
    assert_eq!(run_with_module(&[], "5.4", SCRIPT), EXPECTED);
    assert_eq!(run_with_module(&["-DPERILUNE_LUA_5_5"], "5.5", SCRIPT), EXPECTED);
}

#[test]
fn a_module_for_the_other_version_is_refused() {
    let printed = run_with_module(&[], "5.5", "package.cpath = './?.so' print(pcall(require, 'greet'))");
    assert_eq!(printed, "false\tversion mismatch: app. needs 504.0, Lua core provides 505.0\n");
}

#[test]
fn only_programs_that_ask_get_the_symbols() {
    let count_symbols = |options: &[&str], program| {
        let listing = printed_by(
            Command::new("nm").args(options).arg("--format=just-symbols").arg::<&std::path::Path>(program),
        );
        listing.lines().filter(|name| name.starts_with("lua")).count()
    };
    assert_eq!(perilune::Lua::new().unwrap().load("1 + 1").eval::<i64>().unwrap(), 2);
    let embedder = std::env::current_exe().unwrap();
    assert_eq!(count_symbols(&[], &embedder), 0);
    assert_eq!(count_symbols(&["--dynamic"], env!("CARGO_BIN_EXE_perilune").as_ref()), 170);
}
