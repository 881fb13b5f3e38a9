//! Links the `perilune` command: shows the C API's symbols to the C modules that it loads, and sets cold code apart.

use std::env::{var, var_os};
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

const SCRIPT: &str = "cold-code.ld";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed={SCRIPT}");
    if !var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        return;
    }
    println!("cargo::rustc-link-arg-bins=-Wl,--export-dynamic-symbol=lua*");
    if var_os("CARGO_FEATURE_CLI").is_some()
        && let Ok(folder) = var("CARGO_MANIFEST_DIR")
    {
        let argument = format!("-T{folder}/{SCRIPT}");
        if links_with(&argument) == Some(true) {
            println!("cargo::rustc-link-arg-bins={argument}");
        }
    }
}

/// Whether an empty program links with this argument. Not every linker reads scripts.
fn links_with(argument: &str) -> Option<bool> {
    let folder = PathBuf::from(var_os("OUT_DIR")?);
    let source = folder.join("probe.rs");
    std::fs::write(&source, "fn main() {}").ok()?;
    let mut rustc = Command::new(var_os("RUSTC")?);
    rustc.arg(source).arg("--out-dir").arg(folder).arg("--target").arg(var_os("TARGET")?);
    rustc.args(var("CARGO_ENCODED_RUSTFLAGS").ok()?.split_terminator('\x1f'));
    if let Some(linker) = var_os("RUSTC_LINKER") {
        rustc.arg(OsString::from_iter(["-Clinker=".into(), linker]));
    }
    Some(rustc.arg(format!("-Clink-arg={argument}")).output().ok()?.status.success())
}
