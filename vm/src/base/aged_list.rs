//! A list that the collector sweeps by generation, and in steps.

use super::list::{reserve_one, try_push};
use perilune_gc::OutOfMemory;

/// A list whose young items are at its end, so that a minor collection skips the rest.
pub(crate) struct AgedList<T> {
    pub items: Vec<T>,
    pub first_young: usize,
    /// A sweep in progress has moved the survivors below `kept`, and has reached `seen`.
    kept: usize,
    seen: usize,
}

impl<T> Default for AgedList<T> {
    fn default() -> Self {
        Self { items: Vec::new(), first_young: 0, kept: 0, seen: 0 }
    }
}

impl<T: Copy> AgedList<T> {
    /// After this, the next `add` cannot fail.
    pub fn reserve(&mut self) -> Result<(), OutOfMemory> {
        reserve_one(&mut self.items)
    }

    pub fn add(&mut self, item: T) -> Result<(), OutOfMemory> {
        try_push(&mut self.items, item)
    }

    /// Every item that a sweep in progress has not removed.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.items[..self.kept].iter().chain(&self.items[self.seen..]).copied()
    }

    /// Counts every item as old, and starts a sweep.
    pub fn age(&mut self) {
        self.first_young = self.items.len();
        self.kept = 0;
        self.seen = 0;
    }

    /// Goes on with the sweep for `count` items; true when it is complete.
    pub fn sweep_old(&mut self, count: usize, mut survives: impl FnMut(T) -> bool) -> bool {
        let end = self.seen.saturating_add(count).min(self.first_young);
        for index in self.seen..end {
            if survives(self.items[index]) {
                self.items[self.kept] = self.items[index];
                self.kept += 1;
            }
        }
        self.seen = end;
        if end == self.first_young {
            self.items.drain(self.kept..end);
            self.first_young = self.kept;
            self.seen = self.kept;
        }
        self.seen == self.first_young
    }

    /// Sweeps the young items, whose survivors become old.
    pub fn sweep_young(&mut self, survives: impl FnMut(T) -> bool) {
        self.kept = self.first_young;
        self.seen = self.first_young;
        self.first_young = self.items.len();
        self.sweep_old(usize::MAX, survives);
    }
}
