//! A list that no single push copies as a whole.
//!
//! A `Vec` of a million entries may be moved when it doubles, which takes as long as dozens of a collection's steps.

use crate::base::list::try_push;
use std::ops::Index;

/// The items in a page. This is a power of two, so a page that grows by doubling wastes nothing.
const PAGE: usize = 1 << 14;

pub(super) struct PagedList<T> {
    /// Full pages, then at most one that is partly filled, and then empty ones.
    pages: Vec<Vec<T>>,
    len: usize,
}

impl<T> Default for PagedList<T> {
    fn default() -> Self {
        Self { pages: Vec::new(), len: 0 }
    }
}

impl<T: Copy> PagedList<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Appends an item; false if there are `most` already, or there is no memory.
    #[inline]
    pub fn push_within(&mut self, item: T, most: usize) -> bool {
        let page = self.len / PAGE;
        let is_pushed = self.len < most
            && (page < self.pages.len() || try_push(&mut self.pages, Vec::new()).is_ok())
            && try_push(&mut self.pages[page], item).is_ok();
        self.len += usize::from(is_pushed);
        is_pushed
    }

    pub fn last(&self) -> Option<T> {
        self.len.checked_sub(1).map(|index| self[index])
    }

    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.pages[self.len / PAGE].pop()
    }

    /// Removes the item at `index`, and puts the last one in its place.
    pub fn swap_remove(&mut self, index: usize) {
        if let Some(last) = self.pop().filter(|_| index < self.len) {
            self.pages[index / PAGE][index % PAGE] = last;
        }
    }

    /// Empties the list, but keeps its memory.
    pub fn clear(&mut self) {
        self.pages.iter_mut().for_each(Vec::clear);
        self.len = 0;
    }

    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.pages.iter().flatten().copied()
    }

    /// The items from index `first` on.
    pub fn iter_from(&self, first: usize) -> impl Iterator<Item = T> {
        (first..self.len).map(|index| self[index])
    }
}

impl<T> Index<usize> for PagedList<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.pages[index / PAGE][index % PAGE]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(count: usize) -> PagedList<usize> {
        let mut list = PagedList::default();
        assert!((0..count).all(|item| list.push_within(item, count)));
        list
    }

    #[test]
    fn it_acts_as_a_vec_across_the_ends_of_pages() {
        let mut list = filled(2 * PAGE + 1);
        let mut model: Vec<usize> = (0..=2 * PAGE).collect();
        for index in [2 * PAGE, 0, PAGE - 1, PAGE] {
            list.swap_remove(index);
            model.swap_remove(index);
        }
        for _ in 0..PAGE {
            assert_eq!(list.pop(), model.pop());
        }
        for item in 0..2 * PAGE {
            assert!(list.push_within(item, usize::MAX));
            model.push(item);
        }
        assert_eq!((list.len(), list.last()), (model.len(), model.last().copied()));
        assert!(list.iter().eq(model.iter().copied()));
        assert!(list.iter_from(PAGE + 7).eq(model[PAGE + 7..].iter().copied()));
    }

    #[test]
    fn a_full_list_refuses_more_until_it_is_cleared() {
        let mut list = filled(PAGE + 1);
        assert!(!list.push_within(7, PAGE + 1));
        assert_eq!(list.last(), Some(PAGE));
        list.clear();
        assert_eq!(list.pop(), None);
        assert!(list.push_within(7, PAGE + 1));
        assert!(list.iter().eq([7]));
    }

    #[test]
    fn growth_leaves_full_pages_where_they_are() {
        let mut list = filled(PAGE);
        let first = &raw const list[0];
        assert!((0..8 * PAGE).all(|item| list.push_within(item, usize::MAX)));
        assert_eq!(&raw const list[0], first);
        assert!(list.pages.iter().all(|page| page.capacity() == PAGE));
    }
}
