//! Pointers to collected objects, and their allocation.

use crate::Vm;
use crate::interrupt::Signals;
use perilune_gc::{Header, OutOfMemory};
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::ptr::NonNull;

/// What an object's header says it is.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
#[allow(missing_docs)]
pub enum Kind {
    String,
    Table,
    Closure,
    Native,
    Userdata,
    Thread,
    Upvalue,
    Proto,
}

impl Kind {
    /// The header of a new object of this kind.
    pub(crate) const fn header(self) -> Header {
        Header::new(self as u8)
    }

    pub(crate) fn of(header: &Header) -> Self {
        use Kind::*;
        [String, Table, Closure, Native, Userdata, Thread, Upvalue, Proto][usize::from(header.kind & 7)]
    }
}

/// A pointer to a collected object, which starts with a header. It is valid as long as the crate's
/// rooting rule keeps the object alive. Objects change only through cells.
#[repr(transparent)]
pub struct Gc<T>(NonNull<T>);

impl<T> Gc<T> {
    /// # Safety
    /// `address` must be that of a live `T`.
    #[inline(always)]
    pub unsafe fn from_address(address: u64) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            // Without this, an `Option` of the handle is tested for null all the same.
            std::hint::assert_unchecked(address != 0);
            Self(NonNull::new_unchecked(address as usize as *mut T))
        }
    }

    /// The address, which is the object's identity.
    #[inline(always)]
    pub fn address(self) -> u64 {
        self.0.as_ptr() as usize as u64
    }

    /// The same object with its type forgotten.
    #[inline(always)]
    pub fn erase(self) -> Gc<Header> {
        Gc(self.0.cast())
    }

    #[inline(always)]
    pub(crate) fn raw(self) -> NonNull<T> {
        self.0
    }

    /// The memory that follows the fixed part.
    #[inline(always)]
    pub(crate) fn tail<U>(self) -> *mut U {
        self.0.as_ptr().wrapping_add(1).cast()
    }
}

impl<T> Deref for Gc<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the rooting rule.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Gc<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Gc<T> {}

impl<T> PartialEq for Gc<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Gc<T> {}

impl<T> Hash for Gc<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T> std::fmt::Debug for Gc<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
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
        Ok(Gc(object))
    }

    /// Reports that a pointer was stored in `object`.
    #[inline(always)]
    pub fn barrier<T>(&mut self, object: Gc<T>) {
        // SAFETY: the rooting rule.
        unsafe { self.heap.barrier(object.0.cast()) }
    }
}

/// Appends to a list whose length a script controls.
#[inline]
pub(crate) fn try_push<T>(list: &mut Vec<T>, item: T) -> Result<(), OutOfMemory> {
    reserve_one(list)?;
    list.push(item);
    Ok(())
}

/// Makes room for one more item in such a list.
#[inline]
pub(crate) fn reserve_one<T>(list: &mut Vec<T>) -> Result<(), OutOfMemory> {
    if list.len() == list.capacity() {
        check_list_growth(2 * size_of_val(&**list))?;
        list.try_reserve(1).map_err(|_| OutOfMemory)?;
    }
    Ok(())
}

/// Refuses a list of `size` bytes that could take the memory which the heap leaves spare.
pub(crate) fn check_list_growth(size: usize) -> Result<(), OutOfMemory> {
    const HARMLESS: usize = 256 << 10;
    if size <= HARMLESS || perilune_gc::can_spare(size) { Ok(()) } else { Err(OutOfMemory) }
}

/// A list of `count` items, each made from its index.
pub(crate) fn try_collect<T>(
    count: usize,
    mut item: impl FnMut(usize) -> Result<T, OutOfMemory>,
) -> Result<Box<[T]>, OutOfMemory> {
    let mut items = Vec::new();
    items.try_reserve_exact(count).map_err(|_| OutOfMemory)?;
    for index in 0..count {
        items.push(item(index)?);
    }
    Ok(items.into())
}
