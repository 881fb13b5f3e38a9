//! Splits source text into tokens.

use memchr::{memchr2, memchr3};

use super::fault::{Fault, Flaw, Result};
use super::symbols::Symbols;
use super::token::{Kind, Literal, Token};
use crate::budget::Budget;
use crate::numeral;

/// How many tokens pass between two calls of `should_stop`.
const POLL_INTERVAL: u32 = 4096;

const WORD_BYTES: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_';
        byte += 1;
    }
    table
};

fn is_word_byte(byte: u8) -> bool {
    WORD_BYTES[usize::from(byte)]
}

pub struct Lexer<'a> {
    source: &'a [u8],
    /// Where the latest token starts.
    start: usize,
    /// The next byte to read.
    at: usize,
    /// The line of that byte.
    pub line: u32,
    pub symbols: Symbols<'a>,
    /// What the current string decodes to, up to `undecoded`.
    decoded: Vec<u8>,
    /// Where the part of a quoted string that is not yet in `decoded` starts.
    undecoded: usize,
    budget: &'a Budget,
    should_stop: Option<&'a dyn Fn() -> bool>,
    until_poll: u32,
}

impl<'a> Lexer<'a> {
    pub fn new(source: &'a [u8], budget: &'a Budget, should_stop: Option<&'a dyn Fn() -> bool>) -> Self {
        Lexer {
            source,
            start: 0,
            at: 0,
            line: 1,
            symbols: Symbols::new(budget),
            decoded: Vec::new(),
            undecoded: 0,
            budget,
            should_stop,
            until_poll: POLL_INTERVAL,
        }
    }

