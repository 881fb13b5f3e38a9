//! Runs every `tests/scripts/**/NAME.lua` that has a `NAME.expected`, from its own folder, and
//! compares its standard output. To add a test, add those two files.
//!
//! A script may ask for conditions in lines such as `-- flags: --max-memory=64M` and `-- ulimit: -s 2048`.
//! One that asks for a `ulimit` or reads `/proc` runs only on Linux, and not under an emulator.
//!
//! `PERILUNE_SCRIPTS=text` runs only the scripts whose path contains that text.

mod support;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// The folders whose scripts build too much to be collected and verified every few allocations.
const TOO_LARGE_FOR_STRESS: [&str; 2] = ["limits", "memory"];
/// The scripts whose output shows the system's separator, its text mode or the ways of its `printf`.
const FOR_LINUX_WITH_GLIBC: [&str; 4] = ["error-messages", "file-places", "format-conversions", "saved-data"];
const JIT_MODES: [&str; 4] = ["off", "on", "sync", "eager"];
/// A script that takes this long is taken to hang.
const PATIENCE: Duration = Duration::from_secs(600);

fn find_scripts(folder: &Path, found: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            find_scripts(&path, found);
        } else if path.extension().is_some_and(|extension| extension == "expected") {
            found.push(path.with_extension("lua"));
        }
    }
}

fn wait_patiently(command: &mut Command) -> Option<ExitStatus> {
    let mut child = command.spawn().unwrap();
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        match child.try_wait().unwrap() {
            Some(status) => return Some(status),
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    }
    child.kill().unwrap();
    child.wait().unwrap();
    None
}

fn source_of(script: &Path) -> String {
    String::from_utf8_lossy(&fs::read(script).unwrap()).into_owned()
}

fn can_run_here(script: &Path) -> bool {
    if FOR_LINUX_WITH_GLIBC.iter().any(|name| script.file_stem().unwrap() == *name) {
        return cfg!(all(target_os = "linux", target_env = "gnu"));
    }
    let is_about_process = ["-- ulimit: ", "\"/proc/"].iter().any(|sign| source_of(script).contains(sign));
    !is_about_process || (cfg!(target_os = "linux") && !support::is_emulated())
}

/// A command that runs the script under the conditions that it asks for.
fn command_for(script: &Path) -> Command {
    const PROGRAM: &str = env!("CARGO_BIN_EXE_perilune");
    let source = source_of(script);
    let asked = |prefix: &str| source.lines().find_map(|line| line.strip_prefix(prefix));
    let mut command = support::command(PROGRAM);
    if let Some(limit) = asked("-- ulimit: ") {
        command = Command::new("sh");
        command.args(["-c", &format!("ulimit {limit} && exec \"$@\""), "sh", PROGRAM]);
    }
    command.args(asked("-- flags: ").unwrap_or_default().split_whitespace());
    command.arg(script.file_name().unwrap()).current_dir(script.parent().unwrap());
    command
}

/// What is wrong with a run of the script, if anything.
fn check(script: &Path, environment: &[(&str, &str)]) -> Result<(), String> {
    let scratch = tempfile::tempdir().unwrap();
    let [output, errors] = ["output", "errors"].map(|name| scratch.path().join(name));
    let mut command = command_for(script);
    for name in ["LUA_INIT", "LUA_PATH", "LUA_CPATH"] {
        command.env_remove(name).env_remove(format!("{name}_5_4")).env_remove(format!("{name}_5_5"));
    }
    command.env_remove("PERILUNE_LUA").envs(environment.iter().copied()).stdin(Stdio::null());
    command.stdout(File::create(&output).unwrap()).stderr(File::create(&errors).unwrap());
    let status = wait_patiently(&mut command).ok_or("it hangs")?;
    let [expected, output, errors] =
        [script.with_extension("expected"), output, errors].map(|path| fs::read(path).unwrap());
    if !status.success() {
        return Err(format!("{status}\n{}", String::from_utf8_lossy(&errors)));
    }
    let output = support::with_plain_newlines(&output);
    if output == expected { Ok(()) } else { Err(first_difference(&expected, &output)) }
}

