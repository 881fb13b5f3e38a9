//! The replacement strings of `gsub`.

use std::ops::Range;

use super::{Pattern, PatternError, find_byte};

#[derive(Debug, PartialEq, Eq)]
pub enum Piece<'a> {
    Text(&'a [u8]),
    /// A group that the pattern has.
    Group(usize),
}

/// The pieces of a replacement string. It is read anew for each match, which needs no memory, and
/// leaves a mistake in it unreported if nothing matches.
#[derive(Clone)]
pub struct Template<'a> {
    rest: &'a [u8],
    /// What `%1` and the following stand for.
    results: Range<usize>,
}

impl<'a> Template<'a> {
    pub fn new(text: &'a [u8], pattern: &Pattern) -> Self {
        Self { rest: text, results: pattern.result_groups() }
    }
}

impl<'a> Iterator for Template<'a> {
    type Item = Result<Piece<'a>, PatternError>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if *self.rest.first()? != b'%' {
            let length = find_byte(b'%', self.rest).unwrap_or(self.rest.len());
            return self.rest.split_off(..length).map(|text| Ok(Piece::Text(text)));
        }
        let escape = self.rest.get(1).copied();
        self.rest = self.rest.get(2..).unwrap_or_default();
        Some(match escape {
            Some(b'%') => Ok(Piece::Text(b"%")),
            Some(b'0') => Ok(Piece::Group(0)),
            Some(digit @ b'1'..=b'9') => {
                let group = self.results.clone().nth(usize::from(digit - b'1'));
                group.map(Piece::Group).ok_or(PatternError::CaptureIndex(digit - b'0'))
            }
            _ => Err(PatternError::BadEscape),
        })
    }
}
