//! What may appear only in some of a crate's files.

use crate::source::{Crate, Segments};

/// The top-level modules for what depends on the processor, and on the operating system.
const SEAMS: [&str; 2] = ["arch", "system"];

/// Describes each use of the processor or the system that is outside the seams.
pub fn outside_seams(whole: &Crate) -> Vec<String> {
    let mut faults = Vec::new();
    for (name, module) in &whole.modules {
        if name.first().is_some_and(|top| SEAMS.contains(&top.as_str())) {
            continue;
        }
        let paths = module.paths.iter().filter(|path| is_target_path(path)).map(|path| path.join("::"));
        let conditions = module.conditions.iter().filter(|word| is_target_condition(word));
        for what in paths.chain(conditions.map(|word| format!("cfg({word})"))) {
            faults.push(format!("{}: {what} is outside `arch` and `system`", module.place));
        }
    }
    faults
}

fn is_target_path(path: &Segments) -> bool {
    let path: Vec<_> = path.iter().map(String::as_str).collect();
    match path[..] {
        ["libc" | "windows_sys", ..] | ["std" | "core", "os" | "arch", ..] => true,
        [.., "asm" | "global_asm" | "naked_asm"] => true,
        [.., last] => last.ends_with("_feature_detected"),
        [] => false,
    }
}

fn is_target_condition(word: &str) -> bool {
    word.starts_with("target_") || matches!(word, "unix" | "windows")
}

/// Complains if more than a third of the crate's files have `unsafe`.
pub fn too_much_unsafe(whole: &Crate) -> Vec<String> {
    let files = &whole.files;
    let with_unsafe: Vec<_> = files.keys().filter(|file| files[*file]).collect();
    if with_unsafe.len() * 3 <= files.len() {
        return Vec::new();
    }
    vec![format!("`unsafe` is in {} of {} files: {with_unsafe:#?}", with_unsafe.len(), files.len())]
}
