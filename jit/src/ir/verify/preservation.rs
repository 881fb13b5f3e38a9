//! Whether a pass has kept a graph's effects.
//!
//! Effects stay in their blocks, so each block is compared with what it was. There is one exception: the
//! first effects of a join may be replaced by copies at the end of each block that leads to it.

use super::{Rule, Verdict, Violation, require};
use crate::ir::{Dominators, End, Graph, Id, Op, Reason};

/// The effects that a pass may remove from a reachable path.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Removes {
    Nothing,
    /// Those that store what the heap already holds.
    Stores,
    Barriers,
    /// Those that fill an object whose allocation goes too.
    Initialisers,
    /// None, but it adds blocks with copies of a loop's effects, so only the order of the rest is checked.
    NothingBesideCopies,
}

/// What a graph's blocks hold before a pass.
pub struct EffectOrder {
    blocks: Vec<Vec<(Id, Op)>>,
    /// The nodes that the pass makes have numbers from here on.
    first_new: usize,
}

/// Other guards come and go, as they are decided or hoisted. But nothing can foresee a signal, or that a
/// helper declines.
fn is_kept(op: Op) -> bool {
    match op {
        Op::Guard(reason) => matches!(reason, Reason::Poll | Reason::Declined),
        // It leaves loops, and goes where it can change nothing.
        Op::Admit => false,
        _ => op.has_effect(),
    }
}

impl EffectOrder {
    pub fn of(graph: &Graph) -> Self {
        let blocks =
            graph.blocks.iter().map(|block| block.nodes.iter().map(|&id| (id, graph[id].op)).collect());
        Self { blocks: blocks.collect(), first_new: graph.nodes.len() }
    }

    /// Checks the graph after the pass, which must be well formed in itself.
    pub fn verify(&self, graph: &Graph, removes: Removes) -> Verdict {
        if removes == Removes::NothingBesideCopies {
            return self.check_originals(graph);
        }
        let dominators = Dominators::of(graph);
        let reached = || (0..graph.blocks.len()).filter(|&block| dominators.is_reached(block));
        let homes = graph.homes();
        let is_removable = |&(id, op): &(Id, Op)| match (removes, op) {
            (Removes::Stores, Op::Store(place) | Op::Init(place)) => !place.class.is_raw(),
            (Removes::Barriers, Op::Barrier | Op::UpvalueBarrier) => true,
            (Removes::Initialisers, Op::Init(_)) => homes[graph[id].args[0].index()].is_none(),
            _ => false,
        };
        // For each block, the effects that its predecessors must have taken over.
        let mut handed_back = vec![Vec::new(); graph.blocks.len()];
        for block in reached() {
            let mut kept = effects_in(graph, block).filter(|id| id.index() < self.first_new).peekable();
            let mut is_at_start = true;
            for effect @ (id, op) in self.expected_in(graph, block) {
                if kept.next_if_eq(&id).is_some() {
                    require!(
                        graph[id].op == op || graph[id].op.leaves(),
                        EffectsPreserved,
                        id,
                        "it was {op:?}"
                    );
                    is_at_start = false;
                } else if !is_removable(&effect) {
                    require!(
                        is_at_start && block > 0,
                        EffectsPreserved,
                        id,
                        "{op:?} has gone from its place in b{block}"
                    );
                    handed_back[block].push(effect);
                }
            }
            if let Some(id) = kept.next() {
                return violation(id, format!("it has moved to its place in b{block}"));
            }
        }
        for block in reached() {
            self.check_copies(graph, block, &handed_back)?;
        }
        Ok(())
    }

    /// Checks that the effects from before the pass have kept their order, whichever numbers their blocks have.
    fn check_originals(&self, graph: &Graph) -> Verdict {
        let mut kept = graph.placed().filter(|&id| id.index() < self.first_new && is_kept(graph[id].op));
        for &(id, op) in self.blocks.iter().flatten().filter(|&&(_, op)| is_kept(op)) {
            require!(kept.next() == Some(id), EffectsPreserved, id, "{op:?} has gone from its place");
        }
        Ok(())
    }

    /// A block's effects before the pass, up to a guard that has become an exit.
    fn expected_in(&self, graph: &Graph, block: usize) -> Vec<(Id, Op)> {
        let mut expected = Vec::new();
        for &(id, op) in self.blocks.get(block).into_iter().flatten() {
            let always_fails = matches!((op, graph[id].op), (Op::Guard(_), Op::Exit(_)));
            if is_kept(op) || always_fails {
                expected.push((id, op));
            }
            if always_fails {
                break;
            }
        }
        expected
    }

    /// Checks that a block's new effects come last, and are those that its successor has lost.
    fn check_copies(&self, graph: &Graph, block: usize, handed_back: &[Vec<(Id, Op)>]) -> Verdict {
        let mut copies = effects_in(graph, block).skip_while(|id| id.index() < self.first_new);
        let only_jumps = matches!(graph.blocks[block].end, End::Jump(..));
        for &next in graph.blocks[block].successors() {
            for &(id, op) in &handed_back[next] {
                let is_copied = only_jumps && copies.next().is_some_and(|copy| graph[copy].op == op);
                require!(
                    is_copied,
                    EffectsPreserved,
                    id,
                    "{op:?} has gone from the path through b{block} and b{next}"
                );
            }
        }
        if let Some(id) = copies.next() {
            return violation(id, format!("{:?} has appeared in b{block}", graph[id].op));
        }
        Ok(())
    }
}

fn effects_in(graph: &Graph, block: usize) -> impl Iterator<Item = Id> {
    graph.blocks[block].nodes.iter().copied().filter(|&id| is_kept(graph[id].op))
}

fn violation(id: Id, detail: String) -> Verdict {
    Err(Violation { rule: Rule::EffectsPreserved, culprit: id.into(), detail })
}
