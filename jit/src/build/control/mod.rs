//! Control flow: the paths that are not being followed, and how they come together.
//!
//! The path being followed is the emitter's current block and the state's current `PathState`. A
//! [`Path`] is such a pair set aside. Within one instruction a translation holds its forks itself. A
//! path that has finished an instruction *waits* at the next, in its frame's [`Worklist`].
//!
//! The builder always takes the lowest instruction at which paths wait. Only a loop jumps backwards,
//! so by then every path that leads there has arrived, and one [`merge`] gives the state before the
//! instruction. A backward jump hands its path to the innermost open loop instead, and the loop's
//! [`Header`](loops::Header) then checks it against what was assumed.
//!
//! [`Control`] holds the worklists, and is all that survives a round: see `loops` for its hints.

mod join;
mod loops;
mod path;
mod worklist;

pub use join::{join, merge};
pub use loops::{LoopPlan, Region};
pub use path::Path;
pub use worklist::{Paths, Worklist};

use crate::build::state::State;
use rustc_hash::FxHashMap;

/// The paths that wait, and what the rounds so far have shown of each loop.
#[derive(Default)]
pub struct Control {
    /// One for each frame, by depth.
    worklists: Vec<Worklist>,
    /// By [`LoopPlan::key`].
    hints: FxHashMap<u64, loops::Hints>,
    round: u32,
    must_repeat: bool,
}

impl Control {
    /// Starts on a graph afresh, in its own frame, keeping only the hints.
    pub fn start_round(&mut self, round: u32) {
        self.worklists = vec![Worklist::default()];
        self.round = round;
        self.must_repeat = false;
    }

    /// Whether a loop has turned out to differ from its hints, so that this round's graph is wrong.
    pub fn must_repeat(&self) -> bool {
        self.must_repeat
    }

    pub fn push_frame(&mut self) {
        self.worklists.push(Worklist::default());
    }

    pub fn pop_frame(&mut self) {
        self.worklists.pop();
    }

    /// That of the current frame.
    pub fn worklist(&mut self, state: &State) -> &mut Worklist {
        &mut self.worklists[state.frames().depth()]
    }
}