fn first_difference(expected: &[u8], actual: &[u8]) -> String {
    let lines = |text: &[u8]| {
        let lines = text.split(|&byte| byte == b'\n').map(|line| line.escape_ascii().to_string());
        lines.chain(["(the end)".into()]).collect::<Vec<_>>()
    };
    let mut pairs = lines(expected).into_iter().zip(lines(actual)).zip(1..);
    let ((expected, actual), number) = pairs.find(|((expected, actual), _)| expected != actual).unwrap();
    format!("line {number} of the output\n  expected: {expected}\n    actual: {actual}")
}

fn run_scripts(jit: &str, gc: &str, skipped_folders: &[&str]) {
    run_folder("tests/scripts", jit, gc, skipped_folders);
}

fn run_folder(folder: &str, jit: &str, gc: &str, skipped_folders: &[&str]) {
    run_folder_in(folder, &[("PERILUNE_JIT", jit), ("PERILUNE_GC", gc)], skipped_folders);
}

fn run_folder_in(folder: &str, environment: &[(&str, &str)], skipped_folders: &[&str]) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let mut scripts = Vec::new();
    find_scripts(&root, &mut scripts);
    let filter = std::env::var("PERILUNE_SCRIPTS").unwrap_or_default();
    scripts.retain(|script| script.to_string_lossy().contains(&filter));
    assert!(!scripts.is_empty(), "no script matches '{filter}'");
    scripts.retain(|script| !skipped_folders.iter().any(|folder| script.starts_with(root.join(folder))));
    scripts.retain(|script| can_run_here(script));
    scripts.sort();
    let failure = |script: &PathBuf| {
        let why = check(script, environment).err()?;
        Some(format!("--- {}: {why}", script.strip_prefix(&root).unwrap().display()))
    };
    let failures: Vec<String> = scripts.iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{} of {} failed\n{}", failures.len(), scripts.len(), failures.join("\n"));
}

#[test]
fn scripts_pass_interpreted() {
    run_scripts("off", "", &[]);
}

#[test]
fn scripts_pass_with_background_compilation() {
    run_scripts("on", "", &[]);
}

#[test]
fn scripts_pass_with_synchronous_compilation() {
    run_scripts("sync", "", &[]);
}

#[test]
fn scripts_pass_with_eager_compilation() {
    run_scripts("eager", "", &[]);
}

#[test]
fn scripts_pass_under_collector_stress() {
    run_scripts("eager", "stress,verify", &TOO_LARGE_FOR_STRESS);
}

#[test]
#[ignore = "needs the Debian packages in tests/c-modules/packages.txt"]
fn unmodified_c_modules_pass_in_every_mode() {
    for (jit, gc) in [("off", ""), ("on", ""), ("sync", ""), ("eager", ""), ("eager", "stress,verify")] {
        run_folder("tests/c-modules", jit, gc, &[]);
    }
}

#[test]
#[ignore = "needs the Debian packages in tests/real-programs/packages.txt"]
fn real_programs_pass_in_every_mode() {
    for jit in JIT_MODES {
        run_folder("tests/real-programs", jit, "", &[]);
    }
}

#[test]
#[ignore = "needs Debian's package `locales`"]
fn numbers_follow_the_locale_in_every_mode() {
    let locales = tempfile::tempdir().unwrap();
    for name in ["de_DE", "ps_AF"] {
        support::compile_locale(name, locales.path());
    }
    for jit in JIT_MODES {
        run_folder_in(
            "tests/locale",
            &[("PERILUNE_JIT", jit), ("LOCPATH", locales.path().to_str().unwrap())],
            &[],
        );
    }
}
