//! To-be-closed variables.

use crate::{Result, Value, Vm};
use perilune_bytecode::Event;

impl Vm {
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
        Ok(self.thread.push_to_close(slot)?)
    }

    /// Closes the variables from `level` up on a normal exit, calling above the top.
    pub fn close_variables(&mut self, level: usize, yieldable: bool) -> Result<()> {
        self.close_upvalues(self.thread.slot(level));
        while let Some(slot) = self.thread.pop_to_close(level) {
            self.call_close(slot, Value::NIL, yieldable)?;
        }
        Ok(())
    }

    /// Closes them while unwinding, with the error that is on top. That is on top afterwards, and
    /// also whenever a closing method returns after a yield. A stop skips the methods.
    pub(crate) fn close_with_error(&mut self, level: usize, yieldable: bool) -> Result<()> {
        self.close_upvalues(self.thread.slot(level));
        while let Some(slot) = self.thread.pop_to_close(level) {
            if self.stopped().is_none() {
                let error = self.thread.pop();
                self.thread.set_height(slot + 1);
                self.thread.push(error);
                self.call_close(slot, error, yieldable)?;
            } else {
                self.skip_closing(slot);
            }
        }
        Ok(())
    }

    fn call_close(&mut self, slot: usize, error: Value, yieldable: bool) -> Result<()> {
        let value = self.thread.get(slot);
        self.ensure_slots(self.thread.height() + 3)?;
        self.thread.push(self.metamethod(value, Event::Close));
        self.thread.push(value);
        let has_error = !error.is_nil() || self.dialect.runtime.closes_with_nil;
        if has_error {
            self.thread.push(error);
        }
        let count = 1 + usize::from(has_error);
        if yieldable { self.call_yieldable(count, 0, 0) } else { self.call(count, 0) }
    }
}
