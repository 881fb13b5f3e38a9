//! Objects in the heap: the memory that each takes, and whether it is live.

mod allocate;
mod mark;

use super::table::TableObject;
use crate::{Closure, Gc, Native, Proto, Str, Table, Thread, Upvalue, Userdata};
use perilune_gc::Heap;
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
