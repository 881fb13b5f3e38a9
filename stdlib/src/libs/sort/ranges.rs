//! Which range is split next, and around which element.

/// Longer ranges may have a scattered middle.
const LONGEST_UNSCATTERED: i64 = 100;
/// A split worse than one to this many suggests an input that defeats the true middle.
const LOPSIDED: i64 = 128;
/// A range waits while one of at most half their joint length is sorted, and a list has fewer than
/// 2³¹ elements.
const MAX_WAITING: usize = 31;

/// Consecutive keys of a list, with both ends.
#[derive(Clone, Copy, Default)]
pub struct Range {
    first: u32,
    last: u32,
    /// Picks the middle; zero unless the range comes from a lopsided split.
    scatter: u32,
}

impl Range {
    /// All of a list, which must have fewer than 2³¹ elements.
    pub fn whole(length: i64) -> Self {
        Self { first: 1, last: length as u32, scatter: 0 }
    }

    pub fn first(self) -> i64 {
        self.first.into()
    }

    pub fn last(self) -> i64 {
        self.last.into()
    }

    pub fn length(self) -> i64 {
        self.last() - self.first() + 1
    }

    pub fn middle(self) -> i64 {
        let span = self.last() - self.first();
        if self.scatter != 0 && self.length() > LONGEST_UNSCATTERED {
            return self.first() + span / 4 + i64::from(self.scatter) % (span / 2);
        }
        self.first() + span / 2
    }

    /// Gives the range a new way to pick middles, by a multiplicative hash.
    fn rescatter(&mut self, pivot: i64) {
        let seed = u64::from(self.scatter) << 32 | pivot as u64;
        self.scatter = (seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32 | 1;
    }
}

/// The ranges that wait for their turn, as a stack. Each has two or more elements.
#[derive(Default)]
pub struct Ranges {
    /// Filled in when the first range waits, which in a short list none does.
    waiting: Option<[Range; MAX_WAITING]>,
    count: usize,
}

impl Ranges {
    /// The next range, after one has been finished.
    pub fn pop(&mut self) -> Option<Range> {
        self.count = self.count.checked_sub(1)?;
        Some(self.waiting.as_ref()?[self.count])
    }

    /// The next range, after `range` has been split at `pivot`, which lies strictly between its ends.
    pub fn divide(&mut self, range: Range, pivot: i64) -> Option<Range> {
        let lower = Range { last: pivot as u32 - 1, ..range };
        let upper = Range { first: pivot as u32 + 1, ..range };
        let (shorter, mut longer) =
            if lower.length() < upper.length() { (lower, upper) } else { (upper, lower) };
        if longer.length() > LOPSIDED * (shorter.length() + 1) {
            longer.rescatter(pivot);
        }
        // Only ranges of four or more are divided, so the longer side has at least two elements.
        if shorter.length() < 2 {
            return Some(longer);
        }
        self.waiting.get_or_insert_default()[self.count] = longer;
        self.count += 1;
        Some(shorter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_splits_of_the_longest_list_fit_the_stack() {
        let mut ranges = Ranges::default();
        let mut range = Range::whole(i64::from(i32::MAX) - 1);
        while range.length() > 3 {
            range = ranges.divide(range, range.middle()).unwrap();
        }
        assert_eq!(ranges.count, 29);
    }

    #[test]
    fn only_a_lopsided_split_scatters_the_middle() {
        let longer_side = |length| Ranges::default().divide(Range::whole(length), 2).unwrap();
        assert_eq!(longer_side(258).scatter, 0);
        assert_ne!(longer_side(259).scatter, 0);
        for range in (259..2000).map(longer_side) {
            let margin = (range.length() - 1) / 4;
            assert!((range.first() + margin..=range.last() - margin).contains(&range.middle()));
        }
    }
}
