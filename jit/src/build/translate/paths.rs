//! The steps that translations take with paths: guarding, forking, joining and going on.

use super::Builder;
use crate::build::control;
use crate::build::control::Path;
use crate::build::emit::Val;
use crate::build::state::PendingExit;
use crate::ir::{End, Id, Op, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::value::tag;

/// Leaving for the interpreter.
impl Builder<'_> {
    /// Leaves unless `flag` holds, and returns the proof that it does.
    pub fn guard(&mut self, flag: Id, reason: Reason) -> Id {
        let Some(holds) = self.emit.value_of(flag) else {
            let snapshot = self.state.snapshot(&mut self.emit);
            return self.emit.place_with_snapshot(Op::Guard(reason), Ty::None, &[flag], snapshot);
        };
        if holds == 0 {
            self.exit(reason);
        }
        self.emit.anchor()
    }

    pub fn guard_not(&mut self, flag: Id, reason: Reason) -> Id {
        let opposite = self.emit.not(flag);
        self.guard(opposite, reason)
    }

    /// Ends the path by leaving.
    pub fn exit(&mut self, reason: Reason) {
        // Any other exit must make progress: from an earlier point the loop would be entered again.
        if !reason.is_failure() {
            self.state.forget_snapshot();
        }
        let snapshot = self.state.snapshot(&mut self.emit);
        self.emit.place_with_snapshot(Op::Exit(reason), Ty::None, &[], snapshot);
        self.emit.end(End::Leave);
    }
}

/// Forks within one instruction. A path that cannot be taken is `None`.
impl Builder<'_> {
    /// Goes on where `flag` holds, and returns the path where it does not.
    pub fn fork(&mut self, flag: Id) -> Option<Path> {
        Path::fork(&mut self.emit, &self.state, flag)
    }

    /// Goes on where all the flags hold, and returns the paths where one does not.
    pub fn fork_on_all(&mut self, flags: &[Id]) -> Vec<Path> {
        flags.iter().filter_map(|&flag| self.fork(flag)).collect()
    }

    /// Marks paths that have just been forked off as seldom run.
    pub fn made_cold(&mut self, paths: impl IntoIterator<Item = Path>) -> Vec<Path> {
        paths
            .into_iter()
            .filter_map(|path| self.on_path(Some(path), |builder| builder.emit.make_cold()))
            .collect()
    }

    /// Goes on where a value has one of these tags. Gives it as it is there, and the other path.
    pub fn fork_on_type(&mut self, value: Val, mask: u32) -> (Val, Option<Path>) {
        let flag = self.emit.has_type(value, mask);
        let mut other = self.fork(flag);
        if let Some(other) = &mut other {
            let rest = tag::ANY & !mask;
            other.extend(&mut self.emit, &mut self.state, |emit, state| state.assume(emit, value, rest));
        }
        (self.state.assume(&mut self.emit, value, mask), other)
    }

    /// Sets the path aside.
    pub fn suspend(&mut self) -> Option<Path> {
        Path::suspend(&mut self.emit, &mut self.state)
    }

    /// Follows a path, once the current one has ended; false if there is none.
    pub fn follow(&mut self, path: Option<Path>) -> bool {
        Path::follow(&mut self.emit, &mut self.state, path)
    }

    /// Follows the join of some paths, and of the current one if that goes on.
    pub fn join(&mut self, others: impl IntoIterator<Item = Path>) {
        let paths = self.suspend().into_iter().chain(others).collect();
        let joined = control::join(&mut self.emit, &mut self.heap, &mut self.state, paths);
        self.follow(joined);
    }

    /// Builds on another path, and comes back to this one. Returns the other unless it has ended.
    pub fn on_path(&mut self, path: Option<Path>, build: impl FnOnce(&mut Self)) -> Option<Path> {
        let own = path?.interrupt(&mut self.emit, &mut self.state);
        build(self);
        own.resume(&mut self.emit, &mut self.state)
    }

    /// Builds `body` for each item under its `test`, whose proof it gets; each body ends its path.
    /// Without `has_rest` the last test is a guard. With it, the path goes on where no test held.
    pub fn dispatch<T: Copy>(
        &mut self,
        items: &[T],
        (reason, has_rest): (Reason, bool),
        mut test: impl FnMut(&mut Self, T) -> Id,
        mut body: impl FnMut(&mut Self, T, Id),
    ) {
        for (index, &item) in items.iter().enumerate() {
            let flag = test(self, item);
            let (proof, other) = self.guard_or_fork(flag, reason, has_rest || index + 1 < items.len());
            if self.emit.is_reachable() {
                body(self, item, proof);
            }
            if !self.follow(other) {
                return;
            }
        }
        if !has_rest {
            self.exit(reason);
        }
    }

    /// Goes on where `flag` holds, with the proof of that. Elsewhere the code leaves, unless `forks`.
    pub fn guard_or_fork(&mut self, flag: Id, reason: Reason, forks: bool) -> (Id, Option<Path>) {
        if !forks {
            return (self.guard(flag, reason), None);
        }
        let other = self.fork(flag);
        (self.emit.anchor(), other)
    }

    /// Goes on where a value has one of these tags. Elsewhere the code leaves, unless `forks`.
    pub fn require_or_fork(&mut self, value: Val, mask: u32, forks: bool) -> (Val, Option<Path>) {
        if forks { self.fork_on_type(value, mask) } else { (self.require(value, mask), None) }
    }
}

/// From one instruction to another.
impl Builder<'_> {
    /// Makes an instruction of the current frame the one being built.
    pub fn move_to(&mut self, pc: usize) {
        self.frame_mut().pc = pc;
        self.emit.start_origin(self.frame().origin());
    }

    /// Does something as if at another instruction.
    pub fn at<T>(&mut self, pc: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let own = self.frame().pc;
        let origin = self.emit.origin();
        self.move_to(pc);
        let result = work(self);
        self.frame_mut().pc = own;
        self.emit.replace_origin(origin);
        result
    }

    /// Ends the path by having it wait at an instruction.
    pub fn goto(&mut self, pc: usize) {
        if let Some(PendingExit { reason, origin }) = self.state.path_mut().take_pending_exit() {
            self.at(pc, |builder| {
                builder.emit.replace_origin(origin);
                builder.exit(reason);
            });
        } else if let Some(path) = self.suspend() {
            self.control.worklist(&self.state).wait_at(pc, path);
        }
    }

    /// Ends the path at the instruction `ahead` after the current one.
    pub fn advance(&mut self, ahead: usize) {
        self.goto(self.frame().pc + ahead);
    }
}
