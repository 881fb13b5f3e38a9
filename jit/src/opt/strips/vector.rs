//! Strips that work on two elements at once.
//!
//! The body must be straight, and have no guard left: the earlier passes have checked the bounds and the types
//! of its arrays before the loop. So no strip is left half way. Each lane does just what one turn would, so the
//! results are the same bit for bit. The only order that changes is that of an integer *reduction*, such as a
//! sum, which wraps and so does not depend on it.
//!
//! A strip is a few copies of the body, each for a pair of turns. Within a pair, an early access of the second
//! turn comes before a late access of the first. That matters only if they are to the same element and one is
//! a store. Where that may be, the strips run only if the tables differ, or the keys are another distance apart.

use super::{Counted, Strips, for_each_counted};
use crate::ir::{Class, Cond, End, Graph, Id, Op, Place, Ty};
use crate::opt::Emit;
use crate::opt::loops::{Affine, Appender, nodes_in};
use crate::tuning::{MAX_VECTORISED_NODES, SMALL_VECTOR_BODY};
use rustc_hash::{FxHashMap, FxHashSet};

const LANES: i64 = 2;
/// One word holds the tags of this many elements.
const TAGS_IN_WORD: i64 = 4;

pub fn run(graph: &mut Graph) {
    for_each_counted(graph, |graph, counted| {
        if let Some(plan) = Plan::of(graph, counted) {
            plan.build(graph, counted);
        }
    });
}

/// A loop that can be vectorised.
#[derive(Default)]
struct Plan {
    /// The nodes that are done in lanes, in order.
    nodes: Vec<Id>,
    /// The stores of tags, which all store the same one.
    tag_stores: Vec<Id>,
    /// The key of each access.
    keys: FxHashMap<Id, Affine>,
    /// By the place of each parameter, the operation that reduces into it; none for the counter.
    reductions: Vec<Option<Op>>,
}

/// Whether the processor does this to two lanes about as fast as to one.
fn has_lanes(graph: &Graph, varying: &FxHashSet<Id>, id: Id) -> bool {
    use Op::*;
    let node = &graph[id];
    let is_narrow = |&value: &Id| graph[value].ty == Ty::Tag;
    let is_fixed_flag = |&value: &Id| graph[value].ty == Ty::Flag && !varying.contains(&value);
    let qualifies = match node.op {
        Add | Sub | And | Or | Xor | Not | Select | BitsToFloat | FloatToBits | FCompare(_) => true,
        FAdd | FSub | FMul | FDiv | FNeg | FAbs | FSqrt | FFloor | FCeil => true,
        Shl | Shr => !varying.contains(&node.args[1]),
        Compare(relation) => relation != Cond::Below,
        _ => false,
    };
    qualifies && !node.args.iter().any(|arg| is_narrow(arg) || is_fixed_flag(arg))
}

impl Plan {
    fn of(graph: &Graph, counted: &Counted) -> Option<Self> {
        let branches = |&block: &usize| matches!(graph.blocks[block].end, End::Branch(..));
        if counted.body.iter().any(|block| *block != counted.test && branches(block)) {
            return None;
        }
        let mut plan = Self::of_nodes(graph, counted)?;
        let stores_one_tag =
            plan.tag_stores.iter().all(|&id| graph[id].args[3] == graph[plan.tag_stores[0]].args[3]);
        if !stores_one_tag || plan.keys.is_empty() || plan.nodes.len() > MAX_VECTORISED_NODES {
            return None;
        }
        for place in 0..counted.params.len() {
            let reduction =
                if place == counted.counter { None } else { Some(plan.reduction(graph, counted, place)?) };
            plan.reductions.push(reduction);
        }
        Some(plan)
    }

    /// All but the reductions. It goes backwards, from the stores and from what the next turn needs, so the
    /// nodes that only count the turns or poll are left out.
    fn of_nodes(graph: &Graph, counted: &Counted) -> Option<Self> {
        let Counted { varying, params, .. } = counted;
        let mut needed: FxHashSet<Id> = counted.next.iter().copied().collect();
        needed.remove(&counted.next[counted.counter]);
        let mut plan = Self::default();
        for id in nodes_in(graph, &counted.body).into_iter().rev().filter(|&id| id != counted.poll) {
            let node = &graph[id];
            if !needed.contains(&id) && !node.op.has_effect() {
                continue;
            }
            if let Op::Load(place) | Op::Store(place) = node.op {
                let [_, array, key, ref stored @ ..] = node.args[..] else { return None };
                let key = Affine::of(graph, varying, key)?;
                if varying.contains(&array) || key.variable != params[counted.counter] || key.is_negated {
                    return None;
                }
                plan.keys.insert(id, key);
                match (place.class, stored) {
                    (Class::ElementBits, _) => needed.extend(stored),
                    (Class::ElementTag, [tag]) if !varying.contains(tag) => {
                        plan.tag_stores.push(id);
                        continue;
                    }
                    _ => return None,
                }
            } else if has_lanes(graph, varying, id) {
                needed.extend(&node.args);
            } else {
                return None;
            }
            plan.nodes.push(id);
        }
        plan.nodes.reverse();
        Some(plan)
    }

