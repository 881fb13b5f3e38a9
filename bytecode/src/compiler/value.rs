//! Values that have been parsed but not yet put anywhere.
//!
//! The last step of an expression is held back until its use is known. That is how a result goes
//! straight to its destination, a constant into an operand, and a condition into a branch.

use super::Compiler;
use super::emit::count_operand;
use super::fault::Result;
use super::jumps::Jumps;
use super::token::Literal;
use crate::instruction::{Instruction, MAX_BYTE, Op};
use crate::number::Number;
use crate::prototype::MAX_SHORT_STRING;

#[derive(Clone, Copy, Debug)]
pub enum Value {
    Literal(Literal),
    /// An entry of the constants that is neither nil nor false, or is an operand of `==`.
    Constant(usize),
    /// A `<const>` variable that stands for a literal.
    Folded {
        variable: u32,
    },
    Local {
        variable: u32,
        register: u8,
    },
    Upvalue {
        variable: u32,
        index: u8,
    },
    /// A table access, as the instruction that would read it and that one's `B` and `C`.
    Element {
        read: Op,
        table: u8,
        key: u8,
    },
    Register(usize),
    /// The result of the instruction at this position, whose `A` is still to be chosen.
    Floating(usize),
    /// True if the jump at this position is taken.
    Comparison(usize),
    /// The results of the `Call` at this position.
    Call(usize),
    /// The results of the `Vararg` at this position.
    Varargs(usize),
}

/// An expression: its value if control reaches its end, and the jumps by which `and` and `or`
/// leave it early.
#[derive(Clone, Copy, Debug)]
pub struct Expr {
    pub value: Value,
    /// The exits with a false result, then those with a true one.
    pub exits: [Jumps; 2],
}

impl From<Value> for Expr {
    fn from(value: Value) -> Self {
        Expr { value, exits: [Jumps::NONE; 2] }
    }
}

impl From<Literal> for Expr {
    fn from(literal: Literal) -> Self {
        Value::Literal(literal).into()
    }
}

impl Expr {
    #[inline]
    pub fn has_exits(&self) -> bool {
        !self.exits[0].is_empty() || !self.exits[1].is_empty()
    }

    #[inline]
    pub fn literal(&self) -> Option<Literal> {
        match self.value {
            Value::Literal(literal) if !self.has_exits() => Some(literal),
            _ => None,
        }
    }

    #[inline]
    pub fn number(&self) -> Option<Number> {
        match self.literal()? {
            Literal::Int(int) => Some(Number::Int(int)),
            Literal::Float(float) => Some(Number::Float(float)),
            _ => None,
        }
    }

    /// Whether it may yield any number of values.
    pub fn is_multiple(&self) -> bool {
        matches!(self.value, Value::Call(_) | Value::Varargs(_))
    }
}

impl Value {
    /// Whether it counts as true, if that is known.
    pub fn truth(self) -> Option<bool> {
        match self {
            Value::Literal(Literal::Nil | Literal::Bool(false)) => Some(false),
            Value::Literal(_) | Value::Constant(_) => Some(true),
            _ => None,
        }
    }
}

/// A constant's index with `true`, or a register with `false`: an `RK` operand and its `k`.
pub type Either = (usize, bool);

