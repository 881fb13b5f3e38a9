//! Chooses the instructions for unary and binary operators, and folds constants.

use std::mem;

use super::Compiler;
use super::fault::Result;
use super::token::{Kind, Literal};
use super::value::{Expr, Value};
use crate::instruction::{BIAS_BYTE, Instruction, Op};
use crate::number::{ArithOp, Number, arith};

/// How tightly a unary operator binds its operand.
pub const UNARY_POWER: u8 = 12;

#[derive(Clone, Copy, Debug)]
pub enum Binary {
    Arithmetic(ArithOp),
    Concat,
    /// `==`, or `~=` if false.
    Equality(bool),
    Order {
        or_equal: bool,
        reversed: bool,
    },
    /// `or`, or `and` if false: the truth of the left side that settles the result.
    Logical(bool),
}

impl Binary {
    /// The operator that a token stands for, and how tightly it binds on its left and right.
    #[inline]
    pub fn from_token(kind: Kind) -> Option<(Binary, u8, u8)> {
        use Binary::*;
        Some(match kind {
            Kind::Or => (Logical(true), 1, 1),
            Kind::And => (Logical(false), 2, 2),
            Kind::Equal => (Equality(true), 3, 3),
            Kind::NotEqual => (Equality(false), 3, 3),
            Kind::Less => (Order { or_equal: false, reversed: false }, 3, 3),
            Kind::LessEqual => (Order { or_equal: true, reversed: false }, 3, 3),
            Kind::Greater => (Order { or_equal: false, reversed: true }, 3, 3),
            Kind::GreaterEqual => (Order { or_equal: true, reversed: true }, 3, 3),
            Kind::Bar => (Arithmetic(ArithOp::BOr), 4, 4),
            Kind::Tilde => (Arithmetic(ArithOp::BXor), 5, 5),
            Kind::Ampersand => (Arithmetic(ArithOp::BAnd), 6, 6),
            Kind::ShiftLeft => (Arithmetic(ArithOp::Shl), 7, 7),
            Kind::ShiftRight => (Arithmetic(ArithOp::Shr), 7, 7),
            Kind::Concat => (Concat, 9, 8),
            Kind::Plus => (Arithmetic(ArithOp::Add), 10, 10),
            Kind::Minus => (Arithmetic(ArithOp::Sub), 10, 10),
            Kind::Star => (Arithmetic(ArithOp::Mul), 11, 11),
            Kind::Slash => (Arithmetic(ArithOp::Div), 11, 11),
            Kind::DoubleSlash => (Arithmetic(ArithOp::IDiv), 11, 11),
            Kind::Percent => (Arithmetic(ArithOp::Mod), 11, 11),
            Kind::Caret => (Arithmetic(ArithOp::Pow), 14, 13),
            _ => return None,
        })
    }
}

/// The result of `op` on two literals, unless it fails or is one that constants cannot tell apart
/// from another: NaN or a float zero.
fn fold(op: ArithOp, left: &Expr, right: &Expr) -> Option<Expr> {
    let (left, right) = (left.number()?, right.number()?);
    if matches!(op, ArithOp::Div | ArithOp::IDiv | ArithOp::Mod) && right.to_float() == 0.0 {
        return None;
    }
    match arith(op, left, right).ok()? {
        Number::Float(float) if float.is_nan() || float == 0.0 => None,
        number => Some(Literal::from(number).into()),
    }
}

/// `int` as an `sB` or `sC` operand, if it fits.
fn immediate(int: i64) -> Option<usize> {
    u8::try_from(int.checked_add(BIAS_BYTE.into())?).ok().map(usize::from)
}

fn integer(expr: &Expr) -> Option<i64> {
    if let Number::Int(int) = expr.number()? { Some(int) } else { None }
}

/// `expr` as the `sB` of a comparison, where it may be a float too.
fn comparand(expr: &Expr) -> Option<usize> {
    immediate(expr.number()?.to_int()?)
}

/// The `C` of a comparison with `expr`: whether that is a whole float. Only the forms with an
/// immediate read it.
fn float_flag(expr: &Expr) -> usize {
    matches!(expr.number(), Some(float @ Number::Float(_)) if float.to_int().is_some()).into()
}

