//! Holds the workspace's source to its rules of structure.

mod cases;
mod confinement;
mod imports;
mod source;

use source::Crate;
use std::process::Command;

/// Reads the libraries and programs of the chosen packages.
fn crates(is_chosen: impl Fn(&str) -> bool) -> Vec<Crate> {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--no-deps", "--offline", "--format-version=1"])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap().iter();
    let crates: Vec<_> = packages
        .filter(|package| is_chosen(package["name"].as_str().unwrap()))
        .flat_map(|package| package["targets"].as_array().unwrap())
        .filter(|target| {
            !matches!(target["kind"][0].as_str().unwrap(), "test" | "bench" | "example" | "custom-build")
        })
        .map(|target| Crate::read(target["src_path"].as_str().unwrap().as_ref()))
        .collect();
    assert!(!crates.is_empty(), "no package was chosen");
    crates
}

fn check(rule: fn(&Crate) -> Vec<String>, is_chosen: impl Fn(&str) -> bool) {
    let faults: Vec<_> = crates(is_chosen).iter().flat_map(rule).collect();
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

#[test]
fn no_crate_has_an_import_circle() {
    check(imports::circles, |_| true);
}

#[test]
fn every_crate_depends_on_the_target_only_in_its_seams() {
    check(confinement::outside_seams, |_| true);
}

#[test]
fn vm_has_unsafe_in_at_most_a_third_of_its_files() {
    check(confinement::too_much_unsafe, |package| package == "perilune-vm");
}
