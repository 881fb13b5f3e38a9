//! Removes write barriers that cannot matter.
//!
//! A collection abandons all compiled frames, so an object that this run of the code has allocated
//! is young for as long as the code runs, even across calls.

use crate::ir::{Graph, Op};
use perilune_vm::value::tag;

pub fn run(graph: &mut Graph) {
    for block in 0..graph.blocks.len() {
        let mut nodes = std::mem::take(&mut graph.blocks[block].nodes);
        nodes.retain(|&id| {
            let node = &graph[id];
            let is_needless = || {
                graph.is_allocation(node.args[0])
                    || graph.value_of(node.args[1]).is_some_and(|tag| tag as u32 & tag::OBJECT == 0)
            };
            !(matches!(node.op, Op::Barrier | Op::UpvalueBarrier) && is_needless())
        });
        graph.blocks[block].nodes = nodes;
    }
}
