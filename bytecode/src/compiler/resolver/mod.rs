//! Finds out what each name means.
//!
//! A symbol leads straight to its innermost variable, which remembers the one that it hides. A variable
//! in turn remembers how the innermost function that has used it reaches it. So no lookup searches.

mod labels;

use std::rc::Rc;

use super::error::{Error, Limit, Result};
use super::literal::Literal;
use super::tree::{Expr, Register};
use crate::budget::Budget;
use crate::dialect::Dialect;
use crate::prototype::{Local, Prototype, UpvalueDesc};
use crate::symbols::{Symbol, SymbolMap, Symbols};
use labels::{Labels, Marks};

pub use labels::BREAK;

/// How a variable was declared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Attribute {
    None,
    Const,
    /// It names a vararg table.
    Varargs,
    Close,
}

impl Attribute {
    /// Its number in binary chunks.
    fn number(self, dialect: Dialect) -> u8 {
        match self {
            Attribute::None => 0,
            Attribute::Const => 1,
            Attribute::Varargs => 2,
            Attribute::Close if dialect.has_vararg_tables => 3,
            Attribute::Close => 2,
        }
    }
}

/// Where a function finds a variable.
#[derive(Clone, Copy)]
enum Access {
    /// Nowhere: it is a `<const>` whose value is known.
    Folded(Literal),
    /// In `_ENV`.
    Global,
    Local(Register),
    Upvalue(u8),
}

struct Variable {
    name: Symbol,
    attribute: Attribute,
    is_captured: bool,
    /// The way to it from the function at `depth`, which is the innermost open one that has a way.
    access: Access,
    depth: u8,
    /// The variable of the same name that it hides.
    hidden: Option<u32>,
    /// Its entry in [`Resolver::records`], unless it is folded.
    record: u32,
    /// How many variables came into scope before it, in the whole chunk.
    serial: usize,
}

/// What debug information will say of a variable.
struct Record {
    name: Symbol,
    start_pc: u32,
    end_pc: u32,
}

/// An upvalue, which comes from a register or an upvalue of the function outside.
struct Capture {
    variable: u32,
    from_register: bool,
    index: u8,
}

#[derive(Default)]
struct Function {
    line: u32,
    first_variable: usize,
    /// The end of the variables that are in scope. Those after it are only declared.
    in_scope: usize,
    /// The registers that they take.
    registers: Register,
    /// How many of them are to be closed.
    to_close: u8,
    /// Whether any variable so far was captured or to be closed.
    has_closed: bool,
    /// How many loops are open.
    loops: u32,
    first_record: usize,
    labels: Marks,
    captures: Vec<Capture>,
}

/// Where a block starts.
#[derive(Clone, Copy)]
pub struct Block {
    first_variable: usize,
    /// The register of its first variable.
    pub base: Register,
    labels: Marks,
}

pub struct Resolver {
    pub dialect: Dialect,
    /// Those of every open function, outermost first.
    variables: Vec<Variable>,
    records: Vec<Record>,
    innermost: SymbolMap<Option<u32>>,
    serial: usize,
    /// How many `global` declarations are in scope. With any, a global must be declared.
    globals: usize,
    /// The name under which `global *` is a variable, once the chunk has had one.
    wildcard: Option<Symbol>,
    function: Function,
    /// The functions around it. The first stands for the host, which owns `_ENV`.
    enclosing: Vec<Function>,
    labels: Labels,
    /// Empty vectors from functions that have ended.
    spare_captures: Vec<Vec<Capture>>,
    budget: Rc<Budget>,
}

impl Resolver {
    pub fn new(budget: &Rc<Budget>) -> Self {
        Resolver {
            dialect: Dialect::default(),
            globals: 0,
            wildcard: None,
            variables: Vec::new(),
            records: Vec::new(),
            innermost: SymbolMap::default(),
            serial: 0,
            function: Function::default(),
            enclosing: Vec::new(),
            labels: Labels::default(),
            spare_captures: Vec::new(),
            budget: budget.clone(),
        }
    }

    /// The registers that the variables in scope take.
    pub fn registers(&self) -> Register {
        self.function.registers
    }

    /// Whether a variable in scope is to be closed, which rules out a tail call.
    pub fn has_pending_close(&self) -> bool {
        self.function.to_close > 0
    }

