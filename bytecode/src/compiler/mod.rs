//! The source compiler: one pass from text to bytecode, with no syntax tree.
//!
//! Hooks and the debug library let a program count instructions and look at temporaries, so the
//! compiler picks the same instructions, registers and lines as `luac`, except where that would
//! give a wrong result (see `labels`).
//!
//! | Layer | Modules |
//! |---|---|
//! | Text to tokens | `lexer`, `token`, `symbols` |
//! | Grammar | `statements`, `control`, `expressions` |
//! | Names | `scope` (variables and blocks), `labels` |
//! | Instruction selection | `value` (where a value is), `operators` |
//! | Output | `emit`, `jumps` |
//!
//! Names, labels and constants are found through their symbol rather than by searching, and jump
//! lists join in constant time, so compiling takes time linear in the source. Only the grammar
//! recurses, and never more than [`MAX_NESTING`] levels. Every layer fails with a small
//! [`Fault`], which becomes a message once the stack has unwound.

mod control;
mod emit;
mod expressions;
mod fault;
mod jumps;
mod labels;
mod lexer;
mod operators;
mod scope;
mod statements;
mod symbols;
mod token;
mod value;

use std::mem;
use std::sync::Arc;

use crate::budget::Budget;
use crate::error::CompileError;
use crate::instruction::{Instruction, Op};
use crate::prototype::{Bytes, Prototype};
use emit::ConstantHints;
use fault::{Fault, Result};
use labels::Labels;
use lexer::Lexer;
use scope::{Block, Variable};
use symbols::Symbol;
use token::{Kind, Token};

/// The nesting of syntax and native calls together at which compiling fails.
pub const MAX_NESTING: u32 = 200;

/// The limits under which [`compile`] works.
#[derive(Clone, Copy)]
pub struct CompileOptions<'a> {
    /// The levels of [`MAX_NESTING`] that native calls already use.
    pub nesting: u32,
    /// The most bytes that the compiler and its result may take.
    pub memory_limit: usize,
    /// Asked every few thousand tokens whether to give up.
    pub should_stop: Option<&'a dyn Fn() -> bool>,
}

impl Default for CompileOptions<'_> {
    fn default() -> Self {
        CompileOptions { nesting: 0, memory_limit: usize::MAX, should_stop: None }
    }
}

/// Compiles source text into a main function, whose only upvalue is `_ENV`.
///
/// A byte order mark or `#!` line is for the caller to remove.
pub fn compile(
    source: &[u8],
    chunk_name: &[u8],
    options: CompileOptions<'_>,
) -> std::result::Result<Arc<Prototype>, CompileError> {
    let budget = Budget::new(options.memory_limit);
    let mut compiler =
        Compiler::new(source, chunk_name, options, &budget).map_err(|_| CompileError::Memory)?;
    compiler.main_function().map_err(|fault| fault.report(chunk_name, &compiler.lexer, compiler.token))
}

struct Compiler<'a> {
    budget: &'a Budget,
    chunk_name: Bytes,
    lexer: Lexer<'a>,
    /// The first token not yet consumed.
    token: Token,
    /// The one after it, if it has been looked at.
    peeked: Option<Token>,
    /// The line that new instructions get: where the lexer was when a token was last consumed.
    line: u32,
    nesting: u32,
    /// The innermost function being compiled.
    function: Function,
    /// The functions around it, outermost first. Entry 0 is an empty one that owns `_ENV`.
    enclosing: Vec<Function>,
    /// The declared variables of all those functions.
    variables: Vec<Variable>,
    /// The open blocks of all those functions.
    blocks: Vec<Block>,
    labels: Labels,
    hints: ConstantHints,
    env: Symbol,
}

/// A function that is being compiled.
#[derive(Default)]
struct Function {
    proto: Prototype,
    /// The variable behind each upvalue.
    captured: Vec<u32>,
    first_variable: usize,
    /// The end of the variables in scope. Those after it are waiting for their initial values.
    scope_end: usize,
    first_block: usize,
    /// How many registers hold variables. Temporaries come after them.
    local_registers: usize,
    /// The first free register.
    top: usize,
    /// The latest position that a jump may lead to; instructions are not merged across it.
    barrier: usize,
    /// Whether any variable is captured or to be closed.
    must_close: bool,
}

