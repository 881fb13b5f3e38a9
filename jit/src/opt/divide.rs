//! Replaces floor division and modulo by a positive constant with a multiplication.
//!
//! For a negative `n`, `n // d` is `!(!n // d)`, so only non-negative numbers are ever divided, and
//! for those a multiplier rounded up is exact.

use super::Emit;
use super::ranges::Ranges;
use crate::ir::{Graph, Id, Op, Ty};
use rustc_hash::FxHashMap;

struct Rewriter<'a> {
    graph: &'a mut Graph,
    nodes: Vec<Id>,
    origin: u32,
}

impl Emit for Rewriter<'_> {
    fn graph(&mut self) -> &mut Graph {
        self.graph
    }

    fn place(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id {
        let id = self.graph.add(op, ty, args, self.origin);
        self.nodes.push(id);
        id
    }
}

pub fn run(graph: &mut Graph) {
    if !graph.placed().any(|id| matches!(graph[id].op, Op::Div | Op::Mod)) {
        return;
    }
    let ranges = Ranges::of(graph);
    let mut renamed = FxHashMap::default();
    let mut out = Rewriter { graph, nodes: Vec::new(), origin: 0 };
    for block in 0..out.graph.blocks.len() {
        for id in std::mem::take(&mut out.graph.blocks[block].nodes) {
            let operands = out.graph.as_binary(id, Op::Div).or(out.graph.as_binary(id, Op::Mod));
            match operands
                .and_then(|(n, d)| Some((n, out.graph.value_of(d).filter(|&d| d > 2 && d.count_ones() > 1)?)))
            {
                Some((n, d)) => {
                    out.origin = out.graph[id].origin;
                    let mut result = out.quotient(n, d, ranges.get(out.graph, n).0 >= 0);
                    if out.graph[id].op == Op::Mod {
                        let whole = out.with_constant(Op::Mul, result, d);
                        result = out.binary(Op::Sub, n, whole);
                    }
                    renamed.insert(id, result);
                }
                None => out.nodes.push(id),
            }
        }
        out.graph.blocks[block].nodes = std::mem::take(&mut out.nodes);
    }
    graph.replace_uses(&renamed);
}

impl Rewriter<'_> {
    fn quotient(&mut self, n: Id, d: i64, is_natural: bool) -> Id {
        let sign = if is_natural { self.graph.word(0) } else { self.with_constant(Op::Sar, n, 63) };
        let natural = self.binary(Op::Xor, n, sign);
        let shift = d.ilog2();
        let multiplier = (1u128 << (64 + shift)).div_ceil(d as u128);
        let high = self.with_constant(Op::MulHigh, natural, multiplier as i64);
        let quotient = self.with_constant(Op::Shr, high, shift.into());
        self.binary(Op::Xor, quotient, sign)
    }
}
