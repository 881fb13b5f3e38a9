//! C programs that use the whole API. Each must print its `.expected` file, both on PUC Lua's
//! headers and library and on ours, or if it uses what PUC Lua lacks, on ours alone.
//!
//! The packages of both libraries run these tests. Where Lua 5.5 prints something else, that is in `.5.5.expected`.
#![cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), target_os = "linux", target_env = "gnu"))]

#[path = "../../../tests/support/mod.rs"]
mod support;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The values of `PERILUNE_JIT` and `PERILUNE_GC` under which each program runs.
const MODES: [(&str, &str); 5] =
    [("on", ""), ("off", ""), ("sync", ""), ("eager", ""), ("eager", "stress,verify")];
/// The programs that use what PUC Lua lacks.
const ADDITIONS: &[&str] = &["code_cache.c", "jit_modes.c", "sharing.c"];
const VERSION: &str = env!("LIBLUA_VERSION");
const SONAME: &str = concat!("liblua", env!("LIBLUA_VERSION"), ".so.0");

fn in_package(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../liblua").join(path)
}

fn our_library() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name(if VERSION == "5.4" {
        "libperilune_lua.so"
    } else {
        "libperilune_lua55.so"
    })
}

/// Ours, as they are installed.
static HEADERS: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("include{VERSION}"));
    output(Command::new(in_package("../install-headers")).arg(VERSION).arg(&folder));
    folder
});

static PUC: LazyLock<lua_src::Artifacts> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("puc{VERSION}"));
    fs::create_dir_all(&folder).unwrap();
    lua_src::Build::new()
        .target(env!("LIBLUA_TARGET"))
        .host(env!("LIBLUA_HOST"))
        .out_dir(folder)
        .opt_level("0")
        .debug(false)
        .build(if VERSION == "5.4" { lua_src::Lua54 } else { lua_src::Lua55 })
});

/// Runs a command that must succeed without complaint.
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    assert!(
        output.status.success() && stderr.is_empty(),
        "{command:?}: {}\n{stdout}\n{stderr}",
        output.status
    );
    stdout
}

fn compiler(source: &Path, headers: &Path, program: &Path) -> Command {
    let mut command =
        if source.extension().unwrap() == "c" { support::c_compiler() } else { support::cpp_compiler() };
    command
        .args(["-D_GNU_SOURCE", "-Wall", "-Wextra", "-pthread", "-I"])
        .arg(headers)
        .arg(source)
        .arg("-o")
        .arg(program);
    command
}

/// Runs a program in an empty folder, and shows the first line that it gets wrong.
fn check_run(command: &mut Command, expected: &str) {
    let folder = tempfile::tempdir().unwrap();
    let printed = output(command.current_dir(folder.path()));
    for (number, (line, expected)) in printed.lines().zip(expected.lines()).enumerate() {
        assert_eq!(line, expected, "line {} of {command:?}", number + 1);
    }
    assert_eq!(printed, expected, "{command:?}");
}

fn check_program(file: &str, variables: &[(&str, &Path)]) {
    let command = |program: &Path| {
        let mut command = support::command(program);
        command.envs(variables.iter().copied());
        command
    };
    let source = in_package("tests/programs").join(file);
    let expected = fs::read_to_string(source.with_extension(format!("{VERSION}.expected")))
        .unwrap_or_else(|_| fs::read_to_string(source.with_extension("expected")).unwrap());
    let folder = tempfile::tempdir().unwrap();
    let [ours, puc] = ["ours", "puc"].map(|name| folder.path().join(name));
    std::os::unix::fs::symlink(our_library(), folder.path().join(SONAME)).unwrap();
    output(compiler(&source, &HEADERS, &ours).arg(our_library()));
    for (jit, gc) in MODES {
        let environment = [("PERILUNE_JIT", jit), ("PERILUNE_GC", gc)];
        check_run(command(&ours).env("LD_LIBRARY_PATH", folder.path()).envs(environment), &expected);
    }
    if ADDITIONS.contains(&file) {
        return;
    }
    // PUC's sources come without their header for C++.
    let wrapper = "extern \"C\" {\n#include <lauxlib.h>\n#include <lualib.h>\n}\n";
    fs::write(folder.path().join("lua.hpp"), wrapper).unwrap();
    let libraries = PUC.libs().iter().map(|name| format!("-l{name}"));
    output(
        compiler(&source, PUC.include_dir(), &puc)
            .arg("-I")
            .arg(folder.path())
            .arg("-L")
            .arg(PUC.lib_dir())
            .args(libraries)
            .args(["-lm", "-ldl"]),
    );
    check_run(&mut command(&puc), &expected);
}

