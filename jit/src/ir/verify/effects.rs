//! What nodes do to memory, and what must come before and after them.

use super::{Checked, Stage, Verdict, require};
use crate::ir::{Class, Classes, Graph, Id, Node, Op, convention};
use perilune_vm::value::tag;
use rustc_hash::FxHashMap;

pub fn check(checked: &Checked) -> Verdict {
    for (id, node) in checked.nodes() {
        check_access(checked.graph, id, node)?;
        if checked.stage != Stage::Final {
            check_proof(checked.graph, id, node)?;
        }
    }
    // Later, a store of the tag that a place has already may be gone, or apart from its barrier.
    if checked.stage == Stage::Built {
        for block in checked.blocks() {
            check_barriers(checked.graph, &checked.graph.blocks[block].nodes)?;
            check_admissions(checked.graph, &checked.graph.blocks[block].nodes)?;
        }
    }
    check_freshness(checked)
}

fn check_access(graph: &Graph, id: Id, node: &Node) -> Verdict {
    let (Op::Load(place) | Op::Store(place) | Op::Init(place)) = node.op else { return Ok(()) };
    require!(place.class != Class::Lookup, MemoryClass, id, "a lookup has no address");
    if let Op::Store(_) = node.op {
        require!(Classes::ALL.contains(place.class), MemoryClass, id, "{:?} never changes", place.class);
    }
    if let Op::Init(_) = node.op {
        require!(
            graph.is_allocation(node.args[0]),
            InitOfNewObject,
            id,
            "v{} is no allocation",
            node.args[0].0
        );
    }
    Ok(())
}

fn check_proof(graph: &Graph, id: Id, node: &Node) -> Verdict {
    if let Some(proof) = node.proof {
        let op = graph[proof].op;
        require!(matches!(op, Op::Guard(_) | Op::Anchor), Proof, id, "its proof is {op:?}");
        return Ok(());
    }
    let needs_proof = match node.op {
        Op::Div | Op::Mod => graph.value_of(node.args[1]).is_none_or(|divisor| matches!(divisor, 0 | -1)),
        Op::Call(helper) => helper.needs_proof(),
        Op::Admit => is_untyped_payload(graph, node.args[0]),
        Op::Load(place) => !place.class.is_raw() && is_untyped_payload(graph, node.args[0]),
        _ => false,
    };
    require!(!needs_proof, Proof, id, "{:?} has no proof", node.op);
    Ok(())
}

/// Whether a word arrives beside a tag, and so is an address only if that has been checked.
fn is_untyped_payload(graph: &Graph, id: Id) -> bool {
    match graph[id].op {
        Op::Load(place) => matches!(place.class, Class::SlotBits | Class::ElementBits | Class::UpvalueBits),
        Op::Second | Op::Third => true,
        _ => graph.blocks[0].params[convention::WORDS - convention::IN_REGISTERS..].contains(&id),
    }
}

fn check_barriers(graph: &Graph, nodes: &[Id]) -> Verdict {
    for (position, &id) in nodes.iter().enumerate() {
        let Op::Store(place) = graph[id].op else { continue };
        let barrier = match place.class {
            Class::SlotTag | Class::ElementTag => Op::Barrier,
            Class::UpvalueTag => Op::UpvalueBarrier,
            _ => continue,
        };
        let [object, address, .., stored] = graph[id].args[..] else { continue };
        // A variable on the Lua stack is named by its address, and stacks are traced whole.
        let is_on_stack = place.class == Class::UpvalueTag && object == address;
        let stores_object = graph.value_of(stored).is_some_and(|stored| stored as u32 & tag::OBJECT != 0);
        if stores_object && !is_on_stack && !graph.is_allocation(object) {
            let covers = |&later: &Id| graph[later].op == barrier && graph[later].args[0] == object;
            require!(nodes[position..].iter().any(covers), WriteBarrier, id, "no {barrier:?} follows it");
        }
    }
    Ok(())
}

fn check_admissions(graph: &Graph, nodes: &[Id]) -> Verdict {
    for (position, &id) in nodes.iter().enumerate() {
        if let Some((table, stored)) = graph.as_tag_store(id)
            && graph.value_of(stored) != Some(tag::NIL.into())
        {
            let admits = |&earlier: &Id| graph.as_binary(earlier, Op::Admit) == Some((table, stored));
            require!(nodes[..position].iter().any(admits), Admission, id, "no Admit precedes it");
        }
    }
    Ok(())
}

/// Raw stores fill slots that are not yet live, and taking a length again sets the same flag again.
fn must_not_repeat(op: Op) -> bool {
    match op {
        Op::Store(place) => !place.class.is_raw() && place.class != Class::Measured,
        _ => op.runs_lua(),
    }
}

/// The snapshots that have been used on some path to a point, each with an effect since then if there is one.
type UsedSnapshots = FxHashMap<u32, Option<Id>>;

/// Back edges are left out: a snapshot inside a loop is of the iteration that uses it.
fn check_freshness(checked: &Checked) -> Verdict {
    let graph = checked.graph;
    let mut last_block = FxHashMap::default();
    for block in checked.blocks() {
        let used = graph.blocks[block].nodes.iter().filter_map(|&id| graph[id].snapshot);
        last_block.extend(used.map(|snapshot| (snapshot, block)));
    }
    let mut arriving = vec![UsedSnapshots::default(); graph.blocks.len()];
    for block in checked.blocks() {
        let mut used = std::mem::take(&mut arriving[block]);
        for &id in &graph.blocks[block].nodes {
            let node = &graph[id];
            if let Some(snapshot) = node.snapshot {
                let effect = *used.entry(snapshot).or_default();
                require!(
                    effect.is_none(),
                    StaleSnapshot,
                    id,
                    "s{snapshot} is from before v{}",
                    effect.unwrap_or(id).0
                );
            }
            if must_not_repeat(node.op) {
                used.values_mut().for_each(|effect| *effect = Some(id));
            }
        }
        for &next in graph.blocks[block].successors().iter().filter(|&&next| next > block) {
            for (&snapshot, &effect) in used.iter().filter(|(snapshot, _)| last_block[snapshot] >= next) {
                let known = arriving[next].entry(snapshot).or_default();
                *known = known.or(effect);
            }
        }
    }
    Ok(())
}