/// An arithmetic instruction and its `MmBin*`, but for the operand that is always a register.
struct Form {
    op: Op,
    c: usize,
    fallback: Op,
    fallback_b: usize,
    /// Whether that register holds the right operand.
    swapped: bool,
}

impl Form {
    fn new(op: Op, fallback: Op, operand: usize, swapped: bool) -> Self {
        Form { op, c: operand, fallback, fallback_b: operand, swapped }
    }

    /// The form that has a small integer in the instruction, if there is one.
    fn immediate(op: ArithOp, left: &Expr, right: &Expr) -> Option<Form> {
        let plain =
            |op, operand, swapped| Some(Form::new(op, Op::MmBinI, immediate(integer(operand)?)?, swapped));
        let negated =
            |op| Some(Form { c: immediate(integer(right)?.checked_neg()?)?, ..plain(op, right, false)? });
        match op {
            ArithOp::Add if left.number().is_some() => plain(Op::AddI, left, true),
            ArithOp::Add => plain(Op::AddI, right, false),
            ArithOp::Sub => negated(Op::AddI),
            ArithOp::Shl => plain(Op::ShlI, left, true).or_else(|| negated(Op::ShrI)),
            ArithOp::Shr => plain(Op::ShrI, right, false),
            _ => None,
        }
    }
}

/// The operand that could be a constant, and whether it is the left one.
fn constant_operand(op: ArithOp, left: &Expr, right: &Expr) -> Option<(Number, bool)> {
    let either = |left: Option<Number>, right: Option<Number>| Some((left.or(right)?, left.is_some()));
    match op {
        ArithOp::Add | ArithOp::Mul => either(left.number(), right.number()),
        ArithOp::BAnd | ArithOp::BOr | ArithOp::BXor => {
            either(integer(left).map(Number::Int), integer(right).map(Number::Int))
        }
        ArithOp::Shl | ArithOp::Shr => None,
        _ => either(None, right.number()),
    }
}

/// The member for `op` of the run of opcodes that starts at `add`.
fn in_family(add: Op, op: ArithOp) -> Op {
    Op::ALL[add as usize + op as usize]
}