    /// Starts a function that is defined on `line`, and its outermost block.
    pub fn begin_function(&mut self, line: u32) -> Result<Block> {
        let inner = Function {
            line,
            first_variable: self.variables.len(),
            in_scope: self.variables.len(),
            first_record: self.records.len(),
            labels: self.labels.marks(),
            captures: self.spare_captures.pop().unwrap_or_default(),
            ..Function::default()
        };
        self.budget.push(&mut self.enclosing, std::mem::replace(&mut self.function, inner))?;
        Ok(self.begin_block())
    }

    /// Ends a function whose blocks have ended, and gives `proto` its locals and upvalues. Returns
    /// whether it may have anything to close when it returns.
    pub fn end_function(&mut self, proto: &mut Prototype, symbols: &Symbols) -> Result<bool> {
        self.labels.check_all_resolved(self.function.labels)?;
        let outer = self.enclosing.pop().expect("a function has begun");
        let mut ended = std::mem::replace(&mut self.function, outer);
        proto.locals = self.budget.collect_short(self.records.drain(ended.first_record..).map(|record| {
            Local { name: symbols[record.name].clone(), start_pc: record.start_pc, end_pc: record.end_pc }
        }))?;
        proto.upvalues = self.budget.collect_short(ended.captures.drain(..).map(
            |Capture { variable, from_register, index }| {
                let variable = &mut self.variables[variable as usize];
                variable.access = if from_register { Access::Local(index) } else { Access::Upvalue(index) };
                variable.depth -= 1;
                let name = Some(symbols[variable.name].clone());
                UpvalueDesc {
                    name,
                    in_stack: from_register,
                    index,
                    kind: variable.attribute.number(self.dialect),
                }
            },
        ))?;
        self.budget.push(&mut self.spare_captures, ended.captures)?;
        Ok(ended.has_closed)
    }

    /// Ends the block in which the host declared `_ENV`. The resolver is then as good as new.
    pub fn end_host(&mut self, block: Block) {
        self.end_block(block, 0);
        self.records.clear();
        self.wildcard = None;
    }

    pub fn begin_block(&self) -> Block {
        let Function { in_scope, registers, .. } = self.function;
        Block { first_variable: in_scope, base: registers, labels: self.labels.marks() }
    }

    /// Starts the block around a loop.
    pub fn begin_loop(&mut self) -> Block {
        self.function.loops += 1;
        self.begin_block()
    }

    pub fn end_loop(&mut self) {
        self.function.loops -= 1;
    }

    pub fn is_in_loop(&self) -> bool {
        self.function.loops > 0
    }

    /// The line on which the innermost open function is defined.
    pub fn function_line(&self) -> u32 {
        self.function.line
    }

    /// Ends a block before instruction `pc`. Returns whether its variables must be closed.
    pub fn end_block(&mut self, block: Block, pc: usize) -> bool {
        let mut must_close = false;
        let mut oldest = self.serial;
        for variable in self.variables.drain(block.first_variable..).rev() {
            self.innermost.restore(variable.name, variable.hidden);
            self.globals -= usize::from(matches!(variable.access, Access::Global));
            if let Access::Local(_) = variable.access {
                self.records[variable.record as usize].end_pc = pc as u32;
                self.function.to_close -= u8::from(variable.attribute == Attribute::Close);
                must_close |= variable.is_captured || variable.attribute == Attribute::Close;
                oldest = variable.serial;
            }
        }
        self.function.in_scope = block.first_variable;
        self.function.registers = block.base;
        self.labels.hide(block.labels);
        if must_close {
            self.function.has_closed = true;
            self.labels.close_on_leaving(block, oldest);
        }
        must_close
    }

    /// Adds a variable, which is not in scope until it is [activated](Self::activate).
    pub fn declare(&mut self, name: Symbol) -> Result {
        if self.dialect.syntax.limits_active_locals {
            // The host's `_ENV` does not count.
            Limit::Declarations.check(self.variables.len().saturating_sub(1))?;
        } else {
            self.function
                .check(Limit::VariablesInScope, self.variables.len() - self.function.first_variable)?;
        }
        let variable = Variable {
            name,
            attribute: Attribute::None,
            is_captured: false,
            access: Access::Local(0),
            depth: self.enclosing.len() as u8,
            hidden: None,
            record: 0,
            serial: 0,
        };
        Ok(self.budget.push(&mut self.variables, variable)?)
    }

    /// Likewise for a global.
    pub fn declare_global(&mut self, name: Symbol, attribute: Attribute) -> Result {
        self.declare(name)?;
        self.set_attribute(attribute);
        self.newest().access = Access::Global;
        Ok(())
    }

