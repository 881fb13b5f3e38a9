//! The SSA form that a graph is built and optimised in.
//!
//! Nodes are scalars: a Lua value of unknown type is two of them, a tag and a payload, and one of
//! known type has a constant tag. So type checks are ordinary comparisons, and folding, numbering
//! and forwarding treat them like any other. A graph holds addresses but never follows one, so it
//! can be compiled on another thread.
//!
//! Blocks are numbered so that every edge but a loop's one back edge leads upwards. Only jumps carry
//! arguments, and a block that a branch leads to has no other predecessor. [`verify::Rule`] has all
//! that is true of a graph.

mod cfg;
pub mod convention;
mod helper;
mod op;
mod snapshot;
mod text;
pub mod verify;

pub use cfg::{Dominators, LoopBodies};
pub use convention::RuntimeAddresses;
pub use helper::{Helper, Operation, Passed, Returns};
pub use op::{Class, Classes, Cond, Op, Place, Ty};
pub use snapshot::{FrameKind, Reason, SnapFrame, Snapshot, SnapshotMap, ValueIndices, VirtualLayout};
pub use text::{Symbol, Symbols};

use perilune_vm::bytecode::Prototype;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;

/// The bound on an offset, in bytes or in elements, that is folded into an address.
const MAX_FOLDED_OFFSET: u64 = 1 << 24;

/// A node.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Debug)]
pub struct Id(pub u32);

impl Id {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A node's operands.
pub type Args = SmallVec<[Id; 4]>;

/// One operation.
#[derive(Clone, Debug)]
pub struct Node {
    pub op: Op,
    pub ty: Ty,
    pub args: Args,
    /// The guard or anchor that makes this safe to execute. The node never moves above it.
    pub proof: Option<Id>,
    /// For a guard, where the interpreter resumes; for a call, the frames beneath it.
    pub snapshot: Option<u32>,
    /// An index into [`Graph::origins`].
    pub origin: u32,
}

impl Node {
    /// Turns it into an operation that uses nothing.
    pub fn become_bare(&mut self, op: Op) {
        self.op = op;
        self.args = Args::new();
        self.proof = None;
        self.snapshot = None;
    }
}

/// How a block ends.
#[derive(Clone, Debug, Default)]
pub enum End {
    /// It is still being built, or has been found unreachable.
    #[default]
    Open,
    Jump(usize, Vec<Id>),
    /// The condition, and the blocks for true and for false.
    Branch(Id, [usize; 2]),
    /// The block's last node leaves the function.
    Leave,
}

impl End {
    pub fn operands(&self) -> &[Id] {
        match self {
            End::Jump(_, args) => args,
            End::Branch(flag, _) => std::slice::from_ref(flag),
            End::Open | End::Leave => &[],
        }
    }
}

/// A straight run of nodes.
#[derive(Clone, Debug, Default)]
pub struct Block {
    pub params: Vec<Id>,
    pub nodes: Vec<Id>,
    pub end: End,
    /// It is laid out apart from the hot path.
    pub cold: bool,
}

impl Block {
    pub fn successors(&self) -> &[usize] {
        match &self.end {
            End::Jump(target, _) => std::slice::from_ref(target),
            End::Branch(_, targets) => targets,
            End::Open | End::Leave => &[],
        }
    }
}

/// How freely guards may leave a loop. Each failure of a hoisted one lowers this.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Hoisting {
    None,
    /// Only those that every iteration passes.
    Certain,
    All,
}

/// A loop with one entry and one back edge.
#[derive(Clone, Debug)]
pub struct Loop {
    pub preheader: usize,
    pub header: usize,
    pub latch: usize,
    /// The state on entry, and the origin, for hoisted guards.
    pub snapshot: u32,
    pub origin: u32,
    pub hoisting: Hoisting,
    /// A header parameter that counts by one from the first value to the second, inclusive.
    pub counter: Option<Counter>,
    /// It has failed a check that an array is uniform.
    pub is_mixed: bool,
    /// It runs strips of several turns, or the turns that those leave.
    pub has_strips: bool,
}

