//! The rooms call one another in their order. A method of `Vm` needs no import, so one that a later room
//! defines would be a circle that no check of imports can see.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// As in the crate's overview.
const ROOMS: [&str; 10] =
    ["arch", "system", "base", "object", "feedback", "collect", "debug", "exec", "native", "state"];

/// The calls upwards that the overview gives reasons for: the calling room, and the method.
const UPWARD_CALLS: [(&str, &str); 5] = [
    ("object", "invalidate"),
    ("object", "note_allocation"),
    ("object", "report_hash_store"),
    ("object", "report_overhead"),
    ("object", "report_store"),
];

/// The lines of code in a module and those inside it, without comments and tests.
fn code_of(module: &Path) -> Vec<String> {
    if module.is_dir() {
        return fs::read_dir(module).unwrap().flat_map(|entry| code_of(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(module.with_extension("rs")).unwrap();
    let lines = text.lines().take_while(|line| *line != "#[cfg(test)]");
    lines.filter(|line| !line.trim_start().starts_with("//")).map(String::from).collect()
}

fn leading_name(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// Each line, and whether it is inside an `impl Vm`.
fn with_context(code: &[String]) -> impl Iterator<Item = (&str, bool)> {
    code.iter().scan(false, |is_in_vm, line| {
        *is_in_vm = line == "impl Vm {" || (*is_in_vm && line != "}");
        Some((line.as_str(), *is_in_vm))
    })
}

fn methods_defined(code: &[String]) -> impl Iterator<Item = &str> {
    let lines = with_context(code).filter(|&(_, is_in_vm)| is_in_vm);
    lines.filter_map(|(line, _)| Some(leading_name(line.split_once("fn ")?.1)))
}

fn methods_called(code: &[String]) -> Vec<&str> {
    let mut called = Vec::new();
    for (line, is_in_vm) in with_context(code) {
        for receiver in ["vm.", "Vm::", if is_in_vm { "self." } else { "vm." }] {
            for rest in line.split(receiver).skip(1) {
                let name = leading_name(rest);
                if receiver == "Vm::" || rest[name.len()..].starts_with(['(', ':']) {
                    called.push(name);
                }
            }
        }
    }
    called
}

#[test]
fn only_the_listed_methods_are_called_from_an_earlier_room() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let code = ROOMS.map(|room| code_of(&source.join(room)));
    let mut room_of = BTreeMap::new();
    for (room, code) in code.iter().enumerate() {
        room_of.extend(methods_defined(code).map(|method| (method, room)));
    }
    let mut upward = BTreeSet::new();
    for (room, code) in code.iter().enumerate() {
        for method in methods_called(code) {
            if room_of.get(method).is_some_and(|&defining| defining > room) {
                upward.insert((ROOMS[room], method));
            }
        }
    }
    assert_eq!(upward, BTreeSet::from(UPWARD_CALLS));
}

#[test]
fn every_top_level_module_is_a_room() {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap();
    let modules: BTreeSet<_> = entries
        .map(|entry| entry.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned())
        .collect();
    assert_eq!(modules, ROOMS.into_iter().chain(["lib"]).map(String::from).collect());
}
