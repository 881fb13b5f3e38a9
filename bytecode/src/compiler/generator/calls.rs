//! Calls, and the lists of values that calls and `...` can end.

use super::places::{Entry, Key};
use super::{Generator, abc, abck};
use crate::compiler::error::{Error, Result};
use crate::compiler::literal::Literal;
use crate::compiler::tree::{Expr, Id, Register};
use crate::instruction::Op;
use crate::symbols::Symbol;

/// A number of values, or `None` for as many as there are at run time.
pub type Count = Option<u8>;

/// A count as an operand of a call, a return or `...`.
pub fn encode(count: Count) -> u8 {
    count.map_or(0, |count| count + 1)
}

impl Generator {
    pub fn call_statement(&mut self, id: Id) -> Result {
        self.multiple(id, Some(0))
    }

    /// Leaves `results` values of a call or `...` from the first free register on, without reserving them.
    pub(super) fn multiple(&mut self, id: Id, results: Count) -> Result {
        let base = self.frame.top;
        let node = self.tree[id];
        let instruction = match node.expr {
            Expr::Call { callee, method, arguments } => {
                let count = self.callee_and_arguments(callee, method, arguments)?;
                self.frame.top = base;
                abc(Op::Call, base, count.unwrap_or(0), encode(results))
            }
            _ => {
                self.touch(1)?;
                abc(Op::Vararg, base, 0, encode(results))
            }
        };
        self.code.emit(instruction, node.line)
    }

    /// Pushes them, and says how many that makes.
    fn callee_and_arguments(
        &mut self,
        callee: Id,
        method: Option<Symbol>,
        first: Option<Id>,
    ) -> Result<Count> {
        let base = self.frame.top;
        match method {
            Some(name) => self.method(callee, name)?,
            None => self.push(callee).map(drop)?,
        }
        let mut last = first;
        while let Some(argument) = last
            && let Some(next) = self.tree[argument].next
        {
            self.push(argument)?;
            last = Some(next);
        }
        self.end_list(base, last)
    }

    /// Pushes a method and its object.
    fn method(&mut self, object: Id, name: Symbol) -> Result {
        let base = self.frame.top;
        let line = self.tree[object].taken;
        let holder = self.any_register(object)?;
        self.frame.top = base;
        self.reserve(2)?;
        let name = self.tree.add(Expr::Literal(Literal::String(name)), line)?;
        let lookup = if self.dialect.syntax.has_short_methods {
            match self.key(name)? {
                Key::Field(key) => abck(Op::Method, base, holder, key, true),
                // `Method` cannot hold this name, so its two steps are separate instructions.
                key => {
                    self.code.emit(abc(Op::Move, base + 1, holder, 0), line)?;
                    let mut read = Entry::InRegister { table: holder, key }.read();
                    read.set_a(base.into());
                    read
                }
            }
        } else {
            let (key, is_constant) = self.constant_or_register(name)?;
            abck(Op::Method, base, holder, key, is_constant)
        };
        self.frame.top = base + 2;
        self.code.emit(lookup, line)
    }

    /// Adds all values of `last` to the list that starts at `base`, and gives the list's length.
    #[inline]
    pub(super) fn end_list(&mut self, base: Register, last: Option<Id>) -> Result<Count> {
        match last {
            Some(id) if self.tree[id].is_multiple() => return self.multiple(id, None).map(|()| None),
            Some(id) => self.push(id).map(drop)?,
            None => {}
        }
        Ok(Some(self.frame.top - base))
    }

    /// Ends the list that starts at `base` with `last`, and cuts or pads it to `length` values.
    pub fn fit_list(&mut self, base: Register, last: Option<Id>, length: usize, line: u32) -> Result {
        let end = self.within_frame(usize::from(base) + length)?;
        match last {
            Some(id) if self.tree[id].is_multiple() => {
                let missing = end.saturating_sub(self.frame.top);
                if missing == u8::MAX {
                    return Err(Error::TooManyRegisters.into());
                }
                self.multiple(id, Some(missing))?;
                self.reserve(missing.into())?;
            }
            Some(id) => self.push(id).map(drop)?,
            None => {}
        }
        if self.frame.top < end {
            let first = self.reserve((end - self.frame.top).into())?;
            self.load_nils(first, end - 1, line)?;
        }
        self.frame.top = end;
        Ok(())
    }
}
