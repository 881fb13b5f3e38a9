//! The structure of blocks and loops.

use super::{Checked, Stage, Verdict, require};
use crate::ir::{End, Graph, Id, Loop};

pub fn check_references(graph: &Graph) -> Verdict {
    require!(!graph.blocks.is_empty(), References, 0, "there is no first block");
    let exists = |id: &Id| id.index() < graph.nodes.len();
    for (index, block) in graph.blocks.iter().enumerate() {
        let mut named = block.params.iter().chain(&block.nodes).chain(block.end.operands());
        require!(named.all(exists), References, index, "it names a node that does not exist");
        let has_targets = block.successors().iter().all(|&target| target < graph.blocks.len());
        require!(has_targets, References, index, "it leads to a block that does not exist");
        for &id in &block.nodes {
            let node = &graph[id];
            require!(
                node.args.iter().chain(&node.proof).all(exists),
                References,
                id,
                "an operand does not exist"
            );
            require!(
                (node.origin as usize) < graph.origins.len(),
                References,
                id,
                "its origin does not exist"
            );
        }
    }
    for found in &graph.loops {
        let has_blocks = found.preheader.max(found.header).max(found.latch) < graph.blocks.len();
        let mut bounds = found.counter.iter().flat_map(|counter| [counter.phi, counter.first, counter.last]);
        let has_parts =
            has_blocks && bounds.all(|id| exists(&id)) && (found.origin as usize) < graph.origins.len();
        require!(has_parts, References, found.header, "a part of its loop does not exist");
    }
    Ok(())
}

pub fn check(checked: &Checked) -> Verdict {
    let mut predecessors = checked.graph.predecessors();
    for sources in &mut predecessors {
        sources.retain(|&source| checked.dominators.is_reached(source));
    }
    for block in checked.blocks() {
        check_end(checked.graph, block)?;
        check_edges(checked.graph, block, &predecessors)?;
    }
    let loops: Vec<_> = checked.loops().collect();
    for (index, found) in loops.iter().enumerate() {
        check_loop(checked, found, &predecessors[found.header])?;
        let is_around = |other: &&Loop| other.header < found.header && found.latch < other.latch;
        require!(
            !loops[..index].iter().any(is_around),
            LoopShape,
            found.header,
            "a loop around it is listed first"
        );
    }
    Ok(())
}

fn check_end(graph: &Graph, index: usize) -> Verdict {
    let block = &graph.blocks[index];
    require!(!matches!(block.end, End::Open), BlockEnd, index, "it is reached, and has no end");
    let leaves = matches!(block.end, End::Leave);
    let staying = block.nodes.len().saturating_sub(leaves.into());
    for &id in &block.nodes[..staying] {
        require!(!graph[id].op.leaves(), BlockEnd, id, "it leaves, and its block goes on");
    }
    let last_leaves = block.nodes.last().is_some_and(|&id| graph[id].op.leaves());
    require!(last_leaves == leaves, BlockEnd, index, "its last node does not leave");
    Ok(())
}

fn check_edges(graph: &Graph, index: usize, predecessors: &[Vec<usize>]) -> Verdict {
    let block = &graph.blocks[index];
    for &target in block.successors() {
        let is_back_edge = || {
            matches!(block.end, End::Jump(..))
                && graph.loops.iter().any(|found| (found.latch, found.header) == (index, target))
        };
        require!(
            target > index || is_back_edge(),
            EdgeOrder,
            index,
            "it leads back to b{target}, and is no latch"
        );
        if let End::Branch(..) = block.end {
            let sources = &predecessors[target];
            require!(sources.len() == 1, BranchTarget, target, "it has the predecessors {sources:?}");
            require!(graph.blocks[target].params.is_empty(), BranchTarget, target, "it has parameters");
        }
    }
    Ok(())
}

fn check_loop(checked: &Checked, found: &Loop, sources: &[usize]) -> Verdict {
    let header = found.header;
    require!(
        sources == [found.preheader, found.latch],
        LoopShape,
        header,
        "it has the predecessors {sources:?}"
    );
    let is_entered_once = found.preheader < header && checked.dominators.dominates(header, found.latch);
    require!(is_entered_once, LoopShape, header, "its loop can be entered elsewhere");
    if let Some(counter) = found.counter.filter(|_| checked.stage != Stage::Final) {
        let is_param = checked.graph.blocks[header].params.contains(&counter.phi);
        require!(is_param, LoopShape, counter.phi, "this counter is no parameter of b{header}");
    }
    Ok(())
}
