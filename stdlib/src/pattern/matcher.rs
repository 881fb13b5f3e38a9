//! Runs a compiled pattern over a subject.
//!
//! Each capture is written at one fixed place in the program, so backtracking has nothing to undo,
//! and only a repetition that may be retried uses the native stack.

use std::ops::Range;

use super::compile::{Lookahead, Op, Pattern};
use super::set::{ByteSet, Span};
use super::{MAX_CAPTURES, MAX_DEPTH, PatternError};

/// Roughly the bytes examined between two polls.
const POLL_INTERVAL: isize = 1 << 16;

/// The outcome of an attempt is where it ended, or one of these two.
const FAILED: usize = usize::MAX;
const ABORTED: usize = usize::MAX - 1;

/// What a capture holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Capture {
    Text(Range<usize>),
    /// An offset from zero.
    Position(usize),
}

/// The working memory of matching, which holds the captures of the last match.
pub struct Matcher {
    bounds: [(usize, usize); MAX_CAPTURES],
    fuel: isize,
    error: PatternError,
}

impl Default for Matcher {
    fn default() -> Self {
        Self { bounds: [(0, 0); MAX_CAPTURES], fuel: POLL_INTERVAL, error: PatternError::Stopped }
    }
}

impl Pattern {
    pub fn is_anchored(&self) -> bool {
        self.anchored
    }

    #[inline]
    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    #[inline]
    pub fn capture_count(&self) -> usize {
        usize::from(self.captures)
    }

    /// The groups that are captures.
    #[inline]
    pub fn capture_groups(&self) -> Range<usize> {
        1..self.capture_count() + 1
    }

    /// The groups that stand for a match: the captures, or without any the whole of it.
    #[inline]
    pub fn result_groups(&self) -> Range<usize> {
        usize::from(self.captures > 0)..self.capture_count() + 1
    }
}

impl Matcher {
    /// The first match that starts at `from` or later. `stop` is asked now and then whether to give up.
    #[inline(always)]
    pub fn find(
        &mut self,
        pattern: &Pattern,
        text: &[u8],
        from: usize,
        stop: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Range<usize>>, PatternError> {
        if from > text.len() || (pattern.anchored && !pattern.start.admits(text, from)) {
            return Ok(None);
        }
        let mut search = Search { matcher: self, pattern, text, stop };
        let mut start = from;
        loop {
            if !pattern.anchored {
                start = pattern.barren.end(text, start);
            }
            if pattern.is_one_byte {
                return Ok((start < text.len()).then_some(start..start + 1));
            }
            match search.attempt(&pattern.ops, start, 0) {
                FAILED if pattern.anchored || start >= text.len() => return Ok(None),
                FAILED => match &pattern.leading_run {
                    Some(run) => start = run.end(text, start).max(start + 1),
                    None => start += 1,
                },
                ABORTED => return Err(self.error),
                end => return Ok(Some(start..end)),
            }
        }
    }

    /// As `find`, but passes over an empty match at `from` if the previous match ended there.
    #[inline(always)]
    pub fn find_next(
        &mut self,
        pattern: &Pattern,
        text: &[u8],
        from: usize,
        follows_match: bool,
        stop: &mut dyn FnMut() -> bool,
    ) -> Result<Option<Range<usize>>, PatternError> {
        let mut start = from;
        loop {
            match self.find(pattern, text, start, stop)? {
                Some(found) if follows_match && found.end == from => start += 1,
                found => return Ok(found),
            }
        }
    }

    /// A capture of the last match, by an index less than the pattern's count.
    #[inline]
    pub fn capture(&self, pattern: &Pattern, index: usize) -> Result<Capture, PatternError> {
        let (start, end) = self.bounds[index];
        if (pattern.positions | pattern.unclosed) >> index & 1 == 0 {
            Ok(Capture::Text(start..end))
        } else if pattern.positions >> index & 1 != 0 {
            Ok(Capture::Position(start))
        } else {
            Err(PatternError::UnfinishedCapture)
        }
    }
}

struct Search<'a> {
    matcher: &'a mut Matcher,
    pattern: &'a Pattern,
    text: &'a [u8],
    stop: &'a mut dyn FnMut() -> bool,
}

