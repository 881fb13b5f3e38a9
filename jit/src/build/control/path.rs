//! Setting paths aside, and taking them up again.

use crate::build::emit::Emitter;
use crate::build::state::{PathState, State};
use crate::ir::Id;

/// A block that is being built, and the state at its end.
#[derive(Debug)]
pub struct Path {
    pub(super) block: usize,
    pub(super) state: PathState,
}

impl Path {
    /// Sets the current path aside, if there is one. Code is then unreachable.
    pub fn suspend(emit: &mut Emitter, state: &mut State) -> Option<Path> {
        let block = emit.switch_to(None)?;
        Some(Path { block, state: std::mem::take(state.path_mut()) })
    }

    /// Makes a path the current one; false if there is none.
    pub fn follow(emit: &mut Emitter, state: &mut State, path: Option<Path>) -> bool {
        emit.switch_to(path.as_ref().map(|path| path.block));
        let Some(path) = path else { return false };
        *state.path_mut() = path.state;
        true
    }

    /// Goes on where `flag` holds. Returns the path where it does not, if that can happen.
    pub fn fork(emit: &mut Emitter, state: &State, flag: Id) -> Option<Path> {
        let block = emit.branch(flag)?;
        if emit.is_reachable() {
            emit.count_copies(state.path().height() as usize / 4);
        }
        Some(Path { block, state: state.path().clone() })
    }

    /// Makes this the current path, until the one that it interrupts is resumed.
    pub fn interrupt(self, emit: &mut Emitter, state: &mut State) -> Interrupted {
        let block = emit.switch_to(Some(self.block));
        Interrupted { block, state: std::mem::replace(state.path_mut(), self.state) }
    }

    /// Appends to this path, in a way that neither forks nor ends it.
    pub fn extend<T>(
        &mut self,
        emit: &mut Emitter,
        state: &mut State,
        work: impl FnOnce(&mut Emitter, &mut State) -> T,
    ) -> T {
        let own = emit.switch_to(Some(self.block));
        std::mem::swap(state.path_mut(), &mut self.state);
        let result = work(emit, state);
        std::mem::swap(state.path_mut(), &mut self.state);
        let block = emit.switch_to(own);
        debug_assert_eq!(block, Some(self.block), "the path has forked or ended");
        result
    }

    pub fn state(&self) -> &PathState {
        &self.state
    }
}

/// The current path, which may have ended, while another is being built.
#[must_use]
pub struct Interrupted {
    block: Option<usize>,
    state: PathState,
}

impl Interrupted {
    /// Comes back to this path, and returns what is left of the other.
    pub fn resume(self, emit: &mut Emitter, state: &mut State) -> Option<Path> {
        let other = Path::suspend(emit, state);
        emit.switch_to(self.block);
        *state.path_mut() = self.state;
        other
    }
}