/// See [`Loop::counter`].
#[derive(Clone, Copy, Debug)]
pub struct Counter {
    pub phi: Id,
    pub first: Id,
    pub last: Id,
    pub rises: bool,
}

/// The instruction that nodes come from.
#[derive(Clone)]
pub struct Origin {
    pub source: Arc<Prototype>,
    /// The address of the proto.
    pub proto: u64,
    pub pc: u32,
    /// The call that this function was inlined at.
    pub caller: Option<u32>,
    /// A digest of the instruction's profile when it was compiled.
    pub fingerprint: u64,
}

/// A compiled function or loop.
#[derive(Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub blocks: Vec<Block>,
    /// Inner loops come before those around them.
    pub loops: Vec<Loop>,
    pub snapshots: Vec<Snapshot>,
    pub origins: Vec<Origin>,
    /// If the graph is entered at a loop of a running frame: the instructions of that frame that it may
    /// run. A register that none of them writes stays in its slot.
    pub entered_loop: Option<Range<usize>>,
    constants: FxHashMap<(Ty, u64), Id>,
}

impl Index<Id> for Graph {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[id.index()]
    }
}

impl IndexMut<Id> for Graph {
    fn index_mut(&mut self, id: Id) -> &mut Node {
        &mut self.nodes[id.index()]
    }
}

impl Graph {
    /// Makes room for what so many bytecodes commonly give.
    pub fn reserve_for(&mut self, instructions: usize) {
        let instructions = instructions.clamp(16, 256);
        self.nodes.reserve(8 * instructions);
        self.blocks.reserve(instructions);
        self.snapshots.reserve(instructions / 2);
        self.origins.reserve(instructions);
        self.constants.reserve(instructions);
    }

    /// A node that is in no block yet.
    pub fn add(&mut self, op: Op, ty: Ty, args: &[Id], origin: u32) -> Id {
        self.add_node(Node { op, ty, args: Args::from_slice(args), proof: None, snapshot: None, origin })
    }

    pub fn add_node(&mut self, node: Node) -> Id {
        self.nodes.push(node);
        Id(self.nodes.len() as u32 - 1)
    }

    /// Constants are shared, and belong to no block.
    pub fn constant(&mut self, ty: Ty, bits: u64) -> Id {
        if let Some(&id) = self.constants.get(&(ty, bits)) {
            return id;
        }
        let id = self.add(Op::Const(bits), ty, &[], 0);
        self.constants.insert((ty, bits), id);
        id
    }

    pub fn word(&mut self, value: i64) -> Id {
        self.constant(Ty::Word, value as u64)
    }

    pub fn flag(&mut self, value: bool) -> Id {
        self.constant(Ty::Flag, value.into())
    }

    /// A constant's bits.
    pub fn value_of(&self, id: Id) -> Option<i64> {
        if let Op::Const(bits) = self[id].op { Some(bits as i64) } else { None }
    }

    /// The operands of a node, if it is an `op` with two.
    pub fn as_binary(&self, id: Id, op: Op) -> Option<(Id, Id)> {
        (self[id].op == op).then(|| (self[id].args[0], self[id].args[1]))
    }

    /// Whether a node is an object that this graph allocates.
    pub fn is_allocation(&self, id: Id) -> bool {
        matches!(self[id].op, Op::Alloc(_))
    }

    /// Whether a node is a call after which the function returns at once, if it has been abandoned.
    pub fn returns_if_abandoned(&self, id: Id) -> bool {
        self[id].snapshot.is_some_and(|snapshot| !self.snapshots[snapshot as usize].map.catches)
    }

    /// The table and the tag, if a node stores an element's tag.
    pub fn as_tag_store(&self, id: Id) -> Option<(Id, Id)> {
        let Node { op, args, .. } = &self[id];
        matches!(op, Op::Store(place) if place.class == Class::ElementTag).then(|| (args[0], args[3]))
    }

