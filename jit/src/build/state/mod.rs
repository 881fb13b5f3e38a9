//! The abstract state: what the interpreter's frames would hold at this point of the code.
//!
//! Compiled code keeps no frames. A register is a pair of nodes, an inlined call has no frame on the
//! Lua stack, and a new object may not exist at all. The [`State`] keeps account of all three, so that
//! the next instruction finds its operands, and so that a *snapshot* can tell the runtime how to make
//! them real when the code is left.
//!
//! Registers are named by *position*, across all inlined frames: the graph's own register zero is
//! position 1, and each frame lies where the interpreter would have put it.
//!
//! What differs from one path to the next is a [`PathState`], which a fork copies and a join merges.
//! The rest is common to all paths: the [`Frames`], which follow the builder's own recursion into
//! callees, and what is known of the graph as a whole.
//!
//! | File | Its subject |
//! |---|---|
//! | `frames` | the inlined calls, and where their results go |
//! | `path` | the data of one path |
//! | `facts` | types that guards and branches have established |
//! | `registers` | reading and writing variables, which closures may have captured |
//! | `objects` | virtual objects, and allocating them when they escape |
//! | `stack` | the values that do lie on the Lua stack |
//! | `snapshots` | recording all this for an exit or a call |

mod facts;
mod frames;
mod objects;
mod path;
mod registers;
mod snapshots;
mod stack;

pub use frames::{Demand, Dest, Frame, Frames, Library};
pub use objects::VirtualTable;
pub use path::{Capture, Closing, Location, PathState, PendingExit, Top};
pub use stack::{Root, ValueList};

use crate::tuning;

/// The interpreter's state, in terms of nodes.
pub struct State {
    /// That of the path that is being followed.
    path: PathState,
    frames: Frames,
    /// None until the graph's entry has been built.
    root: Option<Root>,
    /// The highest position in use.
    extent: u32,
    /// By the number of each virtual object.
    allocations: Vec<objects::Allocation>,
    /// The graph may recurse, or take long without a loop.
    polls_on_entry: bool,
    /// The graph has been entered at a loop and has run nothing yet, so every register is right in its slot.
    pub is_as_entered: bool,
}

impl State {
    /// With the graph's own frame, and nothing in its registers.
    pub fn new(frame: Frame) -> Self {
        Self {
            path: PathState::default(),
            extent: frame.end(),
            frames: Frames::new(frame),
            root: None,
            allocations: Vec::new(),
            polls_on_entry: false,
            is_as_entered: false,
        }
    }

    pub fn path(&self) -> &PathState {
        &self.path
    }

    pub fn path_mut(&mut self) -> &mut PathState {
        &mut self.path
    }

    pub fn frames(&self) -> &Frames {
        &self.frames
    }

    pub fn frames_mut(&mut self) -> &mut Frames {
        &mut self.frames
    }

    /// Whether the path has done so much since its last poll that the next long operation needs one.
    pub fn is_poll_due(&self) -> bool {
        self.path.unpolled >= tuning::MAX_UNPOLLED
    }

    pub fn note_poll(&mut self) {
        self.path.unpolled = 0;
    }

    /// Counts an operation whose cost grows with its operands.
    pub fn note_long_operation(&mut self) {
        self.path.unpolled += 1;
        self.polls_on_entry = true;
    }

    /// Counts a call that is not inlined, which may take any time and may recurse.
    pub fn note_call(&mut self) {
        self.path.unpolled = tuning::MAX_UNPOLLED;
        self.polls_on_entry = true;
    }

    /// A function that calls nothing cannot recurse, and a quick one need only poll in its loops.
    pub fn polls_on_entry(&self) -> bool {
        self.polls_on_entry
    }
}
