//! Allocating objects.

use crate::{Gc, Signals, Vm};
use perilune_gc::{Header, Heap, OutOfMemory};
use std::ptr::NonNull;

impl Vm {
    /// Heap memory for `size` bytes, a multiple of the granule.
    #[inline(always)]
    pub(in crate::object) fn allocate(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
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
        if let Ok(memory) = memory
            && self.allocation_sites.is_some()
        {
            self.note_allocation(memory.addr().get());
        }
        self.request_collection_if_due();
        memory
    }

    pub(crate) fn request_collection_if_due(&self) {
        if self.heap.is_due() {
            self.signals.raise(Signals::COLLECT);
        }
    }

    /// Places `fixed` at the start of a new object of `size` bytes.
    ///
    /// # Safety
    /// `T` must be an object's type, and `size` a multiple of the granule with room for it. The caller must
    /// initialise the rest before anything reads it.
    #[inline(always)]
    pub(in crate::object) unsafe fn new_object<T>(
        &mut self,
        size: usize,
        fixed: T,
    ) -> Result<Gc<T>, OutOfMemory> {
        debug_assert!(size >= size_of::<T>());
        let object = self.allocate(size)?.cast::<T>();
        // SAFETY: the memory is fresh and aligned, and large enough by the caller's promise.
        unsafe {
            object.write(fixed);
            Ok(Gc::from_address(object.as_ptr() as u64))
        }
    }

    /// Runs `allocate`, which cannot report failure. If the memory is not to be had it is taken
    /// anyway. The next poll collects, and compiled code is not entered while memory stays short, so
    /// that the interpreter meets the next refusal and raises the error.
    #[inline]
    pub fn force_allocation<T>(&mut self, mut allocate: impl FnMut(&mut Vm) -> Result<T, OutOfMemory>) -> T {
        allocate(self).unwrap_or_else(|_| {
            self.signals.raise(Signals::RESERVE_USED);
            self.heap.set_forced(true);
            let result = allocate(self);
            self.heap.set_forced(false);
            result.expect("the heap leaves the process some memory")
        })
    }

    /// The state of the object at an address.
    ///
    /// # Safety
    /// It must be a live table or Lua function, and the caller must be free to use its state.
    pub unsafe fn owning<'a>(object: usize) -> &'a mut Vm {
        const { assert!(std::mem::offset_of!(Vm, heap) == 0) };
        // SAFETY: the caller's promise. Such objects are small, and a state stays in its box.
        unsafe {
            let heap = Heap::address_holding(Gc::<Header>::from_address(object as u64).raw().cast());
            &mut *std::ptr::with_exposed_provenance_mut(heap)
        }
    }
}