impl Compiler<'_> {
    pub fn unary(&mut self, operator: Kind, operand: &mut Expr, line: u32) -> Result {
        self.read(operand)?;
        let (op, folded) = match operator {
            Kind::Not => return self.logical_not(operand),
            Kind::Minus => (Op::Unm, fold(ArithOp::Unm, operand, operand)),
            Kind::Tilde => (Op::BNot, fold(ArithOp::BNot, operand, operand)),
            _ => (Op::Len, None),
        };
        if let Some(folded) = folded {
            *operand = folded;
            return Ok(());
        }
        let register = self.in_register(operand)?;
        self.release(register);
        operand.value = self.floating(line, op, register, 0)?;
        Ok(())
    }

    fn logical_not(&mut self, operand: &mut Expr) -> Result {
        if let Some(truth) = operand.value.truth() {
            operand.value = Value::Literal(Literal::Bool(!truth));
        } else if let Value::Comparison(pc) = operand.value {
            self.invert(pc);
        } else {
            let register = self.borrow_register(operand.value)?;
            operand.value = self.floating(self.line, Op::Not, register, 0)?;
        }
        operand.exits.reverse();
        for exits in operand.exits {
            self.drop_values(exits);
        }
        Ok(())
    }

    /// Does what must be done with the left operand before the right one is compiled.
    pub fn before_right(&mut self, operator: Binary, left: &mut Expr) -> Result {
        self.read(left)?;
        match operator {
            Binary::Logical(truth) => self.exit_if(left, truth),
            Binary::Concat => self.push(left).map(drop),
            Binary::Arithmetic(_) | Binary::Equality(_) if left.number().is_some() => Ok(()),
            Binary::Order { .. } if comparand(left).is_some() => Ok(()),
            Binary::Equality(_) => self.in_either(left).map(drop),
            Binary::Arithmetic(_) | Binary::Order { .. } => self.in_register(left).map(drop),
        }
    }

    /// Turns `left` into the result of the operator.
    pub fn binary(&mut self, operator: Binary, left: &mut Expr, right: &mut Expr, line: u32) -> Result {
        self.read(right)?;
        *left = match operator {
            Binary::Logical(truth) => {
                let side = usize::from(truth);
                right.exits[side] = self.join(left.exits[side], right.exits[side])?;
                *right
            }
            Binary::Concat => self.concat(right, line)?.into(),
            Binary::Arithmetic(op) => match fold(op, left, right) {
                Some(folded) => folded,
                None => self.arithmetic(op, left, right, line)?.into(),
            },
            Binary::Equality(equal) => self.equality(equal, left, right)?.into(),
            Binary::Order { or_equal, reversed: false } => self.order(or_equal, left, right)?.into(),
            Binary::Order { or_equal, reversed: true } => self.order(or_equal, right, left)?.into(),
        };
        Ok(())
    }

    /// The left operand is on top of the stack. A chain of `..` becomes one instruction.
    fn concat(&mut self, right: &mut Expr, line: u32) -> Result<Value> {
        let first = self.push(right)? - 1;
        self.function.top = first + 1;
        match self.mergeable(Op::Concat) {
            Some(rest) => *rest = Instruction::abc(Op::Concat, first, rest.b() + 1, 0),
            None => self.emit_at(line, Instruction::abc(Op::Concat, first, 2, 0))?,
        }
        Ok(Value::Register(first))
    }

    fn arithmetic(&mut self, op: ArithOp, left: &mut Expr, right: &mut Expr, line: u32) -> Result<Value> {
        let form = if let Some(form) = Form::immediate(op, left, right) {
            form
        } else if let Some((number, swapped)) = constant_operand(op, left, right)
            && let Some(index) = self.near_constant(number.into())?
        {
            Form::new(in_family(Op::AddK, op), Op::MmBinK, index, swapped)
        } else {
            Form::new(in_family(Op::Add, op), Op::MmBin, self.in_register(right)?, false)
        };
        let register = self.in_register(if form.swapped { right } else { left })?;
        self.consume(left);
        self.consume(right);
        let result = self.floating(line, form.op, register, form.c)?;
        let event = op.event() as usize;
        self.emit_at(line, Instruction::abck(form.fallback, register, form.fallback_b, event, form.swapped))?;
        Ok(result)
    }

    fn equality(&mut self, equal: bool, left: &mut Expr, right: &mut Expr) -> Result<Value> {
        if !matches!(left.value, Value::Register(_)) {
            mem::swap(left, right);
        }
        let (a, c) = (self.in_register(left)?, float_flag(right));
        let (op, b) = match comparand(right) {
            Some(b) => (Op::EqI, b),
            None => {
                self.in_either(right).map(|(b, constant)| (if constant { Op::EqK } else { Op::Eq }, b))?
            }
        };
        self.comparison(Instruction::abck(op, a, b, c, equal), left, right)
    }

    fn order(&mut self, or_equal: bool, lesser: &mut Expr, greater: &mut Expr) -> Result<Value> {
        let [general, below, above] =
            if or_equal { [Op::Le, Op::LeI, Op::GeI] } else { [Op::Lt, Op::LtI, Op::GtI] };
        let any_float = float_flag(lesser) | float_flag(greater);
        let test = if let Some(b) = comparand(greater) {
            Instruction::abck(below, self.in_register(lesser)?, b, float_flag(greater), true)
        } else if let Some(b) = comparand(lesser) {
            Instruction::abck(above, self.in_register(greater)?, b, any_float, true)
        } else {
            Instruction::abck(general, self.in_register(lesser)?, self.in_register(greater)?, any_float, true)
        };
        self.comparison(test, lesser, greater)
    }

    fn comparison(&mut self, test: Instruction, left: &Expr, right: &Expr) -> Result<Value> {
        self.consume(left);
        self.consume(right);
        self.jump_if(test)?;
        Ok(Value::Comparison(self.pc() - 1))
    }
}
