//! Predecessors, dominators and loop bodies.

use super::{Graph, Loop};

impl Graph {
    /// For each block, those that lead to it, in order.
    pub fn predecessors(&self) -> Vec<Vec<usize>> {
        let mut sources = vec![Vec::new(); self.blocks.len()];
        for (index, block) in self.blocks.iter().enumerate() {
            block.successors().iter().for_each(|&target| sources[target].push(index));
        }
        sources
    }
}

/// Built block by block, in order, so that a pass can drop edges as it goes.
pub struct Dominators {
    /// The immediate dominator of each block that has been reached.
    parents: Vec<Option<usize>>,
    /// For each block a dominator further up, and how far up. The distances are those of a skew-binary
    /// list, so that any dominator is reached in a logarithmic number of leaps.
    leaps: Vec<(usize, usize)>,
}

impl Dominators {
    /// With only the first block reached.
    pub fn new(blocks: usize) -> Self {
        let mut parents = vec![None; blocks];
        parents[0] = Some(0);
        Self { parents, leaps: vec![(0, 0); blocks] }
    }

    pub fn of(graph: &Graph) -> Self {
        let mut dominators = Self::new(graph.blocks.len());
        for (index, block) in graph.blocks.iter().enumerate() {
            if dominators.is_reached(index) {
                block.successors().iter().for_each(|&target| dominators.add_edge(index, target));
            }
        }
        dominators
    }

    /// The forward edges to `from` must all have been added. A back edge changes no dominator, and is ignored.
    pub fn add_edge(&mut self, from: usize, to: usize) {
        if to > from {
            let mut a = from;
            let mut b = self.parents[to].unwrap_or(from);
            while a != b {
                let higher = if a > b { &mut a } else { &mut b };
                *higher = self.parent(*higher);
            }
            self.parents[to] = Some(a);
            let (first, near) = self.leaps[a];
            let (second, far) = self.leaps[first];
            self.leaps[to] = if near == far { (second, 1 + near + far) } else { (a, 1) };
        }
    }

    pub fn is_reached(&self, block: usize) -> bool {
        self.parents[block].is_some()
    }

    fn parent(&self, block: usize) -> usize {
        self.parents[block].unwrap_or(0)
    }

    pub fn dominates(&self, above: usize, mut block: usize) -> bool {
        while block > above {
            let (leap, _) = self.leaps[block];
            block = if leap >= above { leap } else { self.parent(block) };
        }
        block == above
    }
}

/// For each loop, the blocks from which its back edge can be reached, in order. A loop whose back
/// edge has been removed has none.
pub struct LoopBodies(pub Vec<Vec<usize>>);

impl LoopBodies {
    pub fn of(graph: &Graph) -> Self {
        Self(graph.loops.iter().map(|found| body_of(graph, found)).collect())
    }

    /// The number of loops around each block.
    pub fn depths(&self, blocks: usize) -> Vec<u32> {
        let mut depths = vec![0; blocks];
        self.0.iter().flatten().for_each(|&block| depths[block] += 1);
        depths
    }
}

fn body_of(graph: &Graph, found: &Loop) -> Vec<usize> {
    if !graph.has_back_edge(found) {
        return Vec::new();
    }
    let mut inside = vec![false; graph.blocks.len()];
    inside[found.latch] = true;
    // The latch of an inner loop is found on the round after its header.
    let mut grew = true;
    while std::mem::take(&mut grew) {
        for block in (found.header..found.latch).rev() {
            let successors = graph.blocks[block].successors();
            if !inside[block] && successors.iter().any(|&next| inside[next] && next != found.header) {
                inside[block] = true;
                grew = true;
            }
        }
    }
    (found.header..=found.latch).filter(|&block| inside[block]).collect()
}