macro_rules! programs {
    ($($test:ident: $file:literal,)*) => {
        const PROGRAMS: &[&str] = &[$($file),*];
        $(#[test] fn $test() { check_program($file, &[]) })*
    };
}

programs! {
    allocators_cap_memory_and_get_it_all_back: "allocator.c",
    userdata_and_buffers_make_a_bit_array: "bit_array.c",
    states_run_on_other_threads_and_after_a_fork: "channels.c",
    chunks_load_and_libraries_open: "configuration.c",
    continuations_outlive_yields: "coroutines.c",
    frames_can_be_inspected_and_hooked: "debug.c",
    finalizers_close_directories_and_streams: "directory.c",
    errors_cross_c_frames: "errors.c",
    a_panic_function_may_throw: "exceptions.cpp",
    constants_and_layouts_are_those_of_lua: "layout.c",
    tables_references_and_closures_keep_values: "tables.c",
    values_move_convert_and_combine: "values.c",
    recursion_fits_small_threads_and_fibers: "small_stacks.c",
    threads_of_one_state_interleave_on_several_stacks: "interleaving.c",
    an_abandoned_script_is_unwound_and_its_state_closes: "abandoning.cpp",
    hosts_steer_the_collector_and_keep_their_environment: "hosting.c",
    hosts_choose_a_jit_mode_and_whether_threads_start: "jit_modes.c",
    many_states_go_on_after_giving_memory_back: "resting.c",
    states_share_functions_and_frozen_tables: "sharing.c",
    what_differs_between_versions_follows_the_library: "versions.c",
    files_are_cached_by_name_once_a_host_asks: "code_cache.c",
}

#[test]
#[ignore = "needs Debian's package `locales`"]
fn numbers_follow_the_locale_that_the_host_sets() {
    let locales = tempfile::tempdir().unwrap();
    support::compile_locale("de_DE", locales.path());
    check_program("locale.c", &[("LOCPATH", locales.path())]);
}

fn symbols(options: &[&str], file: &Path) -> BTreeSet<String> {
    let listing = output(Command::new("nm").args(options).arg("--format=just-symbols").arg(file));
    listing.lines().map(str::to_owned).collect()
}

#[test]
fn the_library_exports_the_whole_api_and_the_programs_use_it_all() {
    let folder = tempfile::tempdir().unwrap();
    let object = folder.path().join("object");
    let mut used = BTreeSet::new();
    for file in PROGRAMS {
        output(compiler(&in_package("tests/programs").join(file), &HEADERS, &object).arg("-c"));
        let imported = symbols(&["--undefined-only"], &object);
        used.extend(
            imported
                .iter()
                .filter(|name| name.starts_with("lua"))
                .map(|name| format!("{name}@@LUA_{VERSION}")),
        );
    }
    let mut exported = symbols(&["--dynamic", "--defined-only"], &our_library());
    exported.retain(|name| !name.starts_with("LUA_"));
    assert_eq!(exported.symmetric_difference(&used).collect::<Vec<_>>(), [""; 0]);
    assert_eq!(exported.len(), if VERSION == "5.4" { 165 } else { 167 });
}

#[test]
fn the_library_can_be_unloaded_after_closing_its_states() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("unload");
    output(compiler(&in_package("tests/unload.c"), &HEADERS, &program).arg("-ldl"));
    check_run(
        support::command(program).arg(our_library()),
        &("500000500000\nclosed 0\n".repeat(3) + "threads 1\n"),
    );
}

#[test]
fn the_headers_suit_old_and_strict_compilers() {
    for (language, standard) in [("c", "-std=c99"), ("c++", "-std=c++11")] {
        let flags =
            ["-fsyntax-only", "-pedantic", "-Wall", "-Wextra", "-DLUA_COMPAT_5_3", "-x", language, standard];
        output(support::c_compiler().args(flags).arg(HEADERS.join("lua.hpp")));
    }
}
