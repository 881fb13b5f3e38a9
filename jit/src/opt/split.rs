//! Moves the start of a join into both paths that lead to it, where one of them already has its loads.
//!
//! Typically the other has made a call, after which every table is checked again, and after the join
//! that burdens both. Numbering then removes the repeats from the first path's copy. Nothing may be
//! hoisted after this.

use super::alias::Access;
use crate::ir::{Classes, End, Graph, Id, Op, Ty};
use crate::tuning::{MAX_SPLIT_NODES, MIN_SPARED_LOADS};
use rustc_hash::FxHashMap;

pub fn run(graph: &mut Graph) {
    let sources = graph.predecessors();
    for (join, paths) in sources.iter().enumerate() {
        if paths.len() != 2 || paths[1] >= join || graph.blocks[join].cold {
            continue;
        }
        let nodes = graph.blocks[join].nodes.iter().copied().take(MAX_SPLIT_NODES);
        let start: Vec<Id> = nodes.take_while(|&id| may_copy(graph[id].op)).collect();
        let mut hot = paths.iter().filter(|&&path| !graph.blocks[path].cold);
        if hot.any(|&path| spared_loads(graph, &start, path, &sources) >= MIN_SPARED_LOADS) {
            paths.iter().for_each(|&path| copy_into(graph, &start, path, join));
            replace_by_params(graph, &start, join);
        }
    }
}

fn may_copy(op: Op) -> bool {
    match op {
        Op::Load(_) | Op::Store(_) | Op::Guard(_) | Op::Anchor | Op::Barrier | Op::UpvalueBarrier => true,
        Op::Call(_) => false,
        _ => op.is_pure(),
    }
}

/// About how many of these nodes load what a path has touched since its last call or join.
fn spared_loads(graph: &Graph, nodes: &[Id], path: usize, sources: &[Vec<usize>]) -> usize {
    let blocks = std::iter::successors(Some(path), |&block| match sources[block][..] {
        [only] => Some(only),
        _ => None,
    });
    let touched: Vec<Access> = blocks
        .flat_map(|block| graph.blocks[block].nodes.iter().rev())
        .take(2 * MAX_SPLIT_NODES)
        .take_while(|&&id| graph[id].op.writes() == Classes::NONE)
        .filter_map(|&id| Access::of(graph, id))
        .collect();
    let loads = nodes.iter().filter(|&&id| matches!(graph[id].op, Op::Load(place) if !place.class.is_raw()));
    loads.filter_map(|&id| Access::of(graph, id)).filter(|access| touched.contains(access)).count()
}

/// Flags are computed again after the join, so that they stay beside their branches.
fn is_passed(graph: &Graph, id: Id) -> bool {
    !matches!(graph[id].ty, Ty::None | Ty::Flag)
}

fn copy_into(graph: &mut Graph, nodes: &[Id], path: usize, join: usize) {
    let End::Jump(_, mut args) = std::mem::take(&mut graph.blocks[path].end) else {
        unreachable!("only jumps lead to a join")
    };
    let mut copies: FxHashMap<Id, Id> = graph.blocks[join].params.iter().copied().zip(args.clone()).collect();
    let mut snapshots: FxHashMap<u32, u32> = FxHashMap::default();
    for &id in nodes {
        let rename = |used: &mut Id| *used = copies.get(used).copied().unwrap_or(*used);
        let mut node = graph[id].clone();
        node.args.iter_mut().chain(&mut node.proof).for_each(rename);
        node.snapshot = node.snapshot.map(|index| {
            *snapshots.entry(index).or_insert_with(|| {
                let mut snapshot = graph.snapshots[index as usize].clone();
                snapshot.values.iter_mut().for_each(rename);
                graph.snapshots.push(snapshot);
                graph.snapshots.len() as u32 - 1
            })
        });
        let copy = graph.add_node(node);
        graph.blocks[path].nodes.push(copy);
        copies.insert(id, copy);
        args.extend(is_passed(graph, id).then_some(copy));
    }
    graph.blocks[path].end = End::Jump(join, args);
}

/// The originals keep their numbers, so no later use changes.
fn replace_by_params(graph: &mut Graph, nodes: &[Id], join: usize) {
    let mut kept = Vec::new();
    for &id in nodes {
        if is_passed(graph, id) {
            graph.blocks[join].params.push(id);
            graph[id].become_bare(Op::Param);
        } else if matches!(graph[id].op, Op::Guard(_) | Op::Anchor) {
            graph[id].become_bare(Op::Anchor);
            kept.push(id);
        } else if graph[id].ty == Ty::Flag {
            kept.push(id);
        }
    }
    graph.blocks[join].nodes.splice(..nodes.len(), kept);
}
