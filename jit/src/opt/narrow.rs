//! Arithmetic on 32 bits.
//!
//! Lua has only 64-bit integers, so a hash masks its sums with `0xFFFFFFFF`, and rotates by two shifts. The low
//! half of a sum, a product or a left shift depends only on the low halves of its operands. So all that is
//! computed just to be masked is done in 32 bits, which needs no mask. Two shifts are a rotation only if their
//! operand has no high half, which takes a proof.

use super::Emit;
use super::loops::Appender;
use super::ranges::Ranges;
use crate::ir::{Cond, Graph, Hoisting, Id, Loop, Op, Reason, Ty};
use rustc_hash::{FxHashMap, FxHashSet};

const MASK: i64 = u32::MAX as i64;
/// The values that one proof looks at, and the operations under one mask that are narrowed.
const MAX_PROVED: usize = 64;
const MAX_DEPTH: u32 = 12;

fn as_masked(graph: &Graph, id: Id) -> Option<Id> {
    let (value, mask) = graph.as_binary(id, Op::And)?;
    (graph[id].ty == Ty::Word && graph.value_of(mask) == Some(MASK)).then_some(value)
}

/// The left shift, perhaps under a mask, and the right one, if a node joins two that rotate 32 bits of one word.
fn as_two_shifts(graph: &Graph, id: Id) -> Option<[Id; 2]> {
    let (Op::Or | Op::Xor | Op::Add, &[a, b]) = (graph[id].op, &graph[id].args[..]) else { return None };
    [[a, b], [b, a]].into_iter().find_map(|[left, right]| {
        let left = as_masked(graph, left).unwrap_or(left);
        let (word, up) = graph.as_binary(left, Op::Shl)?;
        let (same, down) = graph.as_binary(right, Op::Shr)?;
        let up = graph.value_of(up).filter(|up| (1..32).contains(up))?;
        (word == same && graph.value_of(down) == Some(32 - up)).then_some([left, right])
    })
}

/// Masks the operand of each rotation where that provably changes nothing, which tells [`run`] so.
pub fn prove_rotations(graph: &mut Graph) {
    let rotations: Vec<_> = graph.placed().filter_map(|id| as_two_shifts(graph, id)).collect();
    if rotations.is_empty() {
        return;
    }
    let ranges = Ranges::of(graph);
    let mut proved = FxHashSet::default();
    let mut shifts = FxHashSet::default();
    for [left, right] in rotations {
        let mut proof = Proof { graph, ranges: &ranges, assumed: proved.clone(), guarded: Vec::new() };
        if proof.fits(graph[left].args[0]) {
            let Proof { assumed, guarded, .. } = proof;
            proved = assumed;
            shifts.extend([left, right]);
            for (found, value) in guarded {
                let mut out = Appender::before(graph, &found);
                let bound = out.graph.word(MASK + 1);
                let fits = out.compare(Cond::Below, value, bound);
                out.guard_entry(&found, fits, Reason::Hoisted);
            }
        }
    }
    for block in 0..graph.blocks.len() {
        for id in std::mem::take(&mut graph.blocks[block].nodes) {
            if shifts.contains(&id) && as_masked(graph, graph[id].args[0]).is_none() {
                let word = graph[id].args[0];
                let mut out = Appender { origin: graph[id].origin, graph, block };
                graph[id].args[0] = out.with_constant(Op::And, word, MASK);
            }
            graph.blocks[block].nodes.push(id);
        }
    }
}

/// A proof by induction that a word has no high half.
struct Proof<'a> {
    graph: &'a Graph,
    ranges: &'a Ranges,
    assumed: FxHashSet<Id>,
    /// What must be checked of the values that enter loops.
    guarded: Vec<(Loop, Id)>,
}

