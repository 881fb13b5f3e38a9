//! Turns the text of a pattern into a program.
//!
//! A Lua pattern is a straight line of items, so which captures are open at each item is known
//! here, and so is every syntax error. An error becomes the program's last operation, because
//! Lua reports it only when matching gets that far.

use perilune_vm::gc::Charge;

use super::set::{ByteSet, Span};
use super::{MAX_CAPTURES, MAX_DEPTH, PatternError};

/// Where a piece of program can succeed, judging by the next byte alone.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lookahead {
    pub bytes: ByteSet,
    pub at_end: bool,
    /// It never fails, so nothing before it is ever retried.
    pub certain: bool,
}

impl Lookahead {
    const CERTAIN: Self = Self { bytes: ByteSet::ALL, at_end: true, certain: true };
    const UNKNOWN: Self = Self { certain: false, ..Self::CERTAIN };

    fn needing(bytes: ByteSet) -> Self {
        Self { bytes, at_end: false, certain: false }
    }

    fn or(self, bytes: ByteSet) -> Self {
        Self { bytes: self.bytes.union(bytes), ..self }
    }

    fn excludes(&self, bytes: ByteSet) -> bool {
        self.bytes.intersection(bytes) == ByteSet::EMPTY
    }

    #[inline]
    pub fn admits(&self, text: &[u8], at: usize) -> bool {
        text.get(at).map_or(self.at_end, |&byte| self.bytes.has(byte))
    }
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub(super) enum Op {
    Byte(u8),
    /// A range of `Pattern::literals`.
    Literal {
        start: usize,
        end: usize,
    },
    One(ByteSet),
    /// The longest run, of at least `least` bytes, never given back.
    Run {
        span: Span,
        least: u8,
    },
    /// One byte if it is there, never given back.
    Skip(ByteSet),
    /// The longest run after which the rest matches.
    Greedy {
        span: Span,
        least: u8,
        rest: Lookahead,
    },
    /// The shortest run after which the rest matches. `dull` are the members at which it cannot.
    Lazy {
        set: ByteSet,
        dull: Span,
    },
    Optional(ByteSet),
    /// A repetition as parsed, which `choose_strategies` replaces by one of the five above.
    Repeat {
        set: ByteSet,
        suffix: u8,
    },
    Open(u8),
    Close(u8),
    SameAs(u8),
    Balanced {
        open: u8,
        close: u8,
    },
    Frontier(ByteSet),
    AtEnd,
    Raise(PatternError),
}

/// A compiled pattern. Compiling another into it reuses its memory.
pub struct Pattern {
    /// The text, if the cache holds this pattern.
    pub(super) source: Vec<u8>,
    /// The start of that, padded as in a Lua string.
    pub(super) first_granule: [u8; 16],
    pub(super) ops: Vec<Op>,
    pub(super) literals: Vec<u8>,
    /// Where a match can start.
    pub(super) start: Lookahead,
    /// The bytes at which none can.
    pub(super) barren: Span,
    /// The run that every match starts with, if failing once in it means failing all through it.
    pub(super) leading_run: Option<Span>,
    pub(super) anchored: bool,
    /// `string.find` would take its text literally.
    pub(super) is_plain: bool,
    /// It matches one byte wherever it can start.
    pub(super) is_one_byte: bool,
    pub(super) captures: u8,
    /// A bit for each capture that is a position.
    pub(super) positions: u32,
    /// A bit for each capture that is still open.
    pub(super) unclosed: u32,
    pub(super) charge: Charge,
}

impl Default for Pattern {
    fn default() -> Self {
        Self {
            source: Vec::new(),
            first_granule: [0; _],
            ops: Vec::new(),
            literals: Vec::new(),
            start: Lookahead::CERTAIN,
            barren: Span::Members(ByteSet::EMPTY),
            leading_run: None,
            anchored: false,
            is_plain: true,
            is_one_byte: false,
            captures: 0,
            positions: 0,
            unclosed: 0,
            charge: Charge::default(),
        }
    }
}

impl Pattern {
    /// Replaces this pattern by `source`, where a first `^` is an anchor if `may_anchor`.
    /// Fails only for lack of memory.
    pub fn compile(&mut self, source: &[u8], may_anchor: bool) -> Result<(), PatternError> {
        self.ops.clear();
        self.literals.clear();
        (self.captures, self.positions, self.unclosed) = (0, 0, 0);
        self.is_plain = super::is_plain(source);
        self.anchored = may_anchor && source.first() == Some(&b'^');
        self.literals.try_reserve(source.len()).map_err(|_| PatternError::Memory)?;
        let mut rest = &source[usize::from(self.anchored)..];
        while !rest.is_empty() {
            self.ops.try_reserve(1).map_err(|_| PatternError::Memory)?;
            match self.item(rest) {
                Ok((op, length)) => {
                    self.append(op);
                    rest = &rest[length..];
                }
                Err(error) => {
                    self.ops.push(Op::Raise(error));
                    break;
                }
            }
        }
        self.choose_strategies();
        Ok(())
    }

