//! Replaces the checks of an array's elements in a loop by one check before it, that all have one type.
//!
//! The elements of such a [uniform](perilune_vm::table::UNIFORM) array have that type up to the border, and
//! are nil beyond. So each load of a tag becomes a comparison of the key with the border, which the next pass
//! often moves out of the loop, and a store need not write the tag. The loop must leave the array as it is:
//! the arrays that it resizes, or stores other types in, must be known before it starts to be other ones.

use super::alias::{Access, LoopWrites};
use super::loops::{Affine, Appender, defined_in, is_invariant, nodes_in};
use super::{Emit, number};
use crate::ir::{Class, Cond, Graph, Hoisting, Id, Loop, LoopBodies, Op, Place, Reason, Ty};
use perilune_vm::table::TableObject;
use perilune_vm::value::tag;
use rustc_hash::{FxHashMap, FxHashSet};
use std::mem::offset_of;

const BORDER: Place = Place::new(Class::Border, offset_of!(TableObject, border));

/// An array that a loop could take as uniform.
struct Candidate {
    table: Id,
    /// The constant for its elements' tag.
    tag: Id,
    /// The tables that the loop resizes or stores another type in. None of them may be this one.
    others: Vec<Id>,
}

pub fn run(graph: &mut Graph) {
    let bodies = LoopBodies::of(graph).0;
    let loops: Vec<_> = graph.loops.iter().cloned().zip(&bodies).collect();
    let expected = expected_tags(graph);
    // A loop that has met a mixed array speaks for those within it too.
    let is_mixed = |header| loops.iter().any(|(found, body)| found.is_mixed && body.contains(&header));
    let mut has_changed = false;
    for (found, body) in loops.iter().rev() {
        if found.hoisting != Hoisting::None && !is_mixed(found.header) {
            for candidate in candidates(graph, body, &expected) {
                let proof = check_before(graph, found, &candidate);
                rely_on(graph, body, &candidate, proof);
                has_changed = true;
            }
        }
    }
    for (found, body) in &loops {
        hoist_admissions(graph, found, body);
    }
    if has_changed {
        number::run(graph);
    }
}

/// For each node that a guard holds to a number's tag, the constant for that tag.
fn expected_tags(graph: &Graph) -> FxHashMap<Id, Id> {
    let guards = graph.placed().filter(|&id| matches!(graph[id].op, Op::Guard(Reason::Type(_))));
    let tests = guards.filter_map(|id| graph.as_binary(graph[id].args[0], Op::Compare(Cond::Equal)));
    tests.filter(|&(_, expected)| is_number(graph, expected)).collect()
}

/// Whether a tag is certainly that of integers, or that of floats.
fn is_number(graph: &Graph, tag: Id) -> bool {
    graph.value_of(tag).is_some_and(|own| own as u32 & tag::NUMBER != 0)
}

fn is_tag_load(graph: &Graph, id: Id) -> bool {
    matches!(graph[id].op, Op::Load(place) if place.class == Class::ElementTag)
}

fn candidates(graph: &Graph, body: &[usize], expected: &FxHashMap<Id, Id>) -> Vec<Candidate> {
    let nodes = nodes_in(graph, body);
    let varying = defined_in(graph, body);
    let loads: Vec<_> = nodes.iter().copied().filter(|&id| is_tag_load(graph, id)).collect();
    let writes = LoopWrites::of(graph, body);
    let mut tried = FxHashSet::default();
    // An array that is only written may well have held something else. But where the keys jump about, each tag
    // is another line of the cache.
    let is_scattered = |store: Id| {
        let key = Affine::of(graph, &varying, graph[store].args[2]);
        key.is_some_and(|key| matches!(graph[key.variable].op, Op::Load(_)))
    };
    let consider = |&access: &Id| {
        let tag = match graph.as_tag_store(access) {
            Some((_, stored)) => {
                Some(stored).filter(|&stored| is_number(graph, stored) && is_scattered(access))?
            }
            None => *expected.get(&access).filter(|_| is_tag_load(graph, access))?,
        };
        let [table, array, key, ..] = graph[access].args[..] else { return None };
        // With its array loaded before the loop, the value is known to be a table there.
        if varying.contains(&array) || !varying.contains(&key) || !tried.insert(table) {
            return None;
        }
        let mut own_loads = loads.iter().filter(|&&other| graph[other].args[0] == table);
        if !own_loads.all(|other| expected.get(other) == Some(&tag)) {
            return None;
        }
        let kept = [(Access::of(graph, access)?, Some(tag)), (Access::of_field(BORDER, table), None)];
        let others = writes.rivals(graph, &varying, &kept)?;
        Some(Candidate { table, tag, others })
    };
    nodes.iter().filter_map(consider).collect()
}

