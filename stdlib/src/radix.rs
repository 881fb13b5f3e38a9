//! A radix sort of integers, least significant digit first.
//!
//! It sorts each item's distance from the smallest, so the number of passes depends only on how far
//! apart the items are.

/// Fewer items do not pay for the table of counts.
const FEWEST_ITEMS: usize = 256;
/// The counts for a wider digit would crowd the first-level cache.
const MAX_DIGIT_BITS: u32 = 10;
/// With more passes, a comparison sort is as quick.
const MAX_PASSES: u32 = 4;

/// How one slice is to be sorted.
pub struct Plan {
    smallest: i64,
    passes: u32,
    digit_bits: u32,
}

impl Plan {
    /// None if a comparison sort would be as quick, as it is for items that are in order or reversed.
    pub fn if_quicker(items: &[i64]) -> Option<Self> {
        let is_countable = (FEWEST_ITEMS..=u16::MAX.into()).contains(&items.len());
        if !is_countable || items.is_sorted() || items.is_sorted_by(|a, b| a > b) {
            return None;
        }
        let smallest = *items.iter().min()?;
        let largest = *items.iter().max()?;
        let bits = largest.abs_diff(smallest).ilog2() + 1;
        let passes = bits.div_ceil(MAX_DIGIT_BITS.min(items.len().ilog2()));
        (passes <= MAX_PASSES).then(|| Self { smallest, passes, digit_bits: bits.div_ceil(passes) })
    }

    /// Sorts the `items` that the plan was made for. `spare` must be as long.
    pub fn sort(&self, items: &mut [i64], spare: &mut [i64]) {
        let (mut from, mut to) = (items, spare);
        for pass in 0..self.passes {
            self.distribute(from, to, pass * self.digit_bits);
            std::mem::swap(&mut from, &mut to);
        }
        if self.passes % 2 == 1 {
            to.copy_from_slice(from);
        }
    }

    /// Copies the items in order of the digit at bit `shift`, keeping the order of those that tie.
    fn distribute(&self, from: &[i64], to: &mut [i64], shift: u32) {
        const TABLE: usize = 1 << MAX_DIGIT_BITS;
        let mask = ((1 << self.digit_bits) - 1) % TABLE;
        let digit = |item: i64| (item.wrapping_sub(self.smallest) >> shift) as usize & mask;
        let mut places = [0u16; TABLE];
        for &item in from {
            places[digit(item)] += 1;
        }
        let mut total = 0;
        for place in &mut places[..=mask] {
            total += std::mem::replace(place, total);
        }
        for &item in from {
            let place = &mut places[digit(item)];
            to[usize::from(*place)] = item;
            *place += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scattered(length: usize, smallest: i64, bits: u32) -> Vec<i64> {
        let offset = |index: u64| index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits);
        (0..length as u64).map(|index| smallest.wrapping_add_unsigned(offset(index))).collect()
    }

    #[test]
    fn every_width_is_sorted_at_both_ends_of_the_integers() {
        for (length, widest) in [(256, 32), (1000, 36), (65535, 40)] {
            for bits in 1..=widest {
                for smallest in [i64::MIN, -5, i64::MAX - ((1 << bits) - 1)] {
                    let mut items = scattered(length, smallest, bits);
                    let mut expected = items.clone();
                    expected.sort_unstable();
                    Plan::if_quicker(&items).unwrap().sort(&mut items, &mut vec![0; length]);
                    assert!(items == expected, "{length} items of {bits} bits from {smallest}");
                }
            }
        }
    }

    #[test]
    fn equal_or_distant_items_are_declined() {
        assert!(Plan::if_quicker(&[7; 1000]).is_none());
        assert!(Plan::if_quicker(&scattered(1000, i64::MIN, 64)).is_none());
    }
}
