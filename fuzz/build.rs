//! Builds the code behind the targets, with only perilune's own crates instrumented.
//!
//! cargo-fuzz gives every crate coverage counters, comparison tracing and debug assertions. In
//! Cranelift they take most of each run, and reward inputs for exploring code that is not ours.
//! Stable Cargo cannot set flags for one package, and a `rustc-wrapper` in its configuration would
//! apply to every build of the workspace. So the harness is no dependency of this package. This
//! script builds it with a second Cargo, and is itself that Cargo's wrapper around `rustc`.
//!
//! Cargo cannot see what a wrapper does: after changing [`keeps`], run `cargo clean` here.

use serde_json::{Deserializer, Value};
use std::collections::BTreeSet;
use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Command, ExitCode, ExitStatus, Stdio};

/// Set where this program runs as the wrapper.
const WRAPPING: &str = "PERILUNE_FUZZ_WRAPPING";
/// The packages that `src/lib.rs` names with `extern crate`.
const PACKAGES: [&str; 2] = ["perilune-harness", "perilune-api-driver"];

fn main() -> ExitCode {
    let status = if env::var_os(WRAPPING).is_some() { wrap_rustc() } else { build_packages() };
    if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("Cargo sets {name}"))
}

/// The second build. It inherits cargo-fuzz's flags and the first build's job server.
fn build_packages() -> ExitStatus {
    let profile = if variable("PROFILE") == "debug" { "dev" } else { "quick" };
    let output = Command::new(variable("CARGO"))
        .args(["build", "--lib", "--manifest-path", "../Cargo.toml", "--profile", profile])
        .args(["--target", &variable("TARGET"), "--target-dir", &variable("OUT_DIR")])
        .args(PACKAGES.map(|package| format!("--package={package}")))
        .arg("--message-format=json-render-diagnostics")
        .env("CARGO_PROFILE_QUICK_DEBUG", "line-tables-only")
        .env("CARGO_INCREMENTAL", "0")
        .env("RUSTC_WRAPPER", env::current_exe().expect("this program has a path"))
        .env(WRAPPING, "1")
        .stderr(Stdio::inherit())
        .output()
        .expect("Cargo can be run");
    for path in search_paths(&output.stdout) {
        println!("cargo::rustc-link-search={path}");
    }
    // Only the second Cargo knows what is out of date. A missing file makes this script run each time.
    println!("cargo::rerun-if-changed=no-such-file");
    output.status
}

/// Where the crates and the C libraries are that Cargo's messages report.
fn search_paths(messages: &[u8]) -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    for message in Deserializer::from_slice(messages).into_iter::<Value>() {
        let message = message.expect("Cargo writes JSON");
        let texts = |key| message[key].as_array().into_iter().flatten().filter_map(Value::as_str);
        paths.extend(texts("linked_paths").map(String::from));
        for folder in texts("filenames").filter_map(|file| Path::new(file).parent()) {
            // Cargo keeps every crate in `deps`, and copies those that were asked for out of it.
            if folder.ends_with("deps") {
                paths.insert(format!("dependency={}", folder.display()));
            } else if message["target"]["kind"][0] == "lib" {
                paths.insert(format!("crate={}", folder.display()));
            }
        }
    }
    paths
}

/// Runs the command in this program's arguments, without the flags that only cost time.
fn wrap_rustc() -> ExitStatus {
    let package = env::var("CARGO_PKG_NAME").unwrap_or_default();
    let is_kept = |word: &OsString| word.to_str().is_none_or(|flag| keeps(&package, flag));
    let mut words = env::args_os().skip(1);
    let rustc = words.next().expect("a wrapper is given the compiler");
    let mut words: Vec<_> = words.filter(is_kept).collect();
    // AddressSanitizer must be told of each switch of stacks. A feature of ours for that would be turned
    // on by `--all-features`, and would then not link.
    if package == "corosensei" && words.iter().any(|word| word == "-Zsanitizer=address") {
        words.push(r#"--cfg=feature="sanitizer""#.into());
    }
    Command::new(rustc).args(words).status().expect("the compiler can be run")
}

/// Whether a package is compiled with one of the flags that it was given.
fn keeps(package: &str, flag: &str) -> bool {
    let is_tested =
        package.starts_with("perilune") && !matches!(package, "perilune-generator" | "perilune-harness");
    if flag == "-Cllvm-args=-sanitizer-coverage-trace-compares" {
        // Elsewhere the operands of a comparison are not bytes of the input, so they guide nothing.
        return package == "perilune-bytecode";
    }
    let is_coverage =
        flag.starts_with("-Cpasses=sancov") || flag.starts_with("-Cllvm-args=-sanitizer-coverage");
    is_tested || !(is_coverage || flag == "-Cdebug-assertions")
}