impl Compiler<'_> {
    /// Emits an instruction whose destination is still open.
    #[inline]
    pub fn floating(&mut self, line: u32, op: Op, b: usize, c: usize) -> Result<Value> {
        self.emit_at(line, Instruction::abc(op, 0, b, c))?;
        Ok(Value::Floating(self.pc() - 1))
    }

    /// Frees the temporary that holds `expr`, if one does.
    #[inline]
    pub fn consume(&mut self, expr: &Expr) {
        if let Value::Register(register) = expr.value {
            self.release(register);
        }
    }

    /// Reads a variable or element and cuts a call or `...` to one value.
    pub fn read(&mut self, expr: &mut Expr) -> Result {
        expr.value = match expr.value {
            Value::Folded { variable } => {
                Value::Literal(self.variables[variable as usize].folded.expect("the variable is folded"))
            }
            Value::Local { register, .. } => Value::Register(register.into()),
            Value::Upvalue { index, .. } => self.floating(self.line, Op::GetUpval, index.into(), 0)?,
            Value::Element { read, table, key } => {
                if read != Op::GetTabUp {
                    self.release(table.into());
                }
                if read == Op::GetTable {
                    self.release(key.into());
                }
                self.floating(self.line, read, table.into(), key.into())?
            }
            Value::Call(pc) => Value::Register(self.code(pc).a()),
            Value::Varargs(pc) => {
                self.code(pc).set_c(count_operand(Some(1)));
                Value::Floating(pc)
            }
            _ => return Ok(()),
        };
        Ok(())
    }

    /// Has a call or `...` put `count` values, or all, on the stack. One register is then taken.
    pub fn spread(&mut self, expr: &Expr, count: Option<usize>) -> Result {
        match expr.value {
            Value::Call(pc) => self.code(pc).set_c(count_operand(count)),
            Value::Varargs(pc) => {
                *self.code(pc) = Instruction::abc(Op::Vararg, self.allocate(1)?, 0, count_operand(count));
            }
            _ => unreachable!("only calls and varargs have several values"),
        }
        Ok(())
    }

    /// Puts a value that has been [read](Self::read) into `register`. A comparison stays a jump.
    #[inline]
    fn load(&mut self, value: Value, register: usize) -> Result {
        match value {
            Value::Literal(literal) => self.load_literal(register, literal),
            Value::Constant(index) => self.load_constant(register, index),
            Value::Register(from) if from != register => {
                self.emit(Instruction::abc(Op::Move, register, from, 0))
            }
            Value::Floating(pc) => {
                self.code(pc).set_a(register);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// A register with a value that has been read, for one immediate use. Exits are left alone.
    pub fn borrow_register(&mut self, value: Value) -> Result<usize> {
        if let Value::Register(register) = value {
            self.release(register);
            return Ok(register);
        }
        self.make_room(1)?;
        self.load(value, self.function.top)?;
        Ok(self.function.top)
    }

    /// Makes every path through `expr`, which has been read, end here with its value in `register`.
    fn place(&mut self, expr: &mut Expr, register: usize) -> Result {
        self.load(expr.value, register)?;
        if expr.has_exits() || matches!(expr.value, Value::Comparison(_)) {
            self.gather_exits(expr, register)?;
        }
        *expr = Value::Register(register).into();
        Ok(())
    }

    fn gather_exits(&mut self, expr: &Expr, register: usize) -> Result {
        let [if_false, mut if_true] = expr.exits;
        if let Value::Comparison(pc) = expr.value {
            if_true = self.join(if_true, Jumps::single(pc))?;
        }
        // Exits that carry no value go through a pair of instructions that load a boolean.
        let mut booleans = 0;
        if !self.all_carry_values(if_true) || !self.all_carry_values(if_false) {
            let past = if let Value::Comparison(_) = expr.value { Jumps::NONE } else { self.jump()? };
            booleans = self.pc();
            self.emit(Instruction::abc(Op::LFalseSkip, register, 0, 0))?;
            self.emit(Instruction::abc(Op::LoadTrue, register, 0, 0))?;
            self.land_here(past)?;
        }
        self.land_values(if_false, register, booleans)?;
        self.land_values(if_true, register, booleans + 1)
    }

    /// Puts `expr` in a new temporary on top of the others.
    pub fn push(&mut self, expr: &mut Expr) -> Result<usize> {
        self.read(expr)?;
        self.consume(expr);
        let register = self.allocate(1)?;
        self.place(expr, register)?;
        Ok(register)
    }

    /// A register that holds `expr`: the one it is in, or a new temporary.
    pub fn in_register(&mut self, expr: &mut Expr) -> Result<usize> {
        self.read(expr)?;
        match expr.value {
            Value::Register(register) if !expr.has_exits() => Ok(register),
            _ => self.push(expr),
        }
    }

    /// `expr` as a constant operand if it can be one, or else in a register.
    pub fn in_either(&mut self, expr: &mut Expr) -> Result<Either> {
        if let Some(literal) = expr.literal()
            && let Some(index) = self.near_constant(literal)?
        {
            expr.value = Value::Constant(index);
        }
        match expr.value {
            Value::Constant(index) => Ok((index, true)),
            _ => Ok((self.in_register(expr)?, false)),
        }
    }

    /// Readies `table` for [`index`](Self::index), before the key is compiled.
    pub fn prepare_table(&mut self, table: &mut Expr) -> Result {
        match table.value {
            Value::Upvalue { .. } => Ok(()),
            _ => self.in_register(table).map(drop),
        }
    }

    /// Turns `table` into its element at `key`.
    pub fn index(&mut self, table: &mut Expr, mut key: Expr) -> Result {
        let mut direct = None;
        match key.literal() {
            Some(literal @ Literal::String(symbol)) => {
                let index = self.constant(literal)?;
                key.value = Value::Constant(index);
                if index <= MAX_BYTE && self.lexer.symbols[symbol].text.len() <= MAX_SHORT_STRING {
                    direct = Some((Op::GetField, index as u8));
                }
            }
            Some(Literal::Int(int)) => direct = u8::try_from(int).ok().map(|int| (Op::GetI, int)),
            _ => {}
        }
        if let (Value::Upvalue { index, .. }, Some((Op::GetField, key))) = (table.value, direct) {
            table.value = Value::Element { read: Op::GetTabUp, table: index, key };
            return Ok(());
        }
        let register = self.in_register(table)? as u8;
        let (read, key) = match direct {
            Some(direct) => direct,
            None => (Op::GetTable, self.in_register(&mut key)? as u8),
        };
        table.value = Value::Element { read, table: register, key };
        Ok(())
    }

    /// Assigns `source` to a variable or element. The temporaries of `target` stay taken.
    pub fn store(&mut self, target: Value, source: &mut Expr) -> Result {
        let instruction = match target {
            Value::Local { register, .. } => {
                self.read(source)?;
                self.consume(source);
                return self.place(source, register.into());
            }
            Value::Upvalue { index, .. } => {
                Instruction::abc(Op::SetUpval, self.in_register(source)?, index.into(), 0)
            }
            Value::Element { read, table, key } => {
                let write = match read {
                    Op::GetTabUp => Op::SetTabUp,
                    Op::GetField => Op::SetField,
                    Op::GetI => Op::SetI,
                    _ => Op::SetTable,
                };
                let (c, k) = self.in_either(source)?;
                Instruction::abck(write, table.into(), key.into(), c, k)
            }
            _ => unreachable!("the target was checked"),
        };
        self.consume(source);
        self.emit(instruction)
    }

    /// Makes `expr` exit if its truth is `truth`, and go on from here otherwise.
    pub fn exit_if(&mut self, expr: &mut Expr, truth: bool) -> Result {
        self.read(expr)?;
        let exit = match expr.value {
            Value::Comparison(pc) => {
                if !truth {
                    self.invert(pc);
                }
                Jumps::single(pc)
            }
            value if value.truth() == Some(!truth) => Jumps::NONE,
            Value::Floating(pc) if self.code(pc).op() == Op::Not => {
                let operand = self.code(pc).b();
                self.retract();
                self.jump_if(Instruction::abck(Op::Test, operand, 0, 0, !truth))?
            }
            value => {
                let register = self.borrow_register(value)?;
                self.jump_if(Instruction::abck(Op::TestSet, MAX_BYTE, register, 0, truth))?
            }
        };
        let (taken, other) = (usize::from(truth), usize::from(!truth));
        expr.exits[taken] = self.join(expr.exits[taken], exit)?;
        self.land_here(std::mem::replace(&mut expr.exits[other], Jumps::NONE))
    }

    /// Reverses the test that guards the jump at `pc`.
    pub fn invert(&mut self, pc: usize) {
        let test = self.code(pc - 1);
        test.set_k(!test.k());
    }
}
