//! Using a range of a stack's slots at once.
//!
//! A slice of a stack dangles once the stack moves, which takes the whole state. So the only slice that
//! is lent out borrows the state, and whatever must allocate while it reads slots is done here.

use crate::object::value::ValueCell;
use crate::{Native, NativeFn, Str, Table, Thread, Value, Vm};
use perilune_gc::OutOfMemory;
use std::ops::Range;

impl Vm {
    /// Slots of the current thread. The borrow keeps every safe point away.
    #[inline]
    pub(crate) fn stack_slots(&self, range: Range<usize>) -> &[ValueCell] {
        let thread = self.thread;
        assert!(range.start <= range.end && range.end <= thread.valid_slots());
        // SAFETY: in bounds. The cells allow writes, and the stack cannot move while the state is borrowed.
        unsafe { std::slice::from_raw_parts(thread.slot(range.start).cast(), range.len()) }
    }

    /// [`Vm::set_list`] of the values in slots of the current thread.
    #[inline]
    pub fn set_list_from_slots(
        &mut self,
        table: Table,
        offset: usize,
        slots: Range<usize>,
    ) -> Result<(), OutOfMemory> {
        // SAFETY: a raw store under an integer touches no stack.
        self.set_list(table, offset, unsafe { self.thread.values(slots) })
    }

    /// [`Vm::pack_varargs`] of the values in slots of the current thread.
    #[inline]
    pub fn pack_slots(&mut self, slots: Range<usize>) -> Result<Table, OutOfMemory> {
        // SAFETY: making a table touches no stack.
        self.pack_varargs(unsafe { self.thread.values(slots) })
    }

    /// [`Vm::look_up_vararg`] among the values in slots of the current thread.
    #[inline]
    pub(crate) fn look_up_in_slots(&self, slots: Range<usize>, key: Value) -> Value {
        // SAFETY: it only reads.
        self.look_up_vararg(unsafe { self.thread.values(slots) }, key)
    }

    /// [`Vm::join_values`] of the values in slots of the current thread.
    #[inline]
    pub(crate) fn join_slots(&mut self, slots: Range<usize>) -> Result<Str, OutOfMemory> {
        // SAFETY: making a string touches no stack.
        self.join_values(unsafe { self.thread.values(slots) })
    }

    /// [`Vm::new_native`], whose upvalues are the values in slots of `thread`.
    #[inline]
    pub fn new_native_from_slots(
        &mut self,
        function: NativeFn,
        data: usize,
        thread: Thread,
        slots: Range<usize>,
    ) -> Result<Native, OutOfMemory> {
        // SAFETY: making a closure touches no stack.
        self.new_native(function, data, unsafe { thread.values(slots) })
    }

    /// Marks the values in slots of `thread`.
    #[inline]
    pub(crate) fn mark_slots(&mut self, thread: Thread, slots: Range<usize>) {
        // SAFETY: marking a value only queues it.
        for &value in unsafe { thread.values(slots) } {
            self.mark(value);
        }
    }
}
