//! Strips that are a few copies of a small loop's body, each with its own guards and exits.
//!
//! The copies count steps just as the body does. They leave out only the poll and the test of the counter.

use super::{Counted, Strips, for_each_counted};
use crate::ir::{Args, End, Graph, Id, Node, Op};
use crate::opt::Emit;
use crate::opt::loops::{Appender, nodes_in};
use crate::tuning::{MAX_UNROLLED_NODES, MAX_UNROLLED_TURNS, UNROLLING_BUDGET};
use rustc_hash::FxHashMap;

pub fn run(graph: &mut Graph) {
    let before = graph.nodes.len();
    for_each_counted(graph, |graph, counted| {
        if graph.nodes.len() - before < UNROLLING_BUDGET {
            unroll(graph, counted);
        }
    });
}

/// The body and the blocks that leave the function from it, in order; none if there is another way out.
fn blocks_to_copy(graph: &Graph, counted: &Counted) -> Option<Vec<usize>> {
    let mut blocks = counted.body.clone();
    for &block in counted.body.iter().filter(|&&block| block != counted.test) {
        for &next in graph.blocks[block].successors().iter().filter(|next| !counted.body.contains(next)) {
            if !matches!(graph.blocks[next].end, End::Leave) {
                return None;
            }
            blocks.push(next);
        }
    }
    blocks.sort_unstable();
    Some(blocks)
}

fn unroll(graph: &mut Graph, counted: &Counted) -> Option<()> {
    let blocks = blocks_to_copy(graph, counted)?;
    let nodes = nodes_in(graph, &blocks);
    // Beside any of these, the loop's own work is too little to matter.
    let is_slow =
        |&id: &Id| matches!(graph[id].op, Op::Call(_) | Op::CallLua | Op::Alloc(_) | Op::Div | Op::Mod);
    let turns = 1 << (MAX_UNROLLED_NODES / nodes.len()).clamp(1, MAX_UNROLLED_TURNS).ilog2();
    if turns == 1 || nodes.iter().any(is_slow) {
        return None;
    }
    let strips = Strips::begin(graph, counted, turns);
    let mut values = strips.enter(graph, counted.first.clone());
    let mut block = strips.header;
    for _ in 0..turns {
        let mut turn = Turn {
            out: strips.appender(graph, block),
            counted,
            nodes: counted.params.iter().copied().zip(values).collect(),
            snapshots: FxHashMap::default(),
        };
        block = turn.copy(&blocks);
        values = turn.all(&counted.next);
    }
    strips.finish(graph, block, values, |_, _, value| value);
    Some(())
}

/// One copy of the body.
struct Turn<'a> {
    out: Appender<'a>,
    counted: &'a Counted,
    /// The copies of what has been copied.
    nodes: FxHashMap<Id, Id>,
    snapshots: FxHashMap<u32, u32>,
}

impl Turn<'_> {
    fn value(&self, id: Id) -> Id {
        self.nodes.get(&id).copied().unwrap_or(id)
    }

    fn all(&self, ids: &[Id]) -> Vec<Id> {
        ids.iter().map(|&id| self.value(id)).collect()
    }

    /// Copies the blocks, the header's into the current one. Gives the block in which the turn ends.
    fn copy(&mut self, blocks: &[usize]) -> usize {
        let Counted { found, test, .. } = self.counted;
        let mut copies = FxHashMap::from_iter([(found.header, self.out.block)]);
        // The latch only follows the test, so it goes on in the same block.
        for &block in blocks.iter().filter(|&&block| block != found.header && block != found.latch) {
            let copy = self.out.graph.new_block(self.out.graph.blocks[block].cold);
            for param in self.out.graph.blocks[block].params.clone() {
                let own = self.out.graph.add_node(self.out.graph[param].clone());
                self.out.graph.blocks[copy].params.push(own);
                self.nodes.insert(param, own);
            }
            copies.insert(block, copy);
        }
        copies.insert(found.latch, copies[test]);
        for &block in blocks {
            self.out.block = copies[&block];
            for id in self.out.graph.blocks[block].nodes.clone() {
                self.copy_node(id);
            }
            if block != *test && block != found.latch {
                self.out.graph.blocks[copies[&block]].end = match &self.out.graph.blocks[block].end {
                    End::Jump(target, arguments) => End::Jump(copies[target], self.all(arguments)),
                    End::Branch(flag, ways) => End::Branch(self.value(*flag), ways.map(|way| copies[&way])),
                    end => end.clone(),
                };
            }
        }
        copies[test]
    }

    fn copy_node(&mut self, id: Id) {
        if id == self.counted.poll {
            return;
        }
        let node = self.out.graph[id].clone();
        let args: Args = self.all(&node.args).into();
        self.out.origin = node.origin;
        let copy = if node.op.is_pure() {
            self.out.pure(node.op, node.ty, &args)
        } else {
            let snapshot = node.snapshot.map(|index| self.snapshot(index));
            let copy = self.out.graph.add_node(Node { args, snapshot, ..node });
            self.out.graph.blocks[self.out.block].nodes.push(copy);
            copy
        };
        self.nodes.insert(id, copy);
    }

    fn snapshot(&mut self, index: u32) -> u32 {
        if !self.snapshots.contains_key(&index) {
            let mut snapshot = self.out.graph.snapshots[index as usize].clone();
            snapshot.values = self.all(&snapshot.values);
            self.snapshots.insert(index, self.out.graph.snapshots.len() as u32);
            self.out.graph.snapshots.push(snapshot);
        }
        self.snapshots[&index]
    }
}
