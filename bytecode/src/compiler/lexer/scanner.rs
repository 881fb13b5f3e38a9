//! Finds the next token in a slice of text.

use super::runs::{end_of_name, end_of_run, name_within_word, skip};
use super::strings::StringState;
use super::{Token, marks};
use crate::budget::Budget;
use crate::bytes::Packed;
use crate::compiler::error::{Error, Result};
use crate::compiler::literal::Literal;
use crate::numeral;
use crate::symbols::Symbols;

/// Any decimal numeral with this many digits is an integer.
const SAFE_DIGITS: usize = 18;

/// A place in the text, and what was found last. After an error too, `at` is as far as it got.
pub struct Scanner<'a> {
    /// Where the token starts.
    pub start: usize,
    /// Where it ends.
    pub at: usize,
    pub line: u32,
    pub value: Literal,
    pub symbols: &'a mut Symbols,
    pub string: StringState,
    pub budget: &'a Budget,
}

impl<'a> Scanner<'a> {
    pub fn new(symbols: &'a mut Symbols, budget: &'a Budget) -> Self {
        Scanner {
            start: 0,
            at: 0,
            line: 1,
            value: Literal::Nil,
            symbols,
            string: StringState::default(),
            budget,
        }
    }

    /// Goes to the start of another slice.
    pub fn restart(&mut self, line: u32) {
        self.at = 0;
        self.line = line;
        self.string.token = None;
    }

    /// Where the next token starts if, as most do, it follows one space or none.
    #[inline(always)]
    fn likely_start(&self, text: &[u8]) -> usize {
        self.at + usize::from(text.get(self.at) == Some(&b' '))
    }

    /// Takes the next token if it is plainly a single byte.
    #[inline(always)]
    pub fn simple_mark(&mut self, text: &[u8]) -> Option<Token> {
        let start = self.likely_start(text);
        let &[first, second] = text.get(start..)?.first_chunk()?;
        let mark = marks::lone(first, second)?;
        self.start = start;
        self.at = start + 1;
        Some(mark)
    }

    /// Skips white space and comments, and takes a token.
    #[inline(always)]
    pub fn token(&mut self, text: &[u8]) -> Result<Token> {
        let start = self.likely_start(text);
        match text.get(start).map(|&first| marks::shortest(first)) {
            Some(Token::Name) => self.word(text, start),
            _ => self.any_token(text, start),
        }
    }

    #[inline(never)]
    fn any_token(&mut self, text: &[u8], mut start: usize) -> Result<Token> {
        loop {
            self.start = start;
            self.at = start;
            let Some(&first) = text.get(start) else { return Ok(Token::Eof) };
            let next = |distance: usize| text.get(start + distance).copied();
            let (token, length) = match first {
                b' ' | b'\t' | b'\x0b' | b'\x0c' => {
                    start = end_of_run(text, start, first);
                    continue;
                }
                b'\n' | b'\r' => {
                    self.line_break(text)?;
                    start = end_of_run(text, self.at, b' ');
                    continue;
                }
                b'-' if next(1) == Some(b'-') => {
                    self.comment(text)?;
                    start = self.at;
                    continue;
                }
                b'0'..=b'9' => return self.numeral(text),
                b'"' | b'\'' => return self.quoted_string(text),
                b'[' if matches!(next(1), Some(b'[' | b'=')) => return self.long_string(text),
                b'.' => match (next(1), next(2)) {
                    (Some(b'.'), Some(b'.')) => (Token::Ellipsis, 3),
                    (Some(b'.'), _) => (Token::Concat, 2),
                    (Some(b'0'..=b'9'), _) => return self.numeral(text),
                    _ => (Token::Dot, 1),
                },
                b'=' if next(1) == Some(b'=') => (Token::Equal, 2),
                b'~' if next(1) == Some(b'=') => (Token::NotEqual, 2),
                b'<' if next(1) == Some(b'=') => (Token::LessEqual, 2),
                b'>' if next(1) == Some(b'=') => (Token::GreaterEqual, 2),
                b'<' if next(1) == Some(b'<') => (Token::ShiftLeft, 2),
                b'>' if next(1) == Some(b'>') => (Token::ShiftRight, 2),
                b'/' if next(1) == Some(b'/') => (Token::DoubleSlash, 2),
                b':' if next(1) == Some(b':') => (Token::DoubleColon, 2),
                b'~' => (Token::Tilde, 1),
                b'<' => (Token::Less, 1),
                b'>' => (Token::Greater, 1),
                b'/' => (Token::Slash, 1),
                b'-' => (Token::Minus, 1),
                _ => match marks::shortest(first) {
                    Token::Name => return self.word(text, start),
                    mark => (mark, 1),
                },
            };
            self.at += length;
            return Ok(token);
        }
    }