impl Search<'_> {
    /// Matches all of `ops` at `at`, below `depth` choice points.
    fn attempt(&mut self, ops: &[Op], mut at: usize, depth: usize) -> usize {
        self.spend(ops.len() + self.pattern.literals.len());
        if (self.matcher.fuel < 0 || depth >= MAX_DEPTH) && self.must_abort(depth) {
            return ABORTED;
        }
        let text = self.text;
        let is_in = |set: &ByteSet, at: usize| text.get(at).is_some_and(|&byte| set.has(byte));
        let mut ops = ops.iter();
        while let Some(op) = ops.next() {
            match op {
                Op::Byte(byte) if text.get(at) == Some(byte) => at += 1,
                Op::One(set) if is_in(set, at) => at += 1,
                Op::Literal { start, end }
                    if starts_with(&text[at..], &self.pattern.literals[*start..*end]) =>
                {
                    at += end - start;
                }
                Op::Skip(set) => at += usize::from(is_in(set, at)),
                Op::Run { span, least } => {
                    let end = self.run(span, at);
                    if end - at < usize::from(*least) {
                        return FAILED;
                    }
                    at = end;
                }
                Op::Greedy { span, least, rest } => {
                    let end = self.run(span, at);
                    if end > at || *least > 0 {
                        return self.give_back(
                            ops.as_slice(),
                            rest,
                            at + usize::from(*least)..end + 1,
                            depth + 1,
                        );
                    }
                }
                Op::Lazy { set, dull } => {
                    if is_in(set, at) {
                        return self.creep(ops.as_slice(), set, dull, at, depth + 1);
                    }
                }
                Op::Optional(set) => {
                    if is_in(set, at) {
                        match self.attempt(ops.as_slice(), at + 1, depth + 1) {
                            FAILED => {}
                            outcome => return outcome,
                        }
                    }
                }
                Op::Open(index) => self.matcher.bounds[usize::from(*index) % MAX_CAPTURES].0 = at,
                Op::Close(index) => self.matcher.bounds[usize::from(*index) % MAX_CAPTURES].1 = at,
                Op::AtEnd if at == text.len() => {}
                Op::Frontier(set) if is_frontier(set, text, at) => {}
                Op::SameAs(index) => match self.repeated(*index, at) {
                    FAILED => return FAILED,
                    end => at = end,
                },
                Op::Balanced { open, close } if text.get(at) == Some(open) => {
                    match self.balanced(*open, *close, at) {
                        FAILED => return FAILED,
                        end => at = end,
                    }
                }
                Op::Raise(error) => {
                    self.matcher.error = *error;
                    return ABORTED;
                }
                _ => return FAILED,
            }
        }
        at
    }

    #[inline]
    fn spend(&mut self, work: usize) {
        self.matcher.fuel = self.matcher.fuel.wrapping_sub_unsigned(work);
    }

    #[cold]
    fn must_abort(&mut self, depth: usize) -> bool {
        if depth >= MAX_DEPTH {
            self.matcher.error = PatternError::TooComplex;
            return true;
        }
        self.matcher.fuel = POLL_INTERVAL;
        self.matcher.error = PatternError::Stopped;
        (self.stop)()
    }

    #[inline(always)]
    fn run(&mut self, span: &Span, at: usize) -> usize {
        let end = span.end(self.text, at);
        self.spend(end - at);
        end
    }

    /// Tries `ops` at each of `ends`, from the last.
    #[inline(never)]
    fn give_back(&mut self, ops: &[Op], rest: &Lookahead, ends: Range<usize>, depth: usize) -> usize {
        let text = self.text;
        for at in ends.rev().filter(|&at| rest.admits(text, at)) {
            match self.attempt(ops, at, depth) {
                FAILED => {}
                outcome => return outcome,
            }
        }
        FAILED
    }

    /// Tries `ops` ever further into a run of `set`.
    #[inline(never)]
    fn creep(&mut self, ops: &[Op], set: &ByteSet, dull: &Span, mut at: usize, depth: usize) -> usize {
        loop {
            at = self.run(dull, at);
            match self.attempt(ops, at, depth) {
                FAILED if self.text.get(at).is_some_and(|&byte| set.has(byte)) => at += 1,
                outcome => return outcome,
            }
        }
    }

    #[inline(never)]
    fn repeated(&mut self, index: u8, at: usize) -> usize {
        let (start, end) = self.matcher.bounds[usize::from(index)];
        self.spend(end - start);
        if self.text[at..].starts_with(&self.text[start..end]) { at + end - start } else { FAILED }
    }

    #[inline(never)]
    fn balanced(&mut self, open: u8, close: u8, at: usize) -> usize {
        let mut depth = 1_usize;
        let inside = &self.text[at + 1..];
        let last = inside.iter().position(|&byte| {
            if byte == close {
                depth -= 1;
            } else if byte == open {
                depth += 1;
            }
            depth == 0
        });
        self.spend(last.unwrap_or(inside.len()));
        last.map_or(FAILED, |offset| at + offset + 2)
    }
}

/// Literals are short and mostly differ early, so a loop beats a call to `memcmp`.
#[inline]
fn starts_with(text: &[u8], literal: &[u8]) -> bool {
    text.len() >= literal.len() && text.iter().zip(literal).all(|(a, b)| a == b)
}

#[inline]
fn is_frontier(set: &ByteSet, text: &[u8], at: usize) -> bool {
    let byte = |at: usize| text.get(at).copied().unwrap_or(0);
    set.has(byte(at)) && !set.has(byte(at.wrapping_sub(1)))
}
