//! The graphs that Lua code gives, against the files in `tests/golden`. `docs/testing.md` has their form.
//!
//! `PERILUNE_UPDATE=1 cargo test -p perilune-jit golden` writes what the code gives into the files.

use super::{Recorded, compile, first_compilation};
use crate::ir::{End, Graph, Id, Op, Symbol, Symbols, Ty};
use std::path::Path;

/// Starts the line before each graph. The name of a pass follows, and perhaps [`WHOLE`].
const HEADING: &str = "-- after ";
const WHOLE: &str = ", with the entry checks";

/// The text of the marked unit's first compilation, after the last run of a pass.
fn graph_text(lua: &str, recorded: &[Recorded], heading: &str) -> String {
    let pass = heading.strip_suffix(WHOLE).unwrap_or(heading);
    let Some(found) = first_compilation(lua, recorded).into_iter().rfind(|recorded| recorded.pass == pass)
    else {
        panic!("there is no graph after '{pass}' in\n{lua}");
    };
    let mut graph = found.graph.clone();
    let mut symbols = found.symbols.clone();
    if pass == heading && graph.entered_loop.is_none() {
        leave_out_entry_checks(&mut graph);
    }
    name_other_addresses(&graph, &mut symbols);
    graph.symbolic(&symbols)
}

/// Every function starts with the same checks, which fail into one cold block. This leads the first
/// block straight to the block after them, and keeps only those of its nodes that are still used.
fn leave_out_entry_checks(graph: &mut Graph) {
    let mut body = 0;
    let mut checks = Vec::new();
    let leads_to_refusal = |mut block: usize| {
        while let End::Jump(next, _) = graph.blocks[block].end
            && next > block
        {
            block = next;
        }
        let last = graph.blocks[block].nodes.last().map(|&id| &graph[id]);
        last.is_some_and(|node| node.op == Op::TailCall && graph.value_of(node.args[0]).is_some())
    };
    loop {
        let next = match graph.blocks[body].end {
            End::Branch(_, [yes, no]) if leads_to_refusal(no) => yes,
            // A check that is not needed has been decided.
            End::Jump(next, _) if checks.len() < 3 => next,
            _ => break,
        };
        checks.push(std::mem::replace(&mut body, next));
    }
    let refusals: Vec<_> = (1..graph.blocks.len()).filter(|&block| leads_to_refusal(block)).collect();
    for block in refusals.into_iter().chain(checks.into_iter().skip(1)) {
        graph.blocks[block] = Default::default();
    }
    graph.blocks[0].end = End::Jump(body, Vec::new());
    for id in graph.blocks[0].nodes.clone().into_iter().rev() {
        if !is_used(graph, id) {
            graph.blocks[0].nodes.retain(|&other| other != id);
        }
    }
}

fn is_used(graph: &Graph, id: Id) -> bool {
    let by_node = graph.placed().map(|user| &graph[user]).any(|user| {
        let snapshot = user.snapshot.map(|index| &graph.snapshots[index as usize]);
        user.args.contains(&id) || snapshot.is_some_and(|snapshot| snapshot.values.contains(&id))
    });
    by_node || graph.blocks.iter().any(|block| block.end.operands().contains(&id))
}

/// No case has an integer near the program's own data or the heap, so these are the addresses of built-ins and of
/// tables' parts. Some systems and emulators put those much lower than Linux does.
fn name_other_addresses(graph: &Graph, symbols: &mut Symbols) {
    let landmarks = [HEADING.as_ptr() as u64, graph.nodes.as_ptr() as u64];
    let is_near = |word: u64| landmarks.iter().any(|&landmark| landmark.abs_diff(word) < 1 << 28);
    let is_address = |word: u64| (1 << 40..1 << 48).contains(&word) || (word > 1 << 32 && is_near(word));
    for node in graph.nodes.iter().filter(|node| node.ty == Ty::Word) {
        if let Op::Const(address) = node.op
            && is_address(address)
        {
            symbols.addresses.entry(address).or_insert(Symbol::Numbered("address"));
        }
    }
}

/// A file as it should be.
fn regenerated(file: &str) -> String {
    let mut cases = Vec::new();
    for case in format!("\n{file}").split("\n== ").skip(1) {
        let (title, rest) = case.split_once('\n').expect("a case has Lua code");
        let (lua, _) = rest.split_once(HEADING).expect("a case has a graph");
        let recorded = compile(lua);
        let mut text = format!("== {title}\n{lua}");
        for heading in rest.lines().filter_map(|line| line.strip_prefix(HEADING)) {
            text += &format!("{HEADING}{heading}\n{}", graph_text(lua, &recorded, heading));
        }
        cases.push(text);
    }
    assert!(!cases.is_empty(), "a file has cases");
    cases.join("\n")
}

/// For each case that differs, its first wrong line and all that it gives.
fn differences(expected: &str, actual: &str) -> String {
    let mut report = String::new();
    for (expected, actual) in expected.split("\n== ").zip(actual.split("\n== ")) {
        let is_same = |(wanted, given): &(&str, &str)| wanted == given;
        let line = expected.lines().zip(actual.lines()).take_while(is_same).count();
        if expected != actual {
            let [wanted, given] =
                [expected, actual].map(|text| text.lines().nth(line).unwrap_or("(the end)"));
            report += &format!("{actual}\nhas        {given}\ninstead of {wanted}\n\n");
        }
    }
    report
}

#[test]
fn lua_code_gives_the_graphs_beside_it() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    let mut wrong = String::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let expected = std::fs::read_to_string(&path).unwrap();
        let actual = regenerated(&expected);
        if actual != expected && std::env::var_os("PERILUNE_UPDATE").is_some() {
            std::fs::write(&path, actual).unwrap();
        } else if actual != expected {
            wrong += &format!("---- {}\n{}", path.display(), differences(&expected, &actual));
        }
    }
    assert!(wrong.is_empty(), "{wrong}If that is meant, run this test with PERILUNE_UPDATE=1.");
}
