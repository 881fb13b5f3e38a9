//! The system's pages, which may be smaller or larger than a block.

use crate::slots::{FreeSlots, group_size};
use crate::system::{self, page_size};
use std::ops::Range;

/// Whether a page holds more than `size` bytes.
pub(crate) fn is_page_larger_than(size: usize) -> bool {
    page_size() > size
}

/// The addresses of the pages that lie wholly within `span`; it may be empty.
fn whole_pages(span: Range<usize>, page: usize) -> Range<usize> {
    span.start.next_multiple_of(page)..span.end / page * page
}

/// Lets the system take back the pages that lie wholly within `size` bytes at `start`. Asked for
/// part of a page, it would wipe all of it.
///
/// # Safety
/// The caller must own that memory, and need nothing that is in it.
pub(crate) unsafe fn discard(start: *mut u8, size: usize) {
    let pages = whole_pages(start.addr()..start.addr() + size, page_size());
    if !pages.is_empty() {
        // SAFETY: the caller's promise.
        unsafe { system::discard_pages(start.with_addr(pages.start), pages.len()) };
    }
}

/// The bytes that share a page or a group of slots with one of `spans`, and are in none; `None` without memory to tell.
pub(crate) fn pinned_beside(spans: impl Iterator<Item = Range<usize>>, slots: &FreeSlots) -> Option<usize> {
    let mut sorted = Vec::new();
    for span in spans {
        sorted.try_reserve(1).ok()?;
        sorted.push(span);
    }
    sorted.sort_unstable_by_key(|span| span.start);
    let page = page_size();
    let in_pages = beside_sorted(&sorted, |_| page);
    if slots.excess() <= in_pages {
        return Some(in_pages);
    }
    // Both are upper bounds: a group may be smaller than the most, and a free slot may have gone with its group.
    Some(beside_sorted(&sorted, |size| group_size(size).unwrap_or(page)).min(slots.excess()))
}

/// `unit_for` tells how much stays resident together with a span of some size.
fn beside_sorted(spans: &[Range<usize>], unit_for: impl Fn(usize) -> usize) -> usize {
    let mut touched = 0;
    let mut reached = 0;
    for span in spans {
        let unit = unit_for(span.len());
        let start = reached.max(span.start / unit * unit);
        reached = reached.max(span.end.next_multiple_of(unit));
        touched += reached - start;
    }
    touched.saturating_sub(spans.iter().map(Range::len).sum())
}

#[cfg(test)]
mod tests {
    use super::*;

    const K: usize = 1 << 10;

    #[test]
    fn a_page_that_a_neighbour_shares_is_not_given_back() {
        assert_eq!(whole_pages(16 * K..32 * K, 4 * K), 16 * K..32 * K);
        assert_eq!(whole_pages(16 * K..32 * K, 16 * K), 16 * K..32 * K);
        assert!(whole_pages(64 * K..80 * K, 64 * K).is_empty());
        assert!(whole_pages(80 * K..176 * K, 64 * K).is_empty());
        assert_eq!(whole_pages(48 * K..208 * K, 64 * K), 64 * K..192 * K);
    }

    #[test]
    fn a_shared_page_is_counted_once() {
        assert_eq!(beside_sorted(&[K..2 * K, 3 * K..5 * K], |_| 4 * K), 5 * K);
        assert_eq!(beside_sorted(&[K..2 * K, 40 * K..44 * K], |_| 4 * K), 3 * K);
    }

    #[test]
    fn a_group_is_pinned_by_any_of_its_members() {
        let spans = [4 * K..8 * K, 40 * K..44 * K, 300 * K..304 * K];
        assert_eq!(beside_sorted(&spans, |size| group_size(size).unwrap()), (2 * 128 - 12) * K);
    }
}