    /// The source text of the latest token, or of as much as was read of a malformed one.
    pub fn spelling(&self) -> &'a [u8] {
        &self.source[self.start..self.at]
    }

    /// What was read of a malformed quoted string: its quote, the decoded part and the rest.
    pub fn partial_string(&self) -> [&[u8]; 3] {
        [&self.spelling()[..1], &self.decoded, &self.source[self.undecoded..self.at]]
    }

    #[inline]
    fn current(&self) -> Option<u8> {
        self.source.get(self.at).copied()
    }

    #[inline]
    fn skip(&mut self, byte: u8) -> bool {
        let found = self.current() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[inline]
    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) -> usize {
        let rest = &self.source[self.at..];
        let count = rest.iter().position(|&byte| !wanted(byte)).unwrap_or(rest.len());
        self.at += count;
        count
    }

    /// Passes the line break at the current byte: LF, CR, or one of each in either order.
    #[inline]
    fn line_break(&mut self) -> Result {
        let partner = self.source[self.at] ^ b'\n' ^ b'\r';
        self.at += 1;
        self.skip(partner);
        self.line += 1;
        if self.line >= i32::MAX as u32 { Err(Fault::Lexical(Flaw::TooManyLines)) } else { Ok(()) }
    }

    #[inline]
    pub fn next(&mut self) -> Result<Token> {
        self.until_poll -= 1;
        if self.until_poll == 0 {
            self.until_poll = POLL_INTERVAL;
            if self.should_stop.is_some_and(|should_stop| should_stop()) {
                return Err(Fault::Stopped);
            }
        }
        loop {
            self.skip_while(|byte| byte == b' ');
            self.start = self.at;
            return match self.current() {
                None => Ok(Token::plain(Kind::Eof)),
                Some(b'a'..=b'z' | b'A'..=b'Z' | b'_') => self.word(),
                Some(b'0'..=b'9') => self.number(),
                Some(quote @ (b'"' | b'\'')) => self.quoted_string(quote),
                Some(b'\t' | 0x0b | 0x0c) => {
                    self.at += 1;
                    continue;
                }
                Some(b'\n' | b'\r') => {
                    self.line_break()?;
                    continue;
                }
                Some(b'-') if self.source.get(self.at + 1) == Some(&b'-') => {
                    self.comment()?;
                    continue;
                }
                Some(byte) => self.mark(byte),
            };
        }
    }

    #[inline]
    fn mark(&mut self, byte: u8) -> Result<Token> {
        self.at += 1;
        Ok(Token::plain(match byte {
            b'(' => Kind::OpenParen,
            b')' => Kind::CloseParen,
            b'{' => Kind::OpenBrace,
            b'}' => Kind::CloseBrace,
            b']' => Kind::CloseBracket,
            b',' => Kind::Comma,
            b';' => Kind::Semicolon,
            b'+' => Kind::Plus,
            b'-' => Kind::Minus,
            b'*' => Kind::Star,
            b'%' => Kind::Percent,
            b'^' => Kind::Caret,
            b'#' => Kind::Hash,
            b'&' => Kind::Ampersand,
            b'|' => Kind::Bar,
            b'=' => self.longer(b'=', Kind::Equal, Kind::Assign),
            b'~' => self.longer(b'=', Kind::NotEqual, Kind::Tilde),
            b'/' => self.longer(b'/', Kind::DoubleSlash, Kind::Slash),
            b':' => self.longer(b':', Kind::DoubleColon, Kind::Colon),
            b'<' if self.skip(b'<') => Kind::ShiftLeft,
            b'<' => self.longer(b'=', Kind::LessEqual, Kind::Less),
            b'>' if self.skip(b'>') => Kind::ShiftRight,
            b'>' => self.longer(b'=', Kind::GreaterEqual, Kind::Greater),
            b'.' if self.skip(b'.') => self.longer(b'.', Kind::Ellipsis, Kind::Concat),
            b'.' if matches!(self.current(), Some(b'0'..=b'9')) => return self.number(),
            b'.' => Kind::Dot,
            b'[' if matches!(self.current(), Some(b'[' | b'=')) => return self.long_string(),
            b'[' => Kind::OpenBracket,
            _ => Kind::Stray,
        }))
    }

    #[inline]
    fn longer(&mut self, byte: u8, with: Kind, without: Kind) -> Kind {
        if self.skip(byte) { with } else { without }
    }

    #[inline]
    fn word(&mut self) -> Result<Token> {
        self.skip_while(is_word_byte);
        let word = self.spelling();
        Ok(match Kind::keyword(word) {
            Some(kind) => Token::plain(kind),
            None => Token { kind: Kind::Name, value: Literal::String(self.symbols.intern(word)?) },
        })
    }

    /// Takes everything that could belong to a numeral, so that `3x` and `1..2` are errors.
    fn number(&mut self) -> Result<Token> {
        let exponent = if self.skip(b'0') && (self.skip(b'x') || self.skip(b'X')) { b'p' } else { b'e' };
        while let Some(byte) = self.current() {
            if byte.to_ascii_lowercase() == exponent {
                self.at += 1;
                self.at += usize::from(matches!(self.current(), Some(b'+' | b'-')));
            } else if byte.is_ascii_hexdigit() || byte == b'.' {
                self.at += 1;
            } else {
                self.at += usize::from(is_word_byte(byte));
                break;
            }
        }
        let number = numeral::parse(self.spelling()).ok_or(Fault::Lexical(Flaw::MalformedNumber))?;
        Ok(Token { kind: Kind::Number, value: number.into() })
    }

    fn comment(&mut self) -> Result {
        self.at += 2;
        if self.skip(b'[')
            && let Some(level) = self.opening_level()
        {
            return self.long_text(level, true).map(drop);
        }
        let rest = &self.source[self.at..];
        self.at += memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        Ok(())
    }

    /// After a `[`, the number of `=` in the long bracket that it opens, if it opens one.
    fn opening_level(&mut self) -> Option<usize> {
        let level = self.skip_while(|byte| byte == b'=');
        self.skip(b'[').then_some(level)
    }

    /// Passes the rest of a long string or comment and gives what is between its brackets.
    fn long_text(&mut self, level: usize, comment: bool) -> Result<&'a [u8]> {
        let line = self.line;
        if matches!(self.current(), Some(b'\n' | b'\r')) {
            self.line_break()?;
        }
        let start = self.at;
        while let Some(distance) = memchr3(b']', b'\n', b'\r', &self.source[self.at..]) {
            self.at += distance;
            let end = self.at;
            if !self.skip(b']') {
                self.line_break()?;
            } else if self.skip_while(|byte| byte == b'=') == level && self.skip(b']') {
                return Ok(&self.source[start..end]);
            }
        }
        Err(Fault::UnfinishedLong { comment, line })
    }

    fn long_string(&mut self) -> Result<Token> {
        let level = self.opening_level().ok_or(Fault::Lexical(Flaw::LongDelimiter))?;
        let mut text = self.long_text(level, false)?;
        self.decoded.clear();
        // Every kind of line break becomes LF.
        if text.contains(&b'\r') {
            while let Some(end) = memchr2(b'\n', b'\r', text) {
                self.budget.extend(&mut self.decoded, &text[..end])?;
                self.budget.push(&mut self.decoded, b'\n')?;
                let pair = matches!(text[end..], [b'\r', b'\n', ..] | [b'\n', b'\r', ..]);
                text = &text[end + 1 + usize::from(pair)..];
            }
        }
        self.finish_string(text)
    }

    /// The token for the string made of `decoded` and `tail`.
    fn finish_string(&mut self, tail: &[u8]) -> Result<Token> {
        let symbol = if self.decoded.is_empty() {
            self.symbols.intern(tail)?
        } else {
            self.budget.extend(&mut self.decoded, tail)?;
            self.symbols.intern(&self.decoded)?
        };
        Ok(Token { kind: Kind::String, value: Literal::String(symbol) })
    }

    fn quoted_string(&mut self, quote: u8) -> Result<Token> {
        self.at += 1;
        self.decoded.clear();
        loop {
            self.undecoded = self.at;
            self.skip_while(|byte| byte != quote && !matches!(byte, b'\\' | b'\n' | b'\r'));
            let plain = &self.source[self.undecoded..self.at];
            match self.current() {
                None => return Err(Fault::Lexical(Flaw::EndInString)),
                Some(b'\n' | b'\r') => return Err(Fault::Lexical(Flaw::BreakInString)),
                Some(b'\\') => {
                    self.budget.extend(&mut self.decoded, plain)?;
                    self.undecoded = self.at;
                    self.at += 1;
                    self.escape()?;
                }
                Some(_) => {
                    self.at += 1;
                    return self.finish_string(plain);
                }
            }
        }
    }

    /// Decodes what follows a backslash.
    fn escape(&mut self) -> Result {
        let byte = match self.current().ok_or(Fault::Lexical(Flaw::EndInString))? {
            b'\n' | b'\r' => self.line_break().map(|()| b'\n')?,
            b'0'..=b'9' => self.decimal_escape()?,
            b'u' => return self.unicode_escape(),
            b'z' => return self.skip_white_space(),
            b'x' => {
                self.at += 1;
                (self.hex_digit()? << 4 | self.hex_digit()?) as u8
            }
            letter => {
                let index = b"abfnrtv\\\"'".iter().position(|&known| known == letter);
                let index = index.ok_or_else(|| self.bad_escape(Flaw::UnknownEscape))?;
                self.at += 1;
                b"\x07\x08\x0c\n\r\t\x0b\\\"'"[index]
            }
        };
        Ok(self.budget.push(&mut self.decoded, byte)?)
    }

    /// Takes the offending byte too, so that the message shows it.
    fn bad_escape(&mut self, flaw: Flaw) -> Fault {
        self.at = self.source.len().min(self.at + 1);
        Fault::Lexical(flaw)
    }

    fn digit(&self, radix: u32) -> Option<u32> {
        char::from(self.current()?).to_digit(radix)
    }

    fn hex_digit(&mut self) -> Result<u32> {
        let digit = self.digit(16).ok_or_else(|| self.bad_escape(Flaw::NoHexDigit))?;
        self.at += 1;
        Ok(digit)
    }

    fn decimal_escape(&mut self) -> Result<u8> {
        let mut value = 0;
        for _ in 0..3 {
            let Some(digit) = self.digit(10) else { break };
            value = value * 10 + digit;
            self.at += 1;
        }
        value.try_into().map_err(|_| self.bad_escape(Flaw::LargeDecimal))
    }

    fn skip_white_space(&mut self) -> Result {
        self.at += 1;
        loop {
            match self.current() {
                Some(b'\n' | b'\r') => self.line_break()?,
                Some(b' ' | b'\t' | 0x0b | 0x0c) => self.at += 1,
                _ => return Ok(()),
            }
        }
    }

    fn unicode_escape(&mut self) -> Result {
        self.at += 1;
        if !self.skip(b'{') {
            return Err(self.bad_escape(Flaw::NoOpenBrace));
        }
        let mut code = self.hex_digit()?;
        while let Some(digit) = self.digit(16) {
            if code >= 1 << 27 {
                return Err(self.bad_escape(Flaw::LargeCodePoint));
            }
            code = code << 4 | digit;
            self.at += 1;
        }
        if !self.skip(b'}') {
            return Err(self.bad_escape(Flaw::NoCloseBrace));
        }
        self.push_utf8(code)
    }

    /// Appends up to 31 bits in the original UTF-8, whose sequences reach six bytes.
    fn push_utf8(&mut self, code: u32) -> Result {
        if code < 0x80 {
            return Ok(self.budget.push(&mut self.decoded, code as u8)?);
        }
        let trailing = (code.ilog2() - 1) / 5;
        self.budget.push(&mut self.decoded, !(0x7f >> trailing) | (code >> (6 * trailing)) as u8)?;
        for index in (0..trailing).rev() {
            self.budget.push(&mut self.decoded, 0x80 | (code >> (6 * index)) as u8 & 0x3f)?;
        }
        Ok(())
    }
}
