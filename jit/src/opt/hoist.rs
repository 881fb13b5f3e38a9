//! Moves invariant computations, loads and guards out of loops.
//!
//! A hoisted guard may fail where the loop would never have reached it. That is still correct,
//! since it resumes the interpreter at the loop's start; the next compilation hoists less.
//! A bounds check on the loop's counter becomes two checks, of its first and last values.

use super::Emit;
use super::alias::{Access, LoopWrites};
use super::loops::{Affine, Appender, defined_in, is_invariant};
use crate::ir::{Class, Cond, Dominators, End, Graph, Hoisting, Id, Loop, LoopBodies, Op, Reason, Ty};
use rustc_hash::FxHashSet;

struct Hoister<'a> {
    graph: &'a mut Graph,
    found: Loop,
    effects: LoopWrites,
    /// The nodes that are still inside the loop.
    varying: FxHashSet<Id>,
    /// What decides the invariant branches so far. A branch is compiled only where both ways were
    /// taken, so these values differ between runs of the loop, and a guess about them would fail.
    deciding: FxHashSet<Id>,
    /// The tables that have been guarded to differ.
    apart: FxHashSet<[Id; 2]>,
    /// Bounds checks on the counter are to leave the loop too.
    widens: bool,
}

pub fn run(graph: &mut Graph) {
    hoist_all(graph, false);
}

/// The same, with the bounds checks. They wait until it is known which bound each is against.
pub fn run_with_bounds(graph: &mut Graph) {
    hoist_all(graph, true);
}

fn hoist_all(graph: &mut Graph, widens: bool) {
    let bodies = LoopBodies::of(graph);
    let dominators = Dominators::of(graph);
    for (found, body) in graph.loops.clone().into_iter().zip(&bodies.0) {
        let varying = defined_in(graph, body);
        let effects = LoopWrites::of(graph, body);
        let deciding = FxHashSet::default();
        let mut hoister =
            Hoister { effects, graph, found, varying, deciding, apart: FxHashSet::default(), widens };
        for &block in body {
            let is_certain = dominators.dominates(block, hoister.found.latch);
            if !hoister.graph.blocks[block].cold {
                let mut nodes = std::mem::take(&mut hoister.graph.blocks[block].nodes);
                nodes.retain(|&id| !hoister.hoist(id, is_certain));
                hoister.graph.blocks[block].nodes = nodes;
                hoister.note_branch(block);
            }
        }
    }
}

/// A value and all that it is computed from, back to parameters, loads and calls, without constants.
fn sources(graph: &Graph, value: Id) -> FxHashSet<Id> {
    let mut seen = FxHashSet::default();
    let mut waiting = vec![value];
    while let Some(id) = waiting.pop() {
        if graph.value_of(id).is_none() && seen.insert(id) && graph[id].op.is_pure() {
            waiting.extend(&graph[id].args);
        }
    }
    seen
}

impl Hoister<'_> {
    fn note_branch(&mut self, block: usize) {
        if let End::Branch(flag, ways) = self.graph.blocks[block].end
            && !self.varying.contains(&flag)
            && ways.iter().all(|&way| !self.graph.blocks[way].cold)
        {
            self.deciding.extend(sources(self.graph, flag));
        }
    }

    fn may_guess(&self, guard: Id, is_certain: bool) -> bool {
        match self.found.hoisting {
            Hoisting::None => false,
            Hoisting::Certain => is_certain,
            Hoisting::All => {
                is_certain
                    || self.deciding.is_empty()
                    || sources(self.graph, self.graph[guard].args[0]).is_disjoint(&self.deciding)
            }
        }
    }

    /// Adds a node to the preheader, if it may move there. It `is_certain` if every iteration runs it.
    fn hoist(&mut self, id: Id, is_certain: bool) -> bool {
        let is_guess = matches!(self.graph[id].op, Op::Guard(reason) if reason.is_failure())
            && self.may_guess(id, is_certain);
        if self.widens && is_guess && is_certain && self.found.hoisting == Hoisting::All {
            self.widen_bounds_check(id);
        }
        let node = &self.graph[id];
        let op = node.op;
        // A check of a tag that has turned out constant proves nothing elsewhere. Numbering anchors it.
        let is_known_tag = |&arg: &Id| self.graph[arg].ty == Ty::Tag && self.graph.value_of(arg).is_some();
        if !node.args.is_empty() && node.args.iter().all(is_known_tag) {
            return false;
        }
        let may_move = match Access::of(self.graph, id) {
            Some(access) => {
                let is_read = matches!(op, Op::Load(_)) || (matches!(op, Op::Call(_)) && is_certain);
                is_read && is_invariant(self.graph, &self.varying, id) && self.stays(access)
            }
            // It follows its call.
            None if op == Op::Second => true,
            None => is_guess || (op.is_pure() && (is_certain || !matches!(op, Op::Call(_)))),
        };
        if !may_move || !is_invariant(self.graph, &self.varying, id) {
            return false;
        }
        if is_guess {
            let node = &mut self.graph[id];
            node.op = Op::Guard(Reason::Hoisted);
            node.snapshot = Some(self.found.snapshot);
            node.origin = self.found.origin;
        }
        self.varying.remove(&id);
        self.graph.blocks[self.found.preheader].nodes.push(id);
        true
    }

    /// Whether the loop leaves some memory as it is. For an array, that may rest on guards that the tables which
    /// the loop writes are other ones.
    fn stays(&mut self, access: Access) -> bool {
        use Class::*;
        let Some(rivals) = self.effects.rivals(self.graph, &self.varying, &[(access, None)]) else {
            return false;
        };
        let is_of_array =
            matches!(access.place.class, Array | Border | Capacity | Flags | ElementTag | ElementBits);
        if !(rivals.is_empty() || (is_of_array && self.found.hoisting == Hoisting::All)) {
            return false;
        }
        let mut out = Appender::before(self.graph, &self.found);
        for pair in rivals.into_iter().map(|rival| [rival, access.object]) {
            if self.apart.insert(pair) {
                out.guard_apart(&self.found, pair, Reason::Hoisted);
            }
        }
        true
    }

    /// Makes a guard of `offset ± counter <u bound` invariant. If both ends are in bounds and in
    /// order, so is everything between them.
    fn widen_bounds_check(&mut self, guard: Id) -> Option<()> {
        let counter = self.found.counter?;
        let (index, bound) = self.graph.as_binary(self.graph[guard].args[0], Op::Compare(Cond::Below))?;
        let index = Affine::of(self.graph, &self.varying, index)?;
        if index.variable != counter.phi || self.varying.contains(&bound) {
            return None;
        }
        let mut out = Appender::before(self.graph, &self.found);
        let first = index.at(&mut out, counter.first);
        let last = index.at(&mut out, counter.last);
        let (low, high) = if counter.rises != index.is_negated { (first, last) } else { (last, first) };
        let reversed = out.compare(Cond::Below, high, low);
        let fits = out.compare(Cond::Below, high, bound);
        let ordered = out.not(reversed);
        self.graph[guard].args[0] = out.binary(Op::And, ordered, fits);
        Some(())
    }
}
