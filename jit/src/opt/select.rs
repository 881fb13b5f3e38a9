//! Turns a branch in a loop that only chooses between values into selections.
//!
//! Such a branch mostly depends on data, as in taking the less of two numbers, so the processor often predicts
//! it wrongly. And a body without branches may be vectorised.

use super::loops::Appender;
use super::{Emit, phis};
use crate::ir::{End, Graph, Id, LoopBodies, Op, Ty};
use crate::tuning::{MAX_SELECTIONS, MAX_SPECULATED_NODES};

/// One side of a branch, up to where the two join.
struct Arm {
    block: usize,
    join: usize,
    arguments: Vec<Id>,
}

pub fn run(graph: &mut Graph) {
    let depths = LoopBodies::of(graph).depths(graph.blocks.len());
    let mut has_changed = false;
    // Going backwards, a branch within an arm is gone by the time that the arm is looked at.
    for block in (0..graph.blocks.len()).rev().filter(|&block| depths[block] > 0) {
        has_changed |= convert(graph, block).is_some();
    }
    if has_changed {
        phis::run(graph);
    }
}

fn arm(graph: &Graph, block: usize) -> Option<Arm> {
    use Op::*;
    let own = &graph.blocks[block];
    let End::Jump(join, arguments) = &own.end else { return None };
    let is_cheap = |&id: &Id| {
        matches!(graph[id].op, Add | Sub | And | Or | Xor | Shl | Shr | Sar | Compare(_) | Not | Select)
    };
    let is_special = graph.loops.iter().any(|found| found.header == *join);
    let qualifies = own.nodes.len() <= MAX_SPECULATED_NODES && own.nodes.iter().all(is_cheap);
    (qualifies && !own.cold && !is_special).then(|| Arm { block, join: *join, arguments: arguments.clone() })
}

fn convert(graph: &mut Graph, block: usize) -> Option<()> {
    let End::Branch(mut flag, mut ways) = graph.blocks[block].end else { return None };
    if graph[flag].op == Op::Not {
        flag = graph[flag].args[0];
        ways.reverse();
    }
    let yes = arm(graph, ways[0])?;
    let no = arm(graph, ways[1])?;
    let pairs = || yes.arguments.iter().copied().zip(no.arguments.iter().copied());
    let is_comparison = matches!(graph[flag].op, Op::Compare(_) | Op::FCompare(_));
    // A tag that differs is mostly a boolean's, on which a later branch would then depend.
    let differing = pairs().filter(|(a, b)| a != b);
    let is_of_numbers = differing.clone().all(|(a, _)| graph[a].ty != Ty::Tag);
    if yes.join != no.join || !is_comparison || !is_of_numbers || differing.count() > MAX_SELECTIONS {
        return None;
    }
    for arm in [&yes, &no] {
        let nodes = std::mem::take(&mut graph.blocks[arm.block]).nodes;
        graph.blocks[block].nodes.extend(nodes);
    }
    let mut out = Appender { origin: graph[flag].origin, graph, block };
    let arguments = pairs().map(|(a, b)| out.select(flag, a, b)).collect();
    graph.blocks[block].end = End::Jump(yes.join, arguments);
    Some(())
}
