//! Variables and table entries, as things to read and to assign to.

use super::values::Destination;
use super::{Generator, abc, abck};
use crate::compiler::error::Result;
use crate::compiler::literal::Literal;
use crate::compiler::tree::{Expr, Id, Register};
use crate::instruction::{Instruction, MAX_BX, Op};
use crate::symbols::Symbol;

/// What can be assigned to. The registers that it refers to are reserved.
#[derive(Clone, Copy)]
pub enum Place {
    Local(Register),
    Upvalue(u8),
    Entry(Entry),
}

/// A table and a key, in the forms that one instruction can use.
#[derive(Clone, Copy)]
pub enum Entry {
    InUpvalue { upvalue: u8, field: u8 },
    InRegister { table: Register, key: Key },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Key {
    /// A short string among the constants.
    Field(u8),
    Integer(u8),
    Register(Register),
}

impl Entry {
    /// The operations that read and write it, and their operands for the table and the key.
    #[inline]
    fn encoding(self) -> (Op, Op, u8, u8) {
        match self {
            Entry::InUpvalue { upvalue, field } => (Op::GetTabUp, Op::SetTabUp, upvalue, field),
            Entry::InRegister { table, key: Key::Field(field) } => (Op::GetField, Op::SetField, table, field),
            Entry::InRegister { table, key: Key::Integer(index) } => (Op::GetI, Op::SetI, table, index),
            Entry::InRegister { table, key: Key::Register(key) } => (Op::GetTable, Op::SetTable, table, key),
        }
    }

    /// The instruction that reads it, without a destination.
    #[inline]
    pub(super) fn read(self) -> Instruction {
        let (op, _, table, key) = self.encoding();
        abc(op, 0, table, key)
    }

    /// Makes it use `copy` wherever it uses `variable`, and says whether it did.
    fn substitute(&mut self, variable: Place, copy: Register) -> bool {
        match (*self, variable) {
            (Entry::InUpvalue { upvalue, field }, Place::Upvalue(assigned)) if upvalue == assigned => {
                *self = Entry::InRegister { table: copy, key: Key::Field(field) };
                true
            }
            (Entry::InRegister { table, key }, Place::Local(assigned)) => {
                let is_table = table == assigned;
                let is_key = key == Key::Register(assigned);
                let key = if is_key { Key::Register(copy) } else { key };
                *self = Entry::InRegister { table: if is_table { copy } else { table }, key };
                is_table || is_key
            }
            _ => false,
        }
    }
}

impl Generator {
    /// Evaluates what an assignable expression needs before the assignment.
    pub fn place(&mut self, id: Id) -> Result<Place> {
        Ok(match self.tree[id].expr {
            Expr::Local(register) => Place::Local(register),
            Expr::Upvalue(index) => Place::Upvalue(index),
            Expr::Index { object, key } => Place::Entry(self.indexed(object, key)?),
            _ => unreachable!("the parser checks that it is assignable"),
        })
    }

    #[inline]
    pub(super) fn indexed(&mut self, object: Id, key: Id) -> Result<Entry> {
        let Some(upvalue) = self.tree[object].unread_upvalue() else {
            let table = self.any_register(object)?;
            // What reads the arguments in place of their table takes its key from a register.
            let is_varargs = self.frame.named_varargs == Some(table);
            let key = if is_varargs { Key::Register(self.any_register(key)?) } else { self.key(key)? };
            return Ok(Entry::InRegister { table, key });
        };
        Ok(match self.key(key)? {
            Key::Field(field) => Entry::InUpvalue { upvalue, field },
            key => Entry::InRegister { table: self.push(object)?, key },
        })
    }

    #[inline]
    pub(super) fn key(&mut self, id: Id) -> Result<Key> {
        let direct = match self.tree[id].literal() {
            Some(name @ Literal::String(text)) if text.is_short() => {
                self.constants.operand(name)?.map(Key::Field)
            }
            Some(Literal::Int(index)) => index.try_into().ok().map(Key::Integer),
            _ => None,
        };
        direct.map_or_else(|| self.any_register(id).map(Key::Register), Ok)
    }

    /// An `RK` operand, and its `k`.
    #[inline]
    pub(super) fn constant_or_register(&mut self, id: Id) -> Result<(u8, bool)> {
        match self.tree[id].literal().map(|literal| self.constants.operand(literal)).transpose()?.flatten() {
            Some(constant) => Ok((constant, true)),
            None => Ok((self.any_register(id)?, false)),
        }
    }

    /// Assigns, on the line where the value was taken.
    pub fn store(&mut self, place: Place, id: Id) -> Result {
        let base = self.frame.top;
        let line = self.tree[id].taken;
        let instruction = match place {
            Place::Local(register) => return self.value(id, Destination::Register(register), line).map(drop),
            Place::Upvalue(index) => abc(Op::SetUpval, self.any_register(id)?, index, 0),
            Place::Entry(entry) => {
                let (_, op, table, key) = entry.encoding();
                let (value, is_constant) = self.constant_or_register(id)?;
                abck(op, table, key, value, is_constant)
            }
        };
        self.frame.top = base;
        self.code.emit(instruction, line)
    }

    /// Assigns the value in the highest register, and frees that.
    pub fn store_top(&mut self, place: Place, line: u32) -> Result {
        self.frame.top -= 1;
        let value = self.tree.add(Expr::Ready, line)?;
        self.store(place, value)
    }

    /// Raises an error at run time unless `current`, the value of the global `name`, is nil.
    pub fn check_undefined(&mut self, current: Id, name: Symbol, line: u32) -> Result {
        let register = self.push(current)?;
        self.frame.top = register;
        let index = self.constants.index(Literal::String(name))?;
        // Zero stands for a name whose index does not fit.
        let number = if index < MAX_BX { index + 1 } else { 0 };
        self.code.emit(Instruction::abx(Op::ErrNNil, register.into(), number), line)
    }

    /// A multiple assignment stores from right to left. So the places in `earlier` get a copy of the
    /// variable `assigned` if they are found through it.
    pub fn preserve(&mut self, assigned: Place, earlier: &mut [Place], line: u32) -> Result {
        let copy = self.frame.top;
        let mut is_needed = false;
        for place in earlier {
            if let Place::Entry(entry) = place {
                is_needed |= entry.substitute(assigned, copy);
            }
        }
        let variable = match assigned {
            Place::Local(register) if is_needed => Expr::Local(register),
            Place::Upvalue(index) if is_needed => Expr::Upvalue(index),
            _ => return Ok(()),
        };
        let variable = self.tree.add(variable, line)?;
        self.push(variable).map(drop)
    }
}
