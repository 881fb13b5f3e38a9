//! Which values are needed, and up to where.
//!
//! A comparison is made again wherever its flag is tested, and a constant offset becomes part of an
//! address. Such a use counts as one of the operands, so the node itself may turn out not to be needed.

use crate::ir::{Cond, End, Graph, Id, Op, Ty};
use std::ops::Range;

/// How a flag is tested.
pub enum Test {
    Not(Id),
    /// `Op::And` or `Op::Or` of two flags.
    Both(Op, [Id; 2]),
    /// The value has none of these bits.
    Lacks(Id, u32),
    Integers(Cond, [Id; 2]),
    Floats(Cond, [Id; 2]),
    /// It is a value like any other, either 0 or 1.
    Held,
}

impl Test {
    pub fn of(graph: &Graph, flag: Id) -> Self {
        let node = &graph[flag];
        let pair = || [node.args[0], node.args[1]];
        match node.op {
            Op::Not => Test::Not(node.args[0]),
            Op::And | Op::Or => Test::Both(node.op, pair()),
            Op::Compare(relation) => {
                Test::of_mask(graph, flag).unwrap_or_else(|| Test::Integers(relation, pair()))
            }
            Op::FCompare(relation) => Test::Floats(relation, pair()),
            _ => Test::Held,
        }
    }

    /// For `value & mask == 0`, where the mask is a constant of 32 bits.
    fn of_mask(graph: &Graph, flag: Id) -> Option<Self> {
        let (masked, expected) = graph.as_binary(flag, Op::Compare(Cond::Equal))?;
        let (value, mask) = graph.as_binary(masked, Op::And)?;
        let mask = u32::try_from(graph.value_of(mask)?).ok()?;
        (graph.value_of(expected) == Some(0)).then_some(Test::Lacks(value, mask))
    }
}

pub struct Liveness {
    /// For each block a set of nodes, of this many words: those that are live once its parameters are set.
    live_at_start: Vec<u64>,
    set_words: usize,
    is_needed: Vec<bool>,
    /// For each node, a range of `last_uses`.
    ranges: Vec<Range<u32>>,
    last_uses: Vec<Id>,
    /// The `Op::Second` of each call that has one. The call makes its value.
    seconds: Vec<Option<Id>>,
}

impl Liveness {
    pub fn of(graph: &Graph) -> Self {
        let count = graph.nodes.len();
        let set_words = count.div_ceil(64);
        let result = Self {
            live_at_start: vec![0; set_words * graph.blocks.len()],
            set_words,
            is_needed: vec![false; count],
            ranges: vec![0..0; count],
            last_uses: Vec::with_capacity(count),
            seconds: vec![None; count],
        };
        let mut walk = Walk { graph, live: vec![0; set_words], result };
        for block in (0..graph.blocks.len()).rev() {
            walk.visit_end(block);
            walk.visit_nodes(block);
            walk.result.live_at_start[block * set_words..][..set_words].copy_from_slice(&walk.live);
        }
        walk.result
    }

    pub fn is_live_at_start(&self, block: usize, id: Id) -> bool {
        self.live_at_start[block * self.set_words + id.index() / 64] >> (id.0 % 64) & 1 != 0
    }

    pub fn is_needed(&self, id: Id) -> bool {
        self.is_needed[id.index()]
    }

    /// The values that nothing needs after this node, itself among them if nothing uses it.
    pub fn last_used_by(&self, id: Id) -> &[Id] {
        let Range { start, end } = self.ranges[id.index()];
        &self.last_uses[start as usize..end as usize]
    }

    pub fn second_of(&self, call: Id) -> Option<Id> {
        self.seconds[call.index()]
    }
}

struct Walk<'a> {
    graph: &'a Graph,
    /// What is live below the place that has been reached.
    live: Vec<u64>,
    result: Liveness,
}

impl Walk<'_> {
    /// Ends a value's life, going backwards. False if it had none.
    fn define(&mut self, id: Id) -> bool {
        let word = &mut self.live[id.index() / 64];
        let bit = 1 << (id.0 % 64);
        std::mem::replace(word, *word & !bit) & bit != 0
    }

    fn use_value(&mut self, id: Id) {
        let word = &mut self.live[id.index() / 64];
        let bit = 1 << (id.0 % 64);
        if std::mem::replace(word, *word | bit) & bit == 0 {
            self.result.last_uses.push(id);
        }
    }

    fn use_values(&mut self, ids: &[Id]) {
        for &id in ids {
            self.use_value(id);
        }
    }

    fn use_flag(&mut self, flag: Id) {
        match Test::of(self.graph, flag) {
            Test::Not(inner) => self.use_flag(inner),
            Test::Both(_, parts) => parts.into_iter().for_each(|part| self.use_flag(part)),
            Test::Lacks(value, _) => self.use_value(value),
            Test::Integers(_, operands) | Test::Floats(_, operands) => self.use_values(&operands),
            Test::Held => self.use_value(flag),
        }
    }

    fn visit_end(&mut self, index: usize) {
        let block = &self.graph.blocks[index];
        self.live.fill(0);
        for &next in block.successors().iter().filter(|&&next| next > index) {
            let theirs = &self.result.live_at_start[next * self.live.len()..];
            self.live.iter_mut().zip(theirs).for_each(|(own, theirs)| *own |= theirs);
            for &param in &self.graph.blocks[next].params {
                self.define(param);
            }
        }
        match &block.end {
            End::Jump(_, args) => self.use_values(args),
            End::Branch(flag, _) => self.use_flag(*flag),
            End::Open | End::Leave => {}
        }
    }

    fn visit_nodes(&mut self, block: usize) {
        let graph = self.graph;
        let mut last_snapshot = None;
        for &id in graph.blocks[block].nodes.iter().rev() {
            let node = &graph[id];
            if node.op == Op::Second {
                let earlier = self.result.seconds[node.args[0].index()].replace(id);
                assert!(earlier.is_none(), "a call has one second result");
                continue;
            }
            let is_used = self.define(id);
            let is_second_used = self.result.second_of(id).is_some_and(|second| self.define(second));
            if !is_used && !is_second_used && !node.op.has_effect() {
                continue;
            }
            let start = self.result.last_uses.len() as u32;
            if !is_used && node.ty != Ty::None {
                self.result.last_uses.push(id);
            }
            if !is_second_used {
                self.result.last_uses.extend(self.result.second_of(id));
            }
            self.use_operands(id);
            if let Some(snapshot) = node.snapshot
                && last_snapshot.replace(snapshot) != Some(snapshot)
            {
                self.use_values(&graph.snapshots[snapshot as usize].values);
            }
            self.result.is_needed[id.index()] = true;
            self.result.ranges[id.index()] = start..self.result.last_uses.len() as u32;
        }
    }

    fn use_operands(&mut self, id: Id) {
        let node = &self.graph[id];
        let values = match node.op {
            Op::Guard(_) | Op::Select => {
                self.use_flag(node.args[0]);
                &node.args[1..]
            }
            Op::Load(place) | Op::Store(place) | Op::Init(place) => {
                let (address, value) = node.args.split_at(place.class.address_types().len());
                for &part in &address[1..] {
                    if let (Some(variable), _) = self.graph.split_address(part) {
                        self.use_value(variable);
                    }
                }
                value
            }
            _ if node.ty == Ty::Flag && !matches!(Test::of(self.graph, id), Test::Held) => {
                return self.use_flag(id);
            }
            _ => &node.args[..],
        };
        self.use_values(values);
    }
}