    /// A word as some node plus a constant.
    pub fn split_offset(&self, id: Id) -> (Id, i64) {
        self.as_binary(id, Op::Add)
            .and_then(|(base, offset)| Some((base, self.value_of(offset)?)))
            .unwrap_or((id, 0))
    }

    /// A part of an address as a node, unless it is all constant, and an offset that an instruction can hold.
    pub fn split_address(&self, id: Id) -> (Option<Id>, i64) {
        match (self.value_of(id), self.split_offset(id)) {
            (Some(value), _) if value.unsigned_abs() < MAX_FOLDED_OFFSET => (None, value),
            (_, (base, offset)) if offset.unsigned_abs() < MAX_FOLDED_OFFSET => (Some(base), offset),
            _ => (Some(id), 0),
        }
    }

    /// Whether a loop still goes round. A pass may have found that it never does.
    pub fn has_back_edge(&self, found: &Loop) -> bool {
        self.blocks[found.latch].successors() == [found.header]
    }

    pub fn new_block(&mut self, cold: bool) -> usize {
        self.blocks.push(Block { cold, ..Block::default() });
        self.blocks.len() - 1
    }

    /// Moves the blocks from number `first` on to before block `target`, which changes the numbers of both.
    pub fn move_blocks(&mut self, first: usize, target: usize) {
        let count = self.blocks.len() - first;
        let renumber = |block: &mut usize| {
            if *block >= first {
                *block -= first - target;
            } else if *block >= target {
                *block += count;
            }
        };
        self.blocks[target..].rotate_right(count);
        for block in &mut self.blocks {
            match &mut block.end {
                End::Jump(next, _) => renumber(next),
                End::Branch(_, ways) => ways.iter_mut().for_each(renumber),
                End::Open | End::Leave => {}
            }
        }
        for found in &mut self.loops {
            [&mut found.preheader, &mut found.header, &mut found.latch].into_iter().for_each(renumber);
        }
    }

    /// The block of each node that is in one.
    pub fn homes(&self) -> Vec<Option<usize>> {
        let mut homes = vec![None; self.nodes.len()];
        for (index, block) in self.blocks.iter().enumerate() {
            block.params.iter().chain(&block.nodes).for_each(|id| homes[id.index()] = Some(index));
        }
        homes
    }

    /// The blocks that have not been found unreachable, with their numbers.
    pub fn reached_blocks(&self) -> impl Iterator<Item = (usize, &Block)> {
        self.blocks.iter().enumerate().filter(|(_, block)| !matches!(block.end, End::Open))
    }

    /// The nodes that are in blocks, in order.
    pub fn placed(&self) -> impl Iterator<Item = Id> {
        self.blocks.iter().flat_map(|block| block.nodes.iter().copied())
    }

    /// Has whatever uses one of these nodes use its replacement.
    pub fn replace_uses(&mut self, replacements: &FxHashMap<Id, Id>) {
        if !replacements.is_empty() {
            self.rename(|id| replacements.get(&id).copied().unwrap_or(id));
        }
    }

    /// Rewrites every use of every node.
    pub fn rename(&mut self, new: impl Fn(Id) -> Id) {
        for node in &mut self.nodes {
            node.args.iter_mut().chain(&mut node.proof).for_each(|id| *id = new(*id));
        }
        for block in &mut self.blocks {
            match &mut block.end {
                End::Jump(_, args) => args.iter_mut().for_each(|id| *id = new(*id)),
                End::Branch(condition, _) => *condition = new(*condition),
                End::Open | End::Leave => {}
            }
        }
        self.snapshots.iter_mut().flat_map(|snapshot| &mut snapshot.values).for_each(|id| *id = new(*id));
        for counter in self.loops.iter_mut().filter_map(|found| found.counter.as_mut()) {
            counter.first = new(counter.first);
            counter.last = new(counter.last);
        }
    }
}
