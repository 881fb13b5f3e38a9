//! Builds PUC Lua 5.5 as a shared library. It cannot be linked in, since Lua 5.4 has the same symbols.

use std::path::PathBuf;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // `cc` would give the library the C compiler's AddressSanitizer, which cannot be loaded beside Rust's.
    // SAFETY: this program has no other thread yet.
    unsafe { std::env::remove_var("CARGO_CFG_SANITIZE") };
    let folder = PathBuf::from(std::env::var_os("OUT_DIR").expect("Cargo sets it"));
    let archive = lua_src::Build::new().build(lua_src::Lua55);
    let library = folder.join("puc-5.5.so");
    let mut link = cc::Build::new().cargo_metadata(false).get_compiler().to_command();
    link.args(["-shared", "-Wl,-Bsymbolic", "-o"]).arg(&library).arg("-L").arg(archive.lib_dir());
    link.arg("-Wl,--whole-archive").args(archive.libs().iter().map(|name| format!("-l{name}")));
    link.args(["-Wl,--no-whole-archive", "-lm"]);
    assert!(link.status().is_ok_and(|status| status.success()), "{link:?} failed");
    println!("cargo::rustc-env=PUC_LUA_55={}", library.display());
}
