//! Guards, forks, and the order in which paths are followed.

use super::state::{Path, Val};
use super::{Builder, analysis};
use crate::ir::{End, Id, Op, Origin, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::bytecode::Op as Bytecode;
use perilune_vm::value::tag;
use std::ops::Range;

impl Builder<'_> {
    /// Leaves for the interpreter unless `flag` holds, and returns the proof that it does.
    pub fn guard(&mut self, flag: Id, reason: Reason) -> Id {
        match self.graph.value_of(flag) {
            Some(0) => self.exit(reason),
            Some(_) => {}
            None => {
                let snapshot = self.snapshot();
                let guard = self.place(Op::Guard(reason), Ty::None, &[flag]);
                self.graph[guard].snapshot = Some(snapshot);
                return guard;
            }
        }
        self.anchor()
    }

    pub fn guard_not(&mut self, flag: Id, reason: Reason) -> Id {
        let opposite = self.not(flag);
        self.guard(opposite, reason)
    }

    /// Ends the path by leaving for the interpreter.
    pub fn exit(&mut self, reason: Reason) {
        // These two must make progress: from an earlier point the loop would be entered again.
        if !reason.is_failure() {
            self.state.resume = None;
        }
        let snapshot = self.snapshot();
        let exit = self.place(Op::Exit(reason), Ty::None, &[]);
        self.graph[exit].snapshot = Some(snapshot);
        self.end(End::Leave);
    }

    pub fn end(&mut self, end: End) {
        if let Some(block) = self.block.take() {
            self.graph.blocks[block].end = end;
        }
    }

    /// Sets the path aside.
    pub fn suspend(&mut self) -> Option<Path> {
        Some(Path { block: self.block.take()?, state: std::mem::take(&mut self.state) })
    }

    /// Follows a path; false if there is none.
    pub fn follow(&mut self, path: Option<Path>) -> bool {
        self.block = path.map(|path| {
            self.state = path.state;
            path.block
        });
        self.block.is_some()
    }

    /// Goes on where `flag` holds, and returns the path where it does not.
    pub fn fork(&mut self, flag: Id) -> Option<Path> {
        let block = self.block?;
        match self.graph.value_of(flag) {
            Some(0) => return self.block.take().map(|block| Path { block, state: self.state.clone() }),
            Some(_) => return None,
            None => {}
        }
        self.copied_values += self.state.registers.len() / 4;
        let cold = self.graph.blocks[block].cold;
        let [yes, no] = [(); 2].map(|()| self.graph.new_block(cold));
        self.graph.blocks[block].end = End::Branch(flag, [yes, no]);
        self.block = Some(yes);
        Some(Path { block: no, state: self.state.clone() })
    }

    /// Forks on a value's type, and gives the value as each side knows it.
    pub fn fork_on_type(&mut self, value: Val, mask: u32) -> (Val, Option<Path>) {
        let flag = self.has_type(value, mask);
        let other = self.fork(flag);
        let other = self.on_path(other, |builder| builder.assume(value, !mask & tag::ANY));
        (self.assume(value, mask), other)
    }

    /// Learns a type that a branch has established.
    pub fn assume(&mut self, value: Val, mask: u32) -> Val {
        if value.is(mask) {
            return value;
        }
        let proof = self.anchor();
        self.learn(value, mask, proof)
    }

    /// Extends another path, and comes back to this one.
    pub fn on_path<T>(&mut self, path: Option<Path>, extend: impl FnOnce(&mut Self) -> T) -> Option<Path> {
        let Path { block, state } = path?;
        let (own_block, own_state) = (self.block.replace(block), std::mem::replace(&mut self.state, state));
        extend(self);
        let extended = self.suspend();
        (self.block, self.state) = (own_block, own_state);
        extended
    }

    /// Marks the path as seldom taken, if it has just been forked off.
    pub fn make_cold(&mut self) {
        if let Some(block) = self
            .block
            .filter(|&block| self.graph.blocks[block].nodes.iter().all(|&id| self.graph[id].op == Op::Anchor))
        {
            self.graph.blocks[block].cold = true;
        }
    }

    /// Builds `body` for each item under its `test`; each body ends its path. Without `has_rest`
    /// the last test is a guard. With it, the path goes on where no test held.
    pub fn dispatch<T: Copy>(
        &mut self,
        items: &[T],
        (reason, has_rest): (Reason, bool),
        mut test: impl FnMut(&mut Self, T) -> Id,
        mut body: impl FnMut(&mut Self, T, Id),
    ) {
        for (index, &item) in items.iter().enumerate() {
            let flag = test(self, item);
            let (other, proof) = match index + 1 == items.len() && !has_rest {
                true => (None, self.guard(flag, reason)),
                false => (self.fork(flag), self.anchor()),
            };
            if self.block.is_some() {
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

    /// Moves to an instruction of the current frame.
    pub fn move_to(&mut self, pc: usize) {
        let frame = self.frame_mut();
        frame.pc = pc;
        let (proto, caller) = (frame.proto, frame.caller);
        let fingerprint = analysis::fingerprint(proto, pc);
        self.graph.origins.push(Origin {
            source: proto.source.clone(),
            proto: proto.address(),
            pc: pc as u32,
            caller,
            fingerprint,
        });
        self.origin = self.graph.origins.len() as u32 - 1;
    }

    /// Does something as if at another instruction.
    pub fn at<T>(&mut self, pc: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let (own, origin) = (self.frame().pc, self.origin);
        self.move_to(pc);
        let result = work(self);
        (self.frame_mut().pc, self.origin) = (own, origin);
        result
    }

    /// Ends the path by having it wait at an instruction.
    pub fn goto(&mut self, pc: usize) {
        if let Some((reason, origin)) = self.state.doomed.take() {
            return self.at(pc, |builder| {
                builder.origin = origin;
                builder.exit(reason);
            });
        }
        if let Some(path) = self.suspend() {
            self.frame_mut().waiting.entry(pc).or_default().push(path);
        }
    }

    /// Ends the path at the instruction `ahead` after the current one.
    pub fn advance(&mut self, ahead: usize) {
        self.goto(self.frame().pc + ahead);
    }

    /// Builds the instructions in `range` at which paths wait, in order.
    pub fn build_range(&mut self, range: Range<usize>) {
        while let Some(&pc) = self.frame().waiting.range(range.clone()).next().map(|(pc, _)| pc) {
            let paths = self.frame_mut().waiting.remove(&pc).unwrap_or_default();
            self.move_to(pc);
            let is_open = self.frame().loops.last().is_some_and(|open| open.jump_header == Some(pc));
            if let Some(&end) = self.frame().analysis.jump_loops.get(&pc).filter(|_| !is_open) {
                self.merge(paths);
                self.build_jump_loop(pc, end);
                continue;
            }
            let (apart, together): (Vec<_>, Vec<_>) =
                paths.into_iter().partition(|path| self.is_better_apart(path));
            for paths in apart.into_iter().map(|path| vec![path]).chain([together]) {
                if self.merge(paths) {
                    self.build_or_leave();
                }
            }
        }
    }

    fn build_or_leave(&mut self) {
        if self.is_over_budget() { self.exit(Reason::Done) } else { self.build_instruction() }
    }

    /// Whether the current instruction should be built for this path alone: because the path
    /// decides it, or because it only hands values on to where they may be decided.
    fn is_better_apart(&self, path: &Path) -> bool {
        let (i, base) = (self.instruction(), self.frame().base);
        let decides = |register: usize, mask: u32| {
            path.state
                .register(base + register as u32)
                .is_some_and(|value| value.is(mask) || !value.may_be(mask))
        };
        match i.op() {
            Bytecode::Test => decides(i.a(), tag::FALSY),
            Bytecode::TestSet => decides(i.b(), tag::FALSY),
            Bytecode::EqK => self.frame().proto.constants[i.b()].is_nil() && decides(i.a(), tag::NIL),
            Bytecode::TForLoop => decides(i.a() + 4, tag::NIL),
            Bytecode::Jmp => i.sj() >= 0,
            Bytecode::Return | Bytecode::Return0 | Bytecode::Return1 => true,
            _ => false,
        }
    }

    /// Ends every path that waits in `range` with an exit.
    pub fn abandon_waiting(&mut self, range: impl std::ops::RangeBounds<usize>) {
        let pcs: Vec<_> = self.frame().waiting.range(range).map(|(&pc, _)| pc).collect();
        for pc in pcs {
            let paths = self.frame_mut().waiting.remove(&pc).unwrap_or_default();
            self.at(pc, |builder| builder.merge(paths).then(|| builder.exit(Reason::Done)));
        }
    }
}
