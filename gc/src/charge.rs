//! Counting memory that is held beside the heap, for as long as its owner holds it.

use std::cell::Cell;
use std::rc::Rc;

/// Memory that counts against the limit but is no part of the heap's total.
#[derive(Default)]
pub(crate) struct Ledger {
    pub held: Cell<usize>,
    /// Freed outside the source since `malloc` last gave its free pages back.
    pub freed: Cell<usize>,
}

impl Ledger {
    pub fn release(&self, bytes: usize) {
        self.held.set(self.held.get().saturating_sub(bytes));
        self.freed.set(self.freed.get().saturating_add(bytes));
    }
}

/// Bytes that count against a heap's limit for as long as this lasts.
#[derive(Default)]
pub struct Charge {
    ledger: Option<Rc<Ledger>>,
    bytes: usize,
}

impl Charge {
    /// Has it count in `ledger`, unless it counts in one already.
    pub(crate) fn attach(&mut self, ledger: &Rc<Ledger>) {
        self.ledger.get_or_insert_with(|| ledger.clone());
    }

    /// Counts `bytes` more, whatever the limit, if [`Heap::charge`](crate::Heap::charge) has been given this before.
    pub fn add(&mut self, bytes: usize) {
        if let Some(ledger) = &self.ledger {
            ledger.held.set(ledger.held.get() + bytes);
            self.bytes += bytes;
        }
    }

    /// The bytes that it counts.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Stops counting up to `bytes` of it, which are about to be counted in another way.
    pub fn hand_over(&mut self, bytes: usize) {
        let bytes = bytes.min(self.bytes);
        self.bytes -= bytes;
        if let Some(ledger) = &self.ledger {
            ledger.held.set(ledger.held.get() - bytes);
        }
    }
}

impl Drop for Charge {
    #[inline]
    fn drop(&mut self) {
        if let Some(ledger) = &self.ledger {
            ledger.release(self.bytes);
        }
    }
}
