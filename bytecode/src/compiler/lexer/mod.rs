//! Turns text into tokens, one at a time.
//!
//! The `scanner` works on a plain slice. When the text comes in pieces, that slice is a window on it:
//! a token that reaches the window's edge is scanned again once more text has been read.

mod marks;
mod runs;
mod scanner;
mod strings;
mod token;

use std::borrow::Cow;
use std::mem;

use super::error::{Error, Result};
use super::literal::Literal;
use crate::budget::Budget;
use crate::symbols::{Symbol, Symbols};
use crate::text::until_nul;
use scanner::Scanner;

pub use token::{KEYWORDS, Token};

/// The bytes between two questions whether to stop.
const POLL_PERIOD: usize = 16 << 10;
/// The least text that is read at once.
const PIECE: usize = 64 << 10;
/// The scanner looks at fewer than this many bytes beyond those that it takes.
const LOOKAHEAD: usize = 2;

/// The text of a chunk, which can be read any number of times.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    /// The text, or its beginning.
    pub start: &'a [u8],
    /// What follows that.
    pub rest: Option<&'a dyn Pieces>,
}

impl<'a> From<&'a [u8]> for Source<'a> {
    fn from(text: &'a [u8]) -> Self {
        Source { start: text, rest: None }
    }
}

/// Text that is not in memory.
pub trait Pieces {
    /// Appends at most `most` bytes from `offset` on, for which `out` has room. Only at the end are there none.
    fn read(&self, offset: u64, out: &mut Vec<u8>, most: usize);
}

pub struct Lexer<'a> {
    window: Cow<'a, [u8]>,
    /// Gives what follows the window, unless that is known to be nothing.
    rest: Option<&'a dyn Pieces>,
    /// How much of that has been read.
    offset: u64,
    scanner: Scanner<'a>,
    token: Token,
    should_stop: Option<&'a dyn Fn() -> bool>,
    /// A token that ends here or later is near the window's edge, or is due a poll.
    checkpoint: usize,
}

impl<'a> Lexer<'a> {
    /// It stands before the first token.
    pub fn new(
        source: Source<'a>,
        should_stop: Option<&'a dyn Fn() -> bool>,
        symbols: &'a mut Symbols,
        budget: &'a Budget,
    ) -> Self {
        Lexer {
            window: Cow::Borrowed(source.start),
            rest: source.rest,
            offset: 0,
            scanner: Scanner::new(symbols, budget),
            token: Token::Eof,
            should_stop,
            checkpoint: if source.rest.is_some() { 0 } else { POLL_PERIOD },
        }
    }

    #[inline]
    pub fn token(&self) -> Token {
        self.token
    }

    /// What a name, number or string stands for. A name is given as a string.
    #[inline]
    pub fn value(&self) -> Literal {
        self.scanner.value
    }

    /// The line on which the token ends.
    #[inline]
    pub fn line(&self) -> u32 {
        self.scanner.line
    }

    pub fn symbols(&self) -> &Symbols {
        self.scanner.symbols
    }

    /// The symbol for a name that the text need not contain.
    #[inline]
    pub fn intern(&mut self, name: &str) -> Result<Symbol> {
        Ok(self.scanner.symbols.intern(name.as_bytes(), self.scanner.budget)?)
    }

    /// Frees what only scanning needs. The text must have ended.
    pub fn close(&mut self) {
        self.scanner.symbols.close(self.scanner.budget);
    }

    /// Moves to the next token.
    #[inline(always)]
    pub fn advance(&mut self) -> Result {
        if self.scanner.at < self.checkpoint
            && let Some(mark) = self.scanner.simple_mark(&self.window)
        {
            self.token = mark;
            return Ok(());
        }
        self.scan()
    }

    #[inline(never)]
    fn scan(&mut self) -> Result {
        let start = self.scanner.at;
        let line = self.scanner.line;
        match self.scanner.token(&self.window) {
            Ok(token) if self.scanner.at < self.checkpoint => {
                self.token = token;
                Ok(())
            }
            scanned => self.confirm(scanned, start, line),
        }
    }

    /// Accepts what was scanned from `start` on, unless more text could change it.
    #[cold]
    #[inline(never)]
    fn confirm(&mut self, mut scanned: Result<Token>, mut start: usize, line: u32) -> Result {
        while self.rest.is_some() && self.scanner.at + LOOKAHEAD > self.window.len() {
            self.slide(mem::take(&mut start))?;
            self.scanner.restart(line);
            scanned = self.scanner.token(&self.window);
        }
        self.token = scanned?;
        let edge = if self.rest.is_some() { self.window.len() - LOOKAHEAD } else { usize::MAX };
        self.checkpoint = edge.min(self.scanner.at + POLL_PERIOD);
        self.poll()
    }

    fn poll(&self) -> Result {
        if self.should_stop.is_some_and(|should_stop| should_stop()) {
            Err(Error::Stopped.into())
        } else {
            Ok(())
        }
    }

    /// Drops the text before `start`, and at least doubles what is left, so that scanning a long token
    /// again and again takes linear time in all.
    #[cold]
    fn slide(&mut self, start: usize) -> Result {
        let budget = self.scanner.budget;
        match &mut self.window {
            Cow::Borrowed(text) => self.window = Cow::Owned(budget.collect(text[start..].iter().copied())?),
            Cow::Owned(text) => drop(text.drain(..start)),
        }
        let wanted = self.window.len() + self.window.len().max(PIECE);
        while let Some(rest) = self.rest
            && self.window.len() < wanted
        {
            self.poll()?;
            let kept = self.window.len();
            budget.reserve(self.window.to_mut(), wanted - kept)?;
            rest.read(self.offset, self.window.to_mut(), wanted - kept);
            self.offset += (self.window.len() - kept) as u64;
            self.rest.take_if(|_| self.window.len() == kept);
        }
        Ok(())
    }

    /// Gives `use_quote` the pieces of ` near '...'` for the token, or for what was read of a bad one.
    pub fn quote<T>(&self, use_quote: impl FnOnce(&[&[u8]]) -> T) -> T {
        let end = self.scanner.at;
        let spelling = &self.window[self.scanner.start..end];
        let escaped;
        // A string is shown as it was decoded, between its own delimiters.
        let parts = match (spelling, self.scanner.decoded_string()) {
            ([], _) => return use_quote(&[b" near <eof>"]),
            ([0], _) => return use_quote(&[]),
            (_, Some(string)) => [&spelling[..string.opener], string.text, &self.window[string.tail..end]],
            ([byte], _) if !byte.is_ascii_graphic() => {
                escaped = format!("<\\{byte}>");
                [escaped.as_bytes(), b"", b""]
            }
            _ => [spelling, b"", b""],
        };
        let shown = parts.iter().position(|part| part.contains(&0)).map_or(parts.len(), |cut| cut + 1);
        let mut quote: Vec<&[u8]> = vec![b" near '"];
        quote.extend(parts[..shown].iter().map(|part| until_nul(part)));
        quote.push(b"'");
        use_quote(&quote)
    }
}
