//! Running short of memory: a host's refusals, and allocations that must not fail.

use super::{Heap, PRESSURE_GRACE};
use crate::block::BLOCK_SIZE;

/// Memory is short when a host has no more blocks, and less than this share of the blocks is free.
const SHORT_SHARE: usize = 3;
/// A shortage has passed once the heap's size has changed by this share of it,
const RECOVERY_SHARE: usize = 16;
/// and by this much more if it has grown.
const RECOVERY_GROWTH: usize = 1 << 20;

impl Heap {
    /// Asks the source, and if a host refuses, asks again after giving it the empty blocks.
    pub(super) fn ask_source<T>(&mut self, ask: impl Fn(&mut Self) -> Option<T>) -> Option<T> {
        let mut given = ask(self);
        if given.is_none() && self.has_host_allocator() {
            self.sweep_blocks(usize::MAX);
            self.trim(0, usize::MAX);
            self.source.free_unused_chunks();
            given = ask(self);
        }
        if self.source.has_refused && self.source.with_margin(|_| Some(())).is_none() {
            self.note_pressure();
        }
        given
    }

    /// A host's cap shows only as a refusal. Asking one block ahead turns that into a collection
    /// while there is still room to reach a safe point.
    pub(super) fn look_ahead(&mut self) {
        let is_last = !self.blocks.has_any_room();
        if is_last && self.has_host_allocator() && !self.source.forced && !self.source.stock_ahead() {
            self.note_pressure();
        }
    }

    pub(super) fn note_pressure(&mut self) {
        self.is_under_pressure = true;
        self.threshold = self.threshold.min(self.total() + PRESSURE_GRACE);
    }

    /// Whether memory is so short that the next collection should be a full one.
    pub fn is_under_pressure(&self) -> bool {
        self.is_under_pressure || self.block_room() < self.source.block_count() * BLOCK_SIZE / SHORT_SHARE
    }

    /// The free bytes in blocks, if the host has no more blocks to give.
    pub(super) fn block_room(&self) -> usize {
        let in_blocks = self.objects.saturating_sub(self.large.bytes);
        if self.source.is_full {
            (self.source.block_count() * BLOCK_SIZE).saturating_sub(in_blocks)
        } else {
            usize::MAX
        }
    }

    /// While forced, allocation passes the limit, and turns to the room left spare in the process
    /// when its source refuses. This is for work that cannot be undone half way.
    pub fn set_forced(&mut self, forced: bool) {
        self.source.forced = forced;
        self.reserve_used_at = self.reserve_used_at.or(Some(self.total()));
    }

    /// Whether allocation was forced, and memory is still short. The spare room is finite, so the
    /// client must start no more work that might need it.
    #[inline(always)]
    pub fn is_using_reserve(&self) -> bool {
        self.reserve_used_at.is_some()
    }

    /// After a collection: the shortage has passed if the heap has shrunk, or has been able to grow.
    pub fn review_reserve(&mut self) {
        let total = self.total();
        self.reserve_used_at.take_if(|&mut at| {
            let has_shrunk = total < at - at / RECOVERY_SHARE;
            let has_grown = total > at + at / RECOVERY_SHARE + RECOVERY_GROWTH;
            (has_shrunk || has_grown) && self.source.can_be_forced()
        });
    }
}
