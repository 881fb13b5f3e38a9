//! Heaps on several threads that are held to one limit.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// The sum of some [`Share`]s. Its clones are the same group.
#[derive(Clone, Default)]
pub struct Group(Arc<AtomicUsize>);

/// Bytes that count for a group as long as this lasts: those of a heap, or of data between two heaps.
pub struct Share {
    group: Group,
    bytes: AtomicUsize,
}

impl Group {
    /// A new share of this many bytes.
    pub fn share(&self, bytes: usize) -> Share {
        let share = Share { group: self.clone(), bytes: AtomicUsize::new(0) };
        share.set(bytes);
        share
    }
}

impl Share {
    /// Replaces its size.
    pub fn set(&self, bytes: usize) {
        // No more can be had, and the bound keeps a refused request from overflowing the sum.
        let bytes = bytes.min(usize::MAX >> 16);
        self.group.0.fetch_add(bytes.wrapping_sub(self.bytes.swap(bytes, SeqCst)), SeqCst);
    }

    /// The bytes of the group's other shares.
    pub(crate) fn others(&self) -> usize {
        self.group.0.load(SeqCst) - self.bytes.load(SeqCst)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}