    /// An upper bound on the bytes that compiling `source` allocates.
    pub fn size_bound(source: &[u8]) -> usize {
        source.len().saturating_mul(2 * size_of::<Op>() + 1)
    }

    /// The bytes that it holds.
    pub(super) fn size(&self) -> usize {
        self.ops.capacity() * size_of::<Op>() + self.literals.capacity()
    }

    /// Adds an operation, joining neighbouring bytes into one literal.
    fn append(&mut self, op: Op) {
        match (self.ops.last_mut(), op) {
            (Some(Op::Literal { end, .. }), Op::Byte(byte)) => {
                self.literals.push(byte);
                *end += 1;
            }
            (Some(last @ &mut Op::Byte(first)), Op::Byte(second)) => {
                let start = self.literals.len();
                self.literals.extend([first, second]);
                *last = Op::Literal { start, end: start + 2 };
            }
            _ => self.ops.push(op),
        }
    }

    /// The item that `text` starts with, and its length.
    fn item(&mut self, text: &[u8]) -> Result<(Op, usize), PatternError> {
        Ok(match *text {
            [b'(', b')', ..] => {
                let index = self.new_capture()?;
                self.positions |= 1 << index;
                (Op::Open(index), 2)
            }
            [b'(', ..] => {
                let index = self.new_capture()?;
                self.unclosed |= 1 << index;
                (Op::Open(index), 1)
            }
            [b')', ..] => {
                let index = self.unclosed.checked_ilog2().ok_or(PatternError::UnopenedCapture)?;
                self.unclosed ^= 1 << index;
                (Op::Close(index as u8), 1)
            }
            [b'$'] => (Op::AtEnd, 1),
            [b'%', b'b', open, close, ..] => (Op::Balanced { open, close }, 4),
            [b'%', b'b', ..] => return Err(PatternError::IncompleteBalance),
            [b'%', b'f', b'[', ..] => {
                let (set, length) = bracketed(&text[2..])?;
                (Op::Frontier(set), length + 2)
            }
            [b'%', b'f', ..] => return Err(PatternError::IncompleteFrontier),
            [b'%', digit @ b'0'..=b'9', ..] => (self.back_reference(digit - b'0')?, 2),
            _ => class_item(text)?,
        })
    }

    fn new_capture(&mut self) -> Result<u8, PatternError> {
        if usize::from(self.captures) == MAX_CAPTURES {
            return Err(PatternError::TooManyCaptures);
        }
        self.captures += 1;
        Ok(self.captures - 1)
    }

    fn back_reference(&self, number: u8) -> Result<Op, PatternError> {
        if number == 0 || number > self.captures || self.unclosed >> (number - 1) & 1 != 0 {
            return Err(PatternError::CaptureIndex(number));
        }
        let is_position = self.positions >> (number - 1) & 1 != 0;
        Ok(if is_position { Op::One(ByteSet::EMPTY) } else { Op::SameAs(number - 1) })
    }

