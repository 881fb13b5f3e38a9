//! Deposits: memory that is taken from a host and never used, so that its cap covers what the client keeps elsewhere.

use super::Source;
use crate::pages;
use std::ptr::NonNull;

/// The size of every deposit is a multiple of this.
const DEPOSIT_UNIT: usize = 4 << 10;
/// Deposits are merged up to this sum.
const MAX_MERGED: usize = 1 << 20;
/// The pages of a deposit are given back from this size on.
const MIN_DISCARDED: usize = 32 << 10;

pub(super) struct Deposit {
    memory: NonNull<u8>,
    size: usize,
}

impl Source {
    /// Has at least `bytes` on deposit with the host, if there is one.
    pub fn raise_deposit(&mut self, bytes: usize) -> Option<()> {
        if self.has_host() && bytes > self.deposited {
            let size = (bytes - self.deposited).next_multiple_of(DEPOSIT_UNIT);
            self.deposits.try_reserve(1).ok()?;
            let memory = self.allocate(size)?;
            self.deposits.push(Deposit { memory, size });
            self.deposited += size;
        }
        Some(())
    }

    /// Replaces small deposits by one of `bytes`, if that is more and the host can spare it. An allocator writes
    /// beside each block, so only the middle of a large one takes no resident memory.
    pub fn merge_deposits(&mut self, bytes: usize) {
        let before = self.deposited;
        if bytes <= before {
            return;
        }
        if before < MAX_MERGED {
            self.lower_deposit(0);
        }
        if self.raise_deposit(bytes).is_none() {
            // If this fails too, the next request asks for all of it.
            let _ = self.raise_deposit(before);
        } else if let Some(last) = self.deposits.last()
            && last.size >= MIN_DISCARDED
        {
            // SAFETY: it is ours, and nothing uses it. It may have been resident for its last owner.
            unsafe { pages::discard(last.memory.as_ptr(), last.size) };
        }
    }

    /// Takes back the deposits that `bytes` do not need.
    pub fn lower_deposit(&mut self, bytes: usize) {
        while let Some(deposit) = self.deposits.pop_if(|last| self.deposited - last.size >= bytes) {
            self.deposited -= deposit.size;
            // SAFETY: a deposit came from `allocate`, and nothing uses it.
            unsafe { self.free(deposit.memory, deposit.size) };
        }
        // A deposit cannot be cut, so one that is mostly surplus is exchanged for a smaller one.
        if self.deposited > 2 * bytes + MIN_DISCARDED {
            self.lower_deposit(0);
            let _ = self.raise_deposit(bytes);
        }
    }
}
