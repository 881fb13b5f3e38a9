//! Infers an interval for each integer, and decides the comparisons that intervals decide.
//!
//! Loop counters take their range from the loop's bounds. Other loop parameters may be anything,
//! so one walk is enough.

use crate::ir::{Class, Cond, Counter, End, Graph, Id, Loop, Op, Ty};
use rustc_hash::FxHashMap;

/// Inclusive bounds.
pub type Interval = (i64, i64);

const ANY: Interval = (i64::MIN, i64::MAX);

pub struct Ranges(Vec<Interval>);

impl Ranges {
    pub fn get(&self, graph: &Graph, id: Id) -> Interval {
        graph
            .value_of(id)
            .map_or_else(|| self.0.get(id.index()).copied().unwrap_or(ANY), |value| (value, value))
    }

    pub fn of(graph: &Graph) -> Self {
        let mut ranges = Self(vec![ANY; graph.nodes.len()]);
        let mut arriving: FxHashMap<Id, Interval> = FxHashMap::default();
        for (index, block) in graph.blocks.iter().enumerate() {
            match graph.loops.iter().find(|found| found.header == index) {
                None => {
                    for param in &block.params {
                        ranges.0[param.index()] = arriving.get(param).copied().unwrap_or(ANY);
                    }
                }
                Some(&Loop { counter: Some(counter), .. }) => {
                    ranges.0[counter.phi.index()] = ranges.of_counter(graph, counter);
                }
                Some(_) => {}
            }
            for &id in block.nodes.iter().filter(|&&id| graph[id].ty == Ty::Word) {
                ranges.0[id.index()] = ranges.of_node(graph, id).unwrap_or(ANY);
            }
            if let End::Jump(target, args) = &block.end {
                for (&param, &arg) in graph.blocks[*target].params.iter().zip(args) {
                    let range = ranges.get(graph, arg);
                    arriving.entry(param).and_modify(|known| *known = hull(*known, range)).or_insert(range);
                }
            }
        }
        ranges
    }

    fn of_counter(&self, graph: &Graph, counter: Counter) -> Interval {
        let first = self.get(graph, counter.first);
        let last = self.get(graph, counter.last);
        if counter.rises { (first.0, last.1.max(first.0)) } else { (last.0.min(first.1), first.1) }
    }

    fn of_node(&self, graph: &Graph, id: Id) -> Option<Interval> {
        let arg = |index: usize| graph[id].args.get(index).map_or(ANY, |&arg| self.get(graph, arg));
        let a = arg(0);
        let b = arg(1);
        let count = (b.0 == b.1 && (1..64).contains(&b.0)).then_some(b.0);
        Some(match graph[id].op {
            Op::Load(place) if place.class == Class::Byte => (0, 255),
            Op::Load(place) if matches!(place.class, Class::Border | Class::Capacity) => (0, u32::MAX.into()),
            Op::Widen => (0, u32::MAX.into()),
            Op::Add => (a.0.checked_add(b.0)?, a.1.checked_add(b.1)?),
            Op::Sub => (a.0.checked_sub(b.1)?, a.1.checked_sub(b.0)?),
            Op::Mul if a.0 >= 0 && b.0 >= 0 => (a.0.checked_mul(b.0)?, a.1.checked_mul(b.1)?),
            Op::Shl if a.0 >= 0 && count? < 63 => {
                (a.0.checked_mul(1 << count?)?, a.1.checked_mul(1 << count?)?)
            }
            Op::Shr if a.0 < 0 => (0, (u64::MAX >> count?) as i64),
            Op::Shr | Op::Sar => (a.0 >> count?, a.1 >> count?),
            Op::And => (0, [a, b].into_iter().filter(|range| range.0 >= 0).map(|range| range.1).min()?),
            Op::Or | Op::Xor if a.0 >= 0 && b.0 >= 0 => {
                (0, (u64::MAX >> (a.1 | b.1 | 1).leading_zeros()) as i64)
            }
            Op::Mod if b.0 > 0 => (0, b.1 - 1),
            Op::Div if b.0 > 0 => (a.0.min(0), a.1.max(0)),
            Op::Select => hull(b, arg(2)),
            _ => return None,
        })
    }

    fn decide(&self, graph: &Graph, id: Id) -> Option<bool> {
        let Op::Compare(cond) = graph[id].op else { return None };
        let a = self.get(graph, graph[id].args[0]);
        let b = self.get(graph, graph[id].args[1]);
        let (always, never) = match cond {
            _ if graph[graph[id].args[0]].ty != Ty::Word => return None,
            Cond::Equal => (false, a.1 < b.0 || b.1 < a.0),
            Cond::Below if a.0 < 0 || b.0 < 0 => return None,
            Cond::Less | Cond::Below => (a.1 < b.0, a.0 >= b.1),
            Cond::LessEqual => (a.1 <= b.0, a.0 > b.1),
        };
        (always || never).then_some(always)
    }
}

/// The least interval that holds both.
fn hull(a: Interval, b: Interval) -> Interval {
    (a.0.min(b.0), a.1.max(b.1))
}

pub fn run(graph: &mut Graph) {
    let ranges = Ranges::of(graph);
    let decided: Vec<_> = graph.placed().filter_map(|id| Some((id, ranges.decide(graph, id)?))).collect();
    let renamed: FxHashMap<_, _> = decided.into_iter().map(|(id, holds)| (id, graph.flag(holds))).collect();
    graph.replace_uses(&renamed);
}
