//! A thread's open upvalues and to-be-closed slots.

use crate::base::list::try_push;
use crate::{Thread, Upvalue, Value, Vm};
use perilune_gc::OutOfMemory;
use std::cell::Ref;

impl Thread {
    pub(crate) fn pop_to_close(self, level: usize) -> Option<usize> {
        self.to_close.borrow_mut().pop_if(|slot| *slot as usize >= level).map(|slot| slot as usize)
    }

    /// Takes this slot off the list of those to be closed, if it is the last.
    pub fn take_to_close(self, slot: usize) -> bool {
        self.to_close.borrow_mut().pop_if(|last| *last as usize == slot).is_some()
    }

    /// Whether a slot from `level` up is to be closed.
    #[inline(always)]
    pub fn has_to_close(self, level: usize) -> bool {
        self.to_close.borrow().last().is_some_and(|&slot| slot as usize >= level)
    }

    /// Lists a slot above all those that are listed as to-be-closed.
    pub fn push_to_close(self, slot: usize) -> Result<(), OutOfMemory> {
        try_push(&mut self.to_close.borrow_mut(), slot as u32)
    }

    /// The open upvalues, in order of their slots.
    pub(crate) fn open_upvalues(&self) -> Ref<'_, Vec<Upvalue>> {
        self.open_upvalues.borrow()
    }
}

impl Vm {
    /// The open upvalue of a slot of the current thread, made with `flags` if there is none.
    #[inline]
    pub fn capture(&mut self, slot: *mut Value, flags: u8) -> Result<Upvalue, OutOfMemory> {
        let thread = self.thread;
        let below =
            thread.open_upvalues.borrow().iter().rev().copied().find(|upvalue| upvalue.place.get() <= slot);
        if let Some(upvalue) = below.filter(|upvalue| upvalue.place.get() == slot) {
            return Ok(upvalue);
        }
        let upvalue = self.new_upvalue(Value::NIL, flags)?;
        Self::open_upvalue(thread, upvalue, slot)?;
        Ok(upvalue)
    }

    /// Points a closed upvalue at a slot of `thread` and lists it as open.
    #[inline]
    pub fn open_upvalue(thread: Thread, upvalue: Upvalue, slot: *mut Value) -> Result<(), OutOfMemory> {
        let index = thread.index_of(slot);
        assert!(index < thread.valid_slots() && slot == thread.slot(index) && !upvalue.is_open());
        let mut open = thread.open_upvalues.borrow_mut();
        let above = open.iter().rev().take_while(|other| other.place.get() > slot).count();
        try_push(&mut open, upvalue)?;
        upvalue.place.set(slot);
        if above > 0 {
            let start = open.len() - 1 - above;
            open[start..].rotate_right(1);
        }
        Ok(())
    }

    /// Closes the current thread's upvalues from `slot` up.
    #[inline]
    pub(crate) fn close_upvalues(&mut self, slot: *mut Value) {
        let thread = self.thread;
        let mut open = thread.open_upvalues.borrow_mut();
        while let Some(upvalue) = open.pop_if(|upvalue| upvalue.place.get() >= slot) {
            upvalue.close();
            self.barrier(upvalue);
        }
    }
}