    /// The operation by which each turn adds to a parameter, if the loop does nothing else with it.
    fn reduction(&self, graph: &Graph, counted: &Counted, place: usize) -> Option<Op> {
        // The parameter, and the values that are the parameter with something added.
        let mut partial = FxHashSet::from_iter([counted.params[place]]);
        let mut operation = None;
        for &id in &self.nodes {
            let uses: Vec<_> = graph[id].args.iter().map(|arg| partial.contains(arg)).collect();
            let own = match (graph[id].op, &uses[..]) {
                _ if !uses.contains(&true) => continue,
                (Op::Select, [false, true, true]) => operation,
                (Op::Sub, [true, false]) => Some(Op::Add),
                (op @ (Op::Add | Op::And | Op::Or | Op::Xor), [true, false] | [false, true]) => Some(op),
                _ => return None,
            };
            if operation.is_some_and(|earlier| Some(earlier) != own) {
                return None;
            }
            operation = own;
            partial.insert(id);
        }
        let mut results = counted.next.iter().enumerate();
        let stays_its_own = results.all(|(other, next)| partial.contains(next) == (other == place));
        operation.filter(|_| stays_its_own && graph[counted.params[place]].ty == Ty::Word)
    }

    /// Whether no pair of turns would reach one element in the wrong order.
    fn is_apart(&self, out: &mut Appender, step: i64) -> Id {
        let zero = out.graph.word(0);
        let mut all = out.graph.flag(true);
        let accesses: Vec<_> = self.nodes.iter().filter_map(|id| Some((*id, self.keys.get(id)?))).collect();
        for (position, &(late, late_key)) in accesses.iter().enumerate() {
            for &(early, early_key) in &accesses[..position] {
                if out.graph[early].op.has_effect() || out.graph[late].op.has_effect() {
                    let is_one_table =
                        out.compare(Cond::Equal, out.graph[early].args[0], out.graph[late].args[0]);
                    let next_turn = out.graph.word(step);
                    let keys = [early_key.at(out, next_turn), late_key.at(out, zero)];
                    let is_one_key = out.compare(Cond::Equal, keys[0], keys[1]);
                    let meet = out.binary(Op::And, is_one_table, is_one_key);
                    let miss = out.not(meet);
                    all = out.binary(Op::And, all, miss);
                }
            }
        }
        all
    }

    fn build(&self, graph: &mut Graph, counted: &Counted) {
        let mut before = Appender::before(graph, &counted.found);
        let is_apart = self.is_apart(&mut before, counted.step);
        if before.graph.value_of(is_apart) == Some(0) {
            return;
        }
        let turns = if self.nodes.len() <= SMALL_VECTOR_BODY { 2 * TAGS_IN_WORD } else { TAGS_IN_WORD };
        let mut strips = Strips::begin(graph, counted, turns);
        strips.runs = strips.appender(graph, counted.found.preheader).binary(Op::And, strips.runs, is_apart);
        let mut entry = strips.appender(graph, strips.entry);
        let zero = entry.graph.word(0);
        let first = counted.first.iter().zip(&self.reductions).map(|(&first, reduction)| match reduction {
            None => first,
            Some(Op::And | Op::Or) => entry.place(Op::Lanes, Ty::Words, &[first, first]),
            Some(_) => entry.place(Op::Lanes, Ty::Words, &[first, zero]),
        });
        let first = first.collect();
        let mut values = strips.enter(graph, first);
        let counter = values[counted.counter];
        let mut strip = Strip { plan: self, strips: &strips, graph, counter, fixed: FxHashMap::default() };
        for turn in (0..turns).step_by(LANES as usize) {
            strip.build_pair(turn, &mut values);
        }
        for turn in (0..turns).step_by(TAGS_IN_WORD as usize) {
            strip.store_tags(turn);
        }
        let header = strips.header;
        values[counted.counter] =
            strips.appender(graph, header).with_constant(Op::Add, counter, turns * counted.step);
        strips.finish(graph, header, values, |out, place, value| match self.reductions[place] {
            Some(op) => {
                let [a, b] = [0, 1].map(|lane| out.place(Op::Lane(lane), Ty::Word, &[value]));
                out.binary(op, a, b)
            }
            None => value,
        });
    }
}

