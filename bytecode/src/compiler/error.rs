//! Why compiling failed, and how that is said.

use std::cell::Cell;

use super::lexer::{Lexer, Token};
use super::resolver::BREAK;
use crate::budget::OutOfMemory;
use crate::dialect::Dialect;
use crate::error::CompileError;
use crate::instruction::{MAX_AX, MAX_BX};
use crate::prototype::chunk_id;
use crate::symbols::Symbol;

pub type Result<T = ()> = std::result::Result<T, Failed>;

/// Says that there has been an [`Error`]. Nearly every function can fail, and with the error itself kept
/// aside, their results pass in registers.
#[derive(Clone, Copy, Debug)]
pub struct Failed(());

thread_local! {
    /// A failure goes straight up to its report, so nothing can come between them.
    static LATEST: Cell<Error> = const { Cell::new(Error::Memory) };
}

impl Failed {
    pub fn error(self) -> Error {
        LATEST.get()
    }
}

impl From<Error> for Failed {
    #[cold]
    #[inline(never)]
    fn from(error: Error) -> Self {
        LATEST.set(error);
        Failed(())
    }
}

/// An error takes no memory until the stack has unwound. Its position is where the lexer stands.
#[derive(Clone, Copy, Debug)]
pub enum Error {
    Memory,
    Stopped,
    TooDeep,
    /// A complaint about the current token, or about as much of one as the lexer has read.
    Near(&'static str),
    /// A complaint that quotes nothing.
    Here(&'static str),
    /// A complaint about what a construct means, which quotes nothing either.
    Meaning(&'static str),
    Expected(Token),
    TooManyRegisters,
    Undeclared(Symbol),
    /// This global would be an entry of `_ENV`, which is a global too.
    GlobalEnvironment(Symbol),
    Unclosed {
        opener: Token,
        line: u32,
        closer: Token,
    },
    UnfinishedLong {
        is_comment: bool,
        line: u32,
    },
    TooMany(Limit),
    /// Likewise, blaming the function that is defined on `line`.
    TooManyIn {
        limit: Limit,
        line: u32,
    },
    UnknownAttribute(Symbol),
    ReadOnly(Symbol),
    RepeatedLabel {
        label: Symbol,
        line: u32,
    },
    NoLabel {
        label: Symbol,
        line: u32,
    },
    IntoScope {
        label: Symbol,
        line: u32,
        variable: Symbol,
    },
}

impl From<OutOfMemory> for Failed {
    #[cold]
    #[inline(never)]
    fn from(_: OutOfMemory) -> Self {
        Error::Memory.into()
    }
}

/// How many of something one function may have.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    VariablesInScope,
    VariablesInAll,
    /// Of all the open functions together.
    Declarations,
    Returns,
    Upvalues,
    /// Of the visible labels, and also of the jumps that wait for one.
    Labels,
    Functions,
    Constants,
    Instructions,
}

impl Limit {
    pub const fn most(self) -> usize {
        match self {
            Limit::VariablesInScope => 200,
            Limit::VariablesInAll | Limit::Declarations | Limit::Labels => i16::MAX as usize,
            Limit::Upvalues | Limit::Returns => u8::MAX as usize,
            Limit::Functions => MAX_BX,
            Limit::Constants => MAX_AX,
            Limit::Instructions => i32::MAX as usize,
        }
    }

    /// Fails if there are `count` already, and no more may be.
    #[inline]
    pub fn check(self, count: usize) -> Result {
        if count < self.most() { Ok(()) } else { Err(Error::TooMany(self).into()) }
    }

    fn complaint(self) -> String {
        let what = match self {
            Limit::VariablesInScope | Limit::VariablesInAll => "local variables",
            Limit::Declarations => "variable declarations",
            Limit::Returns => "returns",
            Limit::Upvalues => "upvalues",
            Limit::Labels => "labels/gotos",
            Limit::Functions => "functions",
            Limit::Constants => "constants",
            Limit::Instructions => "opcodes",
        };
        format!("too many {what} (limit is {})", self.most())
    }
}

/// Where the parser stood when it failed.
pub struct Position<'a, 'b> {
    pub lexer: &'a Lexer<'b>,
    pub dialect: Dialect,
    /// The line of the last token that it had consumed.
    pub last_line: u32,
    /// The line on which the innermost open function is defined.
    pub function_line: u32,
}

impl Error {
    fn is_about_meaning(self) -> bool {
        use Error::*;
        matches!(
            self,
            Meaning(_)
                | Undeclared(_)
                | GlobalEnvironment(_)
                | UnknownAttribute(_)
                | ReadOnly(_)
                | RepeatedLabel { .. }
                | NoLabel { .. }
                | IntoScope { .. }
        )
    }

    #[cold]
    pub fn report(self, chunk_name: &[u8], position: Position<'_, '_>) -> CompileError {
        let Position { lexer, dialect, last_line, function_line } = position;
        let syntax = &dialect.rules().syntax;
        let line = if syntax.blames_last_token && self.is_about_meaning() { last_line } else { lexer.line() };
        let position = [chunk_id(chunk_name), format!(":{line}: ").into()].concat();
        let here = |text: &str| CompileError::from_parts(&[&position, text.as_bytes()]);
        let near = |text: &str| {
            lexer.quote(|quote| CompileError::from_parts(&[&[&position, text.as_bytes()], quote].concat()))
        };
        let name = |symbol: Symbol| &*lexer.symbols()[symbol];
        let about = |before: &str, symbol: Symbol, after: &str| {
            CompileError::from_parts(&[&position, before.as_bytes(), name(symbol), after.as_bytes()])
        };
        let in_function = |complaint: String, line: u32| match line {
            0 => near(&format!("{complaint} in main function")),
            _ => near(&format!("{complaint} in function at line {line}")),
        };
        match self {
            Error::Memory => CompileError::Memory,
            Error::Stopped => CompileError::Stopped,
            Error::TooDeep => CompileError::Syntax("C stack overflow".into()),
            Error::Near(text) => near(text),
            Error::Here(text) | Error::Meaning(text) => here(text),
            Error::TooManyRegisters if syntax.limits_active_locals => {
                in_function(format!("too many registers (limit is {})", syntax.max_registers), function_line)
            }
            Error::TooManyRegisters => near("function or expression needs too many registers"),
            Error::Undeclared(variable) => about("variable '", variable, "' not declared"),
            Error::GlobalEnvironment(variable) => {
                about("_ENV is global when accessing variable '", variable, "'")
            }
            Error::Expected(token) => near(&format!("{token} expected")),
            Error::Unclosed { opener, line, closer } => {
                near(&format!("{closer} expected (to close {opener} at line {line})"))
            }
            Error::UnfinishedLong { is_comment, line } => {
                let what = if is_comment { "comment" } else { "string" };
                here(&format!("unfinished long {what} (starting at line {line}) near <eof>"))
            }
            Error::TooMany(Limit::Returns) => in_function(Limit::Returns.complaint(), function_line),
            Error::TooMany(limit) => CompileError::Syntax(limit.complaint().into()),
            Error::TooManyIn { limit, line } => in_function(limit.complaint(), line),
            Error::UnknownAttribute(attribute) => about("unknown attribute '", attribute, "'"),
            Error::ReadOnly(variable) => about("attempt to assign to const variable '", variable, "'"),
            Error::RepeatedLabel { label, line } => {
                about("label '", label, &format!("' already defined on line {line}"))
            }
            Error::NoLabel { label, line } if name(label) == BREAK.as_bytes() => {
                here(&format!("break outside loop at line {line}"))
            }
            Error::NoLabel { label, line } => {
                about("no visible label '", label, &format!("' for <goto> at line {line}"))
            }
            Error::IntoScope { label, line, variable } => {
                let kind = if syntax.declares_globals { "" } else { "local " };
                let middle = format!("> at line {line} jumps into the scope of {kind}'");
                let parts = [&position, &b"<goto "[..], name(label), middle.as_bytes(), name(variable), b"'"];
                CompileError::from_parts(&parts)
            }
        }
    }
}
