//! Records the target, which the C compiler needs if PUC Lua has to be built at run time.

fn main() {
    let target = std::env::var("TARGET").expect("cargo sets TARGET");
    println!("cargo::rustc-env=BENCH_SUITE_TARGET={target}");
    println!("cargo::rerun-if-changed=build.rs");
}