    /// Walks the program backwards, so that each repetition knows what follows it.
    fn choose_strategies(&mut self) {
        // A pattern that may be too complex keeps all its choice points, for the matcher to count.
        let shortcuts = self.ops.iter().filter(|op| matches!(op, Op::Repeat { .. })).count() < MAX_DEPTH;
        let mut rest = Lookahead::CERTAIN;
        let mut refers_back = false;
        for op in self.ops.iter_mut().rev() {
            rest = match *op {
                Op::Repeat { set, suffix } => {
                    *op = repetition(set, suffix, rest, shortcuts);
                    if suffix == b'+' { Lookahead::needing(set) } else { rest.or(set) }
                }
                Op::Byte(byte) | Op::Balanced { open: byte, .. } => Lookahead::needing(ByteSet::of(byte)),
                Op::Literal { start, .. } => Lookahead::needing(ByteSet::of(self.literals[start])),
                Op::One(set) => Lookahead::needing(set),
                Op::Open(_) | Op::Close(_) => rest,
                Op::Frontier(set) => Lookahead {
                    at_end: rest.at_end && set.has(0),
                    ..Lookahead::needing(set.intersection(rest.bytes))
                },
                Op::AtEnd => Lookahead { at_end: true, ..Lookahead::needing(ByteSet::EMPTY) },
                Op::Raise(_) => Lookahead::CERTAIN,
                _ => {
                    refers_back = true;
                    Lookahead::UNKNOWN
                }
            };
        }
        self.start = rest;
        self.is_one_byte = matches!(self.ops[..], [Op::Byte(_) | Op::One(_)]);
        self.barren = Span::new(rest.bytes.complement());
        self.leading_run = match self.ops.iter().find(|op| !matches!(op, Op::Open(_))) {
            Some(&Op::Run { span, .. }) if !refers_back => Some(span),
            _ => None,
        };
    }
}

/// Giving a byte back is pointless where `rest` cannot start with it, or never fails.
fn repetition(set: ByteSet, suffix: u8, rest: Lookahead, shortcuts: bool) -> Op {
    let disjoint = shortcuts && rest.excludes(set);
    let final_choice = disjoint || (shortcuts && rest.certain);
    let least = u8::from(suffix == b'+');
    match suffix {
        b'?' if final_choice => Op::Skip(set),
        b'?' => Op::Optional(set),
        b'-' if disjoint => Op::Run { span: Span::new(set), least },
        b'-' => Op::Lazy { set, dull: Span::new(set.intersection(rest.bytes.complement())) },
        _ if final_choice => Op::Run { span: Span::new(set), least },
        _ => Op::Greedy { span: Span::new(set), least, rest },
    }
}

/// A single-byte class and the repetition suffix after it, if any.
fn class_item(text: &[u8]) -> Result<(Op, usize), PatternError> {
    let (set, length) = match *text {
        [b'%'] => return Err(PatternError::EndsWithEscape),
        [b'%', letter, ..] => (ByteSet::escaped(letter), 2),
        [b'[', ..] => bracketed(text)?,
        [b'.', ..] => (ByteSet::ALL, 1),
        _ => (ByteSet::of(text[0]), 1),
    };
    Ok(match text.get(length) {
        Some(&suffix @ (b'*' | b'+' | b'-' | b'?')) => (Op::Repeat { set, suffix }, length + 1),
        _ => (set.sole_member().map_or(Op::One(set), Op::Byte), length),
    })
}

/// The set in brackets that `text` starts with, and its length.
fn bracketed(text: &[u8]) -> Result<(ByteSet, usize), PatternError> {
    let negated = text.get(1) == Some(&b'^');
    let first = 1 + usize::from(negated);
    let mut close = first;
    loop {
        match text.get(close) {
            None => return Err(PatternError::UnclosedSet),
            Some(b']') if close > first => break,
            Some(b'%') => close += 2,
            Some(_) => close += 1,
        }
    }
    let mut set = ByteSet::EMPTY;
    let mut members = &text[first..close];
    while !members.is_empty() {
        let (more, length) = match *members {
            [b'%', letter, ..] => (ByteSet::escaped(letter), 2),
            // Left over when a range ended in `%`: it escapes the closing bracket.
            [b'%'] => (ByteSet::of(b']'), 1),
            [low, b'-', high, ..] => (ByteSet::range(low, high), 3),
            _ => (ByteSet::of(members[0]), 1),
        };
        set = set.union(more);
        members = &members[length..];
    }
    Ok((if negated { set.complement() } else { set }, close + 1))
}
