//! Puts the value of an expression where it is wanted.

use super::{Generator, abc};
use crate::compiler::error::Result;
use crate::compiler::literal::Literal;
use crate::compiler::tree::{Binary, Expr, Id, Register, Unary};
use crate::instruction::{BIAS_BX, Instruction, MAX_BX, Op};
use crate::number::{ArithOp, Number};

/// Where a value should go.
#[derive(Clone, Copy)]
pub enum Destination {
    /// This register. It may be a variable that the expression reads, so only the last step writes it.
    Register(Register),
    /// The first free register, which is then reserved.
    Next,
    /// Likewise, but a local variable stays where it is.
    Any,
}

/// The operand whose value an operation needs first. Through these, a tree can be of any depth.
fn chained_operand(expr: Expr) -> Option<Id> {
    match expr {
        Expr::Binary { op: Binary::Logical { .. }, .. } => None,
        Expr::Binary { left: first, .. }
        | Expr::Index { object: first, .. }
        | Expr::Call { callee: first, .. } => Some(first),
        _ => None,
    }
}

/// Whether it has operands.
fn is_operation(expr: Expr) -> bool {
    matches!(expr, Expr::Index { .. } | Expr::Call { .. } | Expr::Unary { .. } | Expr::Binary { .. })
}

impl Generator {
    /// Puts a value in the first free register, and reserves that.
    #[inline]
    pub fn push(&mut self, id: Id) -> Result<Register> {
        self.value(id, Destination::Next, self.tree[id].taken)
    }

    /// The register of a local variable, or else as [`push`](Self::push).
    #[inline]
    pub(super) fn any_register(&mut self, id: Id) -> Result<Register> {
        match self.tree[id].expr {
            Expr::Local(register) => Ok(register),
            _ => self.push(id),
        }
    }

    /// Gives the register that the value is in. What only moves or loads it is on `line`.
    #[inline]
    pub(super) fn value(&mut self, id: Id, destination: Destination, line: u32) -> Result<Register> {
        if let Some(first) = self.next_link(id) {
            self.collapse_chain(first)?;
        }
        self.evaluate(id, destination, line)
    }

    #[inline]
    fn next_link(&self, id: Id) -> Option<Id> {
        chained_operand(self.tree[id].expr).filter(|&first| is_operation(self.tree[first].expr))
    }

    /// Evaluates a chain from its far end, and replaces each link with its value. The next link then finds
    /// a leaf, so that nothing recurses along the chain.
    fn collapse_chain(&mut self, id: Id) -> Result {
        let bottom = self.path.len();
        let mut next = Some(id);
        while let Some(link) = next {
            self.budget.push(&mut self.path, link)?;
            next = self.next_link(link);
        }
        while let Some(link) = self.step_back(bottom) {
            self.frame.top = self.evaluate(link, Destination::Next, self.tree[link].taken)?;
            self.tree[link].expr = Expr::Ready;
        }
        Ok(())
    }

    /// The latest node of the path, if it has any above `bottom`.
    pub(super) fn step_back(&mut self, bottom: usize) -> Option<Id> {
        if self.path.len() > bottom { self.path.pop() } else { None }
    }

