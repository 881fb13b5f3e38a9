//! Moves the invariant part of an element's key into the base of its address.
//!
//! In `row[start + i]`, the address of `row[start]` is computed before the loop, and only `i` in it. An access
//! is then no longer told from another by its table and its key, so no later pass may ask whether two overlap.

use super::Emit;
use super::loops::{Affine, Appender, defined_in};
use crate::ir::{Graph, Id, LoopBodies, Op};
use rustc_hash::FxHashMap;

/// What a new base is made from: the old base, the key without its constant, and the stride.
type Origin = (Id, Vec<(Id, bool)>, i64);

pub fn run(graph: &mut Graph) {
    for (found, body) in graph.loops.clone().iter().zip(LoopBodies::of(graph).0) {
        let varying = defined_in(graph, &body);
        let mut bases: FxHashMap<Origin, Id> = FxHashMap::default();
        for &block in &body {
            for id in std::mem::take(&mut graph.blocks[block].nodes) {
                if let Op::Load(place) | Op::Store(place) = graph[id].op
                    && place.class.is_indexed()
                    && let [_, base, key, ..] = graph[id].args[..]
                    && !varying.contains(&base)
                    && let Some(key) = Affine::of(graph, &varying, key)
                    && !key.is_negated
                    && !key.terms.is_empty()
                {
                    let stride = place.class.stride();
                    let mut out = Appender { origin: graph[id].origin, graph, block: found.preheader };
                    let base = *bases.entry((base, key.terms.clone(), stride)).or_insert_with(|| {
                        let elements = key.sum_of_terms(&mut out);
                        let bytes = out.with_constant(Op::Mul, elements, stride);
                        out.binary(Op::Add, base, bytes)
                    });
                    out.block = block;
                    let index = out.with_constant(Op::Add, key.variable, key.constant);
                    graph[id].args[1..3].copy_from_slice(&[base, index]);
                }
                graph.blocks[block].nodes.push(id);
            }
        }
    }
}
