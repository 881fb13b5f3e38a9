//! Decisions that need the whole graph: what is computed late, and where values are spilled.

use crate::ir::{Dominators, Graph, Id, LoopBodies, Op, Snapshot, Ty, convention};
use crate::tuning;
use rustc_hash::{FxHashMap, FxHashSet};

/// The area's header, and the caller's area.
const FIXED_WORDS: u32 = PARENT_WORD + 1;
pub const PARENT_WORD: u32 = convention::PARENT_WORD as u32;

pub struct Plan {
    /// Pure nodes that are made at each use: flags, and whatever only snapshots need.
    deferred: Vec<bool>,
    /// Loads of payloads that are only ever used as floats.
    pub float_loads: FxHashSet<Id>,
    /// The word of the spill area for each value that is stored before it is needed.
    pub homes: FxHashMap<Id, u32>,
    /// Those that are stored where they are made, because a deeper loop or several calls have snapshots
    /// that need them. They then take no register in that loop, and are stored once on any path.
    pub early: FxHashSet<Id>,
    /// It makes calls and never has a compiled caller, so its [`PARENT_WORD`] is to be cleared.
    pub is_outermost: bool,
    pub dominators: Dominators,
    /// Exits put their values from here on, once the runtime's own words are used up.
    pub first_exit_word: u32,
    pub area_words: u32,
}

/// Whether a snapshot's value must be stored.
pub fn is_spilled(graph: &Graph, id: Id) -> bool {
    !matches!(graph[id].op, Op::Const(_) | Op::Virtual(_))
}

impl Plan {
    pub fn new(graph: &Graph) -> Self {
        let depths = LoopBodies::of(graph).depths(graph.blocks.len());
        let blocks = graph.homes();
        let mut homes = FxHashMap::default();
        let mut early = FxHashSet::default();
        let mut calls: FxHashMap<Id, u32> = FxHashMap::default();
        let mut widest_exit = 0;
        let mut is_outermost = false;
        for id in graph.placed() {
            let Some(snapshot) = graph[id].snapshot.map(|index| &graph.snapshots[index as usize]) else {
                continue;
            };
            let is_exit = matches!(graph[id].op, Op::Guard(_) | Op::Exit(_));
            widest_exit = widest_exit.max(if is_exit { snapshot.values.len() as u32 } else { 0 });
            // The frame may move during a call, so no register may hold this address across one.
            match snapshot.values[Snapshot::PARENT] {
                _ if is_exit => {}
                parent if is_spilled(graph, parent) => {
                    early.insert(parent);
                    homes.insert(parent, PARENT_WORD);
                }
                _ => is_outermost = true,
            }
            let depth = |id: Id| blocks[id.index()].map_or(0, |block| depths[block]);
            for &value in snapshot.values.iter().filter(|&&value| is_spilled(graph, value)) {
                if !is_exit {
                    *calls.entry(value).or_default() += 1;
                }
                if depth(value) < depth(id) || calls.get(&value) >= Some(&tuning::MIN_CALLS_FOR_EARLY_SPILL) {
                    early.insert(value);
                }
                if !is_exit || depth(value) < depth(id) {
                    let word = FIXED_WORDS + homes.len() as u32;
                    homes.entry(value).or_insert(word);
                }
            }
        }
        let first_exit_word = FIXED_WORDS + homes.len() as u32;
        let (deferred, float_loads) = classify(graph);
        Self {
            deferred,
            float_loads,
            homes,
            early,
            is_outermost,
            dominators: Dominators::of(graph),
            first_exit_word,
            area_words: first_exit_word + widest_exit.saturating_sub(convention::SCRATCH_WORDS as u32),
        }
    }

    pub fn is_deferred(&self, id: Id) -> bool {
        self.deferred[id.index()]
    }
}

/// Gives [`Plan::deferred`] and [`Plan::float_loads`]. It goes backwards, to meet each use before its node.
fn classify(graph: &Graph) -> (Vec<bool>, FxHashSet<Id>) {
    let mut needed = vec![false; graph.nodes.len()];
    let mut as_word = vec![false; graph.nodes.len()];
    let mut deferred = vec![false; graph.nodes.len()];
    let mut float_loads = FxHashSet::default();
    for block in &graph.blocks {
        for id in block.end.operands() {
            needed[id.index()] = true;
            as_word[id.index()] = true;
        }
    }
    for &id in graph.blocks.iter().rev().flat_map(|block| block.nodes.iter().rev()) {
        let node = &graph[id];
        let is_cheap = node.op.is_pure() && !matches!(node.op, Op::Call(_) | Op::Div | Op::Mod);
        let is_unneeded = is_cheap && !needed[id.index()];
        deferred[id.index()] = is_unneeded || (is_cheap && node.ty == Ty::Flag) || node.op == Op::FloatToBits;
        if matches!(node.op, Op::Load(_))
            && matches!(node.ty, Ty::Word | Ty::Words)
            && needed[id.index()]
            && !as_word[id.index()]
        {
            float_loads.insert(id);
        }
        // A deferred node is made again at each use, so only what has one variable operand is chained.
        let is_chained = is_unneeded
            && matches!(node.op, Op::Narrow | Op::And | Op::Add)
            && node.args.iter().skip(1).all(|&arg| graph.value_of(arg).is_some());
        for arg in &node.args {
            needed[arg.index()] |= !is_chained;
            as_word[arg.index()] |= node.op != Op::BitsToFloat;
        }
    }
    (deferred, float_loads)
}