    fn evaluate(&mut self, id: Id, destination: Destination, line: u32) -> Result<Register> {
        let base = self.frame.top;
        let node = self.tree[id];
        // Some values can be made in any register. The others arise at the top, and may have to move.
        match node.expr {
            Expr::Literal(literal) => {
                let register = self.claim(destination, base)?;
                return self.load(register, literal, line).map(|()| register);
            }
            Expr::Local(register) if matches!(destination, Destination::Any) => return Ok(register),
            Expr::Local(register) => return self.move_to(destination, base, register, line),
            Expr::Upvalue(index) => {
                return self.compute(destination, base, abc(Op::GetUpval, 0, index, 0), node.line);
            }
            Expr::Vararg => return self.compute(destination, base, abc(Op::Vararg, 0, 0, 2), node.line),
            Expr::Index { object, key } => {
                let read = self.indexed(object, key)?.read();
                return self.compute(destination, base, read, node.line);
            }
            Expr::Binary { op: Binary::Arith(op), left, right } => {
                let [operation, fallback] = self.arithmetic(op, left, right)?;
                let register = self.compute(destination, base, operation, node.line)?;
                return self.code.emit(fallback, node.line).map(|()| register);
            }
            Expr::Unary { op, operand } if !self.is_decided_by_jumps(id) => {
                let op = match op {
                    Unary::Not => Op::Not,
                    Unary::Length => Op::Len,
                    Unary::Arith(ArithOp::BNot) => Op::BNot,
                    Unary::Arith(_) => Op::Unm,
                };
                let operation = abc(op, 0, self.any_register(operand)?, 0);
                return self.compute(destination, base, operation, node.line);
            }
            Expr::Unary { .. } | Expr::Binary { op: Binary::Logical { .. } | Binary::Compare(_), .. } => {
                return self.condition_value(id, destination, line);
            }
            Expr::Binary { op: Binary::Concat, .. } => self.concatenate(id)?,
            Expr::Call { .. } => self.multiple(id, Some(1))?,
            Expr::Closure(child) => {
                self.code.emit(Instruction::abx(Op::Closure, base.into(), child as usize), node.line)?;
            }
            Expr::Fragment(number) => self.insert_fragment(number)?,
            Expr::Ready => {}
        }
        self.frame.top = base;
        self.reserve(1)?;
        self.move_to(destination, base, base, line)
    }

    /// Frees the temporaries from `base` on, and gives the register for a result.
    #[inline]
    pub(super) fn claim(&mut self, destination: Destination, base: Register) -> Result<Register> {
        self.frame.top = base;
        match destination {
            Destination::Register(register) => Ok(register),
            Destination::Next | Destination::Any => self.reserve(1),
        }
    }

    /// Emits `operation` with the destination as its `A`. Its operands lie from `base` on, or in variables.
    #[inline]
    fn compute(
        &mut self,
        destination: Destination,
        base: Register,
        mut operation: Instruction,
        line: u32,
    ) -> Result<Register> {
        let register = self.claim(destination, base)?;
        operation.set_a(register.into());
        self.code.emit(operation, line).map(|()| register)
    }

    #[inline]
    fn move_to(
        &mut self,
        destination: Destination,
        base: Register,
        from: Register,
        line: u32,
    ) -> Result<Register> {
        let register = self.claim(destination, base)?;
        if register != from {
            self.code.emit(abc(Op::Move, register, from, 0), line)?;
        }
        Ok(register)
    }

    fn load(&mut self, register: Register, literal: Literal, line: u32) -> Result {
        let a = usize::from(register);
        let immediate = literal.number().and_then(Number::to_int).and_then(|int| i32::try_from(int).ok());
        let immediate = immediate.filter(|int| (-BIAS_BX..=MAX_BX as i32 - BIAS_BX).contains(int));
        let instruction = match (literal, immediate) {
            (Literal::Nil, _) => return self.load_nils(register, register, line),
            (Literal::Bool(truth), _) => {
                abc(if truth { Op::LoadTrue } else { Op::LoadFalse }, register, 0, 0)
            }
            (Literal::Int(_), Some(int)) => Instruction::asbx(Op::LoadI, a, int),
            (_, Some(int)) => Instruction::asbx(Op::LoadF, a, int),
            (_, None) => match self.constants.index(literal)? {
                index @ ..=MAX_BX => Instruction::abx(Op::LoadK, a, index),
                index => {
                    self.code.emit(Instruction::abx(Op::LoadKX, a, 0), line)?;
                    Instruction::extra_arg(index)
                }
            },
        };
        self.code.emit(instruction, line)
    }

    /// Clears the registers from `first` to `last`, together with their neighbours if those were just cleared.
    pub(super) fn load_nils(&mut self, first: Register, last: Register, line: u32) -> Result {
        let clear = |first: Register, last: Register| abc(Op::LoadNil, first, last - first, 0);
        if let Some(before) = self.code.predecessor().filter(|before| before.op() == Op::LoadNil) {
            let (its_first, its_last) = (before.a() as Register, (before.a() + before.b()) as Register);
            if first <= its_last + 1 && its_first <= last + 1 {
                *before = clear(first.min(its_first), last.max(its_last));
                return Ok(());
            }
        }
        self.code.emit(clear(first, last), line)
    }
}
