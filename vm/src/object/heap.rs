//! Objects in the heap: their allocation, their marks, and the write barrier's fast path.

use crate::{Gc, Signals, Str, Value, Vm};
use perilune_gc::{Heap, OutOfMemory};
use std::ptr::NonNull;

/// Tells the living from the dead once marking is complete.
#[derive(Clone, Copy)]
pub struct Liveness(pub(crate) *const Heap);

impl Liveness {
    /// Whether the object survives this collection.
    #[inline]
    pub fn is_live<T>(self, object: Gc<T>) -> bool {
        // SAFETY: a `Liveness` is only handed out during a collection of this heap.
        unsafe { (*self.0).is_marked(&object.erase()) }
    }
}

impl Vm {
    /// Heap memory for `size` bytes, a multiple of the granule.
    #[inline(always)]
    pub(crate) fn allocate(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
        match self.heap.try_bump(size) {
            Some(memory) => Ok(memory),
            None => self.allocate_slowly(size),
        }
    }

    /// Allocation when the current run is too short. It asks for a collection if one is due.
    #[inline(never)]
    pub fn allocate_slowly(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
        self.report_overhead();
        let memory = self.heap.allocate(size);
        self.note_growth();
        memory
    }

    pub(crate) fn note_growth(&self) {
        if self.heap.is_due() {
            self.signals.raise(Signals::COLLECT);
        }
    }

    /// Places `fixed` at the start of a new object of `size` bytes. The rest is uninitialised.
    #[inline(always)]
    pub(crate) fn new_object<T>(&mut self, size: usize, fixed: T) -> Result<Gc<T>, OutOfMemory> {
        debug_assert!(size >= size_of::<T>());
        let object = self.allocate(size)?.cast::<T>();
        // SAFETY: the memory is fresh, aligned and large enough.
        unsafe { object.write(fixed) };
        Ok(Gc::from_raw(object))
    }

    /// Reports that a pointer was stored in `object`.
    #[inline(always)]
    pub fn barrier<T>(&mut self, object: Gc<T>) {
        // SAFETY: the rooting rule.
        unsafe { self.heap.barrier(object.raw().cast()) }
    }

    /// Runs `allocate`, which cannot report failure. If the memory is not to be had it is taken
    /// anyway. The next poll collects, and compiled code is not entered while memory stays short, so
    /// that the interpreter meets the next refusal and raises the error.
    #[inline]
    pub fn insisting<T>(&mut self, mut allocate: impl FnMut(&mut Vm) -> Result<T, OutOfMemory>) -> T {
        allocate(self).unwrap_or_else(|_| {
            self.signals.raise(Signals::OVERDRAWN);
            self.heap.set_forced(true);
            let result = allocate(self);
            self.heap.set_forced(false);
            result.expect("the heap leaves the process some memory")
        })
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
}
