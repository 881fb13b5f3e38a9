//! What can go wrong while compiling, and the message for each.

use super::lexer::Lexer;
use super::symbols::Symbol;
use super::token::{Kind, Token};
use crate::budget::OutOfMemory;
use crate::error::CompileError;
use crate::instruction::{MAX_AX, MAX_BX};
use crate::prototype::{chunk_id, until_nul};

pub type Result<T = ()> = std::result::Result<T, Fault>;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Memory,
    Stopped,
    TooDeep,
    Lexical(Flaw),
    UnfinishedLong {
        comment: bool,
        line: u32,
    },
    Expected(Kind),
    Unclosed {
        closer: Kind,
        opener: Kind,
        line: u32,
    },
    NotAnExpression,
    NotAStatement,
    NoArguments,
    NoParameter,
    NoLoopKind,
    VarargsNotHere,
    TooManyRegisters,
    JumpTooLong,
    /// A limit of the function defined on `line`.
    Crowded {
        limit: Limit,
        line: u32,
    },
    /// A limit that is reported without a position.
    TooMany(Limit),
    UnknownAttribute(Symbol),
    SecondToBeClosed,
    ReadOnly(Symbol),
    RepeatedLabel {
        name: Symbol,
        line: u32,
    },
    NoLabel {
        name: Symbol,
        line: u32,
    },
    IntoScope {
        label: Symbol,
        line: u32,
        variable: Symbol,
    },
}

/// A malformed token.
#[derive(Clone, Copy, Debug)]
pub enum Flaw {
    TooManyLines,
    MalformedNumber,
    LongDelimiter,
    EndInString,
    BreakInString,
    UnknownEscape,
    NoHexDigit,
    LargeDecimal,
    LargeCodePoint,
    NoOpenBrace,
    NoCloseBrace,
}

#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// Variables of one function that are in scope at once.
    LocalsInScope,
    /// Variables that one function ever declares.
    Locals,
    Upvalues,
    /// Visible labels, or unresolved jumps.
    Labels,
    Functions,
    Constants,
    Instructions,
}

impl Limit {
    const fn properties(self) -> (usize, &'static str) {
        match self {
            Limit::LocalsInScope => (200, "local variables"),
            Limit::Locals => (i16::MAX as usize, "local variables"),
            Limit::Upvalues => (255, "upvalues"),
            Limit::Labels => (i16::MAX as usize, "labels/gotos"),
            Limit::Functions => (MAX_BX, "functions"),
            Limit::Constants => (MAX_AX, "constants"),
            Limit::Instructions => (i32::MAX as usize, "opcodes"),
        }
    }

    /// Fails unless there is room for one more than `count`.
    #[inline]
    pub fn admit(self, count: usize) -> Result {
        if count < self.properties().0 { Ok(()) } else { Err(Fault::TooMany(self)) }
    }

    /// Likewise, but blames the function defined on `line`.
    #[inline]
    pub fn admit_in_function(self, count: usize, line: u32) -> Result {
        self.admit(count).map_err(|_| Fault::Crowded { limit: self, line })
    }

    fn complaint(self) -> String {
        let (most, what) = self.properties();
        format!("too many {what} (limit is {most})")
    }
}

impl From<OutOfMemory> for Fault {
    fn from(_: OutOfMemory) -> Self {
        Fault::Memory
    }
}

