//! Which words the compiler takes for names, for the tools that write or show Lua source.

pub use super::lexer::KEYWORDS;

/// Whether `text` is a name or a keyword.
pub fn is_word(text: &[u8]) -> bool {
    text.first().is_some_and(|first| !first.is_ascii_digit())
        && text.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Whether `text` can name a variable, or follow a dot.
pub fn is_name(text: &[u8]) -> bool {
    is_word(text) && !KEYWORDS.iter().any(|keyword| keyword.as_bytes() == text)
}
