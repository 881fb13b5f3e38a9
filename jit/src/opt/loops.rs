//! What the passes over loops share: a loop's nodes, and the indices that follow its counter.

use super::Emit;
use crate::ir::{Cond, Graph, Id, Loop, Op, Reason, Ty};
use rustc_hash::FxHashSet;

/// The parameters and nodes of some blocks. For a loop's body, these are the values that may vary.
pub fn defined_in(graph: &Graph, blocks: &[usize]) -> FxHashSet<Id> {
    let blocks = blocks.iter().map(|&block| &graph.blocks[block]);
    blocks.flat_map(|block| block.params.iter().chain(&block.nodes)).copied().collect()
}

/// The nodes of some blocks, in order.
pub fn nodes_in(graph: &Graph, blocks: &[usize]) -> Vec<Id> {
    blocks.iter().flat_map(|&block| &graph.blocks[block].nodes).copied().collect()
}

/// Whether neither the operands nor the proof of a node are among those that vary.
pub fn is_invariant(graph: &Graph, varying: &FxHashSet<Id>, id: Id) -> bool {
    let node = &graph[id];
    !node.args.iter().chain(&node.proof).any(|used| varying.contains(used))
}

/// Places nodes at the end of one block.
pub struct Appender<'a> {
    pub graph: &'a mut Graph,
    pub block: usize,
    pub origin: u32,
}

impl<'a> Appender<'a> {
    /// In a loop's preheader.
    pub fn before(graph: &'a mut Graph, found: &Loop) -> Self {
        Self { graph, block: found.preheader, origin: found.origin }
    }

    /// Places a guard in a loop's preheader, which resumes the interpreter at the loop's start.
    pub fn guard_entry(&mut self, found: &Loop, flag: Id, reason: Reason) -> Id {
        let guard = self.place(Op::Guard(reason), Ty::None, &[flag]);
        self.graph[guard].snapshot = Some(found.snapshot);
        guard
    }

    /// The same, that two words differ.
    pub fn guard_apart(&mut self, found: &Loop, [a, b]: [Id; 2], reason: Reason) {
        let is_same = self.compare(Cond::Equal, a, b);
        let differ = self.not(is_same);
        self.guard_entry(found, differ, reason);
    }
}

impl Emit for Appender<'_> {
    fn graph(&mut self) -> &mut Graph {
        self.graph
    }

    fn place(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id {
        let id = self.graph.add(op, ty, args, self.origin);
        self.graph.blocks[self.block].nodes.push(id);
        id
    }
}

/// A word as one value that varies in a loop, or its negation, plus some that do not. All sums wrap.
pub struct Affine {
    pub variable: Id,
    pub is_negated: bool,
    /// The invariant values, each with whether it is subtracted.
    pub terms: Vec<(Id, bool)>,
    pub constant: i64,
}

/// A longer sum is taken as one value.
const MAX_TERMS: usize = 8;

impl Affine {
    /// None if the word does not vary.
    pub fn of(graph: &Graph, varying: &FxHashSet<Id>, word: Id) -> Option<Self> {
        if !varying.contains(&word) {
            return None;
        }
        let mut sum = Self { variable: word, is_negated: false, terms: Vec::new(), constant: 0 };
        while let Op::Add | Op::Sub = graph[sum.variable].op
            && sum.terms.len() < MAX_TERMS
        {
            let node = &graph[sum.variable];
            let first = (node.args[0], sum.is_negated);
            let second = (node.args[1], sum.is_negated != (node.op == Op::Sub));
            let (variable, (term, is_subtracted)) = match [first, second].map(|(id, _)| varying.contains(&id))
            {
                [true, false] => (first, second),
                [false, true] => (second, first),
                _ => break,
            };
            (sum.variable, sum.is_negated) = variable;
            match graph.value_of(term) {
                Some(value) if is_subtracted => sum.constant = sum.constant.wrapping_sub(value),
                Some(value) => sum.constant = sum.constant.wrapping_add(value),
                None => sum.terms.push((term, is_subtracted)),
            }
        }
        Some(sum)
    }

    /// The sum of the invariant values, without the constant.
    pub fn sum_of_terms(&self, out: &mut impl Emit) -> Id {
        let zero = out.graph().word(0);
        let add = |sum, &(term, is_subtracted)| {
            out.binary(if is_subtracted { Op::Sub } else { Op::Add }, sum, term)
        };
        self.terms.iter().fold(zero, add)
    }

    /// The word where the variable has this value.
    pub fn at(&self, out: &mut impl Emit, variable: Id) -> Id {
        let terms = self.sum_of_terms(out);
        let sum = out.binary(if self.is_negated { Op::Sub } else { Op::Add }, terms, variable);
        out.with_constant(Op::Add, sum, self.constant)
    }
}
