//! What the interpreter needs in order to take over.
//!
//! Stack slots are named by *position*: the compiled function's register zero is position 1, and
//! inlined frames lie exactly where the interpreter would have put them.

use super::Id;
use perilune_vm::shape::ShapeWord;
use smallvec::SmallVec;
use std::sync::Arc;

/// Why compiled code is left.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Debug)]
pub enum Reason {
    /// A value did not have one of these tags.
    Type(u16),
    /// A table had another set of fields.
    Shape,
    /// A table had another metatable or metamethod.
    Metatable,
    /// A key was outside the array part.
    Bounds,
    /// A store that is not of nil had a key above the border. Over a present element that is harmless.
    Border,
    /// The length of a holey table was taken.
    Holes,
    /// A field or element was nil.
    Missing,
    /// Another function was called.
    Callee,
    /// Another closure of the same function turned up.
    Closure,
    /// There was another number of results or varargs.
    Count,
    /// A number was outside the range that was compiled for.
    Range,
    /// A string that is not interned was compared.
    Uninterned,
    /// A branch went a way that it had not gone before.
    Branch,
    /// Code that had never run was reached.
    Unreached,
    /// A runtime function left the operation to the interpreter.
    Declined,
    /// A check that was moved before a loop failed.
    Hoisted,
    /// An array that a loop took as uniform was not known to be.
    Mixed,
    /// The collector, a limit, a hook or the profiler asked.
    Poll,
    /// Baseline code has run so long that it may be worth optimising.
    Hot,
    /// A compiled loop ended, or control went where a graph does not follow.
    Done,
}

impl Reason {
    /// Whether this exit says that the code was compiled on a wrong guess.
    pub fn is_failure(self) -> bool {
        !matches!(self, Reason::Poll | Reason::Hot | Reason::Done)
    }
}

/// A tag and a payload, as indices into [`Snapshot::values`].
pub type ValueIndices = [u32; 2];

/// What an object that has not been allocated is. Its fields are listed beside it.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum VirtualLayout {
    /// The fields are the metatable, `capacity` elements, and the slots.
    Table { shape: ShapeWord, slot_capacity: u8, capacity: u8, border: u8, flags: u8 },
    /// The fields are the upvalues.
    Closure { proto: u64 },
    /// The field is the value.
    Upvalue { flags: u8 },
}

impl VirtualLayout {
    /// A table's shape.
    pub fn shape(self) -> Option<ShapeWord> {
        if let VirtualLayout::Table { shape, .. } = self { Some(shape) } else { None }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum FrameKind {
    /// The closure is an index into the values; `pc` is the next instruction.
    Lua {
        closure: u32,
        proto: u64,
        pc: u32,
    },
    Pcall,
    Xpcall,
    /// `tostring`, calling `__tostring`.
    ToString,
}

/// One frame. The first one's `func`, `wanted` and most of its flags come from its caller instead.
#[derive(Clone, Copy, Debug)]
pub struct SnapFrame {
    pub kind: FrameKind,
    pub func: u32,
    pub base: u32,
    pub wanted: i32,
    pub flags: u32,
}

/// Says which of a snapshot's values goes where. Passes replace the values, and never touch this.
#[derive(Clone, Debug, Default)]
pub struct SnapshotMap {
    pub frames: SmallVec<[SnapFrame; 1]>,
    /// Positions to write. The others are dead, or already right.
    pub slots: Vec<(u32, ValueIndices)>,
    /// It is of a loop that has run nothing since the interpreter entered it, so all are right.
    pub is_as_entered: bool,
    /// Upvalues that compiled code keeps closed, and that must be opened onto these positions.
    pub upvalues: Vec<(u32, u32)>,
    /// The objects to rebuild, each with the number that `Op::Virtual` gives it.
    pub objects: Vec<(u32, VirtualLayout, Vec<ValueIndices>)>,
    /// For an exit, the value that gives the position of the top, if the next instruction needs it.
    pub top: Option<u32>,
    /// For a call, the results wanted and the callee's frame flags.
    pub callee: (i32, u32),
    /// For a call: the innermost `pcall` among the frames catches its errors in compiled code. A status of zero then
    /// does not end the function by itself.
    pub catches: bool,
    /// For a `Return` that is closing variables, its number of results.
    pub results: u32,
}

/// The state of the interpreter at one point of compiled code.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// The first four are [`Snapshot::PARENT`] and its kin.
    pub values: Vec<Id>,
    pub map: Arc<SnapshotMap>,
}

impl Snapshot {
    /// The spill area of the compiled caller, or zero.
    pub const PARENT: usize = 0;
    /// The address of position 1.
    pub const BASE: usize = 1;
    /// The address just above the function's own slot, which differs when it takes varargs.
    pub const ENTRY: usize = 2;
    /// The argument word of the calling convention.
    pub const ARGUMENTS: usize = 3;
}