    /// Takes `\n`, `\r`, or one of each in either order.
    #[inline]
    pub fn line_break(&mut self, text: &[u8]) -> Result {
        self.at += if matches!(text[self.at..], [b'\n', b'\r', ..] | [b'\r', b'\n', ..]) { 2 } else { 1 };
        self.line += 1;
        if self.line < i32::MAX as u32 { Ok(()) } else { Err(Error::Here("chunk has too many lines").into()) }
    }

    #[inline(never)]
    fn comment(&mut self, text: &[u8]) -> Result {
        self.at += "--".len();
        if !self.long_comment(text)? {
            self.at += memchr::memchr2(b'\n', b'\r', &text[self.at..]).unwrap_or(text.len() - self.at);
        }
        Ok(())
    }

    /// A name or a keyword.
    #[inline(always)]
    fn word(&mut self, text: &[u8], start: usize) -> Result<Token> {
        self.start = start;
        let Some((bytes, len)) = name_within_word(&text[start..]) else { return self.long_word(text) };
        self.at = start + len;
        self.keyword_or_name(Packed::of_word(bytes, len))
    }

    #[inline(never)]
    fn long_word(&mut self, text: &[u8]) -> Result<Token> {
        self.at = end_of_name(text, self.start);
        if let Some(packed) = Packed::new(&text[self.start..], self.at - self.start) {
            return self.keyword_or_name(packed);
        }
        self.value = Literal::String(self.symbols.intern(&text[self.start..self.at], self.budget)?);
        Ok(Token::Name)
    }

    #[inline(always)]
    fn keyword_or_name(&mut self, word: Packed) -> Result<Token> {
        let token = word.bits.try_into().map_or(Token::Name, Token::of_word);
        if token == Token::Name {
            self.value = Literal::String(self.symbols.intern_packed(word, self.budget)?);
        }
        Ok(token)
    }

    #[inline(never)]
    fn numeral(&mut self, text: &[u8]) -> Result<Token> {
        self.at = skip(text, self.start, |byte| byte.is_ascii_digit());
        let goes_on = text.get(self.at).is_some_and(|&byte| byte == b'.' || continues_name(byte));
        self.value = if goes_on || self.at - self.start > SAFE_DIGITS {
            self.at = end_of_numeral(text, self.start);
            numeral::parse(&text[self.start..self.at]).ok_or(Error::Near("malformed number"))?.into()
        } else {
            let digits = text[self.start..self.at].iter();
            Literal::Int(digits.fold(0, |value, &digit| value * 10 + i64::from(digit - b'0')))
        };
        Ok(Token::Number)
    }
}

fn continues_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

/// Takes all that looks like part of a numeral and one letter more, so that `3x` is one bad token.
fn end_of_numeral(text: &[u8], start: usize) -> usize {
    let first_digit = start + usize::from(text[start] == b'.');
    let (mut at, exponent) = match text[first_digit..] {
        [b'0', b'x' | b'X', ..] => (first_digit + 2, b'p'),
        _ => (first_digit, b'e'),
    };
    loop {
        at += match text[at..] {
            [mark, b'+' | b'-', ..] if mark.to_ascii_lowercase() == exponent => 2,
            [byte, ..]
                if byte.is_ascii_hexdigit() || byte == b'.' || byte.to_ascii_lowercase() == exponent =>
            {
                1
            }
            [byte, ..] if continues_name(byte) => return at + 1,
            _ => return at,
        };
    }
}
