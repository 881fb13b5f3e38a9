//! Sets of registers.

use std::ops::{BitAnd, BitAndAssign, BitOr, BitOrAssign, Range, Sub, SubAssign};
use std::{array, fmt, iter};

/// A set of registers, or of other numbers below 256.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct RegisterSet([u64; 4]);

impl RegisterSet {
    /// No register.
    pub const EMPTY: RegisterSet = RegisterSet([0; 4]);

    /// The registers below `end`.
    #[inline]
    pub fn below(end: usize) -> Self {
        RegisterSet(array::from_fn(|word| match end.saturating_sub(64 * word) {
            bits @ ..64 => (1 << bits) - 1,
            _ => u64::MAX,
        }))
    }

    /// The registers in a range.
    #[inline]
    pub fn range(range: Range<usize>) -> Self {
        Self::below(range.end) - Self::below(range.start)
    }

    /// One register.
    #[inline]
    pub fn single(register: usize) -> Self {
        RegisterSet(array::from_fn(|word| u64::from(register / 64 == word) << (register % 64)))
    }

    /// Whether `register` is a member.
    #[inline]
    pub fn contains(&self, register: usize) -> bool {
        self.0.get(register / 64).is_some_and(|word| word >> (register % 64) & 1 != 0)
    }

    /// Adds a register.
    #[inline]
    pub fn insert(&mut self, register: usize) {
        self.0[register / 64] |= 1 << (register % 64);
    }

    /// Takes a register out.
    #[inline]
    pub fn remove(&mut self, register: usize) {
        self.0[register / 64] &= !(1 << (register % 64));
    }

    /// Whether there is no member.
    #[inline]
    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    /// The number of members.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The members in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = usize> + use<> {
        let mut rest = *self;
        iter::from_fn(move || {
            let word = rest.0.iter().position(|&word| word != 0)?;
            let register = 64 * word + rest.0[word].trailing_zeros() as usize;
            rest.remove(register);
            Some(register)
        })
    }

    /// Adds all of `more`, and says whether any was new.
    #[inline]
    pub(super) fn absorb(&mut self, more: RegisterSet) -> bool {
        let before = *self;
        *self |= more;
        *self != before
    }
}

macro_rules! set_operator {
    ($operator:ident $method:ident, $assigning:ident $assign:ident, |$a:ident, $b:ident| $word:expr) => {
        impl $operator for RegisterSet {
            type Output = RegisterSet;

            #[inline]
            fn $method(self, other: RegisterSet) -> RegisterSet {
                let combine = |$a: u64, $b: u64| $word;
                RegisterSet(array::from_fn(|word| combine(self.0[word], other.0[word])))
            }
        }

        impl $assigning for RegisterSet {
            #[inline]
            fn $assign(&mut self, other: RegisterSet) {
                *self = self.$method(other);
            }
        }
    };
}

set_operator!(BitOr bitor, BitOrAssign bitor_assign, |a, b| a | b);
set_operator!(BitAnd bitand, BitAndAssign bitand_assign, |a, b| a & b);
set_operator!(Sub sub, SubAssign sub_assign, |a, b| a & !b);

impl FromIterator<usize> for RegisterSet {
    fn from_iter<I: IntoIterator<Item = usize>>(registers: I) -> Self {
        registers.into_iter().fold(Self::EMPTY, |set, register| set | Self::single(register))
    }
}

impl fmt::Debug for RegisterSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
