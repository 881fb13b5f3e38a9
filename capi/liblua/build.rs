//! Gives the shared library the name and the symbol version that programs ask of `liblua5.4`, or of `liblua5.5`.

use std::process::Command;

fn main() {
    let variable = |name| std::env::var(name).expect("cargo sets it");
    println!("cargo::rustc-env=LIBLUA_TARGET={}", variable("TARGET"));
    println!("cargo::rustc-env=LIBLUA_HOST={}", variable("HOST"));
    let version = if variable("CARGO_PKG_NAME").ends_with("55") { "5.5" } else { "5.4" };
    println!("cargo::rustc-env=LIBLUA_VERSION={version}");
    println!("cargo::rerun-if-changed=symbols.map");
    let processor = variable("CARGO_CFG_TARGET_ARCH");
    if variable("CARGO_CFG_TARGET_OS") == "linux" && ["x86_64", "aarch64"].contains(&&*processor) {
        if processor == "aarch64" {
            use_lld(&variable("RUSTC"), &variable("HOST"));
        }
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,liblua{version}.so.0");
        println!(
            "cargo::rustc-link-arg-cdylib=-Wl,--version-script={}/symbols.map",
            variable("CARGO_MANIFEST_DIR")
        );
    }
}

/// GNU `ld` refuses a version script beside the one that rustc passes. The toolchain has LLD, which accepts
/// both, but uses it unasked only on x86-64.
fn use_lld(rustc: &str, host: &str) {
    let output = Command::new(rustc).args(["--print", "sysroot"]).output().expect("cargo has just run it");
    let root = String::from_utf8_lossy(&output.stdout);
    println!("cargo::rustc-link-arg-cdylib=-B{}/lib/rustlib/{host}/bin/gcc-ld", root.trim_end());
    println!("cargo::rustc-link-arg-cdylib=-fuse-ld=lld");
}
