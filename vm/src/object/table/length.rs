//! `#`.
//!
//! A table is *dense* while its positive integer keys are exactly 1 to `border`, and then that is its
//! length. Any other table is [`HOLEY`]. The manual lets `#` give any border of such a table, but
//! programs rely on the one that PUC Lua 5.4 gives, which this module reproduces.
//!
//! That border follows from the keys and from two numbers. The *size* is that of PUC's array part,
//! which [`super::resize`] tracks. The *hint* is at most the size, and takes the place of `border`.
//! With key zero counted as present, the length is:
//!
//! | Where | It is |
//! |---|---|
//! | the hint is absent | the key before it, if present; otherwise found by bisection from zero |
//! | the hint is below the size, and the next key is absent | the hint |
//! | the size is absent | found by bisection from the hint |
//! | the key after the size is absent | the size |
//! | none of these holds | found by doubling the size until it is absent, and then by bisection |
//!
//! In Lua 5.5, where doubling passes the number of keys, the length is the first border after the size instead.
//!
//! The hint starts as the size. Taking the length may lower it to that length, which gives the same
//! length again, and a store above it raises it. Unlike in PUC, a load never moves it.

use super::{DRAINING, HOLEY, MEASURED, ROOMY, ROUNDED, Table, UNIFORM};
use crate::Value;
use crate::object::shape::Shapes;

/// Up to this capacity the hint moves only when PUC's does. A larger array keeps every length as its
/// hint, so that `#` in a loop takes constant time.
const MAX_EXACT_HINT: usize = 256;
/// A hash part with more entries is not searched for integer keys to learn whether a table is dense.
const MAX_SEARCHED_ENTRIES: usize = 8;

impl Table {
    /// `#` without metamethods.
    #[inline(always)]
    pub fn raw_len(self) -> i64 {
        if self.has_flag(HOLEY) {
            return self.holey_length();
        }
        self.set_flag(MEASURED);
        self.border.get().into()
    }

    /// Whether the positive integer keys are known to be 1 to `border`.
    #[inline(always)]
    pub fn is_dense(self) -> bool {
        !self.has_flag(HOLEY)
    }

    #[inline(never)]
    fn holey_length(self) -> i64 {
        let hint = self.hint();
        let length = self.find_border(hint as i64, self.nominal_size() as i64);
        let Some(inside) = usize::try_from(length).ok().filter(|&key| key <= self.capacity.get() as usize)
        else {
            return length;
        };
        if self.is_worth_scanning(hint, inside) && self.is_sequence_of(inside) {
            self.make_dense(inside);
            self.set_flag(MEASURED);
        } else if !self.has_flag(ROOMY) && self.keeps_as_hint(inside) {
            self.set_hint(inside);
        }
        length
    }

    /// The length of a holey table, by the module's rule. It changes nothing.
    fn find_border(self, hint: i64, size: i64) -> i64 {
        if !self.has_key(hint) {
            return if self.has_key(hint - 1) { hint - 1 } else { self.bisect(0, hint) };
        } else if hint < size && !self.has_key(hint + 1) {
            return hint;
        } else if !self.has_key(size) {
            return self.bisect(hint, size);
        } else if !self.has_key(size + 1) {
            return size;
        }
        let mut present = size.max(1);
        while present < i64::MAX && self.has_key(present.saturating_mul(2)) {
            present = present.saturating_mul(2);
        }
        let border = self.bisect(present, present.saturating_mul(2));
        match self.hash.get().filter(|hash| hash.bounds_length()) {
            Some(hash) if border > i64::from(self.capacity.get()) + hash.live_count() as i64 => {
                (size..border).find(|&key| !self.has_key(key + 1)).unwrap_or(border)
            }
            _ => border,
        }
    }

    fn has_key(self, key: i64) -> bool {
        key == 0 || !self.get_int(key).is_nil()
    }

    /// A border from a `present` key up to an `absent` one.
    fn bisect(self, mut present: i64, mut absent: i64) -> i64 {
        while absent - present > 1 {
            let middle = present.midpoint(absent);
            if self.has_key(middle) {
                present = middle;
            } else {
                absent = middle;
            }
        }
        present
    }

