//! Builds perilune and PUC Lua, where the user has named no binary.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use super::{Version, this_executable};
use crate::{Result, system};

/// Has cargo build perilune in release mode.
pub fn perilune() -> Result<PathBuf> {
    eprintln!("Building perilune.");
    let built = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "--package=perilune", "--bin=perilune"])
        .arg("--message-format=json-render-diagnostics")
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .stderr(Stdio::inherit())
        .output()
        .map_err(|error| format!("cannot run cargo: {error}"))?;
    String::from_utf8_lossy(&built.stdout)
        .lines()
        .filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok())
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .filter(|_| built.status.success())
        .ok_or("cannot build perilune; --perilune names a binary".into())
}

/// Builds PUC Lua beside this executable, unless it is there already.
pub fn puc(version: Version) -> Result<PathBuf> {
    let this = this_executable()?;
    let binary = this.with_file_name(format!("bench-suite-puc-lua{}", version.name()));
    let modified = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
    if modified(&binary) <= modified(&this) {
        eprintln!("Lua {} is not on PATH: building it.", version.name());
        compile_puc(&binary, version)
            .map_err(|error| format!("cannot build PUC Lua ({error}); --puc names a binary"))?;
    }
    Ok(binary)
}

fn compile_puc(binary: &Path, version: Version) -> std::result::Result<(), Box<dyn std::error::Error>> {
    const TARGET: &str = env!("BENCH_SUITE_TARGET");
    let scratch = tempfile::tempdir_in(binary.parent().ok_or("no folder to build in")?)?;
    let library = lua_src::Build::new()
        .target(TARGET)
        .out_dir(scratch.path())
        .opt_level("2")
        .debug(false)
        .try_build(if version == Version::Lua54 { lua_src::Lua54 } else { lua_src::Lua55 })?;
    let main = scratch.path().join("main.c");
    // A binary that is only partly written must not be taken for a finished one.
    let linked = scratch.path().join("lua");
    fs::write(&main, include_str!("puc_main.c"))?;
    let mut compiler = cc::Build::new();
    compiler.target(TARGET).host(TARGET).opt_level(2).debug(false).cargo_metadata(false);
    compiler.include(library.include_dir());
    let mut link = compiler.try_get_compiler()?.to_command();
    link.arg(main).arg("-o").arg(&linked).arg("-L").arg(library.lib_dir());
    link.args(library.libs().iter().map(|name| format!("-l{name}")));
    link.args(system::LUA_LINK_ARGUMENTS);
    if !link.status()?.success() {
        return Err("linking failed".into());
    }
    Ok(fs::rename(linked, binary)?)
}
