//! When the array part grows and shrinks.
//!
//! A dense table's array grows to the next power of two when it is full. A holey table follows PUC
//! Lua 5.4, because its length depends on the size of PUC's array part:
//!
//! - The keys outside that size fill a hash part, whose room is a power of two.
//! - A new key that finds it full makes the size the largest power of two that the positive integer
//!   keys would fill by more than half. That is a *rebalancing*.
//!
//! Our own hash part differs from PUC's, and named fields are not in it. But a hash part that is as
//! small as its keys allow is full just when their number is a power of two, so it is enough to count
//! them. Only a constructor gives more room than that, which a [`Promise`] records.

use super::hash::Promise;
use super::{MEASURED, ROOMY, ROUNDED, Table};
use crate::object::shape::Shapes;
use crate::{Value, Vm};
use perilune_gc::OutOfMemory;

/// The least capacity to which an array grows.
pub const MIN_CAPACITY: usize = 4;
pub(super) const MAX_CAPACITY: usize = 1 << 31;
/// An array of this capacity or more is cut down by the next new key once it is mostly empty. Its
/// table has no spare slots, so that no cache can add a field without being noticed.
pub const MIN_TRIMMED: usize = 64;
/// Above this size, an array that is a third full, in its upper half too, is better than a hash part.
const MAX_EXACT_SIZE: usize = 1024;

/// The capacity to which a full array grows.
pub fn grown_capacity(capacity: usize) -> usize {
    (capacity + 1).next_power_of_two().max(MIN_CAPACITY)
}

/// The least power of two that is at least `count`; zero for zero.
fn room_for(count: usize) -> usize {
    if count == 0 { 0 } else { count.next_power_of_two() }
}

/// The positive integer keys of a table.
struct KeyCounts {
    /// How many have each power of two as the least one that is not below them.
    by_power: [usize; 64],
    count: usize,
    highest: usize,
}

impl KeyCounts {
    fn of(table: Table, new: Value) -> Self {
        let mut counts = Self { by_power: [0; _], count: 0, highest: 0 };
        let capacity = table.capacity.get() as usize;
        for power in (0..32).take_while(|power| (1 << power) / 2 < capacity) {
            let indices = (1 << power) / 2..capacity.min(1 << power);
            counts.by_power[power] = table.count_elements(indices);
            counts.count += counts.by_power[power];
        }
        counts.highest = table.last_element();
        let entries = table.hash_entries();
        let new = new.as_int().filter(|&key| key > 0);
        for key in entries.iter().filter_map(|entry| entry.positive_key()).chain(new) {
            counts.by_power[(key as u64).next_power_of_two().ilog2() as usize] += 1;
            counts.count += 1;
            counts.highest = counts.highest.max(key as usize);
        }
        counts
    }

    fn best_size(&self) -> usize {
        let mut best = 0;
        let mut below = 0;
        // No larger size could be even a third full.
        let largest = (3 * self.count).clamp(1, MAX_CAPACITY);
        for power in 0..=largest.ilog2() as usize {
            let size = 1 << power;
            below += self.by_power[power];
            let is_a_third_full = below * 3 >= size && self.by_power[power] * 3 >= size / 2;
            if below > size / 2 || (is_a_third_full && size > MAX_EXACT_SIZE) {
                best = size;
            }
        }
        best
    }

    /// The capacity for an array of this size: the first few keys are always worth a place.
    fn capacity_for(&self, size: usize) -> usize {
        let has_first_keys = self.by_power[..=MIN_CAPACITY.ilog2() as usize].iter().any(|&count| count > 0);
        if has_first_keys { size.max(MIN_CAPACITY) } else { size }
    }
}

impl Table {
    /// The size that PUC's array part would have.
    pub(super) fn nominal_size_of_dense(self, shapes: &Shapes) -> usize {
        let capacity = self.capacity.get() as usize;
        let is_kept = |promise: &Promise| {
            capacity < MIN_TRIMMED && self.count_outside(shapes, promise.listed()) <= promise.room()
        };
        match self.promise().filter(is_kept) {
            Some(promise) => promise.listed().min(capacity),
            None if self.has_flag(ROUNDED) => room_for(self.border.get() as usize).min(capacity),
            None => capacity,
        }
    }

    /// The keys that an array of this size would leave to PUC's hash part, removed ones included.
    fn count_outside(self, shapes: &Shapes, size: usize) -> usize {
        let capacity = self.capacity.get() as usize;
        shapes.of(self).length()
            + self.hash.get().map_or(0, |hash| hash.used())
            + self.count_elements(size.min(capacity)..capacity)
    }

    /// Whether a constructor has asked for more room than the table's keys take so far.
    fn has_promised_room(self, shapes: &Shapes) -> bool {
        let size = if self.is_dense() { self.capacity.get() as usize } else { self.nominal_size() };
        self.promise().is_some_and(|promise| self.count_outside(shapes, size) < promise.room())
    }

