//! Sedgewick's median-of-three quicksort, over anything that can compare and swap by index.
//!
//! Programs depend on where `table.sort` leaves equal elements, so the choice of pivot and the
//! order of comparisons are the ones they know. Elements only ever swap, so none is lost when a
//! comparison fails or lies.

/// Shorter ranges always take their middle as the pivot.
const SCATTER_FROM: usize = 100;
/// A split worse than one to this many suggests an input that defeats the middle pivot.
const LOPSIDED: usize = 128;

pub trait Sequence {
    type Error;
    fn less(&mut self, a: usize, b: usize) -> Result<bool, Self::Error>;
    fn swap(&mut self, a: usize, b: usize) -> Result<(), Self::Error>;
    /// The error for comparisons that contradict each other.
    fn inconsistent(&mut self) -> Self::Error;
}

/// Sorts the elements `0..length`.
pub fn sort<S: Sequence>(items: &mut S, length: usize) -> Result<(), S::Error> {
    sort_range(items, 0, length.saturating_sub(1), 0)
}

/// Recurses into the smaller part only. `scatter` is zero until a split has been lopsided.
fn sort_range<S: Sequence>(
    items: &mut S,
    mut first: usize,
    mut last: usize,
    mut scatter: u64,
) -> Result<(), S::Error> {
    while first < last {
        if items.less(last, first)? {
            items.swap(first, last)?;
        }
        let extent = last - first;
        if extent == 1 {
            break;
        }
        let middle = match scatter {
            1.. if extent >= SCATTER_FROM => first + extent / 4 + (scatter >> 32) as usize % (extent / 2),
            _ => first + extent / 2,
        };
        if items.less(middle, first)? {
            items.swap(middle, first)?;
        } else if items.less(last, middle)? {
            items.swap(middle, last)?;
        }
        if extent == 2 {
            break;
        }
        let split = partition(items, first, middle, last)?;
        let smaller = (split - first).min(last - split);
        if split - first < last - split {
            sort_range(items, first, split - 1, scatter)?;
            first = split + 1;
        } else {
            sort_range(items, split + 1, last, scatter)?;
            last = split - 1;
        }
        if last.saturating_sub(first) / LOPSIDED > smaller {
            scatter = (scatter ^ split as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
        }
    }
    Ok(())
}

/// Splits around the element at `middle`, and returns where it ends up. The elements at `first`
/// and `last` are already on their sides, so under a true order they stop both scans.
fn partition<S: Sequence>(
    items: &mut S,
    first: usize,
    middle: usize,
    last: usize,
) -> Result<usize, S::Error> {
    let pivot = last - 1;
    items.swap(middle, pivot)?;
    let (mut left, mut right) = (first + 1, pivot - 1);
    loop {
        while items.less(left, pivot)? {
            if left == pivot {
                return Err(items.inconsistent());
            }
            left += 1;
        }
        while items.less(pivot, right)? {
            if right < left {
                return Err(items.inconsistent());
            }
            right -= 1;
        }
        if right < left {
            items.swap(pivot, left)?;
            return Ok(left);
        }
        items.swap(left, right)?;
        left += 1;
        right -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Counted(Vec<usize>, fn(usize, usize) -> bool, usize);

    impl Sequence for Counted {
        type Error = ();
        fn less(&mut self, a: usize, b: usize) -> Result<bool, ()> {
            self.2 += 1;
            Ok(self.1(self.0[a], self.0[b]))
        }
        fn swap(&mut self, a: usize, b: usize) -> Result<(), ()> {
            self.0.swap(a, b);
            Ok(())
        }
        fn inconsistent(&mut self) {}
    }

    #[test]
    fn an_organ_pipe_does_not_take_quadratic_time() {
        let mut items = Counted((0..10_000).chain((0..10_000).rev()).collect(), |a, b| a < b, 0);
        sort(&mut items, 20_000).unwrap();
        assert!(items.0.is_sorted());
        assert!(items.2 < 1_000_000, "{} comparisons", items.2);
    }

    #[test]
    fn a_false_order_is_detected() {
        assert_eq!(sort(&mut Counted(vec![1, 2, 3, 4], |_, _| true, 0), 4), Err(()));
    }
}
