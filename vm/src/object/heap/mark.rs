//! Marking objects, and the write barrier's fast path.

use super::Allocation;
use crate::{Gc, Str, Value, Vm};
use perilune_gc::Header;

impl Vm {
    /// Reports that a pointer was stored in `object`.
    #[inline(always)]
    pub fn barrier<T>(&mut self, object: Gc<T>) {
        // SAFETY: the rooting rule.
        unsafe { self.heap.barrier(object.raw().cast()) }
    }

    #[inline(always)]
    pub(crate) fn is_marked<T>(&self, object: Gc<T>) -> bool {
        self.heap.is_marked(&object.erase())
    }

    #[inline(always)]
    pub(crate) fn mark_string(&mut self, string: Str) {
        if !self.is_marked(string) {
            // SAFETY: the string is live, and this is its size.
            unsafe { self.heap.mark_leaf(string.erase().raw(), string.size()) };
            if let Some(holders) = string.holders() {
                self.mark_holders(string, holders);
            }
        }
    }

    #[cold]
    fn mark_holders(&mut self, string: Str, holders: impl Iterator<Item = Str>) {
        holders.for_each(|holder| self.mark_string(holder));
        if let Some(lender) = string.lender().filter(|&lender| !self.is_marked(lender)) {
            // SAFETY: it lives as long as the string does, and this is its size.
            unsafe { self.heap.mark_leaf(lender.erase().raw(), lender.size()) };
        }
    }

    #[inline(always)]
    pub(crate) fn mark_object<T>(&mut self, object: Gc<T>) {
        if !self.is_marked(object) {
            // SAFETY: the object is live.
            unsafe { self.heap.shade(object.erase().raw()) };
        }
    }

    #[inline(always)]
    pub(crate) fn mark(&mut self, value: Value) {
        if let Some(string) = value.as_string() {
            self.mark_string(string);
        } else if let Some(object) = value.as_object() {
            self.mark_object(object);
        }
    }

    /// Marks memory as in use, and gives its size.
    #[inline(always)]
    pub(crate) fn keep(&mut self, memory: Allocation) -> usize {
        // SAFETY: it came from a live object, with its size.
        unsafe { self.heap.mark_memory(memory.start, memory.size) };
        memory.size
    }

    /// Whether memory has been marked as in use.
    pub(crate) fn is_kept(&self, memory: Allocation) -> bool {
        // SAFETY: it came from a live object, with its size.
        unsafe { self.heap.is_memory_marked(memory.start, memory.size) }
    }

    /// The next object that is marked and has yet to be scanned.
    #[inline(always)]
    pub(crate) fn pop_grey(&mut self) -> Option<Gc<Header>> {
        // SAFETY: the grey list holds live objects.
        self.heap.pop_grey().map(|object| unsafe { Gc::from_address(object.as_ptr() as u64) })
    }
}
