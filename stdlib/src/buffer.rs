//! Building a string whose length a script controls.

use std::ops::Deref;
use std::rc::Rc;

use perilune_vm::bytecode::numeral;
use perilune_vm::gc::OutOfMemory;
use perilune_vm::{Result, Value, Vm};

use crate::state::{Scratch, scratch};

/// Memory up to this size is kept for the next buffer.
const LARGEST_KEPT: usize = 64 << 10;

/// Bytes that grow fallibly, and no further than the memory limit allows.
pub struct Buffer {
    bytes: Vec<u8>,
    limit: usize,
    home: Rc<Scratch>,
}

impl Buffer {
    #[inline]
    pub fn new(vm: &mut Vm) -> Self {
        let home = scratch(vm);
        Self { bytes: home.bytes.take(), limit: vm.heap.headroom(), home }
    }

    /// The vector, to which `more` bytes can be added without allocating.
    #[inline(always)]
    pub fn room(&mut self, more: usize) -> Result<&mut Vec<u8>, OutOfMemory> {
        if self.bytes.capacity() - self.bytes.len() < more {
            self.grow(more)?;
        }
        Ok(&mut self.bytes)
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<(), OutOfMemory> {
        let spare = self.limit.max(LARGEST_KEPT).saturating_sub(self.bytes.len());
        let generous = more.max(self.bytes.len()).max(512).min(spare);
        if more > spare {
            return Err(OutOfMemory);
        }
        self.bytes.try_reserve_exact(generous).map_err(|_| OutOfMemory)
    }

    #[inline(always)]
    pub fn push(&mut self, bytes: &[u8]) -> Result<(), OutOfMemory> {
        let out = self.room(bytes.len())?;
        match *bytes {
            [] => {}
            [byte] => out.push(byte),
            _ => out.extend_from_slice(bytes),
        }
        Ok(())
    }

    pub fn push_zeros(&mut self, count: usize) -> Result<(), OutOfMemory> {
        if count > 0 {
            let out = self.room(count)?;
            out.resize(out.len() + count, 0);
        }
        Ok(())
    }

    /// Adds a string or a number; false for any other value.
    #[inline(always)]
    pub fn push_value(&mut self, value: Value) -> Result<bool, OutOfMemory> {
        match (value.as_string(), value.as_number()) {
            (Some(string), _) => self.push(string.bytes())?,
            (_, Some(number)) => self.push(&numeral::format(number))?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// A safe point: pushes the string, as one result of a native function.
    #[inline]
    pub fn finish(self, vm: &mut Vm) -> Result<usize> {
        let string = vm.retrying(|vm| vm.new_string(&self.bytes))?;
        vm.ret(string)
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if self.bytes.capacity() <= LARGEST_KEPT {
            self.bytes.clear();
            self.home.bytes.set(std::mem::take(&mut self.bytes));
        }
    }
}
