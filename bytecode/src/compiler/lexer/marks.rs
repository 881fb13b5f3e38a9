//! Tells from two bytes, with one branch, that the first is a token by itself. Most marks are.

use super::Token;

/// Sets of bytes, one bit each. Every byte is in the first.
const ANY: u8 = 1;
const EQUALS: u8 = 2;
const COLON: u8 = 4;
const BRACKET: u8 = 8;
const DOT_OR_DIGIT: u8 = 16;
const NONE: u8 = 0;

const fn sets_of(byte: u8) -> u8 {
    ANY | match byte {
        b'=' => EQUALS,
        b':' => COLON,
        b'[' => BRACKET,
        b'.' | b'0'..=b'9' => DOT_OR_DIGIT,
        _ => NONE,
    }
}

/// The token that a byte is, unless the next is in one of the sets.
const fn mark_of(byte: u8) -> (Token, u8) {
    match byte {
        b'+' => (Token::Plus, NONE),
        b'*' => (Token::Star, NONE),
        b'%' => (Token::Percent, NONE),
        b'^' => (Token::Caret, NONE),
        b'#' => (Token::Hash, NONE),
        b'&' => (Token::Ampersand, NONE),
        b'|' => (Token::Bar, NONE),
        b'(' => (Token::OpenParen, NONE),
        b')' => (Token::CloseParen, NONE),
        b'{' => (Token::OpenBrace, NONE),
        b'}' => (Token::CloseBrace, NONE),
        b']' => (Token::CloseBracket, NONE),
        b';' => (Token::Semicolon, NONE),
        b',' => (Token::Comma, NONE),
        b'=' => (Token::Assign, EQUALS),
        b':' => (Token::Colon, COLON),
        b'[' => (Token::OpenBracket, BRACKET | EQUALS),
        b'.' => (Token::Dot, DOT_OR_DIGIT),
        b'a'..=b'z' | b'A'..=b'Z' | b'_' => (Token::Name, ANY),
        _ => (Token::Stray, ANY),
    }
}

#[derive(Clone, Copy)]
#[repr(align(4))]
struct Entry {
    token: Token,
    unless: u8,
    sets: u8,
}

static BY_BYTE: [Entry; 256] = {
    let mut table = [Entry { token: Token::Stray, unless: ANY, sets: ANY }; _];
    let mut byte = 0u8;
    while byte.is_ascii() {
        let (token, unless) = mark_of(byte);
        table[byte as usize] = Entry { token, unless, sets: sets_of(byte) };
        byte += 1;
    }
    table
};

/// The token that `first` is by itself, if that is plain.
#[inline(always)]
pub fn lone(first: u8, second: u8) -> Option<Token> {
    let entry = BY_BYTE[usize::from(first)];
    (entry.unless & BY_BYTE[usize::from(second)].sets == 0).then_some(entry.token)
}

/// The token that `first` starts, unless more bytes belong to it. `Name` stands for keywords too, and
/// `Stray` for all that the table leaves to the scanner.
#[inline(always)]
pub fn shortest(first: u8) -> Token {
    BY_BYTE[usize::from(first)].token
}