/// The body of the new loop.
struct Strip<'a> {
    plan: &'a Plan,
    strips: &'a Strips<'a>,
    graph: &'a mut Graph,
    /// The counter's value in the strip's first turn.
    counter: Id,
    /// The invariant values that have been put in both lanes.
    fixed: FxHashMap<Id, Id>,
}

impl Strip<'_> {
    fn in_entry(&mut self) -> Appender<'_> {
        self.strips.appender(self.graph, self.strips.entry)
    }

    fn in_body(&mut self) -> Appender<'_> {
        self.strips.appender(self.graph, self.strips.header)
    }

    /// How far the lowest counter of `count` turns, from this `turn` on, is from the strip's first.
    fn lowest(&self, turn: i64, count: i64) -> i64 {
        if self.strips.counted.step > 0 { turn } else { -(turn + count - 1) }
    }

    /// The table, the array and the key of an access, where the counter is `distance` from the strip's first.
    fn address(&mut self, access: Id, distance: i64) -> Vec<Id> {
        let key = &self.plan.keys[&access];
        let counter = self.counter;
        let terms = key.sum_of_terms(&mut self.in_entry());
        let mut out = self.in_body();
        let sum = out.binary(Op::Add, counter, terms);
        let key = out.with_constant(Op::Add, sum, key.constant.wrapping_add(distance));
        vec![out.graph[access].args[0], out.graph[access].args[1], key]
    }

    /// An operand in lanes. Those that vary are in `lanes`, but for the counter.
    fn operand(&mut self, id: Id, lanes: &FxHashMap<Id, Id>, distance: i64) -> Id {
        let counted = self.strips.counted;
        if id == counted.params[counted.counter] {
            let distances = [distance, distance + 1].map(|own| self.graph.word(own));
            let distances = self.in_entry().place(Op::Lanes, Ty::Words, &distances);
            let counter = self.counter;
            let first = self.in_body().place(Op::Lanes, Ty::Words, &[counter, counter]);
            return self.in_body().place(Op::Add, Ty::Words, &[first, distances]);
        }
        if let Some(&known) = lanes.get(&id).or(self.fixed.get(&id)) {
            return known;
        }
        let ty = self.graph[id].ty.in_lanes();
        let both = self.in_entry().place(Op::Lanes, ty, &[id, id]);
        self.fixed.insert(id, both);
        both
    }

    /// Builds this `turn` and the next. The `values` of the parameters become those after them.
    fn build_pair(&mut self, turn: i64, values: &mut [Id]) {
        let counted = self.strips.counted;
        let distance = self.lowest(turn, LANES);
        let mut lanes: FxHashMap<Id, Id> =
            counted.params.iter().copied().zip(values.iter().copied()).collect();
        for &id in &self.plan.nodes {
            let node = self.graph[id].clone();
            let wide = |place| Place { class: Class::ElementLanes, ..place };
            let (op, mut args, operands) = match node.op {
                Op::Load(place) => (Op::Load(wide(place)), self.address(id, distance), &[][..]),
                Op::Store(place) => (Op::Store(wide(place)), self.address(id, distance), &node.args[3..]),
                Op::Shl | Op::Shr => (node.op, Vec::new(), &node.args[..1]),
                op => (op, Vec::new(), &node.args[..]),
            };
            args.extend(operands.iter().map(|&operand| self.operand(operand, &lanes, distance)));
            args.extend(matches!(op, Op::Shl | Op::Shr).then(|| node.args[1]));
            let mut out = Appender { origin: node.origin, ..self.in_body() };
            lanes.insert(id, out.place(op, node.ty.in_lanes(), &args));
        }
        for place in (0..values.len()).filter(|&place| place != counted.counter) {
            values[place] = lanes[&counted.next[place]];
        }
    }

    /// Stores the tags of this `turn` and of those that share a word with it. Nothing in the strip reads a tag.
    fn store_tags(&mut self, turn: i64) {
        for &store in &self.plan.tag_stores {
            let tag = self.graph[store].args[3];
            let mut entry = self.in_entry();
            let tag = entry.pure(Op::Widen, Ty::Word, &[tag]);
            let tags = entry.with_constant(Op::Mul, tag, 0x0001_0001_0001_0001);
            // Tags run downwards, so the word starts at the highest key's.
            let mut args = self.address(store, self.lowest(turn, TAGS_IN_WORD) + TAGS_IN_WORD - 1);
            args.push(tags);
            self.in_body().place(Op::Store(Place::new(Class::ElementTags, 0)), Ty::None, &args);
        }
    }
}
