//! The source compiler: Lua text in, a [`Prototype`] out.
//!
//! ```text
//!                            resolver
//!                    names |    ^  registers, upvalues, constants
//!                          v    |
//! text --> lexer --------> parser ------> tree ------> generator --> prototype
//!                 tokens      |                            ^
//!                             +---- statements' shapes ----+
//! ```
//!
//! | Stage | Knows | Does not know |
//! |---|---|---|
//! | `lexer` | bytes; gives each distinct name or string one `Symbol` | the grammar |
//! | `parser` | the grammar, and which line each construct is on | instructions |
//! | `resolver` | scopes, captured variables, `<const>` values, which label a `goto` means | syntax, instructions |
//! | `tree` | expressions, with their constant parts folded | tokens, instructions |
//! | `generator` | instructions and temporary registers | tokens, names |
//!
//! # Trees that stay small
//!
//! The parser reads a whole expression into a tree before any of its code exists. It then tells the
//! generator what the statement wants of that expression, and the tree is dropped. Statements are
//! never stored, so a function's body is compiled while it is read, and is one leaf in the tree around
//! it. So is a table constructor, which is compiled a field at a time. Together with a lexer that can
//! take its text in pieces, this means that a giant data file needs little more than its result.
//!
//! # Destinations
//!
//! The generator works from the root of a tree down, and each node is told where its outcome must go.
//! A value goes to a given register, to the next free one, or to any. A condition goes to a label if
//! it has a given truth value, and otherwise falls through. For example, `x = a.b or 0` with a local `x`:
//!
//! ```text
//! `or`     to register x
//!   a.b    if true: to `done`, with the value in x     GETFIELD t a "b";  TESTSET x t;  JMP done
//!   0      to register x                               LOADI x 0
//!                                                    done:
//! ```
//!
//! So an instruction has its final operands when it is made. What is filled in later is only what the
//! text has yet to show: where a forward jump lands, a constructor's size, and how a function returns.
//!
//! # What programs can see
//!
//! Instructions and temporaries need not be those of PUC Lua's compiler. These are the same as there:
//!
//! - **Lines**, which hooks and error messages show. `tree` states the rule.
//! - **The moment at which a variable is read.** A local is used in its own register, so `a + f()` sees
//!   what `f` did to `a`. An upvalue that is indexed is read after the key.
//! - **The names and order of locals and upvalues**, and which `<const>` variables are folded away.
//! - **The room that a constructor reserves**, on which the length of a table with holes depends.
//! - **Syntax errors and limits.** Names are resolved while they are read, so each error is found at the
//!   first token that shows it. Only a lack of registers may show later, when the tree is compiled.
//!
//! # Bounds
//!
//! Names, labels and constants are found by index or hash, so time is linear in the source. Recursion
//! follows the nesting of the text, which [`MAX_NESTING`] bounds; chains that grow to the left, such as
//! `a.b.c` and `a + b + c`, are walked by loops. Every allocation goes through a budget, and may fail.
//!
//! # Adding syntax
//!
//! A new kind of declaration is a rule in `parser` and a case in `resolver`, which answers with tree
//! nodes that the generator knows already. Only a new operation needs the generator too.

mod error;
mod generator;
mod lexer;
mod literal;
mod parser;
mod resolver;
mod tree;
pub mod words;

use std::rc::Rc;
use std::sync::Arc;

use crate::budget::Budget;
use crate::bytes::Bytes;
use crate::dialect::Dialect;
use crate::error::CompileError;
use crate::prototype::Prototype;
use crate::symbols::Symbols;
use generator::Generator;
use lexer::Lexer;
use parser::Parser;
use resolver::Resolver;

pub use lexer::{Pieces, Source};

/// The nesting of syntax and native calls together at which compiling fails.
pub const MAX_NESTING: u32 = 200;

/// The limits under which [`compile`] works.
#[derive(Clone, Copy)]
pub struct CompileOptions<'a> {
    /// The version of Lua that the text is in.
    pub dialect: Dialect,
    /// The levels of [`MAX_NESTING`] that native calls already use.
    pub nesting: u32,
    /// The most bytes that the compiler and its result may take.
    pub memory_limit: usize,
    /// Asked every few kilobytes whether to give up.
    pub should_stop: Option<&'a dyn Fn() -> bool>,
}

impl Default for CompileOptions<'_> {
    fn default() -> Self {
        CompileOptions {
            dialect: Dialect::default(),
            nesting: 0,
            memory_limit: usize::MAX,
            should_stop: None,
        }
    }
}

/// Compiles source text into a main function, whose only upvalue is `_ENV`.
///
/// A byte order mark or `#!` line is for the caller to remove.
pub fn compile(
    text: &[u8],
    chunk_name: &[u8],
    options: CompileOptions<'_>,
) -> Result<Arc<Prototype>, CompileError> {
    Compiler::default().compile(text.into(), chunk_name, options)
}

/// A longer text may leave the compiler with more memory than is worth keeping.
const LONGEST_SMALL_CHUNK: usize = 1 << 10;

/// Compiles chunks. Allocating its working memory would take longer than compiling a small one, so it
/// keeps those few kilobytes from one small chunk to the next.
#[derive(Default)]
pub struct Compiler {
    kept: Option<Box<Stages>>,
}

/// The stages that hold memory. A chunk that compiles leaves all their stacks empty.
struct Stages {
    budget: Rc<Budget>,
    symbols: Symbols,
    resolver: Resolver,
    generator: Generator,
}

impl Default for Stages {
    fn default() -> Self {
        let budget = Rc::new(Budget::new(0));
        Stages {
            symbols: Symbols::default(),
            resolver: Resolver::new(&budget),
            generator: Generator::new(&budget),
            budget,
        }
    }
}

impl Compiler {
    /// As [`compile`], for text that need not all be in memory.
    #[inline]
    pub fn compile(
        &mut self,
        source: Source<'_>,
        chunk_name: &[u8],
        options: CompileOptions<'_>,
    ) -> Result<Arc<Prototype>, CompileError> {
        let mut stages = self.kept.take().unwrap_or_default();
        let Stages { budget, symbols, resolver, generator } = &mut *stages;
        budget.restart(options.memory_limit);
        resolver.dialect = options.dialect;
        generator.dialect = options.dialect;
        let name = Bytes::new(chunk_name, budget).map_err(|_| CompileError::Memory)?;
        let lexer = Lexer::new(source, options.should_stop, symbols, budget);
        let mut parser = Parser::new(lexer, resolver, generator, name, options.nesting, budget);
        let proto = parser.chunk().map_err(|failed| failed.error().report(chunk_name, parser.position()))?;
        if source.rest.is_none() && source.start.len() <= LONGEST_SMALL_CHUNK {
            stages.symbols.clear();
            self.kept = Some(stages);
        }
        Ok(proto)
    }
}
