//! Running a counted loop in *strips* of several turns.
//!
//! A new loop goes before the old one. Its body is one strip, [unrolled](unroll) or [vectorised](vector), and
//! it tests for its end and for signals once, at the bottom. It stops with at least one turn to go, or as soon
//! as a signal is raised, and the old loop takes over from there:
//!
//! ```text
//!            +--------------------------------------+
//!            |                                      v
//! preheader -+-> entry -> strip -+-> done ------> join -> the old loop
//!                           ^    |
//!                           +----+
//! ```
//!
//! So the old loop still serves signals and ends the whole, and no code after it changes.

pub mod unroll;
pub mod vector;

use super::Emit;
use super::loops::{Appender, defined_in};
use crate::ir::{Cond, End, Graph, Id, Loop, LoopBodies, Op, Reason, Ty};
use rustc_hash::FxHashSet;

/// An innermost loop that ends when one of its parameters, which counts by one, has reached a limit.
struct Counted {
    /// Its place in [`Graph::loops`].
    index: usize,
    found: Loop,
    body: Vec<usize>,
    varying: FxHashSet<Id>,
    /// The header's parameters, and their values on entry and on the back edge.
    params: Vec<Id>,
    first: Vec<Id>,
    next: Vec<Id>,
    /// The counter's place among those, what it adds at each turn, and its value in the last.
    counter: usize,
    step: i64,
    last: Id,
    /// The block that ends in the test of the counter.
    test: usize,
    /// The guard that no signal is raised.
    poll: Id,
}

/// Numbers the graph again if it has strips, since what one turn stores or loads the next may need.
pub fn number(graph: &mut Graph) {
    if graph.loops.iter().any(|found| found.has_strips) {
        super::number::run(graph);
    }
}

/// Gives `strip` each counted loop that has no strips yet.
fn for_each_counted(graph: &mut Graph, mut strip: impl FnMut(&mut Graph, &Counted)) {
    let mut bodies = LoopBodies::of(graph).0;
    // A new loop is listed where the old one was, so the places before that stay right.
    for index in (0..graph.loops.len()).rev() {
        if let Some(counted) = Counted::of(graph, index, &bodies[index]) {
            strip(graph, &counted);
            if graph.loops.len() != bodies.len() {
                bodies = LoopBodies::of(graph).0;
            }
        }
    }
}

impl Counted {
    fn of(graph: &Graph, index: usize, body: &[usize]) -> Option<Self> {
        let found = graph.loops[index].clone();
        let is_inner = |other: &Loop| other.header != found.header && body.contains(&other.header);
        if found.has_strips || body.is_empty() || graph.loops.iter().any(is_inner) {
            return None;
        }
        let header = &graph.blocks[found.header];
        let poll = *header.nodes.iter().find(|&&id| graph[id].op == Op::Guard(Reason::Poll))?;
        let test =
            *body.iter().find(|&&block| graph.blocks[block].successors().first() == Some(&found.latch))?;
        let End::Branch(goes_on, _) = graph.blocks[test].end else { return None };
        let ends = *graph[goes_on].args.first().filter(|_| graph[goes_on].op == Op::Not)?;
        let (a, b) = graph.as_binary(ends, Op::Compare(Cond::Equal))?;
        let varying = defined_in(graph, body);
        let (phi, last) = if varying.contains(&a) { (a, b) } else { (b, a) };
        let counter = header.params.iter().position(|&param| param == phi)?;
        let [first, next] =
            [found.preheader, found.latch].map(|block| graph.blocks[block].end.operands().to_vec());
        let (stepped, step) = graph.split_offset(next[counter]);
        let params = header.params.clone();
        let body = body.to_vec();
        (stepped == phi && matches!(step, 1 | -1) && !varying.contains(&last)).then_some(Self {
            index,
            found,
            body,
            varying,
            params,
            first,
            next,
            counter,
            step,
            last,
            test,
            poll,
        })
    }
}

/// The loop of strips, while its body is being made.
struct Strips<'a> {
    counted: &'a Counted,
    /// The first of the new blocks, which lie after all others until they are finished.
    entry: usize,
    header: usize,
    /// Whether the strips may run at all.
    runs: Id,
    /// The counter's value after the last strip.
    end: Id,
}

