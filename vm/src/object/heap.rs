//! Objects in the heap: their allocation, their marks, and the write barrier's fast path.

use super::table::TableObject;
use crate::{Closure, Gc, Native, Proto, Signals, Str, Table, Thread, Upvalue, Userdata, Value, Vm};
use perilune_gc::{Header, Heap, OutOfMemory};
use std::ptr::NonNull;

/// Tells the living from the dead, in the collection whose marking has just been completed.
#[derive(Clone, Copy)]
pub struct Liveness {
    epoch: u8,
}

impl Liveness {
    pub(crate) fn of(heap: &Heap) -> Self {
        Self { epoch: heap.epoch() }
    }

    /// Whether the object survives this collection.
    #[inline]
    pub fn is_live<T>(self, object: Gc<T>) -> bool {
        object.erase().has(self.epoch)
    }
}

/// The memory of an object, or of one part of a table, for the collector to mark.
#[derive(Clone, Copy)]
pub(crate) struct Allocation {
    pub(super) start: NonNull<u8>,
    pub(super) size: usize,
}

impl Allocation {
    pub fn size(self) -> usize {
        self.size
    }
}

/// A handle to an object that knows its own size.
pub(crate) trait Allocated {
    /// The object's memory, without a table's parts.
    fn allocation(self) -> Allocation;
}

macro_rules! sizes {
    ($($handle:ty: |$object:ident| $size:expr;)*) => {$(
        impl Allocated for $handle {
            #[inline(always)]
            fn allocation(self) -> Allocation {
                let $object = self;
                Allocation { start: $object.raw().cast(), size: $size }
            }
        }
    )*};
}

sizes! {
    Str: |string| string.size();
    Table: |table| size_of::<TableObject>();
    Closure: |closure| Closure::size_for(closure.upvalues().len());
    Native: |native| native.size();
    Userdata: |userdata| userdata.size();
    Thread: |thread| Thread::SIZE;
    Upvalue: |upvalue| size_of_val(&*upvalue);
    Proto: |proto| Proto::SIZE;
}

impl Vm {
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

    /// Heap memory for `size` bytes, a multiple of the granule.
    #[inline(always)]
    pub(super) fn allocate(&mut self, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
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
        if let (Ok(memory), Some(_)) = (memory, &self.allocation_sites) {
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
    pub(super) unsafe fn new_object<T>(&mut self, size: usize, fixed: T) -> Result<Gc<T>, OutOfMemory> {
        debug_assert!(size >= size_of::<T>());
        let object = self.allocate(size)?.cast::<T>();
        // SAFETY: the memory is fresh and aligned, and large enough by the caller's promise.
        unsafe {
            object.write(fixed);
            Ok(Gc::from_address(object.as_ptr() as u64))
        }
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
    pub fn force_allocation<T>(&mut self, mut allocate: impl FnMut(&mut Vm) -> Result<T, OutOfMemory>) -> T {
        allocate(self).unwrap_or_else(|_| {
            self.signals.raise(Signals::RESERVE_USED);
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
