//! Emitting: the graph under construction, and the place in it where nodes go.
//!
//! The [`Emitter`] appends nodes to the *current block*, marking each with the current *origin*, the
//! instruction that it comes from. Pure nodes are folded as they are made (see [`Emit`]), so a test
//! of something known comes back as a constant, and a branch on it builds one side only. The emitter
//! knows how Lua values lie in nodes (`values`) and in memory (`memory`), but nothing of registers,
//! frames or live objects.
//!
//! # Unreachable code
//!
//! There is no current block after an exit, a jump, or a test that folded the other way, and any guard
//! may be such a test. The emitter then goes on making nodes and places none. So a translation need
//! not ask after each step whether its path is alive, and always reaches the code that follows the
//! paths that it has forked off, which an early return would lose. [`Emitter::is_reachable`] serves
//! to skip what would be costly to build for nothing, such as a call.

mod memory;
pub mod places;
mod values;

pub use values::{NOT_NIL, TRUTHY, Val, Vals};

use crate::ir::{End, Graph, Id, Loop, Op, Origin, Snapshot, SnapshotMap, Ty, convention};
use crate::opt::Emit;
use crate::tuning;
use std::ops::Range;
use std::sync::Arc;

/// A graph under construction.
pub struct Emitter {
    graph: Graph,
    /// None where code is unreachable.
    block: Option<usize>,
    origin: u32,
    /// The values in all snapshots and in all copies of the state.
    copied_values: usize,
}

impl Emit for Emitter {
    fn graph(&mut self) -> &mut Graph {
        &mut self.graph
    }

    fn place(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id {
        let id = self.unplaced(op, ty, args);
        if let Some(block) = self.block {
            let nodes = &mut self.graph.blocks[block].nodes;
            // Most blocks then never grow.
            nodes.reserve(if nodes.is_empty() { 16 } else { 1 });
            nodes.push(id);
        }
        id
    }
}

/// The graph as a whole.
impl Emitter {
    /// Stands in the first block, whose parameters are the six words of the calling convention.
    pub fn new(instructions: usize) -> (Self, [Id; convention::WORDS]) {
        let mut emit = Self { graph: Graph::default(), block: None, origin: 0, copied_values: 0 };
        emit.graph.reserve_for(instructions);
        let block = emit.new_block(false);
        emit.block = Some(block);
        let params = [(); convention::WORDS].map(|()| emit.add_param(block, Ty::Word));
        (emit, params)
    }

    pub fn finish(self) -> Graph {
        self.graph
    }

    /// The graph so far.
    pub fn inspect(&self) -> &Graph {
        &self.graph
    }

    /// A constant's bits.
    pub fn value_of(&self, id: Id) -> Option<i64> {
        self.graph.value_of(id)
    }

    /// What the memory and the time for compiling the graph are about proportional to.
    pub fn weight(&self) -> usize {
        self.graph.nodes.len() * tuning::NODE_WEIGHT + self.copied_values
    }

    /// Adds to the weight, for values that are held outside the graph.
    pub fn count_copies(&mut self, values: usize) {
        self.copied_values += values;
    }

    pub fn add_snapshot(&mut self, values: Vec<Id>, map: SnapshotMap) -> u32 {
        self.count_copies(values.len() + map.slots.len() / 2);
        self.graph.snapshots.push(Snapshot { values, map: Arc::new(map) });
        self.graph.snapshots.len() as u32 - 1
    }

    pub fn add_loop(&mut self, built: Loop) {
        self.graph.loops.push(built);
    }

    /// See [`Graph::entered_loop`].
    pub fn set_entered_loop(&mut self, instructions: Range<usize>) {
        self.graph.entered_loop = Some(instructions);
    }

    pub fn origin(&self) -> u32 {
        self.origin
    }

    /// Adds an origin and makes it the current one.
    pub fn start_origin(&mut self, origin: Origin) {
        self.graph.origins.push(origin);
        self.origin = self.graph.origins.len() as u32 - 1;
    }

    /// Goes back to an earlier origin, and returns the current one.
    pub fn replace_origin(&mut self, origin: u32) -> u32 {
        std::mem::replace(&mut self.origin, origin)
    }
}

/// Nodes that are not pure.
impl Emitter {
    /// A node that belongs to no block, and is never shared.
    pub fn unplaced(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id {
        self.graph.add(op, ty, args, self.origin)
    }

    /// Gives an unplaced constant its value, once that is known.
    pub fn fill_constant(&mut self, id: Id, bits: u64) {
        self.graph[id].op = Op::Const(bits);
    }

    /// A proof of all that is known at this place.
    pub fn anchor(&mut self) -> Id {
        self.place(Op::Anchor, Ty::None, &[])
    }

    /// Keeps a node from moving above `proof`.
    pub fn set_proof(&mut self, id: Id, proof: Option<Id>) {
        self.graph[id].proof = proof;
    }

    /// Places a guard, an exit or a call.
    pub fn place_with_snapshot(&mut self, op: Op, ty: Ty, args: &[Id], snapshot: u32) -> Id {
        let id = self.place(op, ty, args);
        self.graph[id].snapshot = Some(snapshot);
        id
    }
}

/// Blocks.
impl Emitter {
    pub fn is_reachable(&self) -> bool {
        self.block.is_some()
    }

    /// The current block, unless code is unreachable.
    pub fn block(&self) -> Option<usize> {
        self.block
    }

    /// Goes on in another block, or in none, and returns the current one.
    pub fn switch_to(&mut self, block: Option<usize>) -> Option<usize> {
        std::mem::replace(&mut self.block, block)
    }

    pub fn new_block(&mut self, cold: bool) -> usize {
        self.graph.new_block(cold)
    }

    pub fn add_param(&mut self, block: usize, ty: Ty) -> Id {
        let param = self.unplaced(Op::Param, ty, &[]);
        self.graph.blocks[block].params.push(param);
        param
    }

    /// Ends the current block, after which code is unreachable.
    pub fn end(&mut self, end: End) {
        if let Some(block) = self.block.take() {
            self.graph.blocks[block].end = end;
        }
    }

    /// Goes on where `flag` holds. Returns the block where it does not, if that can happen.
    pub fn branch(&mut self, flag: Id) -> Option<usize> {
        let block = self.block?;
        match self.value_of(flag) {
            Some(0) => self.block.take(),
            Some(_) => None,
            None => {
                let cold = self.graph.blocks[block].cold;
                let yes = self.new_block(cold);
                let no = self.new_block(cold);
                self.end(End::Branch(flag, [yes, no]));
                self.block = Some(yes);
                Some(no)
            }
        }
    }

    /// Makes the branch that ends a block always go the way of a true flag.
    pub fn assume_branch_holds(&mut self, block: usize) {
        let always = self.graph.flag(true);
        if let End::Branch(flag, _) = &mut self.graph.blocks[block].end {
            *flag = always;
        }
    }

    /// Marks the current block as seldom run, if it has just been forked off.
    pub fn make_cold(&mut self) {
        let Some(block) = self.block else { return };
        if self.graph.blocks[block].nodes.iter().all(|&id| self.graph[id].op == Op::Anchor) {
            self.graph.blocks[block].cold = true;
        }
    }
}
