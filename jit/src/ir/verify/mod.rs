//! The verifier: what a well-formed graph is. [`Rule`] lists the rules.
//!
//! It is run after the builder and after each pass, so a fault is laid to whatever made it, and shows
//! even where no run would have taken the exit or path that it spoils. The checks come in an order that
//! lets each rely on those before it, so no graph makes the verifier panic.

mod blocks;
mod definitions;
mod effects;
mod liveness;
mod preservation;
mod snapshots;
mod types;

pub use preservation::{EffectOrder, Removes};

use super::{Dominators, Graph, Id, Loop, Node};
use std::fmt::{self, Display, Formatter};

/// Something that is true of every well-formed graph.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Rule {
    /// Each node, block and origin that is referred to exists.
    References,
    /// A block that can be reached has an end. It leaves the function exactly if its last node does,
    /// and no other node does.
    BlockEnd,
    /// Every edge leads to a block with a higher number, but for the back edge of a listed loop.
    EdgeOrder,
    /// A block that a branch leads to has no parameters and no other predecessor.
    BranchTarget,
    /// A loop's header is reached by jumps from its preheader and its latch alone, and dominates the
    /// latch. Its counter is a parameter of the header. Inner loops are listed first.
    LoopShape,

    /// A node is in one place at most. Parameters are `Param` nodes, and constants are in no block.
    Placement,
    /// The definition of each operand, proof and snapshot value dominates its use. What a loop keeps for
    /// hoisted guards is used at the end of its preheader.
    Dominance,
    /// A virtual object is an operand of nothing.
    VirtualOperand,

    /// The first block takes the words of the calling convention.
    EntryParameters,
    /// A constant has a type, and fits it.
    ConstantRange,
    /// A node has the operands and the result that its operation, helper or leaf is declared with.
    Signature,
    /// A jump's arguments match its target's parameters, and a branch is on a flag.
    EdgeTypes,

    /// Guards, exits and calls that can run Lua have a snapshot, and nothing else has one.
    SnapshotPresence,
    /// A snapshot exists, starts with the four words of its frame, and has each value that its map names.
    SnapshotIndices,
    /// In a snapshot a tag is a `Tag` that some value has, and its payload is of a type that goes with it.
    SnapshotTypes,
    /// A snapshot describes each virtual object that it holds once, with the fields that its layout has.
    VirtualObjects,
    /// A snapshot's frames start with a Lua function and lie one above the other, each at one of its own
    /// instructions. An exit ends in a Lua function, with a top if the instruction there takes one.
    Frames,
    /// Each register that has been assigned, and is live where its frame resumes, is restored by the
    /// snapshot, or cannot have left its slot.
    LiveRegisters,
    /// No store to the heap and no call of Lua lies between two uses of one snapshot, since the
    /// interpreter would repeat it.
    StaleSnapshot,

    /// Nothing is stored in a class that never changes, and only a helper reads a lookup.
    MemoryClass,
    /// `Init` writes only to an object that this graph allocates.
    InitOfNewObject,
    /// A proof is a guard or an anchor. Whatever could trap if it moved above a check has one: a division,
    /// a guarded helper, and a load through the payload of a value whose type was unknown.
    Proof,
    /// A store of what is certainly an object, into an old one, is followed in its block by a barrier.
    WriteBarrier,
    /// A store of an element's tag, other than nil's, follows an `Admit` of that tag in its block.
    Admission,
    /// A pass leaves the effects of each reachable path as they were, in the same order, but for those
    /// that it is declared to remove.
    EffectsPreserved,
}

/// How far a graph has come, which decides some rules.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Stage {
    /// As the builder left it. What no pass touches is only checked now.
    Built,
    Optimising,
    /// Nothing moves any more, so proofs are gone and loops keep nothing alive.
    Final,
}

/// Where a rule is broken.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Culprit {
    Node(Id),
    Block(usize),
}

/// A broken rule.
#[derive(Debug)]
pub struct Violation {
    pub rule: Rule,
    pub culprit: Culprit,
    pub detail: String,
}

impl Display for Violation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.culprit {
            Culprit::Node(Id(number)) => write!(f, "v{number}")?,
            Culprit::Block(number) => write!(f, "b{number}")?,
        }
        write!(f, " breaks the rule {:?}: {}", self.rule, self.detail)
    }
}

type Verdict = Result<(), Violation>;

/// Returns a violation unless a condition holds. The rest is as for `format!`.
macro_rules! require {
    ($holds:expr, $rule:ident, $culprit:expr, $($detail:tt)*) => {
        if !$holds {
            let detail = format!($($detail)*);
            return Err($crate::ir::verify::Violation {
                rule: $crate::ir::verify::Rule::$rule,
                culprit: $culprit.into(),
                detail,
            });
        }
    };
}
use require;

impl From<Id> for Culprit {
    fn from(id: Id) -> Self {
        Culprit::Node(id)
    }
}

impl From<usize> for Culprit {
    fn from(block: usize) -> Self {
        Culprit::Block(block)
    }
}

/// A graph whose references are all in range.
struct Checked<'a> {
    graph: &'a Graph,
    stage: Stage,
    dominators: Dominators,
}

impl Checked<'_> {
    /// The blocks that can be reached from the first.
    fn blocks(&self) -> impl Iterator<Item = usize> {
        (0..self.graph.blocks.len()).filter(|&block| self.dominators.is_reached(block))
    }

    /// The nodes of those blocks, in order.
    fn nodes(&self) -> impl Iterator<Item = (Id, &Node)> {
        self.blocks().flat_map(|block| &self.graph.blocks[block].nodes).map(|&id| (id, &self.graph[id]))
    }

    /// The loops that still have their back edge.
    fn loops(&self) -> impl Iterator<Item = &Loop> {
        self.graph
            .loops
            .iter()
            .filter(|found| self.dominators.is_reached(found.latch) && self.graph.has_back_edge(found))
    }
}

impl Graph {
    /// The first rule that the graph breaks, apart from [`Rule::EffectsPreserved`], which is
    /// [`EffectOrder`]'s.
    pub fn verify(&self, stage: Stage) -> Result<(), Violation> {
        blocks::check_references(self)?;
        let checked = Checked { graph: self, stage, dominators: Dominators::of(self) };
        blocks::check(&checked)?;
        types::check(&checked)?;
        snapshots::check(&checked)?;
        definitions::check(&checked)?;
        effects::check(&checked)?;
        if stage == Stage::Built {
            liveness::check(&checked)?;
        }
        Ok(())
    }
}
