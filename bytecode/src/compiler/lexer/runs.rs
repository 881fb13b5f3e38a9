//! Finds where a run of similar bytes ends.
//!
//! Runs are short and of no predictable length, so a loop over their bytes would mispredict its exit
//! nearly every time. The common kinds are therefore tested a word at a time, without branches.

use std::num::NonZeroU64;

/// Each byte's lowest bit, and each one's highest.
const LOW: u64 = u64::from_ne_bytes([1; 8]);
const HIGH: u64 = LOW << 7;

/// The first position from `at` on whose byte is not `wanted`.
#[inline]
pub fn skip(text: &[u8], mut at: usize, wanted: impl Fn(u8) -> bool) -> usize {
    while text.get(at).is_some_and(|&byte| wanted(byte)) {
        at += 1;
    }
    at
}

/// Likewise. `stops` gives a word whose lowest byte that is not zero marks the end, and must stop at `end_mark`,
/// which stands for what lies beyond the text.
#[inline(always)]
fn skip_words(text: &[u8], mut at: usize, end_mark: u8, stops: impl Fn(u64) -> u64) -> usize {
    loop {
        match stops(first_word(&text[at..], end_mark)) {
            0 => at += size_of::<u64>(),
            marks => return at + marks.trailing_zeros() as usize / 8,
        }
    }
}

#[inline(always)]
fn first_word(text: &[u8], padding: u8) -> u64 {
    text.first_chunk().map_or_else(|| padded(text, padding), |&bytes| u64::from_le_bytes(bytes))
}

#[cold]
#[inline(never)]
fn padded(rest: &[u8], padding: u8) -> u64 {
    rest.iter().rfold(LOW * u64::from(padding), |word, &byte| word << 8 | u64::from(byte))
}

/// The highest bit of each byte from `first` to `last`, which are ASCII.
#[inline(always)]
fn within(word: u64, first: u8, last: u8) -> u64 {
    // With their highest bits clear, no byte carries into the next.
    let at_least = |bound: u8| (word & !HIGH) + LOW * u64::from(0x80 - bound);
    at_least(first) & !at_least(last + 1) & !word & HIGH
}

/// The end of the copies of `byte`, which is not zero, from `at` on.
#[inline(always)]
pub fn end_of_run(text: &[u8], at: usize, byte: u8) -> usize {
    skip_words(text, at, 0, |word| word ^ (LOW * u64::from(byte)))
}

/// Marks the bytes that are not letters, digits or underscores.
#[inline(always)]
fn outside_name(word: u64) -> u64 {
    const LOWER_CASE: u64 = LOW * 0x20;
    HIGH & !(within(word | LOWER_CASE, b'a', b'z') | within(word, b'0', b'9') | within(word, b'_', b'_'))
}

/// The end of the letters, digits and underscores from `at` on.
#[inline(always)]
pub fn end_of_name(text: &[u8], at: usize) -> usize {
    skip_words(text, at, 0, outside_name)
}

/// The bytes and the length of the name that `text` starts with, if its first word shows where that ends.
#[inline(always)]
pub fn name_within_word(text: &[u8]) -> Option<(u64, usize)> {
    let word = first_word(text, 0);
    let len = NonZeroU64::new(outside_name(word))?.trailing_zeros() as usize / 8;
    Some((word & ((1 << (8 * len)) - 1), len))
}

/// The first `quote`, backslash or line break from `at` on, or else the end of the text.
#[inline]
pub fn end_of_plain_text(text: &[u8], at: usize, quote: u8) -> usize {
    skip_words(text, at, quote, |word| {
        [quote, b'\\', b'\n', b'\r'].into_iter().fold(0, |marks, byte| marks | within(word, byte, byte))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_find_what_bytes_do() {
        for (length, last) in (0..20).flat_map(|length| (0..=u8::MAX).map(move |last| (length, last))) {
            let text = |filler: u8| [vec![filler; length], vec![last]].concat();
            let (spaces, letters) = (text(b' '), text(b'Z'));
            assert_eq!(end_of_run(&spaces, 0, b' '), skip(&spaces, 0, |byte| byte == b' '));
            assert_eq!(
                end_of_name(&letters, 0),
                skip(&letters, 0, |byte| byte.is_ascii_alphanumeric() || byte == b'_')
            );
            assert_eq!(
                end_of_plain_text(&letters, 0, b'"'),
                skip(&letters, 0, |byte| !b"\"\\\n\r".contains(&byte))
            );
        }
    }
}
