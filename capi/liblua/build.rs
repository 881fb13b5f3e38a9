//! Gives the shared library the name and the symbol version that programs ask of `liblua5.4`.

fn main() {
    let variable = |name| std::env::var(name).expect("cargo sets it");
    println!("cargo::rustc-env=LIBLUA_TARGET={}", variable("TARGET"));
    println!("cargo::rerun-if-changed=symbols.map");
    if variable("CARGO_CFG_TARGET_OS") == "linux" && variable("CARGO_CFG_TARGET_ARCH") == "x86_64" {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,liblua5.4.so.0");
        println!(
            "cargo::rustc-link-arg-cdylib=-Wl,--version-script={}/symbols.map",
            variable("CARGO_MANIFEST_DIR")
        );
    }
}