impl Fault {
    /// The error for this fault. The lexer and `token` are as they were when it happened.
    #[cold]
    pub fn report(self, chunk_name: &[u8], lexer: &Lexer<'_>, token: Token) -> CompileError {
        let report = Report { chunk_name, lexer, token };
        let text = |symbol: Symbol| &*lexer.symbols[symbol].text;
        match self {
            Fault::Memory => CompileError::Memory,
            Fault::Stopped => CompileError::Stopped,
            Fault::TooDeep => CompileError::from_parts(&[b"C stack overflow"]),
            Fault::TooMany(limit) => CompileError::Syntax(limit.complaint().into()),
            Fault::Lexical(flaw) => report.flaw(flaw),
            Fault::UnfinishedLong { comment, line } => {
                let what = if comment { "comment" } else { "string" };
                report
                    .at(&[format!("unfinished long {what} (starting at line {line}) near <eof>").as_bytes()])
            }
            Fault::Expected(kind) => report.near_token(&format!("{} expected", kind.describe())),
            Fault::Unclosed { closer, opener, line } => {
                let (closer, opener) = (closer.describe(), opener.describe());
                report.near_token(&format!("{closer} expected (to close {opener} at line {line})"))
            }
            Fault::NotAnExpression => report.near_token("unexpected symbol"),
            Fault::NotAStatement => report.near_token("syntax error"),
            Fault::NoArguments => report.near_token("function arguments expected"),
            Fault::NoParameter => report.near_token("<name> or '...' expected"),
            Fault::NoLoopKind => report.near_token("'=' or 'in' expected"),
            Fault::VarargsNotHere => report.near_token("cannot use '...' outside a vararg function"),
            Fault::TooManyRegisters => report.near_token("function or expression needs too many registers"),
            Fault::JumpTooLong => report.near_token("control structure too long"),
            Fault::Crowded { limit, line: 0 } => {
                report.near_token(&format!("{} in main function", limit.complaint()))
            }
            Fault::Crowded { limit, line } => {
                report.near_token(&format!("{} in function at line {line}", limit.complaint()))
            }
            Fault::UnknownAttribute(name) => report.at(&[b"unknown attribute '", text(name), b"'"]),
            Fault::SecondToBeClosed => report.at(&[b"multiple to-be-closed variables in local list"]),
            Fault::ReadOnly(name) => report.at(&[b"attempt to assign to const variable '", text(name), b"'"]),
            Fault::RepeatedLabel { name, line } => {
                report.at(&[b"label '", text(name), format!("' already defined on line {line}").as_bytes()])
            }
            Fault::NoLabel { name, line } if text(name) == b"break" => {
                report.at(&[format!("break outside loop at line {line}").as_bytes()])
            }
            Fault::NoLabel { name, line } => {
                let tail = format!("' for <goto> at line {line}");
                report.at(&[b"no visible label '", text(name), tail.as_bytes()])
            }
            Fault::IntoScope { label, line, variable } => {
                let middle = format!("> at line {line} jumps into the scope of local '");
                report.at(&[b"<goto ", text(label), middle.as_bytes(), text(variable), b"'"])
            }
        }
    }
}

struct Report<'r, 'a> {
    chunk_name: &'r [u8],
    lexer: &'r Lexer<'a>,
    token: Token,
}

impl Report<'_, '_> {
    /// The message with the current position in front.
    fn at(&self, message: &[&[u8]]) -> CompileError {
        let (id, line) = (chunk_id(self.chunk_name), format!(":{}: ", self.lexer.line));
        CompileError::from_parts(&[&[&id[..], line.as_bytes()], message].concat())
    }

    /// Likewise with a quotation after it, which ends at its first NUL.
    fn near(&self, complaint: &str, quotation: &[&[u8]]) -> CompileError {
        let mut message = vec![complaint.as_bytes(), b" near '"];
        for part in quotation {
            message.push(until_nul(part));
            if part.contains(&0) {
                break;
            }
        }
        message.push(b"'");
        self.at(&message)
    }

    fn near_token(&self, complaint: &str) -> CompileError {
        let spelling = self.lexer.spelling();
        match (self.token.kind, spelling) {
            (Kind::Eof, _) => self.at(&[complaint.as_bytes(), b" near <eof>"]),
            (Kind::Stray, [0]) => self.at(&[complaint.as_bytes()]),
            (Kind::Stray, [byte]) if !byte.is_ascii_graphic() => {
                self.near(complaint, &[format!("<\\{byte}>").as_bytes()])
            }
            (Kind::String, [first, rest @ ..]) => {
                let level = rest.iter().take_while(|&&byte| byte == b'=').count();
                let width = if *first == b'[' { level + 2 } else { 1 };
                let value = &self.lexer.symbols[self.token.symbol()].text;
                self.near(complaint, &[&spelling[..width], value, &spelling[spelling.len() - width..]])
            }
            _ => self.near(complaint, &[spelling]),
        }
    }

    fn flaw(&self, flaw: Flaw) -> CompileError {
        let in_string = |complaint| self.near(complaint, &self.lexer.partial_string());
        match flaw {
            Flaw::TooManyLines => self.at(&[b"chunk has too many lines"]),
            Flaw::MalformedNumber => self.near("malformed number", &[self.lexer.spelling()]),
            Flaw::LongDelimiter => self.near("invalid long string delimiter", &[self.lexer.spelling()]),
            Flaw::EndInString => self.at(&[b"unfinished string near <eof>"]),
            Flaw::BreakInString => in_string("unfinished string"),
            Flaw::UnknownEscape => in_string("invalid escape sequence"),
            Flaw::NoHexDigit => in_string("hexadecimal digit expected"),
            Flaw::LargeDecimal => in_string("decimal escape too large"),
            Flaw::LargeCodePoint => in_string("UTF-8 value too large"),
            Flaw::NoOpenBrace => in_string("missing '{'"),
            Flaw::NoCloseBrace => in_string("missing '}'"),
        }
    }
}