    fn keeps_as_hint(self, length: usize) -> bool {
        let capacity = self.capacity.get() as usize;
        capacity > MAX_EXACT_HINT || (capacity.is_power_of_two() && length > capacity / 2)
    }

    /// A large array is scanned only once it seems emptied, when the removals have paid for that.
    fn is_worth_scanning(self, hint: usize, length: usize) -> bool {
        let capacity = self.capacity.get() as usize;
        capacity <= MAX_EXACT_HINT || (length == 0 && hint >= capacity / 64)
    }

    /// Whether the positive integer keys are evidently 1 to `length`.
    fn is_sequence_of(self, length: usize) -> bool {
        let entries = self.hash_entries();
        entries.len() <= MAX_SEARCHED_ENTRIES
            && self.count_elements(length..self.capacity.get() as usize) == 0
            && self.count_elements(0..length) == length
            && entries.iter().all(|entry| entry.positive_key().is_none())
    }

    /// The size of a holey table.
    pub(super) fn nominal_size(self) -> usize {
        (if self.has_flag(ROOMY) { self.border.get() } else { self.capacity.get() }) as usize
    }

    /// The hint of a holey table.
    pub(super) fn hint(self) -> usize {
        if self.has_flag(DRAINING) {
            (self.element(0).bits() >> 32) as usize
        } else {
            self.border.get() as usize
        }
    }

    fn set_hint(self, hint: usize) {
        if self.has_flag(DRAINING) {
            self.put_draining(self.leading_holes(), hint);
        } else {
            self.border.set(hint as u32);
        }
    }

    /// Notes a store under a key in the array of a holey table.
    pub(super) fn raise_hint(self, key: usize) {
        if key > self.hint() && !self.has_flag(ROOMY) {
            self.set_hint(key);
        }
    }

    /// How many elements at the start of the array are known to be nil.
    pub(super) fn leading_holes(self) -> usize {
        if self.has_flag(DRAINING) { self.element(0).bits() as u32 as usize } else { 0 }
    }

    /// Remembers that the array of a holey table starts with `count` holes, one or more. The hint
    /// moves aside, since with `border` at zero no store can fill a hole without being noticed.
    pub(super) fn remember_leading_holes(self, count: usize) {
        self.put_draining(count, self.hint());
        self.border.set(0);
        self.set_flag(DRAINING);
    }

    fn put_draining(self, holes: usize, hint: usize) {
        self.put_element(0, Value::nil_with(holes as u64 | (hint as u64) << 32));
    }

    pub(super) fn forget_leading_holes(self) {
        self.border.set(self.hint() as u32);
        self.clear_flags(DRAINING);
    }

    /// Makes the table holey, with this size as its hint too.
    pub(super) fn set_nominal_size(self, size: usize) {
        self.clear_flags(DRAINING | MEASURED | ROOMY | ROUNDED | UNIFORM);
        self.set_flag(if size < self.capacity.get() as usize { HOLEY | ROOMY } else { HOLEY });
        self.border.set(size as u32);
    }

    /// Notes that the positive integer keys of a holey table are 1 to `length`, all in the array.
    pub(super) fn make_dense(self, length: usize) {
        if self.has_flag(ROOMY) {
            self.set_flag(ROUNDED);
        }
        self.clear_flags(DRAINING | HOLEY | ROOMY);
        self.border.set(length as u32);
    }

    /// Readies a table for a hole. It allocates nothing and moves no key, so the collector may call
    /// it, and so may a store in mid-traversal.
    #[inline]
    pub(super) fn make_holey(self, shapes: &Shapes) {
        if self.is_dense() {
            let length = self.border.get() as usize;
            let was_measured = self.has_flag(MEASURED);
            self.set_nominal_size(self.nominal_size_of_dense(shapes));
            if was_measured && !self.has_flag(ROOMY) && self.keeps_as_hint(length) {
                self.set_hint(length);
            }
        }
    }
}