    /// Whether a new key outside the size of a holey table must rebalance it. PUC's reuse of removed
    /// entries is a matter of chance, so where there are any, our own hash part sets the pace.
    fn is_rebalancing_due(self, shapes: &Shapes) -> bool {
        let count = self.count_outside(shapes, self.nominal_size());
        let hash = self.hash.get();
        let is_full = count == room_for(count);
        let needs_rebuilding = hash.is_some_and(|hash| hash.needs_rebuilding());
        if !(is_full || needs_rebuilding) || hash.is_some_and(|hash| hash.delays_rebalancing()) {
            return false;
        }

        let has_removed = hash.is_some_and(|hash| hash.has_removed())
            || self.fields(shapes).any(|field| field.get().is_nil());
        (if has_removed { needs_rebuilding } else { is_full }) && !self.has_promised_room(shapes)
    }
}

impl Vm {
    /// Doubles the array of a dense table.
    pub(super) fn grow_array(&mut self, table: Table) -> Result<(), OutOfMemory> {
        self.resize_dense(table, grown_capacity(table.capacity.get() as usize))
    }

    fn resize_dense(&mut self, table: Table, capacity: usize) -> Result<(), OutOfMemory> {
        self.move_array(table, capacity)?;
        table.clear_flags(MEASURED | ROUNDED);
        if capacity == MIN_CAPACITY {
            table.set_flag(ROUNDED);
        }
        Ok(())
    }

    /// Resizes the array, if that is due, before a new `key` is stored outside the table's size.
    /// Gives the table's length if it will be dense once the key is in.
    #[inline]
    pub(super) fn before_new_key(&mut self, table: Table, key: Value) -> Result<Option<usize>, OutOfMemory> {
        if table.is_dense() {
            self.trim_array(table)?;
        } else if table.is_rebalancing_due(&self.shapes) {
            return self.rebalance(table, key);
        }
        Ok(None)
    }

    /// Gives back the room of a large array that is mostly empty.
    #[inline]
    pub(super) fn trim_array(&mut self, table: Table) -> Result<(), OutOfMemory> {
        let capacity = table.capacity.get() as usize;
        if capacity < MIN_TRIMMED {
            return Ok(());
        }
        let count =
            if table.is_dense() { table.border.get() as usize } else { table.count_elements(0..capacity) };
        if count > capacity / 4 || table.has_promised_room(&self.shapes) {
            Ok(())
        } else if table.is_dense() {
            self.resize_dense(table, count.next_power_of_two().max(MIN_CAPACITY))
        } else {
            self.rebalance(table, Value::NIL).map(drop)
        }
    }

    #[inline(never)]
    fn rebalance(&mut self, table: Table, new: Value) -> Result<Option<usize>, OutOfMemory> {
        let counts = KeyCounts::of(table, new);
        let size = counts.best_size();
        let capacity = counts.capacity_for(size);
        let is_churning = table.hash.get().is_some_and(|hash| hash.has_removed());
        self.resize_holey(table, capacity, size)?;
        if let Some(hash) = table.hash.get() {
            hash.withdraw_promise();
            // Keys that come and go must not have a large array counted every few turns.
            if is_churning && capacity > MAX_EXACT_SIZE {
                hash.delay_rebalancing(capacity / 64);
            }
        }
        Ok(Some(counts.count).filter(|&count| count == counts.highest && count <= capacity))
    }

    /// Gives a holey table a new capacity and size, and moves keys between its parts to match.
    /// A failure leaves the keys and the length as they were.
    pub(super) fn resize_holey(
        &mut self,
        table: Table,
        capacity: usize,
        size: usize,
    ) -> Result<(), OutOfMemory> {
        let old = table.capacity.get() as usize;
        table.forget_leading_holes();
        if capacity < old {
            self.evacuate_array(table, capacity)?;
        } else if capacity > old {
            self.move_array(table, capacity)?;
            self.absorb_hashed(table);
        }
        table.set_nominal_size(size);
        debug_assert!(!table.has_flag(ROOMY) || capacity < MIN_TRIMMED);
        Ok(())
    }

    /// Moves the elements past `capacity` to the hash part.
    fn evacuate_array(&mut self, table: Table, capacity: usize) -> Result<(), OutOfMemory> {
        let indices = capacity..table.capacity.get() as usize;
        let count = table.count_elements(indices.clone());
        let hash = (count > 0).then(|| self.reserve_hash(table, count + 1)).transpose()?;
        let storage = self.array_storage_for(table, capacity)?;
        if let Some(hash) = hash {
            for index in indices.filter(|&index| !table.element(index).is_nil()) {
                self.append_hashed(table, hash, (index as i64 + 1).into(), table.element(index));
            }
        }
        self.replace_array(table, storage);
        Ok(())
    }

    /// Moves the keys that fit the array out of the hash part.
    fn absorb_hashed(&mut self, table: Table) {
        let Some(hash) = table.hash.get() else { return };
        let mut has_moved = false;
        for entry in hash.entries() {
            if let Some(index) = entry.positive_key().and_then(|key| table.array_index(key)) {
                self.store_element(table, index, entry.value());
                hash.remove(entry);
                has_moved = true;
            }
        }
        if has_moved {
            self.compact_hash(table);
        }
    }
}
