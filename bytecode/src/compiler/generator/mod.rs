//! Turns trees into instructions.
//!
//! Registers are a stack. A function's variables lie at the bottom, in the order of their declarations,
//! and temporaries are pushed above them. A call, a concatenation, a constructor and a closure are always
//! made at the top, which [`flow`](crate::flow) relies on to find the variables of stripped code.

mod calls;
mod code;
mod conditions;
mod constants;
mod constructors;
mod control;
mod operators;
mod places;
mod values;
mod varargs;

use std::mem;
use std::rc::Rc;
use std::sync::Arc;

use super::error::{Error, Limit, Result};
use super::tree::{Id, Register, Tree};
use crate::budget::Budget;
use crate::dialect::Dialect;
use crate::instruction::{Instruction, Op};
use crate::prototype::Prototype;
use crate::symbols::Symbols;
use code::{Code, Section};
use constants::{Constants, Pool};
use constructors::Fragment;

pub use code::{Jumps, Position};
pub use constructors::Constructor;
pub use control::LoopKind;
pub use places::Place;

/// Other implementations count on this many.
const MIN_REGISTERS: Register = 2;

pub struct Generator {
    pub dialect: Dialect,
    /// The parser adds to it, and the generator uses it up.
    pub tree: Tree,
    code: Code,
    constants: Constants,
    /// The finished children of every open function.
    children: Vec<Arc<Prototype>>,
    frame: Frame,
    /// Constructors that wait for the expression around them.
    fragments: Vec<Fragment>,
    /// The way back up the chains that are being walked.
    path: Vec<Id>,
    budget: Rc<Budget>,
}

/// The registers of a function, and what else it takes to return from it.
#[derive(Clone, Copy, Default)]
struct Frame {
    /// The first free one.
    top: Register,
    /// How many have been used at once.
    size: Register,
    parameters: u8,
    is_vararg: bool,
    /// The vararg register, if the text has a name for it.
    named_varargs: Option<Register>,
    first_child: usize,
}

/// A function that waits while one inside it is compiled.
pub struct Outer {
    frame: Frame,
    section: Section,
    pool: Pool,
}

#[inline]
fn abc(op: Op, a: u8, b: u8, c: u8) -> Instruction {
    abck(op, a, b, c, false)
}

#[inline]
fn abck(op: Op, a: u8, b: u8, c: u8, k: bool) -> Instruction {
    Instruction::abck(op, a.into(), b.into(), c.into(), k)
}

impl Generator {
    pub fn new(budget: &Rc<Budget>) -> Self {
        Generator {
            dialect: Dialect::default(),
            tree: Tree::new(budget),
            code: Code::new(budget),
            constants: Constants::new(budget),
            children: Vec::new(),
            frame: Frame::default(),
            fragments: Vec::new(),
            path: Vec::new(),
            budget: budget.clone(),
        }
    }

    /// The index that the next instruction has in its function.
    pub fn pc(&self) -> usize {
        self.code.pc()
    }

    /// The first free register.
    pub fn top(&self) -> Register {
        self.frame.top
    }

    /// Frees the registers from `top` on.
    pub fn release(&mut self, top: Register) {
        self.frame.top = top;
    }

    /// The register after the first `count`, if a function can have so many.
    #[inline]
    fn within_frame(&self, count: usize) -> Result<Register> {
        if count <= self.dialect.syntax.max_registers {
            Ok(count as Register)
        } else {
            Err(Error::TooManyRegisters.into())
        }
    }

    /// Fails unless `count` more registers could be reserved.
    pub fn check_room(&self, count: usize) -> Result {
        self.within_frame(usize::from(self.frame.top) + count).map(drop)
    }

    /// Pushes `count` registers, and gives the first.
    #[inline]
    pub fn reserve(&mut self, count: usize) -> Result<Register> {
        let first = self.frame.top;
        self.frame.top = self.within_frame(usize::from(first) + count)?;
        self.frame.size = self.frame.size.max(self.frame.top);
        Ok(first)
    }

    /// Makes sure that the frame has `count` registers above the top, which stay free.
    fn touch(&mut self, count: usize) -> Result {
        self.frame.top = self.reserve(count)?;
        Ok(())
    }

    pub fn is_vararg(&self) -> bool {
        self.frame.is_vararg
    }

    pub fn begin_function(&mut self) -> Result<Outer> {
        Limit::Functions.check(self.children.len() - self.frame.first_child)?;
        let frame = Frame { size: MIN_REGISTERS, first_child: self.children.len(), ..Frame::default() };
        Ok(Outer {
            frame: mem::replace(&mut self.frame, frame),
            section: self.code.begin_section(),
            pool: self.constants.begin_pool(),
        })
    }

    pub fn parameters(&mut self, count: usize, is_vararg: bool, line: u32) -> Result {
        self.reserve(count)?;
        self.frame.parameters = self.frame.top;
        self.frame.is_vararg = is_vararg;
        if is_vararg { self.code.emit(abc(Op::VarargPrep, self.frame.top, 0, 0), line) } else { Ok(()) }
    }

    pub fn reserve_vararg_register(&mut self, is_named: bool) -> Result {
        self.frame.named_varargs = is_named.then_some(self.frame.top);
        self.reserve(1).map(drop)
    }

    /// Gives `proto` its code and all that the code refers to.
    pub fn end_function(
        &mut self,
        outer: Outer,
        proto: &mut Prototype,
        must_close: bool,
        symbols: &Symbols,
    ) -> Result {
        let frame = mem::replace(&mut self.frame, outer.frame);
        let (mut code, lines) = self.code.end_section(outer.section)?;
        code::thread_jumps(&mut code);
        control::complete_returns(&mut code, frame, must_close);
        proto.code = code;
        proto.lines = lines.finish(&self.budget);
        proto.constants = self.constants.end_pool(outer.pool, symbols)?;
        proto.children = self.budget.split_off(&mut self.children, frame.first_child)?;
        proto.param_count = frame.parameters;
        proto.is_vararg = frame.is_vararg;
        proto.max_stack = frame.size;
        if frame.named_varargs.is_some() {
            varargs::settle_vararg_table(proto);
        }
        Ok(())
    }

    /// Makes `child` a child of the function, and gives its number.
    pub fn adopt(&mut self, child: Arc<Prototype>) -> Result<u32> {
        let number = self.children.len() - self.frame.first_child;
        self.budget.push(&mut self.children, child)?;
        Ok(number as u32)
    }
}
