//! The array part.
//!
//! Payloads and tags are kept apart: an element takes ten bytes, numbers lie unboxed side by side,
//! and a change of element type needs no conversion.
//!
//! Two stores need no bookkeeping, so the interpreter and compiled code do them in line: any value
//! but nil up to `border`, and the same just after it, which moves `border` unless that is
//! [`PINNED`]. In a holey table nil may be stored up to `border` too. Each keeps the flags of a
//! [uniform](super::uniform) array right.

use super::resize::{MAX_CAPACITY, MIN_CAPACITY, MIN_TRIMMED};
use super::{MAX_RESCAN, MEASURED, PINNED, ROUNDED, Table};
use crate::object::shape::Shapes;
use crate::object::value::tag;
use crate::{Value, Vm};
use perilune_gc::{Header, OutOfMemory, rounded};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr::NonNull;

const NIL: u16 = tag::NIL as u16;

/// Memory for an array, and its capacity. There is none for a capacity of zero.
pub(super) struct Storage(Option<NonNull<u8>>, usize);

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

    /// A bare store: the caller keeps `border` right and calls the barrier.
    #[inline(always)]
    pub(in crate::object) fn put_element(self, index: usize, value: Value) {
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

    /// How many of the elements at these indices are present.
    pub(super) fn count_elements(self, indices: Range<usize>) -> usize {
        let tags = self.tags();
        let tags = &tags[tags.len() - indices.end..tags.len() - indices.start];
        // Sums of 16 bits vectorise best.
        let count = |chunk: &[u16]| chunk.iter().map(|&tag| u16::from(tag != NIL)).sum::<u16>();
        tags.chunks(u16::MAX.into()).map(|chunk| usize::from(count(chunk))).sum()
    }

    /// The highest key in the array; zero if it is empty.
    pub(super) fn last_element(self) -> usize {
        self.tags().len() - self.tags().iter().take_while(|&&tag| tag == NIL).count()
    }

    /// Moves `border` over the element at `index`, if that is all that storing a value there takes.
    #[inline(always)]
    pub(crate) fn try_extend(self, index: u64) -> bool {
        let border = self.border.get();
        let extends = index == u64::from(border) && border < self.capacity.get() && !self.has_flag(PINNED);
        if extends {
            self.border.set(border + 1);
        }
        extends
    }

    /// Stores nil in the array.
    #[inline(always)]
    pub(crate) fn clear_element(self, shapes: &Shapes, index: usize) {
        if self.is_dense() && index + 1 >= self.border.get() as usize {
            let is_present = !self.element(index).is_nil();
            if is_present {
                self.put_element(index, Value::NIL);
                self.border.set(index as u32);
            }
            // The length of a full array is no hint.
            if is_present && index + 1 == self.capacity.get() as usize {
                self.clear_flags(MEASURED);
            }
        } else {
            self.make_hole(shapes, index);
        }
    }

    #[inline(never)]
    fn make_hole(self, shapes: &Shapes, index: usize) {
        self.make_holey(shapes);
        self.raise_hint(index + 1);
        if !self.element(index).is_nil() {
            self.put_element(index, Value::NIL);
        }
    }
}

