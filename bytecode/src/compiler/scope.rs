//! Variables and the blocks that bound them.
//!
//! A symbol points at the innermost variable of its name, and that variable remembers the one it
//! hides, so a name is resolved without a search.

use super::fault::{Fault, Limit, Result};
use super::symbols::Symbol;
use super::token::Literal;
use super::value::Value;
use super::{Compiler, Function};
use crate::prototype::{Local, UpvalueDesc};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attribute {
    None = 0,
    Const = 1,
    Close = 2,
}

pub struct Variable {
    pub name: Symbol,
    pub attribute: Attribute,
    /// The value of a `<const>` variable that needs no register.
    pub folded: Option<Literal>,
    register: u8,
    /// Its entry in the function's debug information, unless it is folded.
    record: u32,
    block: u32,
    hidden: Option<u32>,
}

#[derive(Clone, Copy)]
pub struct Block {
    pub first_variable: usize,
    pub first_register: usize,
    pub first_label: usize,
    pub first_goto: usize,
    /// Whether one of its own variables is captured or to be closed.
    pub must_close: bool,
    /// Whether a to-be-closed variable of this function is in scope.
    pub guarded: bool,
}

impl Compiler<'_> {
    /// The innermost block.
    pub fn block(&mut self) -> &mut Block {
        self.blocks.last_mut().expect("a block is open")
    }

    pub fn open_block(&mut self) -> Result {
        let (first_label, first_goto) = self.labels.marks();
        let block = Block {
            first_variable: self.function.scope_end,
            first_register: self.function.local_registers,
            first_label,
            first_goto,
            must_close: false,
            guarded: self.blocks.len() > self.function.first_block && self.block().guarded,
        };
        Ok(self.budget.push(&mut self.blocks, block)?)
    }

    pub fn close_block(&mut self) -> Result {
        self.end_scope();
        self.pop_block(false)
    }

    /// Closes the block around a loop, which is where its `break`s lead.
    pub fn close_loop(&mut self) -> Result {
        self.end_scope();
        let closed = self.land_breaks()?;
        self.pop_block(closed)
    }

    fn end_scope(&mut self) {
        let (block, pc) = (*self.block(), self.pc() as u32);
        for variable in self.variables.drain(block.first_variable..).rev() {
            self.lexer.symbols[variable.name].variable = variable.hidden;
            if variable.folded.is_none() {
                self.function.proto.locals[variable.record as usize].end_pc = pc;
            }
        }
        self.function.scope_end = block.first_variable;
        self.function.local_registers = block.first_register;
        self.function.top = block.first_register;
    }

    fn pop_block(&mut self, closed: bool) -> Result {
        let block = self.blocks.pop().expect("a block is open");
        let outermost = self.blocks.len() == self.function.first_block;
        if block.must_close && !closed && !outermost {
            self.emit_close(block.first_register)?;
        }
        self.leave_labels(&block, outermost)
    }

    /// Notes that the current block has a to-be-closed variable.
    pub fn guard_block(&mut self) {
        self.block().must_close = true;
        self.block().guarded = true;
        self.function.must_close = true;
    }

    /// Adds a variable that is not in scope until it is [activated](Self::activate).
    pub fn declare(&mut self, name: Symbol) -> Result<&mut Variable> {
        let count = self.variables.len() - self.function.first_variable;
        Limit::LocalsInScope.admit_in_function(count, self.function.proto.line_defined)?;
        let variable = Variable {
            name,
            attribute: Attribute::None,
            folded: None,
            register: 0,
            record: 0,
            block: 0,
            hidden: None,
        };
        self.budget.push(&mut self.variables, variable)?;
        Ok(&mut self.variables[self.function.first_variable + count])
    }

    /// Brings the next `count` declared variables into scope.
    pub fn activate(&mut self, count: usize) -> Result {
        let (start_pc, function) = (self.pc() as u32, &mut self.function);
        for _ in 0..count {
            let variable = &mut self.variables[function.scope_end];
            let meaning = &mut self.lexer.symbols[variable.name];
            variable.hidden = meaning.variable.replace(function.scope_end as u32);
            variable.block = self.blocks.len() as u32 - 1;
            function.scope_end += 1;
            if variable.folded.is_none() {
                let locals = &mut function.proto.locals;
                Limit::Locals.admit(locals.len())?;
                variable.record = locals.len() as u32;
                variable.register = function.local_registers as u8;
                function.local_registers += 1;
                self.budget.push(locals, Local { name: meaning.text.clone(), start_pc, end_pc: 0 })?;
            }
        }
        Ok(())
    }

    /// The variable that `name` refers to, if it is not a global.
    #[inline]
    pub fn resolve(&mut self, name: Symbol) -> Result<Option<Value>> {
        let Some(index) = self.lexer.symbols[name].variable else {
            return Ok(None);
        };
        let variable = &self.variables[index as usize];
        Ok(Some(if variable.folded.is_some() {
            Value::Folded { variable: index }
        } else if index as usize >= self.function.first_variable {
            Value::Local { variable: index, register: variable.register }
        } else {
            Value::Upvalue { variable: index, index: self.capture(index, self.enclosing.len())? }
        }))
    }

    /// The function at `depth`, counting from the outside.
    fn function_at(&mut self, depth: usize) -> &mut Function {
        self.enclosing.get_mut(depth).unwrap_or(&mut self.function)
    }

    /// The upvalue by which the function at `depth` reaches a variable from further out.
    fn capture(&mut self, index: u32, depth: usize) -> Result<u8> {
        if let Some(upvalue) = self.function_at(depth).captured.iter().position(|&known| known == index) {
            return Ok(upvalue as u8);
        }
        let Variable { name, attribute, register, block, .. } = self.variables[index as usize];
        let in_stack = index as usize >= self.enclosing[depth - 1].first_variable;
        let origin = if in_stack {
            self.blocks[block as usize].must_close = true;
            self.enclosing[depth - 1].must_close = true;
            register
        } else {
            self.capture(index, depth - 1)?
        };
        let (budget, name) = (self.budget, Some(self.lexer.symbols[name].text.clone()));
        let Function { proto, captured, .. } = self.function_at(depth);
        Limit::Upvalues.admit_in_function(captured.len(), proto.line_defined)?;
        budget.push(
            &mut proto.upvalues,
            UpvalueDesc { name, in_stack, index: origin, kind: attribute as u8 },
        )?;
        budget.push(captured, index)?;
        Ok((captured.len() - 1) as u8)
    }

    /// Fails unless `target` can stand on the left of an assignment.
    pub fn check_assignable(&self, target: Value) -> Result {
        match target {
            Value::Local { variable, .. } | Value::Upvalue { variable, .. } | Value::Folded { variable } => {
                let variable = &self.variables[variable as usize];
                if variable.attribute == Attribute::None {
                    Ok(())
                } else {
                    Err(Fault::ReadOnly(variable.name))
                }
            }
            Value::Element { .. } => Ok(()),
            _ => Err(Fault::NotAStatement),
        }
    }
}
