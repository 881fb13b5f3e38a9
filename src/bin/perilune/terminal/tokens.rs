//! Cutting Lua source into tokens. Unlike the compiler's lexer, this takes text that is unfinished or wrong, as it is
//! while it is being typed, and it keeps comments.

use perilune_vm::bytecode::compiler::words::KEYWORDS;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Keyword,
    Name,
    Number,
    String,
    Comment,
    Space,
    /// One character of any other kind.
    Symbol,
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind,
    /// Its offset in the source.
    pub start: usize,
    pub text: &'a str,
}

fn is_in_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

/// The tokens, which together are the whole source.
pub fn tokens(source: &str) -> impl Iterator<Item = Token<'_>> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let rest = &source[start..];
        let (kind, length) = first_token(rest)?;
        let token = Token { kind, start, text: &rest[..length] };
        start += length;
        Some(token)
    })
}

/// Its kind and its length.
fn first_token(text: &str) -> Option<(Kind, usize)> {
    let first = text.chars().next()?;
    let run_of = |belongs: fn(char) -> bool| text.find(|letter| !belongs(letter)).unwrap_or(text.len());
    Some(match text.as_bytes() {
        [b'-', b'-', ..] => {
            let long = long_bracket_length(&text[2..]).map(|length| 2 + length);
            (Kind::Comment, long.unwrap_or_else(|| run_of(|letter| letter != '\n' && letter != '\r')))
        }
        [b'"' | b'\'', ..] => (Kind::String, quoted_length(text, first)),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Kind::Number, numeral_length(text)),
        // Otherwise the second dot of `..1` would start a number.
        [b'.', b'.', ..] => (Kind::Symbol, 2),
        _ if is_in_name(first) => {
            let length = run_of(is_in_name);
            (if KEYWORDS.contains(&&text[..length]) { Kind::Keyword } else { Kind::Name }, length)
        }
        _ if first.is_whitespace() => (Kind::Space, run_of(char::is_whitespace)),
        _ => long_bracket_length(text)
            .map_or((Kind::Symbol, first.len_utf8()), |length| (Kind::String, length)),
    })
}

/// Of the `[==[ ... ]==]` that the text starts with, if it does.
fn long_bracket_length(text: &str) -> Option<usize> {
    let level = text.strip_prefix('[')?.find(|letter| letter != '=')?;
    let contents = text[1 + level..].strip_prefix('[')?;
    let end = format!("]{}]", "=".repeat(level));
    Some(contents.find(&end).map_or(text.len(), |length| length + 2 * end.len()))
}

fn quoted_length(text: &str, quote: char) -> usize {
    let mut letters = text.char_indices().skip(1);
    while let Some((index, letter)) = letters.next() {
        if letter == quote {
            return index + 1;
        } else if letter == '\\' {
            letters.next();
        }
    }
    text.len()
}

fn numeral_length(text: &str) -> usize {
    let exponent = if text.starts_with("0x") || text.starts_with("0X") { ['p', 'P'] } else { ['e', 'E'] };
    let belongs = |&(index, letter): &(usize, char)| {
        is_in_name(letter)
            || letter == '.'
            || (matches!(letter, '+' | '-') && text[..index].ends_with(exponent))
    };
    text.char_indices().take_while(belongs).count()
}