impl Vm {
    /// A raw store under an integer key. A failure changes nothing.
    #[inline(always)]
    pub fn set_int(&mut self, table: Table, key: i64, value: Value) -> Result<(), OutOfMemory> {
        let index = (key as u64).wrapping_sub(1);
        if value.is_nil() || !(index < u64::from(table.border.get()) || table.try_extend(index)) {
            return self.set_int_slowly(table, key, value);
        }
        self.store_element(table, index as usize, value);
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn store_element(&mut self, table: Table, index: usize, value: Value) {
        table.admit_tag(value.tag());
        table.put_element(index, value);
        if table.header.has(Header::ARMED) && value.as_object().is_some() {
            self.report_store(table, value, Some(index as u32));
        }
    }

    #[inline(never)]
    fn set_int_slowly(&mut self, table: Table, key: i64, value: Value) -> Result<(), OutOfMemory> {
        match table.array_index(key) {
            Some(index) if value.is_nil() => table.clear_element(&self.shapes, index),
            // Compiled code does this without a look at `border`, so it must change nothing else.
            Some(index) if !table.element(index).is_nil() => self.store_element(table, index, value),
            None if value.is_nil() || key < 1 => self.set_hashed(table, key.into(), value)?,
            None if table.is_dense() && key == i64::from(table.border.get()) + 1 => {
                self.grow_array(table)?;
                table.border.set(key as u32);
                self.store_element(table, key as usize - 1, value);
            }
            _ => {
                table.make_holey(&self.shapes);
                self.set_in_holey(table, key, value)?;
            }
        }
        Ok(())
    }

    /// Stores a value that is not nil under a positive key.
    fn set_in_holey(&mut self, table: Table, key: i64, value: Value) -> Result<(), OutOfMemory> {
        if table.array_index(key).is_none() && self.overwrite_entry(table, key.into(), value) {
            return Ok(());
        }
        let size = table.nominal_size();
        let dense_length = if key > size as i64 { self.before_new_key(table, key.into())? } else { None };
        if key <= MIN_CAPACITY as i64 && table.array_index(key).is_none() {
            self.resize_holey(table, MIN_CAPACITY, table.nominal_size())?;
        }
        let Some(index) = table.array_index(key) else { return self.insert_hashed(table, key.into(), value) };
        table.forget_leading_holes();
        table.raise_hint(index + 1);
        self.store_element(table, index, value);
        if let Some(length) = dense_length {
            table.make_dense(length);
        }
        Ok(())
    }

    /// Replaces the array's storage, keeping the elements that fit.
    pub(super) fn move_array(&mut self, table: Table, capacity: usize) -> Result<(), OutOfMemory> {
        let old = table.capacity.get() as usize;
        if old >= MIN_TRIMMED && capacity >= 2 * old && self.heap.may_grow(array_size(old)) {
            return self.extend_array(table, capacity);
        }
        let storage = self.array_storage_for(table, capacity)?;
        self.replace_array(table, storage);
        Ok(())
    }

    /// Makes a large array's storage larger. It never needs the old and the new memory at once, and touches no
    /// more of the new than the tags take.
    #[inline(never)]
    fn extend_array(&mut self, table: Table, capacity: usize) -> Result<(), OutOfMemory> {
        let (memory, size) = table.array_storage().filter(|_| capacity <= MAX_CAPACITY).ok_or(OutOfMemory)?;
        let old = table.capacity.get() as usize;
        let tag_bytes = array_size(capacity) - capacity * 8;
        // SAFETY: only the table knows the storage. Its tags and payloads move up as one, past the new tags.
        unsafe {
            let memory = self.heap.grow(memory, size, array_size(capacity))?;
            let added_tags = tag_bytes - (size - old * 8);
            memory.add(added_tags).copy_from(memory, size);
            std::slice::from_raw_parts_mut(memory.cast::<MaybeUninit<u16>>().as_ptr(), added_tags / 2)
                .fill(MaybeUninit::new(NIL));
            table.array.set(memory.add(tag_bytes).cast().as_ptr());
        }
        table.capacity.set(capacity as u32);
        self.earn_scans(capacity);
        self.request_collection_if_due();
        Ok(())
    }

    #[inline(always)]
    pub(super) fn array_storage_for(
        &mut self,
        table: Table,
        capacity: usize,
    ) -> Result<Storage, OutOfMemory> {
        if capacity > MAX_CAPACITY {
            return Err(OutOfMemory);
        }
        let memory = if capacity > 0 { Some(self.new_storage(table, array_size(capacity))?) } else { None };
        Ok(Storage(memory, capacity))
    }

    /// The part of [`Vm::move_array`] that cannot fail.
    #[inline(always)]
    pub(super) fn replace_array(&mut self, table: Table, Storage(memory, capacity): Storage) {
        let old = table.array.get();
        let old_storage = table.array_storage();
        let kept = capacity.min(table.capacity.get() as usize);
        // SAFETY: the storage is fresh, both arrays have `kept` elements, and only the table knew
        // the old one.
        unsafe {
            match memory {
                Some(memory) => table.adopt_array(memory, capacity),
                None => table.capacity.set(0),
            }
            if kept == MIN_CAPACITY {
                // Copies of a constant size need no call.
                table.array.get().copy_from_nonoverlapping(old, MIN_CAPACITY);
                table.tag_at(kept - 1).copy_from_nonoverlapping(old.cast::<u16>().sub(kept), MIN_CAPACITY);
            } else if kept > 0 {
                table.array.get().copy_from_nonoverlapping(old, kept);
                table.tag_at(kept - 1).copy_from_nonoverlapping(old.cast::<u16>().sub(kept), kept);
            }
            if let Some((memory, size)) = old_storage {
                self.heap.release(memory, size);
            }
        }
        self.earn_scans(capacity);
        if capacity >= MIN_TRIMMED {
            // Borrowed slots have no room, and must not get any.
            table.slot_capacity.set(table.slot_capacity.get().min(self.shapes.of(table).length() as u8));
        }
    }

    /// Stores `values` at the keys after `offset`, as a constructor does: the array grows to hold
    /// them all, nil or not.
    pub fn set_list(&mut self, table: Table, offset: usize, values: &[Value]) -> Result<(), OutOfMemory> {
        let end = offset + values.len();
        let capacity = table.capacity.get() as usize;
        let run = values.iter().take_while(|value| !value.is_nil()).count();
        let has_holes = values[run..].iter().any(|value| !value.is_nil());
        if table.is_dense() && table.border.get() as usize == offset && !has_holes {
            if end > capacity {
                self.move_array(table, end)?;
                table.clear_flags(ROUNDED);
            }
            table.border.set((offset + run) as u32);
        } else {
            table.make_holey(&self.shapes);
            self.resize_holey(table, capacity.max(end), table.nominal_size().max(end))?;
        }
        for (index, value) in (offset..end).zip(values) {
            // SAFETY: a reference is a valid pointer.
            self.store_element(table, index, unsafe { Value::read(value) });
        }
        Ok(())
    }

    /// Copies `count` elements from key `from` to key `to` of one table, at once, if all of them
    /// lie within `border`. Returns whether it did. It ignores metamethods, so it is for tables
    /// without a metatable.
    pub fn shift_elements(&mut self, table: Table, from: i64, to: i64, count: i64) -> bool {
        let border = i64::from(table.border.get());
        if from < 1 || to < 1 || count < 1 || count > border || from.max(to) > border - count + 1 {
            return false;
        }
        let from = from as usize - 1;
        let to = to as usize - 1;
        let count = count as usize;
        // SAFETY: both ranges are within the array.
        unsafe {
            table.array.get().add(to).copy_from(table.array.get().add(from), count);
            table.tag_at(to + count - 1).copy_from(table.tag_at(from + count - 1), count);
        }
        self.report_move(table, to..to + count);
        true
    }

    /// The barrier after elements have moved within an array.
    fn report_move(&mut self, table: Table, range: Range<usize>) {
        if !table.erase().has(Header::ARMED) {
            return;
        }
        if range.len() > MAX_RESCAN / 4 {
            return self.barrier(table);
        }
        for index in range {
            self.report_store(table, table.element(index), Some(index as u32));
        }
    }
}
