//! Replaces floor division and modulo by a positive constant with a multiplication.
//!
//! For a negative `n`, `n // d` is `!(!n // d)`, so only non-negative numbers are ever divided, and
//! for those a multiplier rounded up is exact.

use super::Emit;
use super::loops::Appender;
use super::ranges::Ranges;
use crate::ir::{Graph, Id, Op};
use rustc_hash::FxHashMap;

pub fn run(graph: &mut Graph) {
    if !graph.placed().any(|id| matches!(graph[id].op, Op::Div | Op::Mod)) {
        return;
    }
    let ranges = Ranges::of(graph);
    let mut renamed = FxHashMap::default();
    for block in 0..graph.blocks.len() {
        for id in std::mem::take(&mut graph.blocks[block].nodes) {
            let Some((n, d)) = as_division_by_constant(graph, id) else {
                graph.blocks[block].nodes.push(id);
                continue;
            };
            let is_natural = ranges.get(graph, n).0 >= 0;
            let mut out = Appender { origin: graph[id].origin, graph, block };
            let mut result = quotient(&mut out, n, d, is_natural);
            if out.graph[id].op == Op::Mod {
                let whole = out.with_constant(Op::Mul, result, d);
                result = out.binary(Op::Sub, n, whole);
            }
            renamed.insert(id, result);
        }
    }
    graph.replace_uses(&renamed);
}

/// The dividend and the divisor of a `Div` or a `Mod`. Powers of two are left to the algebraic rules.
fn as_division_by_constant(graph: &Graph, id: Id) -> Option<(Id, i64)> {
    let (n, d) = graph.as_binary(id, Op::Div).or(graph.as_binary(id, Op::Mod))?;
    let d = graph.value_of(d)?;
    (d > 2 && d.count_ones() > 1).then_some((n, d))
}

fn quotient(out: &mut Appender, n: Id, d: i64, is_natural: bool) -> Id {
    let sign = if is_natural { out.graph.word(0) } else { out.with_constant(Op::Sar, n, 63) };
    let natural = out.binary(Op::Xor, n, sign);
    let shift = d.ilog2();
    let multiplier = (1u128 << (64 + shift)).div_ceil(d as u128);
    let high = out.with_constant(Op::MulHigh, natural, multiplier as i64);
    let quotient = out.with_constant(Op::Shr, high, shift.into());
    out.binary(Op::Xor, quotient, sign)
}
