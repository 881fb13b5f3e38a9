//! String literals, and the long brackets that comments share with them.

use std::ops::Range;

use super::Token;
use super::runs::{end_of_plain_text, skip};
use super::scanner::Scanner;
use crate::compiler::error::{Error, Failed, Result};
use crate::compiler::literal::Literal;
use crate::unicode;

const UNFINISHED_AT_END: Error = Error::Here("unfinished string near <eof>");
const NO_HEX_DIGIT: &str = "hexadecimal digit expected";

/// The latest string. Its text is `buffer`, followed by the source from `verbatim` on.
#[derive(Default)]
pub struct StringState {
    /// The start of the token that it is.
    pub token: Option<usize>,
    /// The length of its opening delimiter.
    opener: usize,
    /// What has been decoded. A string without escapes or `\r` never gets here.
    buffer: Vec<u8>,
    verbatim: usize,
}

/// A string as a message quotes it.
pub struct Decoded<'a> {
    pub opener: usize,
    pub text: &'a [u8],
    /// Where the source takes over from `text`.
    pub tail: usize,
}

impl Scanner<'_> {
    /// The token, if it is a string or a bad start of one.
    pub fn decoded_string(&self) -> Option<Decoded<'_>> {
        let StringState { token, opener, ref buffer, verbatim } = self.string;
        (token == Some(self.start)).then_some(Decoded { opener, text: buffer, tail: verbatim })
    }

    /// Starts a string whose text begins at the current position.
    fn begin_string(&mut self, opener: usize) {
        self.string.token = Some(self.start);
        self.string.opener = opener;
        self.string.buffer.clear();
        self.string.verbatim = self.at;
    }

    /// Notes that the source in `span` stands for `meaning`.
    fn replace(&mut self, text: &[u8], span: Range<usize>, meaning: &[u8]) -> Result {
        self.budget.extend(&mut self.string.buffer, &text[self.string.verbatim..span.start])?;
        self.budget.extend(&mut self.string.buffer, meaning)?;
        self.string.verbatim = span.end;
        Ok(())
    }

    /// Ends a string whose text stops at `end`.
    fn end_string(&mut self, text: &[u8], end: usize) -> Result<Token> {
        let StringState { ref buffer, verbatim, .. } = self.string;
        self.value = Literal::String(if buffer.is_empty() {
            self.symbols.intern_prefix(&text[verbatim..], end - verbatim, self.budget)?
        } else {
            self.replace(text, end..end, b"")?;
            self.symbols.intern(&self.string.buffer, self.budget)?
        });
        Ok(Token::String)
    }

    #[inline(never)]
    pub fn quoted_string(&mut self, text: &[u8]) -> Result<Token> {
        let quote = text[self.start];
        self.at += 1;
        self.begin_string(1);
        loop {
            self.at = end_of_plain_text(text, self.at, quote);
            match text.get(self.at) {
                None => return Err(UNFINISHED_AT_END.into()),
                Some(b'\n' | b'\r') => return Err(Error::Near("unfinished string").into()),
                Some(b'\\') => self.escape(text)?,
                Some(_) => {
                    self.at += 1;
                    return self.end_string(text, self.at - 1);
                }
            }
        }
    }

    fn escape(&mut self, text: &[u8]) -> Result {
        let backslash = self.at;
        self.at += 1;
        let meaning: &[u8] = match *text.get(self.at).ok_or(UNFINISHED_AT_END)? {
            b'\n' | b'\r' => self.line_break(text).map(|()| b"\n")?,
            b'0'..=b'9' => &[self.decimal_escape(text)?],
            letter => {
                self.at += 1;
                match letter {
                    b'a' => b"\x07",
                    b'b' => b"\x08",
                    b'f' => b"\x0c",
                    b'n' => b"\n",
                    b'r' => b"\r",
                    b't' => b"\t",
                    b'v' => b"\x0b",
                    b'\\' | b'"' | b'\'' => &[letter],
                    b'x' => &[self.hex_digit(text)? << 4 | self.hex_digit(text)?],
                    b'u' => &unicode::encode(self.code_point(text)?),
                    b'z' => self.white_space(text).map(|()| b"")?,
                    _ => return Err(Error::Near("invalid escape sequence").into()),
                }
            }
        };
        self.replace(text, backslash..self.at, meaning)
    }

    /// The error for an escape that goes wrong at the current byte, which the message shows too.
    fn bad_escape(&mut self, text: &[u8], complaint: &'static str) -> Failed {
        self.at = text.len().min(self.at + 1);
        Error::Near(complaint).into()
    }

    /// Takes a byte that means something to `read`.
    fn take<T>(&mut self, text: &[u8], read: impl FnOnce(u8) -> Option<T>) -> Option<T> {
        let meaning = read(*text.get(self.at)?)?;
        self.at += 1;
        Some(meaning)
    }

    fn digit(&mut self, text: &[u8], radix: u32) -> Option<u32> {
        self.take(text, |byte| char::from(byte).to_digit(radix))
    }

    fn hex_digit(&mut self, text: &[u8]) -> Result<u8> {
        self.digit(text, 16).map(|digit| digit as u8).ok_or_else(|| self.bad_escape(text, NO_HEX_DIGIT))
    }

    fn decimal_escape(&mut self, text: &[u8]) -> Result<u8> {
        let value = (0..3).map_while(|_| self.digit(text, 10)).fold(0, |value, digit| value * 10 + digit);
        value.try_into().map_err(|_| self.bad_escape(text, "decimal escape too large"))
    }

    /// The `{XXX}` after `\u`.
    fn code_point(&mut self, text: &[u8]) -> Result<u32> {
        let brace = |wanted: u8| move |byte: u8| (byte == wanted).then_some(());
        self.take(text, brace(b'{')).ok_or_else(|| self.bad_escape(text, "missing '{'"))?;
        let mut code = u32::from(self.hex_digit(text)?);
        while let Some(digit) = self.digit(text, 16) {
            if code > unicode::MAX_CODE >> 4 {
                return Err(Error::Near("UTF-8 value too large").into());
            }
            code = code << 4 | digit;
        }
        self.take(text, brace(b'}')).ok_or_else(|| self.bad_escape(text, "missing '}'"))?;
        Ok(code)
    }

    fn white_space(&mut self, text: &[u8]) -> Result {
        loop {
            match text.get(self.at) {
                Some(b'\n' | b'\r') => self.line_break(text)?,
                Some(b' ' | b'\t' | b'\x0b' | b'\x0c') => self.at += 1,
                _ => return Ok(()),
            }
        }
    }

    /// At a bracket, takes it and any `=` after it. If the same bracket follows, gives their number.
    fn bracket_level(&mut self, text: &[u8]) -> Option<usize> {
        let first = self.at;
        self.at = skip(text, first + 1, |byte| byte == b'=');
        (text.get(self.at) == Some(&text[first])).then_some(self.at - first - 1)
    }

    pub fn long_string(&mut self, text: &[u8]) -> Result<Token> {
        let level = self.bracket_level(text).ok_or(Error::Near("invalid long string delimiter"))?;
        self.at += 1;
        let line = self.line;
        if matches!(text.get(self.at), Some(b'\n' | b'\r')) {
            self.line_break(text)?;
        }
        self.begin_string(level + 2);
        self.long_text(text, level, line, false)?;
        self.end_string(text, self.at - (level + 2))
    }

    /// After `--`, takes a long comment if there is one.
    pub fn long_comment(&mut self, text: &[u8]) -> Result<bool> {
        let level = if text.get(self.at) == Some(&b'[') { self.bracket_level(text) } else { None };
        if let Some(level) = level {
            self.long_text(text, level, self.line, true)?;
        }
        Ok(level.is_some())
    }

    /// Takes text through the closing bracket of `level`, for one that opened on `line`.
    fn long_text(&mut self, text: &[u8], level: usize, line: u32, is_comment: bool) -> Result {
        while let Some(distance) = memchr::memchr3(b']', b'\n', b'\r', &text[self.at..]) {
            self.at += distance;
            let found = self.at;
            if text[found] != b']' {
                self.line_break(text)?;
                if !is_comment && text[found..self.at] != *b"\n" {
                    self.replace(text, found..self.at, b"\n")?;
                }
            } else if self.bracket_level(text) == Some(level) {
                self.at += 1;
                return Ok(());
            }
        }
        self.at = text.len();
        Err(Error::UnfinishedLong { is_comment, line }.into())
    }
}
