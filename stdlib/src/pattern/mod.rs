//! Lua patterns on byte slices: compiled once, cached, and matched without allocating.
//!
//! The parts of a match are its *groups*. Group 0 is all of it, and the captures count from 1.

mod cache;
mod compile;
mod matcher;
mod set;
mod template;
#[cfg(test)]
mod tests;

use set::ByteTable;
use std::fmt;

pub use cache::{NotKept, PatternCache};
pub use compile::Pattern;
pub use matcher::{Capture, Matcher};
pub use template::{Piece, Template};

const MAX_CAPTURES: usize = 32;
/// The most repetitions that may await a retry at once.
const MAX_DEPTH: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PatternError {
    EndsWithEscape,
    UnclosedSet,
    IncompleteBalance,
    IncompleteFrontier,
    UnopenedCapture,
    UnfinishedCapture,
    CaptureIndex(u8),
    TooManyCaptures,
    TooComplex,
    /// In the replacement string of `gsub`.
    BadEscape,
    /// The poll callback asked to give up.
    Stopped,
    Memory,
}

impl fmt::Display for PatternError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::EndsWithEscape => "malformed pattern (ends with '%')",
            Self::UnclosedSet => "malformed pattern (missing ']')",
            Self::IncompleteBalance => "malformed pattern (missing arguments to '%b')",
            Self::IncompleteFrontier => "missing '[' after '%f' in pattern",
            Self::UnopenedCapture => "invalid pattern capture",
            Self::UnfinishedCapture => "unfinished capture",
            Self::CaptureIndex(number) => return write!(f, "invalid capture index %{number}"),
            Self::TooManyCaptures => "too many captures",
            Self::TooComplex => "pattern too complex",
            Self::BadEscape => "invalid use of '%' in replacement string",
            Self::Stopped => "interrupted!",
            Self::Memory => "not enough memory",
        })
    }
}

/// Whether `string.find` takes `source` literally.
#[inline]
pub fn is_plain(source: &[u8]) -> bool {
    const SPECIAL: ByteTable = ByteTable::of_bytes(b"^$*+?.([%-");
    !source.iter().any(|&byte| SPECIAL.has(byte))
}

/// Up to this many bytes, a loop finishes before a vector search has started.
const SHORT_SEARCH: usize = 8;

#[inline]
pub fn find_byte(byte: u8, text: &[u8]) -> Option<usize> {
    if text.len() <= SHORT_SEARCH { text.iter().position(|&b| b == byte) } else { memchr::memchr(byte, text) }
}

/// The first occurrence of `needle`, in linear time.
pub fn find_plain(text: &[u8], needle: &[u8]) -> Option<usize> {
    /// False starts that are cheaper than preparing a substring searcher.
    const QUICK_TRIES: usize = 8;
    let Some((&first, tail)) = needle.split_first() else { return Some(0) };
    let starts = &text[..text.len().checked_sub(tail.len())?];
    let mut at = 0;
    for _ in 0..QUICK_TRIES {
        at += find_byte(first, &starts[at..])? + 1;
        if tail.is_empty() || text[at..].starts_with(tail) {
            return Some(at - 1);
        }
    }
    memchr::memmem::find(&text[at..], needle).map(|offset| at + offset)
}
