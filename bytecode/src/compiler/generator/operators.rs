//! Chooses the instructions for arithmetic, comparison and concatenation.

use super::{Generator, abc, abck};
use crate::compiler::error::Result;
use crate::compiler::tree::{Binary, Comparison, Expr, Id};
use crate::instruction::{BIAS_BYTE, Instruction, Op};
use crate::number::{ArithOp, Number};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Left,
    Right,
}

/// An arithmetic instruction that holds one of its operands.
struct WithLiteral {
    op: Op,
    operand: u8,
    /// What calls the metamethod, and the operand as that sees it.
    fallback: Op,
    original: u8,
}

/// An integer as `sB` or `sC`.
fn immediate(int: i64) -> Option<u8> {
    int.checked_add(BIAS_BYTE.into())?.try_into().ok()
}

/// The operation that is as far after `first` as `op` is after addition.
fn in_family(first: Op, op: ArithOp) -> Op {
    Op::ALL[first as usize + op as usize]
}

/// The form that has `int` on the given side as an immediate, if there is one.
fn with_immediate(op: ArithOp, int: i64, side: Side) -> Option<WithLiteral> {
    let original = immediate(int)?;
    let (op, operand) = match (op, side) {
        (ArithOp::Add, _) => (Op::AddI, original),
        (ArithOp::Sub, Side::Right) => (Op::AddI, immediate(-int)?),
        (ArithOp::Shr, Side::Right) => (Op::ShrI, original),
        (ArithOp::Shl, Side::Right) => (Op::ShrI, immediate(-int)?),
        (ArithOp::Shl, Side::Left) => (Op::ShlI, original),
        _ => return None,
    };
    Some(WithLiteral { op, operand, fallback: Op::MmBinI, original })
}

/// Whether there is a form that has `number` on the given side as a constant.
fn takes_constant(op: ArithOp, number: Number, side: Side) -> bool {
    match op {
        ArithOp::Add | ArithOp::Mul => true,
        ArithOp::Sub | ArithOp::Mod | ArithOp::Pow | ArithOp::Div | ArithOp::IDiv => side == Side::Right,
        ArithOp::BAnd | ArithOp::BOr | ArithOp::BXor => matches!(number, Number::Int(_)),
        ArithOp::Shl | ArithOp::Shr | ArithOp::Unm | ArithOp::BNot => false,
    }
}

impl Comparison {
    /// The one that holds with the operands exchanged.
    fn mirrored(self) -> Self {
        match self {
            Comparison::Equal | Comparison::NotEqual => self,
            Comparison::Less => Comparison::Greater,
            Comparison::LessEqual => Comparison::GreaterEqual,
            Comparison::Greater => Comparison::Less,
            Comparison::GreaterEqual => Comparison::LessEqual,
        }
    }
}

impl Generator {
    fn number(&self, id: Id) -> Option<Number> {
        self.tree[id].literal()?.number()
    }

    /// Evaluates the operands. Gives the operation without its destination, and the metamethod call after it.
    pub(super) fn arithmetic(&mut self, op: ArithOp, left: Id, right: Id) -> Result<[Instruction; 2]> {
        let event = op.event() as u8;
        let left_is_number = self.number(left).is_some();
        if left_is_number {
            self.tree.postpone(left, self.tree[right].taken);
        }
        for (literal, other, side) in [(left, right, Side::Left), (right, left, Side::Right)] {
            if let Some(number) = self.number(literal)
                && let Some(form) = self.with_number(op, number, side)?
            {
                let register = self.any_register(other)?;
                let fallback = abck(form.fallback, register, form.original, event, side == Side::Left);
                return Ok([abc(form.op, 0, register, form.operand), fallback]);
            }
        }
        // A number takes a register only at the last moment, so that deep expressions need fewer.
        let early = if left_is_number { None } else { Some(self.any_register(left)?) };
        let right = self.any_register(right)?;
        let left = early.map_or_else(|| self.push(left), Ok)?;
        Ok([abc(in_family(Op::Add, op), 0, left, right), abc(Op::MmBin, left, right, event)])
    }

    fn with_number(&mut self, op: ArithOp, number: Number, side: Side) -> Result<Option<WithLiteral>> {
        if let Number::Int(int) = number
            && let Some(form) = with_immediate(op, int, side)
        {
            return Ok(Some(form));
        }
        if !takes_constant(op, number, side) {
            return Ok(None);
        }
        let form = |operand| WithLiteral {
            op: in_family(Op::AddK, op),
            operand,
            fallback: Op::MmBinK,
            original: operand,
        };
        Ok(self.constants.operand(number.into())?.map(form))
    }

    /// A number as the `sB` and `C` of a comparison.
    fn comparand(&self, id: Id) -> Option<(u8, u8)> {
        let number = self.number(id)?;
        Some((immediate(number.to_int()?)?, matches!(number, Number::Float(_)).into()))
    }

    /// Evaluates the operands, and gives the test that takes its jump if the comparison is `wanted`.
    pub(super) fn comparison(
        &mut self,
        mut op: Comparison,
        mut left: Id,
        mut right: Id,
        wanted: bool,
    ) -> Result<Instruction> {
        let is_equality = matches!(op, Comparison::Equal | Comparison::NotEqual);
        let k = wanted != (op == Comparison::NotEqual);
        // Instructions hold a literal only as their right operand.
        if (is_equality && self.tree[left].literal().is_some()) || self.comparand(left).is_some() {
            self.tree.postpone(left, self.tree[right].taken);
            (op, left, right) = (op.mirrored(), right, left);
        }
        let a = self.any_register(left)?;
        if let Some((number, is_float)) = self.comparand(right) {
            let op = match op {
                Comparison::Equal | Comparison::NotEqual => Op::EqI,
                Comparison::Less => Op::LtI,
                Comparison::LessEqual => Op::LeI,
                Comparison::Greater => Op::GtI,
                Comparison::GreaterEqual => Op::GeI,
            };
            return Ok(abck(op, a, number, is_float, k));
        }
        let (b, is_constant) =
            if is_equality { self.constant_or_register(right)? } else { (self.any_register(right)?, false) };
        Ok(match op {
            Comparison::Equal | Comparison::NotEqual => {
                abck(if is_constant { Op::EqK } else { Op::Eq }, a, b, 0, k)
            }
            Comparison::Less => abck(Op::Lt, a, b, 0, k),
            Comparison::LessEqual => abck(Op::Le, a, b, 0, k),
            Comparison::Greater => abck(Op::Lt, b, a, 0, k),
            Comparison::GreaterEqual => abck(Op::Le, b, a, 0, k),
        })
    }

    /// Leaves the result of a run of `..` in the first free register.
    pub(super) fn concatenate(&mut self, id: Id) -> Result {
        let base = self.frame.top;
        let mut rest = id;
        while let Expr::Binary { op: Binary::Concat, left, right } = self.tree[rest].expr {
            self.push(left)?;
            rest = right;
        }
        self.push(rest)?;
        self.code.emit(abc(Op::Concat, base, self.frame.top - base, 0), self.tree[id].line)
    }
}