/// Gives the last of the guards.
fn check_before(graph: &mut Graph, found: &Loop, candidate: &Candidate) -> Id {
    let mut out = Appender::before(graph, found);
    for &other in &candidate.others {
        out.guard_apart(found, [other, candidate.table], Reason::Mixed);
    }
    let is_uniform = out.place(Op::IsUniform, Ty::Flag, &[candidate.table, candidate.tag]);
    out.guard_entry(found, is_uniform, Reason::Mixed)
}

/// Rewrites the loop's accesses of the array's tags.
fn rely_on(graph: &mut Graph, body: &[usize], &Candidate { table, tag, .. }: &Candidate, proof: Id) {
    for &block in body {
        let nodes = std::mem::take(&mut graph.blocks[block].nodes);
        let mut out = Appender { graph, block, origin: 0 };
        for id in nodes {
            let node = &out.graph[id];
            out.origin = node.origin;
            let admits = node.op == Op::Admit && node.args[..] == [table, tag];
            if admits || out.graph.as_tag_store(id) == Some((table, tag)) {
                continue;
            } else if is_tag_load(out.graph, id) && node.args[0] == table {
                let key = node.args[2];
                let index = out.with_constant(Op::Add, key, -1);
                let is_present = is_below_border(&mut out, table, index, proof);
                let nil = out.graph.constant(Ty::Tag, tag::NIL.into());
                out.graph[id].become_bare(Op::Select);
                out.graph[id].args.extend([is_present, tag, nil]);
            } else if let Some(index) = index_within_capacity(out.graph, id, table) {
                // Beyond the border the check of the tag would fail, so this guard may as well make both.
                out.graph[id].args[0] = is_below_border(&mut out, table, index, proof);
            }
            out.graph.blocks[block].nodes.push(id);
        }
    }
}

/// The index, if this guards that it is within a table's capacity.
fn index_within_capacity(graph: &Graph, id: Id, table: Id) -> Option<Id> {
    let flag = *graph[id].args.first().filter(|_| graph[id].op == Op::Guard(Reason::Bounds))?;
    let (index, bound) = graph.as_binary(flag, Op::Compare(Cond::Below))?;
    let is_capacity = matches!(graph[bound].op, Op::Load(place) if place.class == Class::Capacity);
    (is_capacity && graph[bound].args[0] == table).then_some(index)
}

fn is_below_border(out: &mut Appender, table: Id, index: Id, proof: Id) -> Id {
    let border = out.place(Op::Load(BORDER), Ty::Word, &[table, table]);
    out.graph[border].proof = Some(proof);
    out.compare(Cond::Below, index, border)
}

/// Admitting a tag early, or for a store that never comes, only forgets something. It lasts until a scan.
fn hoist_admissions(graph: &mut Graph, found: &Loop, body: &[usize]) {
    let may_scan = |&id: &Id| graph[id].op == Op::IsUniform || graph[id].op.runs_lua();
    if nodes_in(graph, body).iter().any(may_scan) {
        return;
    }
    let varying = defined_in(graph, body);
    let mut admitted = FxHashSet::default();
    for &block in body {
        let may_move = |&id: &Id| graph[id].op == Op::Admit && is_invariant(graph, &varying, id);
        let (moved, kept): (Vec<_>, _) = graph.blocks[block].nodes.iter().copied().partition(may_move);
        graph.blocks[block].nodes = kept;
        for id in moved {
            if admitted.insert(graph[id].args.clone()) {
                graph.blocks[found.preheader].nodes.push(id);
            }
        }
    }
}
