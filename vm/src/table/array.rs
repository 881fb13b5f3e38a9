//! The array part.
//!
//! Payloads and tags are kept apart: an element takes ten bytes, numbers lie unboxed side by side,
//! and a change of element type needs no conversion. The border is kept exact at every store, so
//! `#` is one load.

use super::{DRAINING, SPARSE, Table};
use crate::value::tag;
use crate::{Value, Vm};
use perilune_gc::{Header, OutOfMemory, rounded};
use std::ptr::NonNull;

const MIN_CAPACITY: usize = 4;
const MAX_CAPACITY: usize = 1 << 31;
/// An array at least this long that is mostly holes moves to the hash part instead of growing.
const MIN_EVACUATED: usize = 64;
const NIL: u16 = tag::NIL as u16;

/// The capacity to which a full array grows.
pub fn grown_capacity(capacity: usize) -> usize {
    (capacity * 2).max(MIN_CAPACITY)
}

/// The bytes that an array part of this capacity takes.
#[inline(always)]
pub const fn array_size(capacity: usize) -> usize {
    rounded(capacity * 10)
}

impl Table {
    #[inline(always)]
    pub(crate) fn array_index(self, key: i64) -> Option<usize> {
        let index = (key as u64).wrapping_sub(1);
        (index < u64::from(self.capacity.get())).then_some(index as usize)
    }

    #[inline(always)]
    fn tag_at(self, index: usize) -> *mut u16 {
        self.array.get().cast::<u16>().wrapping_sub(index + 1)
    }

    /// The tags, last element first.
    #[inline(always)]
    pub(crate) fn tags<'a>(self) -> &'a [u16] {
        match self.capacity.get() as usize {
            0 => &[],
            // SAFETY: the tags are initialised; callers do not keep the slice across a store.
            capacity => unsafe { std::slice::from_raw_parts(self.tag_at(capacity - 1), capacity) },
        }
    }

    #[inline(always)]
    pub(crate) fn element(self, index: usize) -> Value {
        assert!(index < self.capacity.get() as usize);
        // SAFETY: in bounds. The read is volatile because nil and booleans may have no payload.
        unsafe {
            Value::from_parts(u32::from(*self.tag_at(index)), self.array.get().add(index).read_volatile())
        }
    }

    /// A bare store: the caller keeps the border and calls the barrier.
    #[inline(always)]
    pub(crate) fn put_element(self, index: usize, value: Value) {
        assert!(index < self.capacity.get() as usize);
        // SAFETY: in bounds.
        unsafe {
            self.tag_at(index).write(value.tag() as u16);
            self.array.get().add(index).write(value.bits());
        }
    }

    /// The allocation behind the array, and its size.
    #[inline(always)]
    pub(crate) fn array_storage(self) -> Option<(NonNull<u8>, usize)> {
        let capacity = Some(self.capacity.get() as usize).filter(|&capacity| capacity > 0)?;
        let size = array_size(capacity);
        Some((NonNull::new(self.array.get().wrapping_add(capacity).cast::<u8>().wrapping_sub(size))?, size))
    }

    /// Makes `storage` the array, full of nil.
    ///
    /// # Safety
    /// `storage` must be unused heap memory of `array_size(capacity)` bytes.
    #[inline(always)]
    pub(super) unsafe fn adopt_array(self, storage: NonNull<u8>, capacity: usize) {
        let tag_bytes = array_size(capacity) - capacity * 8;
        // SAFETY: the tags take the start of the storage, in whole words.
        unsafe {
            self.array.set(storage.add(tag_bytes).cast().as_ptr());
            for word in 0..tag_bytes / 8 {
                storage.cast::<u64>().add(word).write_volatile(0x0001_0001_0001_0001 * u64::from(NIL));
            }
        }
        self.capacity.set(capacity as u32);
    }

    /// The first nil index at or after `index`, or the capacity.
    fn end_of_run(self, index: usize) -> usize {
        index + self.tags().iter().rev().skip(index).take_while(|&&tag| tag != NIL).count()
    }

    /// Stores nil in the array.
    #[inline]
    pub(crate) fn clear_element(self, index: usize) {
        if self.element(index).is_nil() {
            return;
        }
        self.put_element(index, Value::NIL);
        if index + 1 == self.border.get() as usize {
            let holes =
                self.tags()[self.capacity.get() as usize - index..].iter().take_while(|&&tag| tag == NIL);
            self.border.set((index - holes.count()) as u32);
        }
    }

