//! Small crates that show what each check refuses, and what it lets by.

use crate::source::Crate;
use crate::{confinement, imports};

/// A crate of these files, the first of which is its root.
fn crate_of(files: &[(&str, &str)]) -> Crate {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let file = folder.path().join(name);
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, text).unwrap();
    }
    Crate::read(&folder.path().join(files[0].0))
}

fn circles_in(files: &[(&str, &str)]) -> Vec<String> {
    let circles = imports::circles(&crate_of(files));
    circles.iter().map(|circle| circle.lines().next().unwrap().into()).collect()
}

/// The circles when `a` imports `b`, which is `text`, and the root has `root` besides.
fn circles_with(root: &str, text: &str) -> Vec<String> {
    let a = "use crate::b::B; pub struct A; #[macro_export] macro_rules! shout { () => {} }";
    circles_in(&[("lib.rs", &format!("mod a; mod b; {root}")), ("a.rs", a), ("b.rs", text)])
}

#[test]
fn each_way_to_import_closes_a_circle() {
    for (root, text) in [
        ("", "use crate::a::A;"),
        ("", "use crate::{b::B, a::{self as other}};"),
        ("", "use super::a::*;"),
        ("", "mod inner { use super::super::a; }"),
        ("", "fn f() { use crate::a::A; }"),
        ("", "fn f(_: Vec<crate::a::A>) {}"),
        ("", "fn f() { assert!(matches!(x, [super::a::A])); }"),
        ("", "macro_rules! m { () => { $crate::a::A } }"),
        ("", "macro_rules! m { () => { use crate::{b, a::A}; } }"),
        ("", "fn f() { crate::shout!(); }"),
        ("", "#[cfg(not(test))] use crate::a;"),
        ("", "use crate as root; type T = root::a::A;"),
        ("pub use a::A;", "use crate::A;"),
        ("use self::a::A as Other;", "fn f() { crate::Other::new(); }"),
        ("pub use a::*;", "use crate::A;"),
        ("pub use a::A;", "use super::*; fn f(_: A) {}"),
    ] {
        assert_eq!(circles_with(root, text), ["circle a -> b -> a"], "{root} {text}");
    }
}

#[test]
fn what_is_no_import_closes_none() {
    for (root, text) in [
        ("pub struct Own(a::A);", "use crate::Own;"),
        ("pub use a::*; pub struct Own;", "use crate::Own;"),
        ("pub use other::A;", "use crate::A;"),
        ("", "#[cfg(test)] mod tests { use crate::a::A; }"),
        ("", "#[cfg(all(test, unix))] mod in_a_missing_file;"),
        ("", "/// [`crate::a::A`]\nconst TEXT: &str = \"crate::a::A\";"),
        ("", "mod a {} mod inner { use super::a; }"),
    ] {
        assert_eq!(circles_with(root, text), [""; 0], "{root} {text}");
    }
}

#[test]
fn a_long_circle_is_followed_through_folders_and_reexports() {
    let files = [
        ("lib.rs", "mod a; mod b; mod c; mod facade; pub use facade::A;"),
        ("facade.rs", "pub use crate::a::A;"),
        ("a.rs", "use crate::b; pub struct A;"),
        ("b/mod.rs", "mod deep;"),
        ("b/deep.rs", "use crate::c;"),
        ("c.rs", "#[path = \"elsewhere.rs\"] mod deep;"),
        ("elsewhere.rs", "use crate::A;"),
    ];
    assert_eq!(circles_in(&files), ["circle a -> b -> c -> a"]);
}

#[test]
fn the_target_may_be_named_only_in_a_seam() {
    for text in [
        "use libc::getpid;",
        "fn f() { println!(\"{}\", libc::EINTR); }",
        "use std::{io, os::unix::ffi::OsStrExt};",
        "fn f() { asm!(\"nop\") }",
        "macro_rules! m { () => { ::core::arch::naked_asm!(\"ret\") } }",
        "#[cfg(not(unix))] fn f() {}",
        "#[cfg(windows)] mod inner {}",
        "#[cfg_attr(target_os = \"linux\", inline)] fn f() {}",
        "const IS_ARM: bool = cfg!(target_arch = \"aarch64\");",
        "fn f() { assert!(cfg!(unix)); }",
    ] {
        let faults = |module: &str| {
            confinement::outside_seams(&crate_of(&[("lib.rs", &format!("{module} {{ {text} }}"))]))
        };
        assert!(!faults("mod other").is_empty(), "{text}");
        for module in ["mod arch", "mod system", "#[cfg(test)] mod tests"] {
            assert_eq!(faults(module), [""; 0]);
        }
    }
}

#[test]
fn a_third_of_the_files_may_have_unsafe() {
    let faults = |b| {
        let files = [("lib.rs", "mod a; mod b;"), ("a.rs", "unsafe fn f() {}"), ("b.rs", b)];
        confinement::too_much_unsafe(&crate_of(&files))
    };
    assert_eq!(faults("/// Nothing unsafe.\nfn f() {}"), [""; 0]);
    assert!(faults("macro_rules! m { () => { unsafe {} } }")[0].contains("in 2 of 3 files"));
}

#[test]
fn every_body_of_a_module_is_checked() {
    let whole = crate_of(&[
        ("lib.rs", "mod a; #[cfg_attr(x, path = \"first.rs\")] #[cfg_attr(y, path = \"second.rs\")] mod b;"),
        ("a.rs", "use crate::b; unsafe fn f() {}"),
        ("first.rs", "use crate::a; unsafe fn f() {}"),
        ("second.rs", ""),
    ]);
    assert_eq!(imports::circles(&whole).len(), 1);
    assert!(confinement::too_much_unsafe(&whole)[0].contains("in 2 of 4 files"));
}

#[test]
#[should_panic = "cannot be checked"]
fn a_macro_cannot_hide_a_module() {
    crate_of(&[("lib.rs", "declare! { mod a; }")]);
}
