//! Holding `from_value` to the limits.
//!
//! It has the state only for reading, so it can neither open a call nor take steps from a budget.
//! It compares the steps that it owes with those that are left, and the next conversion or the end
//! of the call pays them. Outside a call it keeps its own time.

use super::fault::Result;
use crate::State;
use crate::state::BLOCK_OVERHEAD;
use perilune_vm::{Stop, Value};
use serde::de;
use std::cell::Cell;
use std::time::Instant;

/// The size that one value is taken to have, beside a string's bytes and the room in an array.
const VALUE_SIZE: usize = 16;

pub(super) struct Allowance<'a> {
    lua: &'a State,
    /// The size of the values that may still be read. A table that is shared is read once for each
    /// reference, which could take for ever in a state without limits.
    readable: Cell<usize>,
    steps: i64,
    deadline: Option<Instant>,
    /// The steps that were owed when the clock was last read.
    timed_at: Cell<i64>,
}

impl<'a> Allowance<'a> {
    pub fn new(lua: &'a State) -> Self {
        let budget = lua.host().meter.per_call;
        let (steps, time) = if lua.is_in_call() {
            (lua.vm.steps_remaining(), None)
        } else {
            lua.host().costs.forget_work();
            (budget.steps.unwrap_or(i64::MAX), budget.time)
        };
        Self {
            lua,
            readable: Cell::new(lua.used_memory().saturating_mul(16).saturating_add(16 << 20)),
            steps,
            deadline: time.and_then(|time| Instant::now().checked_add(time)),
            timed_at: Cell::new(0),
        }
    }

    /// Counts a value that is about to become a Rust value of `size` bytes.
    pub fn visit(&self, value: Value, size: usize) -> Result<()> {
        let holes = value.as_table().map_or(0, |table| table.capacity.get() as usize);
        let read = VALUE_SIZE + holes + value.as_string().map_or(0, |string| string.len());
        self.lua.count_value(size);
        self.check_limits()?;
        let Some(left) = self.readable.get().checked_sub(read) else {
            return Err(de::Error::custom("shared parts repeat too often"));
        };
        self.readable.set(left);
        Ok(())
    }

    /// Counts a string that is about to be copied.
    pub fn copy(&self, length: usize) -> Result<()> {
        self.lua.count_value(length + BLOCK_OVERHEAD);
        self.check_limits()
    }

    /// Counts a value that is left out. The next one that is read meets the limit, if that has been passed.
    pub fn pass_over(&self) {
        self.lua.host().costs.add_work(1);
        self.readable.update(|left| left.saturating_sub(1));
    }

    fn check_limits(&self) -> Result<()> {
        let signals = &self.lua.vm.signals;
        let owed = self.lua.host().costs.steps_owed();
        if owed > self.steps {
            signals.stop(Stop::Steps);
        }
        let is_new_step = self.timed_at.replace(owed) != owed;
        if is_new_step && self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            signals.stop(Stop::Time);
        }
        if signals.is_stopped() { Err(de::Error::custom("the call is stopped")) } else { Ok(()) }
    }
}