    /// Finds a border after a constructor or `table.pack` has stored `count` values, as programs
    /// expect it: at the end if it can be, else by bisection.
    fn settle_border(self, count: usize) {
        let present = |key: usize| key == 0 || !self.element(key - 1).is_nil();
        let (mut low, mut high) = (0, count);
        match count {
            _ if present(count) => low = count,
            _ if present(count - 1) => low = count - 1,
            _ => {
                while high - low > 1 {
                    let middle = (low + high) / 2;
                    *if present(middle) { &mut low } else { &mut high } = middle;
                }
                self.set_flag(SPARSE);
            }
        }
        self.border.set(low as u32);
    }
}

impl Vm {
    /// A raw store under an integer key. A failure changes nothing.
    #[inline(always)]
    pub fn set_int(&mut self, table: Table, key: i64, value: Value) -> Result<(), OutOfMemory> {
        let (index, border) = ((key as u64).wrapping_sub(1), u64::from(table.border.get()));
        if index > border || value.is_nil() {
            return self.set_int_slowly(table, key, value);
        }
        if index == border {
            if border == u64::from(table.capacity.get()) || table.has_flag(SPARSE) {
                return self.set_int_slowly(table, key, value);
            }
            table.border.set(border as u32 + 1);
        }
        self.store_element(table, index as usize, value);
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn store_element(&mut self, table: Table, index: usize, value: Value) {
        table.put_element(index, value);
        if table.header.has(Header::ARMED) && value.as_object().is_some() {
            self.report_store(table, value, Some(index as u32));
        }
    }

    #[inline(never)]
    fn set_int_slowly(&mut self, table: Table, key: i64, value: Value) -> Result<(), OutOfMemory> {
        if value.is_nil() {
            match table.array_index(key) {
                Some(index) => table.clear_element(index),
                None => self.set_hashed(table, key.into(), value)?,
            }
            return Ok(());
        }
        let capacity = table.capacity.get() as usize;
        let is_next = key == capacity as i64 + 1 && table.raw_len() == capacity as i64;
        if is_next && capacity >= MIN_EVACUATED && is_mostly_holes(table) {
            self.evacuate_array(table)?;
        } else if is_next || (capacity as i64 + 1..=MIN_CAPACITY as i64).contains(&key) {
            self.reserve_array(table, grown_capacity(capacity))?;
        }
        if key > table.raw_len() + 1 {
            table.set_flag(SPARSE);
        }
        let Some(index) = table.array_index(key) else { return self.set_hashed(table, key.into(), value) };
        if key == table.raw_len() + 1 {
            let border = if table.has_flag(SPARSE) { self.absorb_run(table, index + 1)? } else { index + 1 };
            table.border.set(border as u32);
        }
        table.flags.set(table.flags.get() & !DRAINING);
        self.store_element(table, index, value);
        Ok(())
    }

    /// The end of the run of present keys from `index` on, which is brought wholly into the array.
    fn absorb_run(&mut self, table: Table, mut index: usize) -> Result<usize, OutOfMemory> {
        loop {
            index = table.end_of_run(index);
            if index < table.capacity.get() as usize || table.get_int(index as i64 + 1).is_nil() {
                return Ok(index);
            }
            self.reserve_array(table, index * 2)?;
        }
    }

    /// Grows the array part to `capacity`, taking the keys that now fit out of the hash part.
    pub fn reserve_array(&mut self, table: Table, capacity: usize) -> Result<(), OutOfMemory> {
        let old = table.capacity.get() as usize;
        if capacity <= old {
            return Ok(());
        }
        self.move_array(table, capacity)?;
        let Some(hash) = table.hash.get().filter(|_| table.has_flag(SPARSE)) else { return Ok(()) };
        let mut take = |entry: &super::hash::Entry| {
            let index = entry.key().as_int().and_then(|key| table.array_index(key));
            if let Some(index) = index.filter(|_| !entry.value().is_nil()) {
                self.store_element(table, index, entry.value());
                entry.clear();
            }
        };
        if capacity - old < hash.used() {
            (old + 1..=capacity).filter_map(|key| hash.find((key as i64).into())).for_each(&mut take);
        } else {
            hash.entries().iter().for_each(take);
        }
        Ok(())
    }

    /// Replaces the array's storage, keeping the elements that fit.
    fn move_array(&mut self, table: Table, capacity: usize) -> Result<(), OutOfMemory> {
        if capacity > MAX_CAPACITY {
            return Err(OutOfMemory);
        }
        let storage = self.new_storage(table, array_size(capacity))?;
        let (old, old_storage) = (table.array.get(), table.array_storage());
        let kept = capacity.min(table.capacity.get() as usize);
        // SAFETY: the storage is fresh, both arrays have `kept` elements, and only the table knew
        // the old one.
        unsafe {
            table.adopt_array(storage, capacity);
            if let Some((memory, size)) = old_storage {
                table.array.get().copy_from_nonoverlapping(old, kept);
                table.tag_at(kept - 1).copy_from_nonoverlapping(old.cast::<u16>().sub(kept), kept);
                self.heap.release(memory, size);
            }
        }
        Ok(())
    }

    /// Moves all but the leading run to the hash part, so that a queue does not grow for ever.
    fn evacuate_array(&mut self, table: Table) -> Result<(), OutOfMemory> {
        let run = table.end_of_run(0);
        let kept = (run + 1).max(MIN_CAPACITY);
        let mut moved = Vec::new();
        for index in (kept..table.capacity.get() as usize).filter(|&index| !table.element(index).is_nil()) {
            crate::object::try_push(&mut moved, (index as i64 + 1, table.element(index)))?;
        }
        self.reserve_hash(table, moved.len() + 1)?;
        self.move_array(table, kept)?;
        table.border.set(run as u32);
        table.flags.set(table.flags.get() & !DRAINING | SPARSE);
        moved.into_iter().try_for_each(|(key, value)| self.set_hashed(table, key.into(), value))
    }

    /// The capacity to which the array should grow, given the hash part's integer keys and `new`:
    /// the largest power of two that they would fill by a third.
    pub(super) fn capacity_for_keys(table: Table, new: Value) -> usize {
        let capacity = table.capacity.get() as usize;
        let entries = table.hash.get().map_or(&[][..], |hash| hash.entries());
        let keys = entries.iter().filter(|entry| !entry.value().is_nil()).map(|entry| entry.key());
        let mut by_bits = [0; 32];
        for key in keys.chain([new]).filter_map(Value::as_int) {
            if (1..=MAX_CAPACITY as i64).contains(&key) {
                by_bits[(key as u64).next_power_of_two().trailing_zeros() as usize] += 1;
            }
        }
        let (mut best, mut count) = (capacity, 0);
        for (bits, more) in by_bits.into_iter().enumerate().filter(|(_, more)| *more > 0) {
            count += more;
            if count * 3 >= (1usize << bits).saturating_sub(capacity) {
                best = best.max(1 << bits);
            }
        }
        best
    }

    /// Stores `values` at the keys after `offset`, as a constructor does: trailing values count
    /// for `#` even after a nil.
    pub fn set_list(&mut self, table: Table, offset: usize, values: &[Value]) -> Result<(), OutOfMemory> {
        let end = offset + values.len();
        self.reserve_array(table, end)?;
        for (index, value) in (offset..end).zip(values) {
            // SAFETY: a reference is a valid pointer.
            self.store_element(table, index, unsafe { Value::read(value) });
        }
        if table.border.get() as usize <= end {
            table.flags.set(table.flags.get() & !DRAINING);
            table.settle_border(end);
        }
        if table.has_flag(SPARSE) && table.border.get() as usize == end {
            // A failure must still leave a true border, and the first hole is one.
            let border = self.absorb_run(table, end);
            table.border.set(border.unwrap_or_else(|_| table.end_of_run(0)) as u32);
            border?;
        }
        Ok(())
    }

    /// Copies `count` elements from key `from` to key `to` of one table, at once, if all of them
    /// and the last of the target lie within the border. Returns whether it did. It ignores
    /// metamethods, so it is for tables without a metatable.
    pub fn shift_elements(&mut self, table: Table, from: i64, to: i64, count: i64) -> bool {
        let border = table.raw_len();
        if from < 1 || to < 1 || count < 1 || count > border || from.max(to) > border - count + 1 {
            return false;
        }
        let (from, to, count) = (from as usize - 1, to as usize - 1, count as usize);
        if to + count == border as usize && table.element(from + count - 1).is_nil() {
            return false;
        }
        // SAFETY: both ranges are within the array.
        unsafe {
            table.array.get().add(to).copy_from(table.array.get().add(from), count);
            table.tag_at(to + count - 1).copy_from(table.tag_at(from + count - 1), count);
        }
        self.report_move(table, to..to + count);
        true
    }
}

fn is_mostly_holes(table: Table) -> bool {
    table.tags().iter().filter(|&&tag| tag != NIL).count() * 4 < table.capacity.get() as usize
}