    /// Likewise for `global *`, which stands for every name that has no declaration of its own.
    pub fn declare_every_global(&mut self, wildcard: Symbol, attribute: Attribute) -> Result {
        self.wildcard = Some(wildcard);
        self.declare_global(wildcard, attribute)
    }

    fn newest(&mut self) -> &mut Variable {
        self.variables.last_mut().expect("a variable has been declared")
    }

    /// Gives the newest variable an attribute.
    pub fn set_attribute(&mut self, attribute: Attribute) {
        self.newest().attribute = attribute;
    }

    /// Lets the newest variable stand for a value, without a register.
    pub fn fold(&mut self, value: Literal) {
        self.newest().access = Access::Folded(value);
    }

    /// Brings the next `count` variables into scope at instruction `pc`, in the next registers.
    pub fn activate(&mut self, count: usize, pc: usize) -> Result {
        let function = &mut self.function;
        for index in function.in_scope..function.in_scope + count {
            let variable = &mut self.variables[index];
            variable.hidden = self.innermost.entry(variable.name, &self.budget)?.replace(index as u32);
            variable.serial = self.serial;
            self.serial += 1;
            self.globals += usize::from(matches!(variable.access, Access::Global));
            if let Access::Local(register) = &mut variable.access {
                function.check(Limit::VariablesInScope, function.registers.into())?;
                *register = function.registers;
                function.registers += 1;
                function.to_close += u8::from(variable.attribute == Attribute::Close);
                Limit::VariablesInAll.check(self.records.len() - function.first_record)?;
                variable.record = self.records.len() as u32;
                let record = Record { name: variable.name, start_pc: pc as u32, end_pc: 0 };
                self.budget.push(&mut self.records, record)?;
            }
        }
        function.in_scope += count;
        Ok(())
    }

    /// What a name means, unless it is a global.
    #[inline(always)]
    pub fn resolve(&mut self, name: Symbol) -> Result<Option<Expr>> {
        let Some(index) = self.innermost.get(name) else { return Ok(None) };
        loop {
            let variable = &self.variables[index as usize];
            let is_ours = usize::from(variable.depth) == self.enclosing.len();
            match variable.access {
                Access::Folded(value) => return Ok(Some(Expr::Literal(value))),
                Access::Global => return Ok(None),
                Access::Local(register) if is_ours => return Ok(Some(Expr::Local(register))),
                Access::Upvalue(upvalue) if is_ours => return Ok(Some(Expr::Upvalue(upvalue))),
                Access::Local(register) => self.capture(index, true, register)?,
                Access::Upvalue(upvalue) => self.capture(index, false, upvalue)?,
            }
        }
    }

    /// Makes a variable an upvalue of the outermost function that has no way to it yet.
    #[inline(never)]
    fn capture(&mut self, variable: u32, from_register: bool, index: u8) -> Result {
        let captured = &mut self.variables[variable as usize];
        captured.depth += 1;
        captured.is_captured = true;
        let function = self.enclosing.get_mut(usize::from(captured.depth)).unwrap_or(&mut self.function);
        function.check(Limit::Upvalues, function.captures.len())?;
        captured.access = Access::Upvalue(function.captures.len() as u8);
        Ok(self.budget.push(&mut function.captures, Capture { variable, from_register, index })?)
    }

    /// The declaration that a name falls under.
    fn declaration(&self, name: Symbol) -> Option<&Variable> {
        let index = self.innermost.get(name).or_else(|| self.innermost.get(self.wildcard?))?;
        Some(&self.variables[index as usize])
    }

    /// Fails if the name of a global needs a declaration, and has none.
    #[inline]
    pub fn check_declared(&self, name: Symbol) -> Result {
        if self.globals == 0 || self.declaration(name).is_some() {
            Ok(())
        } else {
            Err(Error::Undeclared(name).into())
        }
    }

    /// Fails if the name means a variable that may not be assigned to.
    pub fn check_assignable(&self, name: Symbol) -> Result {
        match self.declaration(name).map(|variable| variable.attribute) {
            None | Some(Attribute::None) => Ok(()),
            Some(_) => Err(Error::ReadOnly(name).into()),
        }
    }
}

impl Function {
    fn check(&self, limit: Limit, count: usize) -> Result {
        limit.check(count).map_err(|_| Error::TooManyIn { limit, line: self.line }.into())
    }
}