impl<'a> Strips<'a> {
    /// For strips of `turns` turns, which is a power of two.
    fn begin(graph: &mut Graph, counted: &'a Counted, turns: i64) -> Self {
        let first = counted.first[counted.counter];
        let mut out = Appender::before(graph, &counted.found);
        let rises = counted.step > 0;
        let (low, high) = if rises { (first, counted.last) } else { (counted.last, first) };
        let further_turns = out.binary(Op::Sub, high, low);
        let too_few = out.graph.word(turns - 1);
        let runs = out.compare(Cond::Below, too_few, further_turns);
        let [entry, header] = [(); 2].map(|()| out.graph.new_block(false));
        out.block = entry;
        let in_strips = out.with_constant(Op::And, further_turns, -turns);
        let end = out.binary(if rises { Op::Add } else { Op::Sub }, first, in_strips);
        Self { counted, entry, header, runs, end }
    }

    fn appender<'g>(&self, graph: &'g mut Graph, block: usize) -> Appender<'g> {
        Appender { graph, block, origin: self.counted.found.origin }
    }

    /// Ends the entry. Gives the header's parameters, which start as `first`.
    fn enter(&self, graph: &mut Graph, first: Vec<Id>) -> Vec<Id> {
        let params = self.add_params(graph, self.header, &first);
        graph.blocks[self.entry].end = End::Jump(self.header, first);
        params
    }

    fn add_params(&self, graph: &mut Graph, block: usize, like: &[Id]) -> Vec<Id> {
        let origin = self.counted.found.origin;
        let params: Vec<_> = like.iter().map(|&id| graph.add(Op::Param, graph[id].ty, &[], origin)).collect();
        graph.blocks[block].params.clone_from(&params);
        params
    }

    /// Ends the strip in `block`, where the parameters have their `next` values. `convert` turns one of those,
    /// by its place, into the old loop's.
    fn finish(
        self,
        graph: &mut Graph,
        block: usize,
        next: Vec<Id>,
        mut convert: impl FnMut(&mut Appender, usize, Id) -> Id,
    ) {
        let counted = self.counted;
        let mut out = self.appender(graph, block);
        let poll = out.graph[counted.poll].args[0];
        let is_quiet = recompute(&mut out, &counted.varying, poll);
        let ends = out.compare(Cond::Equal, next[counted.counter], self.end);
        let has_more = out.not(ends);
        let goes_on = out.binary(Op::And, is_quiet, has_more);
        let [latch, done, skip, join] = [(); 4].map(|()| out.graph.new_block(false));
        out.block = done;
        let results =
            next.iter().enumerate().map(|(place, &value)| convert(&mut out, place, value)).collect();
        let joined = self.add_params(graph, join, &counted.first);
        let old = &counted.found;
        graph.blocks[old.preheader].end = End::Branch(self.runs, [self.entry, skip]);
        graph.blocks[block].end = End::Branch(goes_on, [latch, done]);
        graph.blocks[latch].end = End::Jump(self.header, next);
        graph.blocks[done].end = End::Jump(join, results);
        graph.blocks[skip].end = End::Jump(join, counted.first.clone());
        graph.blocks[join].end = End::Jump(old.header, joined);
        let rest = Loop { preheader: join, counter: None, has_strips: true, ..old.clone() };
        let strips = Loop { preheader: self.entry, header: self.header, latch, ..rest.clone() };
        graph.loops.splice(counted.index..=counted.index, [strips, rest]);
        graph.move_blocks(self.entry, old.header);
    }
}

/// Places a copy of a node, and of all that it is computed from in the loop, which includes no parameter.
fn recompute(out: &mut Appender, varying: &FxHashSet<Id>, id: Id) -> Id {
    if !varying.contains(&id) {
        return id;
    }
    let node = out.graph[id].clone();
    debug_assert!(node.op != Op::Param && node.ty != Ty::None);
    let args: Vec<_> = node.args.iter().map(|&arg| recompute(out, varying, arg)).collect();
    out.place(node.op, node.ty, &args)
}
