//! Which of a crate's top-level modules import which, and the circles among them.
//!
//! What the root file defines belongs to no module. Calling a method is not an import.

use crate::source::{Crate, Module, Segments};
use std::collections::{BTreeMap, VecDeque};

/// Re-exports are followed this far, which also ends globs that lead to each other.
const MAX_REEXPORTS: usize = 8;

/// For each top-level module, those that it imports, each with one place where it does.
type Graph<'a> = BTreeMap<&'a str, BTreeMap<&'a str, String>>;

/// Describes the shortest circle through each module that is in one.
pub fn circles(whole: &Crate) -> Vec<String> {
    let graph = graph_of(whole);
    let mut circles: Vec<_> = graph.keys().filter_map(|start| shortest_circle(&graph, start)).collect();
    for circle in &mut circles {
        let first = (0..circle.len()).min_by_key(|&index| circle[index]).expect("a circle has modules");
        circle.rotate_left(first);
        circle.push(circle[0]);
    }
    circles.sort();
    circles.dedup();
    let describe = |circle: &Vec<&str>| {
        let places = circle.windows(2).map(|step| format!("\n    {}", graph[step[0]][step[1]]));
        format!("circle {}{}", circle.join(" -> "), places.collect::<String>())
    };
    circles.iter().map(describe).collect()
}

fn graph_of(whole: &Crate) -> Graph<'_> {
    let mut graph = Graph::new();
    for (name, module) in &whole.modules {
        let Some(importer) = name.first() else { continue };
        for path in &module.paths {
            let Some(imported) = from_root(name, module, path).and_then(|path| owner(whole, &path)) else {
                continue;
            };
            if imported != importer {
                let place = || format!("{}: {}", module.place, path.join("::"));
                graph.entry(importer).or_default().entry(imported).or_insert_with(place);
            }
        }
    }
    graph
}

/// Spells a path in the module `name` from the crate's root, unless it starts with a local name.
/// The `use` that brought such a name in has been counted, except for one of the root itself.
fn from_root(name: &[String], module: &Module, path: &[String]) -> Option<Segments> {
    let first = path.first()?;
    if is_anchor(first) {
        return Some(absolute(name, path));
    }
    let is_root = |path: &Segments| absolute(name, path).is_empty();
    match module.imports.get(first) {
        Some(imported) => is_root(imported).then(|| path[1..].to_vec()),
        None if module.definitions.contains(first) => None,
        None => module.globs.iter().any(is_root).then(|| path.to_vec()),
    }
}

fn is_anchor(segment: &str) -> bool {
    matches!(segment, "crate" | "self" | "super")
}

/// Spells a path that is relative to the module `name` from the crate's root.
fn absolute(name: &[String], path: &[String]) -> Segments {
    let mut whole = name.to_vec();
    for segment in path {
        match segment.as_str() {
            "crate" => whole.clear(),
            "super" => whole.truncate(whole.len().saturating_sub(1)),
            "self" => {}
            _ => whole.push(segment.clone()),
        }
    }
    whole
}

/// The top-level module that a path from the root names, or that defines what the root re-exports.
fn owner<'a>(whole: &'a Crate, path: &[String]) -> Option<&'a str> {
    let first = path.get(..1)?;
    let exporter = whole.modules.iter().find(|(_, module)| module.exported_macros.contains(&first[0]));
    let (module, _) = whole.modules.get_key_value(first).or(exporter).unzip();
    let module = module.or_else(|| definer(whole, path, MAX_REEXPORTS))?;
    module.first().map(String::as_str)
}

/// The module that defines what a path from the root names.
fn definer<'a>(whole: &'a Crate, path: &[String], reexports_left: usize) -> Option<&'a Segments> {
    let (name, module) =
        (0..=path.len()).rev().find_map(|length| whole.modules.get_key_value(&path[..length]))?;
    let Some((item, rest)) = path[name.len()..].split_first() else { return Some(name) };
    if module.definitions.contains(item) {
        return Some(name);
    }
    let reexports_left = reexports_left.checked_sub(1)?;
    let follow = |source: &[String], rest: &[String]| {
        definer(whole, &[&absolute(name, source), rest].concat(), reexports_left)
    };
    if let Some(source) = module.imports.get(item) {
        return follow(source, rest);
    }
    // What a macro defines cannot be seen, so a module that is asked for by name is taken to have it.
    let globbed = module.globs.iter().find_map(|source| {
        let found = follow(source, &path[name.len()..])?;
        let is_seen = whole.modules[found].definitions.contains(item) || found.last() == Some(item);
        is_seen.then_some(found)
    });
    globbed.or(Some(name))
}

/// The modules of a shortest way from `start` back to itself, found breadth first.
fn shortest_circle<'a>(graph: &Graph<'a>, start: &'a str) -> Option<Vec<&'a str>> {
    let mut seen = vec![start];
    let mut ways = VecDeque::from([vec![start]]);
    while let Some(way) = ways.pop_front() {
        for &next in graph.get(way[way.len() - 1]).into_iter().flat_map(BTreeMap::keys) {
            if next == start {
                return Some(way);
            }
            if !seen.contains(&next) {
                seen.push(next);
                ways.push_back([way.as_slice(), &[next]].concat());
            }
        }
    }
    None
}