impl<'a> Compiler<'a> {
    fn new(
        source: &'a [u8],
        chunk_name: &[u8],
        options: CompileOptions<'a>,
        budget: &'a Budget,
    ) -> Result<Self> {
        let mut lexer = Lexer::new(source, budget, options.should_stop);
        Ok(Compiler {
            budget,
            chunk_name: budget.share_bytes(chunk_name)?,
            env: lexer.symbols.intern(b"_ENV")?,
            lexer,
            token: Token::plain(Kind::Eof),
            peeked: None,
            line: 1,
            nesting: options.nesting,
            function: Function::default(),
            enclosing: Vec::new(),
            variables: Vec::new(),
            blocks: Vec::new(),
            labels: Labels::default(),
            hints: ConstantHints::default(),
        })
    }

    fn main_function(&mut self) -> Result<Arc<Prototype>> {
        self.open_block()?;
        self.declare(self.env)?;
        self.activate(1)?;
        self.open_function(0)?;
        self.resolve(self.env)?;
        self.accept_varargs()?;
        self.advance()?;
        self.statements()?;
        self.require(Kind::Eof)?;
        self.close_function()
    }

    fn open_function(&mut self, line: u32) -> Result {
        let mut function = Function {
            first_variable: self.variables.len(),
            scope_end: self.variables.len(),
            first_block: self.blocks.len(),
            ..Function::default()
        };
        function.proto.source = Some(self.chunk_name.clone());
        function.proto.line_defined = line;
        function.proto.max_stack = 2;
        self.budget.push(&mut self.enclosing, mem::replace(&mut self.function, function))?;
        self.open_block()
    }

    fn accept_varargs(&mut self) -> Result {
        self.function.proto.is_vararg = true;
        self.emit(Instruction::abc(Op::VarargPrep, self.function.proto.param_count.into(), 0, 0))
    }

    fn close_function(&mut self) -> Result<Arc<Prototype>> {
        self.emit_return(self.function.local_registers, Some(0))?;
        self.close_block()?;
        self.complete_returns();
        self.thread_jumps()?;
        let outer = self.enclosing.pop().expect("an open function has an enclosing one");
        let mut proto = mem::replace(&mut self.function, outer).proto;
        self.budget.trim(&mut proto.code);
        self.budget.trim(&mut proto.lines);
        self.budget.trim(&mut proto.constants);
        self.budget.trim(&mut proto.upvalues);
        self.budget.trim(&mut proto.children);
        self.budget.trim(&mut proto.locals);
        Ok(self.budget.share(proto)?)
    }

    /// Counts one level of nesting. The caller takes it back on success.
    #[inline]
    fn descend(&mut self) -> Result {
        self.nesting = self.nesting.saturating_add(1);
        if self.nesting >= MAX_NESTING { Err(Fault::TooDeep) } else { Ok(()) }
    }

    fn advance(&mut self) -> Result {
        self.line = self.lexer.line;
        self.token = match self.peeked.take() {
            Some(token) => token,
            None => self.lexer.next()?,
        };
        Ok(())
    }

    fn peek(&mut self) -> Result<Kind> {
        let token = self.lexer.next()?;
        self.peeked = Some(token);
        Ok(token.kind)
    }

    /// Consumes the token if it is of this kind.
    #[inline]
    fn accept(&mut self, kind: Kind) -> Result<bool> {
        let found = self.token.kind == kind;
        if found {
            self.advance()?;
        }
        Ok(found)
    }

    #[inline]
    fn require(&self, kind: Kind) -> Result {
        if self.token.kind == kind { Ok(()) } else { Err(Fault::Expected(kind)) }
    }

    #[inline]
    fn expect(&mut self, kind: Kind) -> Result {
        self.require(kind)?;
        self.advance()
    }

    /// Consumes the token that ends what `opener` began on `line`.
    fn expect_closer(&mut self, closer: Kind, opener: Kind, line: u32) -> Result {
        if self.token.kind != closer && line != self.lexer.line {
            return Err(Fault::Unclosed { closer, opener, line });
        }
        self.expect(closer)
    }

    fn expect_name(&mut self) -> Result<Symbol> {
        self.require(Kind::Name)?;
        let name = self.token.symbol();
        self.advance()?;
        Ok(name)
    }
}
