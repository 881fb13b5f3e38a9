//! Building a string whose length a script controls.

use std::ops::Deref;
use std::rc::Rc;

use perilune_vm::gc::{Charge, OutOfMemory, can_spare};
use perilune_vm::numeral;
use perilune_vm::{Result, Str, Value, Vm};

use crate::state::{Scratch, scratch};
use crate::system::Stream;

/// Memory up to this size is kept for the next buffer.
const LARGEST_KEPT: usize = 64 << 10;
/// Under a memory limit, a buffer moves for the last time once it has this size, and this share of the limit.
const MIN_SETTLED: usize = 1 << 20;
const SETTLED_SHARE: usize = 8;

/// Bytes that count against the memory limit. Growing is a safe point, at which no Lua code runs.
pub struct Buffer {
    bytes: Vec<u8>,
    /// The length that has been paid for. The capacity may be greater.
    end: usize,
    /// For what it has grown by.
    charge: Charge,
    home: Rc<Scratch>,
}

impl Buffer {
    #[inline(always)]
    pub fn new(vm: &mut Vm) -> Self {
        let home = scratch(vm);
        let bytes = home.bytes.take();
        Self { end: bytes.capacity(), bytes, charge: Charge::default(), home }
    }

    /// The vector, to which `more` bytes can be added without allocating.
    #[inline(always)]
    pub fn room(&mut self, vm: &mut Vm, more: usize) -> Result<&mut Vec<u8>> {
        self.room_keeping(vm, more, Value::NIL)
    }

    /// As [`Buffer::room`], with a value that nothing else may keep alive.
    #[inline(always)]
    pub fn room_keeping(&mut self, vm: &mut Vm, more: usize, kept: Value) -> Result<&mut Vec<u8>> {
        if self.spare() < more {
            self.grow(vm, more, kept)?;
        }
        Ok(&mut self.bytes)
    }

    #[inline(always)]
    fn spare(&self) -> usize {
        self.end.saturating_sub(self.bytes.len())
    }

    /// Doubles the room, but leaves most of what the limit allows to the string that is to come.
    #[cold]
    fn grow(&mut self, vm: &mut Vm, more: usize, kept: Value) -> Result<()> {
        let needed = more - self.spare();
        vm.retrying_with([kept], |vm| {
            let generous = self.bytes.len().max(512).min(vm.heap.headroom() / 4);
            self.grow_by(vm, needed.max(generous)).or_else(|_| self.grow_by(vm, needed))
        })
    }

    fn grow_by(&mut self, vm: &mut Vm, bytes: usize) -> Result<(), OutOfMemory> {
        vm.heap.charge(&mut self.charge, bytes)?;
        let spare = self.spare().saturating_add(bytes);
        self.reserve(spare, vm.heap.limit()).inspect_err(|_| self.charge.hand_over(bytes))?;
        self.end = self.bytes.len() + spare;
        Ok(())
    }

    /// While `realloc` moves a buffer, both copies are resident, which near the limit would be twice the limit. So a
    /// large buffer takes at once all the addresses that it could ever fill. They cost nothing until they are written.
    fn reserve(&mut self, spare: usize, limit: Option<usize>) -> Result<(), OutOfMemory> {
        let length = self.bytes.len();
        if let Some(limit) = limit
            && length >= MIN_SETTLED.max(limit / SETTLED_SHARE)
            && self.bytes.capacity() < limit
            && can_spare(limit)
            && self.bytes.try_reserve_exact(limit.saturating_sub(length).max(spare)).is_ok()
        {
            return Ok(());
        }
        self.bytes.try_reserve_exact(spare).map_err(|_| OutOfMemory)
    }

    /// Frees its memory, which would otherwise be kept for the next buffer.
    pub fn discard(&mut self) {
        self.bytes = Vec::new();
        self.end = 0;
    }

    /// Gives back the unused room of a large buffer.
    #[inline]
    fn shrink(&mut self) {
        if self.bytes.len() > LARGEST_KEPT {
            self.charge.hand_over(self.spare());
            self.bytes.shrink_to_fit();
            self.end = self.bytes.len();
        }
    }

    /// Adds bytes, which must not be those of an unrooted string.
    #[inline(always)]
    pub fn push(&mut self, vm: &mut Vm, bytes: &[u8]) -> Result<()> {
        self.push_keeping(vm, bytes, Value::NIL)
    }

    /// As [`Buffer::push`], with a value that nothing else may keep alive.
    #[inline(always)]
    pub fn push_keeping(&mut self, vm: &mut Vm, bytes: &[u8], kept: Value) -> Result<()> {
        let out = self.room_keeping(vm, bytes.len(), kept)?;
        match *bytes {
            [] => {}
            [byte] => out.push(byte),
            _ => out.extend_from_slice(bytes),
        }
        Ok(())
    }

    pub fn push_zeros(&mut self, vm: &mut Vm, count: usize) -> Result<()> {
        if count > 0 {
            let out = self.room(vm, count)?;
            out.resize(out.len() + count, 0);
        }
        Ok(())
    }

    /// Fills it from `file` to a length of `most`, or to the end of the file.
    pub fn read_up_to(&mut self, vm: &mut Vm, file: &Stream, most: usize) -> Result<()> {
        loop {
            let wanted = (most - self.len()).min(self.len().clamp(8 << 10, 1 << 20));
            if wanted == 0 || file.read(self.room(vm, wanted)?, wanted) < wanted {
                return Ok(());
            }
            vm.poll_limits()?;
        }
    }

    /// Adds a string or a number, which need not be rooted; false for any other value.
    #[inline(always)]
    pub fn push_value(&mut self, vm: &mut Vm, value: Value) -> Result<bool> {
        match (value.as_string(), value.as_number()) {
            (Some(string), _) => self.push_keeping(vm, string.bytes(), value)?,
            (_, Some(number)) => self.push(vm, &numeral::format(number, vm.dialect))?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// A safe point: the bytes, and `rest` after them, as a string.
    #[inline(always)]
    pub fn into_string(self, vm: &mut Vm, rest: &[u8]) -> Result<Str> {
        self.joined_with(vm, rest).or_else(|_| self.into_string_sparingly(vm, rest))
    }

    #[cold]
    fn into_string_sparingly(mut self, vm: &mut Vm, rest: &[u8]) -> Result<Str> {
        self.shrink();
        vm.retrying(|vm| self.joined_with(vm, rest))
    }

    #[inline(always)]
    fn joined_with(&self, vm: &mut Vm, rest: &[u8]) -> Result<Str, OutOfMemory> {
        if rest.is_empty() { vm.new_uninterned(&self.bytes) } else { vm.join_strings(&[&self.bytes, rest]) }
    }

    /// A safe point: pushes the string, as one result of a native function.
    #[inline]
    pub fn finish(self, vm: &mut Vm) -> Result<usize> {
        let string = self.into_string(vm, b"")?;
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
