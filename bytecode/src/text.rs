//! A script's text, as messages and reports show it.

/// The characters that [`printable`] keeps.
const MAX_PRINTED: usize = 60;

/// The part of `text` that a C string would hold, which is all that messages show.
#[inline]
pub fn until_nul(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

/// The start of `text`, with nothing in it that a terminal would act on or that XML forbids.
pub fn printable(text: &[u8]) -> String {
    let is_unfit = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    let made_fit = |c: char| if is_unfit(c) { ' ' } else { c };
    String::from_utf8_lossy(text).chars().take(MAX_PRINTED).map(made_fit).collect()
}
