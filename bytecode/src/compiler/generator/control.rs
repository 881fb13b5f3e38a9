//! The instructions of statements that move control: jumps, loops, returns and the ends of scopes.

use super::calls::encode;
use super::code::{Jumps, Position, TOO_LONG};
use super::{Frame, Generator, abc};
use crate::compiler::error::{Limit, Result};
use crate::compiler::tree::{Id, Register};
use crate::dialect::Dialect;
use crate::instruction::{Instruction, MAX_BX, Op};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoopKind {
    Numeric,
    Generic,
}

impl LoopKind {
    /// How many values the loop starts from.
    pub fn operands(self) -> usize {
        match self {
            LoopKind::Numeric => 3,
            LoopKind::Generic => 4,
        }
    }

    /// How many registers the loop keeps below its variables.
    pub fn state_size(self, dialect: Dialect) -> usize {
        match self {
            LoopKind::Numeric => dialect.numeric_for.variable,
            LoopKind::Generic => dialect.generic_for.variables,
        }
    }
}

/// A `for` loop whose body is being compiled.
pub struct Loop {
    kind: LoopKind,
    state: Register,
    variables: u8,
    entry: Position,
}

impl Generator {
    /// The current place, as one that jumps may lead to.
    pub fn target(&mut self) -> Position {
        self.code.target()
    }

    /// Adds a jump to `jumps`.
    pub fn jump(&mut self, jumps: &mut Jumps, line: u32) -> Result {
        self.code.jump(jumps, line)
    }

    /// The jump of a `goto` or `break` whose label is still to come. If the dialect closes variables before jumping, a
    /// spare instruction follows, since only the end of their block shows whether that is needed.
    pub fn jump_out(&mut self, line: u32) -> Result<Jumps> {
        let mut jump = Jumps::default();
        self.code.jump(&mut jump, line)?;
        if self.dialect.syntax.closes_before_jumping {
            self.close(0, line)?;
        }
        Ok(jump)
    }

    /// Makes such a jump close the variables from `first` on, and then lead to `target`.
    pub fn aim_closing(&mut self, jump: Jumps, first: Register, target: Position) -> Result {
        let jump = self.code.put_before(jump, abc(Op::Close, first, 0, 0));
        self.code.aim(jump, target)
    }

    pub fn jump_back(&mut self, target: Position, line: u32) -> Result {
        let mut jumps = Jumps::default();
        self.code.jump(&mut jumps, line)?;
        self.code.aim(jumps, target)
    }

    /// Makes `jumps` lead to `target`.
    pub fn aim(&mut self, jumps: Jumps, target: Position) -> Result {
        self.code.aim(jumps, target)
    }

    /// Makes `jumps` lead here.
    pub fn land(&mut self, jumps: Jumps) -> Result {
        self.code.land(jumps)
    }

    pub fn mark_to_close(&mut self, register: Register, line: u32) -> Result {
        self.code.emit(abc(Op::Tbc, register, 0, 0), line)
    }

    /// Closes the variables from `first` on.
    pub fn close(&mut self, first: Register, line: u32) -> Result {
        self.code.emit(abc(Op::Close, first, 0, 0), line)
    }

    /// Starts a loop whose operands have been pushed, and reserves its variables.
    pub fn begin_loop(&mut self, kind: LoopKind, variables: usize, line: u32) -> Result<Loop> {
        /// The iterator is called above the state, with two arguments.
        const ITERATOR_CALL: usize = 3;
        let state = self.frame.top - kind.operands() as u8;
        self.frame.top = state + kind.state_size(self.dialect) as u8;
        let entry = self.code.here();
        if kind == LoopKind::Generic {
            self.touch(ITERATOR_CALL)?;
        }
        let op = if kind == LoopKind::Generic { Op::TForPrep } else { Op::ForPrep };
        self.code.emit(Instruction::abx(op, state.into(), 0), line)?;
        self.reserve(variables)?;
        Ok(Loop { kind, state, variables: variables as u8, entry })
    }

    pub fn end_loop(&mut self, the_loop: Loop, line: u32) -> Result {
        let Loop { kind, state, variables, entry } = the_loop;
        let body = self.code.since(entry).len() - 1;
        if kind == LoopKind::Generic {
            self.code.emit(abc(Op::TForCall, state, 0, variables), line)?;
        }
        let back = self.code.since(entry).len();
        if back > MAX_BX {
            return Err(TOO_LONG.into());
        }
        self.code.since(entry)[0].set_bx(body);
        let op = if kind == LoopKind::Generic { Op::TForLoop } else { Op::ForLoop };
        self.code.emit(Instruction::abx(op, state.into(), back), line)
    }

    /// Returns the list that starts at `base` and ends with `last`.
    pub fn return_list(
        &mut self,
        base: Register,
        last: Option<Id>,
        may_tail_call: bool,
        line: u32,
    ) -> Result {
        let only = last.filter(|_| self.frame.top == base);
        let (first, count) = match only {
            Some(id) if !self.tree[id].is_multiple() => (self.any_register(id)?, Some(1)),
            _ => (base, self.end_list(base, last)?),
        };
        Limit::Returns.check(count.map_or(0, usize::from))?;
        if may_tail_call
            && only.is_some_and(|id| self.tree[id].is_call())
            && let Some(call) = self.code.predecessor()
        {
            call.set_op(Op::TailCall);
        }
        let op = match count {
            Some(0) => Op::Return0,
            Some(1) => Op::Return1,
            _ => Op::Return,
        };
        self.frame.top = base;
        self.code.emit(abc(op, first, encode(count), 0), line)
    }
}

/// Tells each way out of a function what only its end shows: whether there may be anything to close.
pub(super) fn complete_returns(code: &mut [Instruction], frame: Frame, must_close: bool) {
    if !must_close && !frame.is_vararg {
        return;
    }
    for instruction in code {
        match instruction.op() {
            Op::Return0 | Op::Return1 => instruction.set_op(Op::Return),
            Op::Return | Op::TailCall => {}
            _ => continue,
        }
        instruction.set_k(must_close);
        instruction.set_c(encode(frame.is_vararg.then_some(frame.parameters)).into());
    }
}
