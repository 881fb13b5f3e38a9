//! Reads the grammar of the manual's section 9, by recursive descent.

mod blocks;
mod constructors;
mod control;
mod expressions;
mod functions;
mod globals;
mod variables;

use std::mem;

use super::MAX_NESTING;
use super::error::{Error, Position, Result};
use super::generator::{Generator, Place};
use super::lexer::{Lexer, Token};
use super::literal::Literal;
use super::resolver::Resolver;
use super::tree::Id;
use crate::budget::Budget;
use crate::bytes::Bytes;
use crate::dialect::Dialect;
use crate::symbols::Symbol;

pub struct Parser<'a> {
    dialect: Dialect,
    lexer: Lexer<'a>,
    resolver: &'a mut Resolver,
    generator: &'a mut Generator,
    /// The line of the last token that has been consumed.
    line: u32,
    nesting: u32,
    /// The registers that the calls around the current expression will have pushed before it. With
    /// this a call with too many arguments fails where it has them, rather than once it is compiled.
    pending: usize,
    /// The targets of the multiple assignments that are being read.
    places: Vec<Place>,
    environment: Option<Symbol>,
    /// The name `global`, if that can start a declaration.
    global_word: Option<Symbol>,
    chunk_name: Bytes,
    budget: &'a Budget,
}

/// A token that opens a construct, and its line.
#[derive(Clone, Copy)]
struct Opener {
    token: Token,
    line: u32,
}

impl<'a> Parser<'a> {
    pub fn new(
        lexer: Lexer<'a>,
        resolver: &'a mut Resolver,
        generator: &'a mut Generator,
        chunk_name: Bytes,
        nesting: u32,
        budget: &'a Budget,
    ) -> Self {
        Parser {
            dialect: resolver.dialect,
            global_word: None,
            lexer,
            resolver,
            generator,
            line: 1,
            nesting,
            pending: 0,
            places: Vec::new(),
            environment: None,
            chunk_name,
            budget,
        }
    }

    pub fn position(&self) -> Position<'_, 'a> {
        let function_line = self.resolver.function_line();
        Position { lexer: &self.lexer, dialect: self.dialect, last_line: self.line, function_line }
    }

    #[inline]
    fn token(&self) -> Token {
        self.lexer.token()
    }

    #[inline(never)]
    fn advance(&mut self) -> Result {
        self.line = self.lexer.line();
        self.lexer.advance()
    }

    /// Consumes the token if it is `wanted`.
    #[inline]
    fn accept(&mut self, wanted: Token) -> Result<bool> {
        if self.token() == wanted { self.advance().map(|()| true) } else { Ok(false) }
    }

    #[inline]
    fn expect(&mut self, wanted: Token) -> Result {
        if self.token() == wanted { self.advance() } else { Err(Error::Expected(wanted).into()) }
    }

    /// Consumes a token that something must close.
    #[inline]
    fn open(&mut self) -> Result<Opener> {
        let opener = Opener { token: self.token(), line: self.lexer.line() };
        self.advance().map(|()| opener)
    }

    #[inline]
    fn close(&mut self, opener: Opener, closer: Token) -> Result {
        if self.token() != closer && self.lexer.line() != opener.line {
            return Err(Error::Unclosed { opener: opener.token, line: opener.line, closer }.into());
        }
        self.expect(closer)
    }

    #[inline]
    fn name(&mut self) -> Result<Symbol> {
        match (self.token(), self.lexer.value()) {
            (Token::Name, Literal::String(name)) => self.advance().map(|()| name),
            _ => Err(Error::Expected(Token::Name).into()),
        }
    }

    /// Notes that the use of a value is known as of the last token.
    #[inline]
    fn take(&mut self, id: Id) -> Id {
        self.generator.tree.take(id, self.line)
    }

    #[inline]
    fn count_level(&mut self) -> Result {
        self.nesting = self.nesting.saturating_add(1);
        if self.nesting < MAX_NESTING { Ok(()) } else { Err(Error::TooDeep.into()) }
    }

    /// Reads something one level deeper. All recursion goes through here.
    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = self.nesting;
        self.count_level()?;
        let result = read(self);
        self.nesting = outer;
        result
    }

    /// Reads a constructor's fields or a function's body, which are compiled before the expression around them.
    #[inline]
    fn interrupting<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let floor = self.generator.tree.suspend();
        let pending = mem::take(&mut self.pending);
        let result = read(self);
        self.pending = pending;
        self.generator.tree.resume(floor);
        result
    }
}
