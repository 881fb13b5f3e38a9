//! Opening and closing upvalues, and to-be-closed variables.

use crate::object::try_push;
use crate::thread::Thread;
use crate::{Result, Upvalue, Value, Vm};
use perilune_bytecode::Event;
use perilune_gc::OutOfMemory;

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

    /// Points an upvalue at a slot and lists it as open.
    #[inline]
    pub fn open_upvalue(thread: Thread, upvalue: Upvalue, slot: *mut Value) -> Result<(), OutOfMemory> {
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
    pub fn close_upvalues(&mut self, slot: *mut Value) {
        let thread = self.thread;
        let mut open = thread.open_upvalues.borrow_mut();
        while let Some(upvalue) = open.pop_if(|upvalue| upvalue.place.get() >= slot) {
            upvalue.close();
            self.barrier(upvalue);
        }
    }

    /// Marks a slot of the current frame as to-be-closed.
    pub fn mark_to_close(&mut self, slot: usize) -> Result<()> {
        let value = self.thread.get(slot);
        if !value.is_truthy() {
            return Ok(());
        }
        if self.metamethod(value, Event::Close).is_nil() {
            let name = self.slot_name(slot);
            return Err(self.runtime_error([b"variable '", &*name, b"' got a non-closable value"].concat()));
        }
        Ok(try_push(&mut self.thread.to_close.borrow_mut(), slot as u32)?)
    }

    /// Whether a slot from `level` up is to be closed.
    #[inline]
    pub fn has_to_close(&self, level: usize) -> bool {
        self.thread.to_close.borrow().last().is_some_and(|&slot| slot as usize >= level)
    }

    fn pop_to_close(&mut self, level: usize) -> Option<usize> {
        self.thread.to_close.borrow_mut().pop_if(|slot| *slot as usize >= level).map(|slot| slot as usize)
    }

    /// Closes the variables from `level` up on a normal exit, calling above the top.
    pub fn close_variables(&mut self, level: usize, yieldable: bool) -> Result<()> {
        self.close_upvalues(self.thread.slot(level));
        while let Some(slot) = self.pop_to_close(level) {
            self.call_close(slot, Value::NIL, yieldable)?;
        }
        Ok(())
    }

    /// Closes them while unwinding, with the error that is on top. That is on top afterwards, and
    /// also whenever a closing method returns after a yield. A stop skips the methods.
    pub(crate) fn close_with_error(&mut self, level: usize, yieldable: bool) -> Result<()> {
        self.close_upvalues(self.thread.slot(level));
        while let Some(slot) = self.pop_to_close(level) {
            if self.stopped().is_none() {
                let error = self.thread.pop();
                self.thread.set_height(slot + 1);
                self.thread.push(error);
                self.call_close(slot, error, yieldable)?;
            }
        }
        Ok(())
    }

    fn call_close(&mut self, slot: usize, error: Value, yieldable: bool) -> Result<()> {
        let value = self.thread.get(slot);
        self.ensure_slots(self.thread.height() + 3)?;
        for pushed in [self.metamethod(value, Event::Close), value, error] {
            self.thread.push(pushed);
        }
        if yieldable { self.call_yieldable(2, 0, 0) } else { self.call(2, 0) }
    }
}