impl Proof<'_> {
    fn fits(&mut self, id: Id) -> bool {
        let graph = self.graph;
        let (low, high) = self.ranges.get(graph, id);
        if (low >= 0 && high <= MASK) || !self.assumed.insert(id) {
            return true;
        }
        let args = &graph[id].args;
        self.assumed.len() < MAX_PROVED
            && match graph[id].op {
                Op::And | Op::Or | Op::Xor => args.iter().all(|&arg| self.fits(arg)),
                Op::Shr => self.fits(args[0]),
                Op::Param => self.keeps_fitting(id),
                _ => false,
            }
    }

    fn keeps_fitting(&mut self, param: Id) -> bool {
        let graph = self.graph;
        let variable = graph.loops.iter().find_map(|found| {
            let place = graph.blocks[found.header].params.iter().position(|&own| own == param)?;
            (graph.has_back_edge(found) && found.hoisting == Hoisting::All).then_some((found, place))
        });
        let Some((found, place)) = variable else { return false };
        let [first, next] =
            [found.preheader, found.latch].map(|block| graph.blocks[block].end.operands()[place]);
        self.guarded.push((found.clone(), first));
        self.fits(next)
    }
}

pub fn run(graph: &mut Graph) {
    if !graph.placed().any(|id| as_masked(graph, id).is_some()) {
        return;
    }
    let mut uses = vec![0u32; graph.nodes.len()];
    let operands = graph.placed().flat_map(|id| &graph[id].args);
    for id in operands.chain(graph.blocks.iter().flat_map(|block| block.end.operands())) {
        uses[id.index()] += 1;
    }
    let homes = graph.homes();
    // The low half of each node that has become its widening.
    let mut halves = FxHashMap::default();
    for block in 0..graph.blocks.len() {
        for id in std::mem::take(&mut graph.blocks[block].nodes) {
            let out = Appender { origin: graph[id].origin, graph, block };
            let mut narrower = Narrower { out, uses: &uses, homes: &homes, halves: &halves };
            if let Some(half) = narrower.half_of_whole(id) {
                halves.insert(id, half);
            }
            graph.blocks[block].nodes.push(id);
        }
    }
    for (id, half) in halves {
        graph[id].become_bare(Op::Widen);
        graph[id].args.push(half);
    }
}

struct Narrower<'a> {
    out: Appender<'a>,
    uses: &'a [u32],
    homes: &'a [Option<usize>],
    halves: &'a FxHashMap<Id, Id>,
}

impl Narrower<'_> {
    /// The low half of a mask, or of a rotation that needs none, since there is no other.
    fn half_of_whole(&mut self, id: Id) -> Option<Id> {
        let graph = &*self.out.graph;
        match as_masked(graph, id) {
            Some(word) => Some(self.half(word, 0)),
            None if graph[id].args.iter().any(|&arg| as_masked(graph, arg).is_some()) => self.rotation(id),
            None => None,
        }
    }

    fn rotation(&mut self, id: Id) -> Option<Id> {
        let [left, _] = as_two_shifts(self.out.graph, id)?;
        let [word, count] = self.out.graph[left].args[..] else { return None };
        let half = *self.halves.get(&word)?;
        Some(self.out.place(Op::Rotate, Ty::Tag, &[half, count]))
    }

    fn half(&mut self, id: Id, depth: u32) -> Id {
        if let Some(half) = self.halves.get(&id).copied().or_else(|| self.rotation(id)) {
            return half;
        }
        let node = self.out.graph[id].clone();
        // What is needed whole as well, or is computed outside a loop, is not worth computing again.
        let is_own = self.homes.get(id.index()) == Some(&Some(self.out.block)) && self.uses[id.index()] == 1;
        let is_short = |count| self.out.graph.value_of(count).is_some_and(|count| (0..32).contains(&count));
        let operands = match (node.op, &node.args[..]) {
            _ if !is_own || depth == MAX_DEPTH => None,
            (Op::Add | Op::Sub | Op::Mul | Op::And | Op::Or | Op::Xor, &[a, b]) => {
                Some([a, b].map(|operand| self.half(operand, depth + 1)))
            }
            (Op::Shl, &[word, count]) if is_short(count) => Some([self.half(word, depth + 1), count]),
            _ => None,
        };
        match operands {
            Some(operands) => self.out.place(node.op, Ty::Tag, &operands),
            None => self.out.pure(Op::Narrow, Ty::Tag, &[id]),
        }
    }
}
