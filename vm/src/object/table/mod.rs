//! Tables: an array part, shaped slots for constant string keys, and a hash part for the rest.
//!
//! Traversal visits the array by index, then the slots and the hash part, each in insertion order.
//! Where a key goes, and so that order and `#`, depend only on the operations done to the table.

mod array;
pub mod hash;
mod length;
mod resize;
mod traverse;

pub use array::array_size;
pub use resize::{MIN_CAPACITY, MIN_TRIMMED, grown_capacity};
pub use traverse::InvalidKey;

use crate::object::shape::{MAX_SHAPE_SIZE, MAX_SLOTS, ShapeWord};
use crate::{Gc, Kind, Result, Str, Value, Vm};
use hash::HashPart;
use perilune_bytecode::number;
use perilune_gc::{Header, MAX_SMALL, OutOfMemory};
use std::cell::Cell;
use std::ptr::NonNull;

/// A table. Its first slots and array often follow it in the same allocation.
#[repr(C)]
pub struct TableObject {
    header: Header,
    /// [`HOLEY`] and its kin.
    pub flags: Cell<u8>,
    /// Room in `slots`.
    pub slot_capacity: Cell<u8>,
    /// The shape, and flags that caches depend on.
    pub shape: Cell<ShapeWord>,
    /// Set exactly when the shape has [`ShapeWord::HAS_META`].
    pub meta: Cell<Option<Table>>,
    /// The values of the shape's keys. One may be nil.
    pub slots: Cell<*mut Value>,
    /// Payloads run upwards from here, and their 16-bit tags downwards.
    pub array: Cell<*mut u64>,
    /// The length of a dense table, and in a holey one where `#` starts to search. At most `capacity`.
    pub border: Cell<u32>,
    /// The array part holds the keys from 1 to this.
    pub capacity: Cell<u32>,
    /// Every other key.
    pub hash: Cell<Option<HashPart>>,
}

/// A handle to a table.
pub type Table = Gc<TableObject>;

/// Flag: the positive integer keys may not be just 1 to `border`.
pub const HOLEY: u8 = 1;
/// Flag of a holey table: the first element is nil, and its payload counts the nil elements that lead.
const DRAINING: u8 = 1 << 1;
/// Flag: compiled code may not treat the fields as constants.
pub const UNWATCHABLE: u8 = 1 << 2;
/// Flag of a dense table: its length has been taken since its array was last resized.
pub const MEASURED: u8 = 1 << 3;
/// Flag of a dense table: its array may be larger than growing by powers of two would have made it.
pub const ROUNDED: u8 = 1 << 4;
/// Flag of a holey table: its array is larger than the size that `#` goes by, which is in `border`.
const ROOMY: u8 = 1 << 5;
/// The flags under which a store may not simply move `border`.
pub const PINNED: u8 = DRAINING | ROOMY;

/// A store into a table with more entries than this in one part is logged by itself, so that a
/// collection need not scan the whole table again.
pub(crate) const MAX_RESCAN: usize = 1024;

impl Table {
    /// The metatable.
    #[inline(always)]
    pub fn metatable(self) -> Option<Table> {
        self.meta.get()
    }

    /// The raw value of an integer key.
    #[inline(always)]
    pub fn get_int(self, key: i64) -> Value {
        match self.array_index(key) {
            Some(index) => self.element(index),
            None => self.get_hashed(key.into()),
        }
    }

    /// The value of a short string that the shape lacks.
    #[inline(always)]
    pub fn get_open(self, key: Str) -> Value {
        match self.hash.get() {
            Some(hash) if self.shape.get().has(ShapeWord::OPEN) => {
                hash.find_short(key).map_or(Value::NIL, |entry| entry.value())
            }
            _ => Value::NIL,
        }
    }

    #[inline(never)]
    fn get_hashed(self, key: Value) -> Value {
        self.hash.get().and_then(|hash| hash.find(key)).map_or(Value::NIL, |entry| entry.value())
    }

    /// # Safety
    /// `slot` must be one of the shape's.
    #[inline(always)]
    pub(crate) unsafe fn slot(self, slot: usize) -> Value {
        // SAFETY: the caller's promise; a shape's slots are initialised.
        unsafe { Value::read(self.slots.get().add(slot)) }
    }

    pub(crate) fn has_flag(self, flag: u8) -> bool {
        self.flags.get() & flag != 0
    }

    pub(crate) fn set_flag(self, flag: u8) {
        self.flags.set(self.flags.get() | flag);
    }

    fn clear_flags(self, flags: u8) {
        self.flags.set(self.flags.get() & !flags);
    }

    pub(crate) fn is_large(self) -> bool {
        self.capacity.get() as usize > MAX_RESCAN
            || self.hash.get().is_some_and(|hash| hash.used() > MAX_RESCAN)
    }

    /// The allocations behind the slots, the array and the hash part.
    #[inline(always)]
    pub(crate) fn storage(self) -> [Option<(NonNull<u8>, usize)>; 3] {
        let size = usize::from(self.slot_capacity.get()) * size_of::<Value>();
        let slots = NonNull::new(self.slots.get().cast()).filter(|_| size > 0).map(|slots| (slots, size));
        [slots, self.array_storage(), self.hash.get().map(|hash| hash.storage())]
    }
}

impl Vm {
    /// An empty table.
    #[inline]
    pub fn new_table(&mut self) -> Result<Table, OutOfMemory> {
        self.new_table_with(0, 0)
    }

    /// A table with room for keys 1 to `array`, and for `fields` constant string keys.
    #[inline]
    pub fn new_table_with(&mut self, array: usize, fields: usize) -> Result<Table, OutOfMemory> {
        if array >= MIN_TRIMMED {
            return self.new_large_table(array, fields);
        }
        let fields = fields.min(MAX_SLOTS);
        let array_offset = size_of::<TableObject>() + fields * size_of::<Value>();
        let fixed = TableObject {
            header: Kind::Table.header(),
            flags: Cell::new(0),
            slot_capacity: Cell::new(fields as u8),
            shape: Cell::new(ShapeWord::EMPTY),
            meta: Cell::new(None),
            slots: Cell::new(std::ptr::null_mut()),
            array: Cell::new(std::ptr::null_mut()),
            border: Cell::new(0),
            capacity: Cell::new(0),
            hash: Cell::new(None),
        };
        let table = self.new_object(array_offset + array_size(array), fixed)?;
        table.slots.set(table.tail());
        if array > 0 {
            // SAFETY: the allocation ends with room for that array.
            unsafe { table.adopt_array(table.raw().cast::<u8>().add(array_offset), array) };
        }
        Ok(table)
    }

    #[inline(never)]
    fn new_large_table(&mut self, array: usize, fields: usize) -> Result<Table, OutOfMemory> {
        let table = self.new_table()?;
        self.move_array(table, array)?;
        if fields > 0 {
            self.promise_keys(table, fields)?;
        }
        Ok(table)
    }

    /// Gives a new table with room for them its shape and the values of its slots.
    pub fn fill_slots(&mut self, table: Table, shape: ShapeWord, values: &[Value]) {
        assert!(
            values.len() == self.shapes.length(shape) && values.len() <= table.slot_capacity.get().into()
        );
        table.shape.set(shape);
        // SAFETY: there is room.
        unsafe { table.slots.get().copy_from_nonoverlapping(values.as_ptr(), values.len()) };
    }

    /// The raw value of any key.
    #[inline]
    pub fn raw_get(&self, table: Table, key: Value) -> Value {
        if let Some(key) = key.as_string() {
            self.get_str(table, key)
        } else if let Some(key) = key.as_int().or_else(|| number::float_to_int(key.as_float()?)) {
            table.get_int(key)
        } else {
            table.get_hashed(key)
        }
    }

    /// The raw value of a string key.
    #[inline(always)]
    pub fn get_str(&self, table: Table, key: Str) -> Value {
        if key.is_short() { self.get_short(table, key) } else { table.get_hashed(key.into()) }
    }

    #[inline(always)]
    pub(crate) fn get_short(&self, table: Table, key: Str) -> Value {
        let shape = table.shape.get();
        if let Some(slot) = self.shapes.slot_of(shape, key) {
            // SAFETY: the slot is the shape's.
            return unsafe { table.slot(slot) };
        }
        table.get_open(key)
    }

    /// # Safety
    /// `slot` must be one of the shape's.
    #[inline(always)]
    pub(crate) unsafe fn store_slot(&mut self, table: Table, slot: usize, value: Value) {
        // SAFETY: the caller's promise.
        unsafe { value.write(table.slots.get().add(slot)) };
        self.table_barrier(table, value);
    }

    /// The raw value of a field named by bytes.
    pub fn get_field(&mut self, table: Table, name: impl AsRef<[u8]>) -> Result<Value, OutOfMemory> {
        let key = self.new_string(name)?;
        Ok(self.get_str(table, key))
    }

    /// Sets a field named by bytes, raw, as a constant key.
    pub fn set_field(
        &mut self,
        table: Table,
        name: impl AsRef<[u8]>,
        value: impl Into<Value>,
    ) -> Result<(), OutOfMemory> {
        let key = self.new_string(name)?;
        self.set_constant_key(table, key, value.into())
    }

    /// A raw store under a key that is neither nil nor NaN. A failure changes nothing.
    #[inline]
    pub fn set_valid_key(&mut self, table: Table, key: Value, value: Value) -> Result<(), OutOfMemory> {
        if let Some(short) = key.as_string().filter(|key| key.is_short()) {
            self.set_short(table, short, value, false)
        } else if let Some(key) = key.as_int().or_else(|| number::float_to_int(key.as_float()?)) {
            self.set_int(table, key, value)
        } else {
            self.set_hashed(table, key, value)
        }
    }

    /// Replaces the value of a short string that is present in a table that is not watched; false
    /// in any other case.
    #[inline(always)]
    pub fn overwrite_short(&mut self, table: Table, key: Str, value: Value) -> bool {
        let shape = table.shape.get();
        if shape.has(ShapeWord::WATCHED) || !key.is_short() {
            return false;
        }
        let Some(slot) = self.shapes.slot_of(shape, key) else {
            return self.overwrite_hashed(table, key, value);
        };
        // SAFETY: the slot is the shape's.
        unsafe { (!table.slot(slot).is_nil()).then(|| self.store_slot(table, slot, value)).is_some() }
    }

    /// A raw store under a string that the program spells out, which may extend the shape.
    pub fn set_constant_key(&mut self, table: Table, key: Str, value: Value) -> Result<(), OutOfMemory> {
        if key.is_short() {
            self.set_short(table, key, value, true)
        } else {
            self.set_hashed(table, key.into(), value)
        }
    }

    #[inline]
    fn set_short(&mut self, table: Table, key: Str, value: Value, constant: bool) -> Result<(), OutOfMemory> {
        if table.shape.get().has(ShapeWord::WATCHED) {
            self.before_watched_store(table, key, value);
        }
        let shape = table.shape.get();
        let slot = match self.shapes.slot_of(shape, key) {
            Some(slot) => slot,
            None => match if constant { self.child_shape(shape, key)? } else { None } {
                Some(child) => self.enter_shape(table, child, value)?,
                None => return self.set_hashed(table, key.into(), value),
            },
        };
        // SAFETY: the slot is the shape's.
        unsafe { self.store_slot(table, slot, value) };
        Ok(())
    }

    /// The shape that a store under the new constant `key` leads to, if the key gets a slot.
    pub fn child_shape(&mut self, shape: ShapeWord, key: Str) -> Result<Option<ShapeWord>, OutOfMemory> {
        self.note_meta_keys(ShapeWord::flag_of_key(key));
        if !self.shapes.takes_keys(shape) {
            return Ok(None);
        }
        let child = self.shapes.find_child(shape, key).map_or_else(|| self.new_shape(shape, key), Ok)?;
        // Caches and compiled code move tables to this shape without telling the collector.
        self.shapes.mark(child);
        Ok(Some(child))
    }

    #[inline(never)]
    fn new_shape(&mut self, parent: ShapeWord, key: Str) -> Result<ShapeWord, OutOfMemory> {
        self.report_overhead();
        self.heap.admit(MAX_SHAPE_SIZE)?;
        let before = self.shapes.size;
        let child = self.shapes.add_child(parent, key)?;
        self.heap.adjust_external((self.shapes.size - before) as isize);
        self.note_growth();
        Ok(child)
    }

    /// Moves a table to a child of its shape, and returns the new slot for the caller's `value`.
    fn enter_shape(&mut self, table: Table, child: ShapeWord, value: Value) -> Result<usize, OutOfMemory> {
        let slot = self.shapes.length(child) - 1;
        if slot == usize::from(table.slot_capacity.get()) {
            self.make_room_for_field(table, value)?;
        }
        table.shape.set(child);
        Ok(slot)
    }

    /// Readies a table whose slots are full for one more field.
    #[inline(never)]
    pub(crate) fn make_room_for_field(&mut self, table: Table, value: Value) -> Result<(), OutOfMemory> {
        // Nil adds no key, so a traversal may be in progress.
        if !value.is_nil() {
            self.trim_array(table)?;
        }
        self.grow_slots(table)
    }

    /// Makes room for at least one more slot.
    #[inline(never)]
    pub fn grow_slots(&mut self, table: Table) -> Result<(), OutOfMemory> {
        let full = usize::from(table.slot_capacity.get());
        let is_trimmed = table.capacity.get() as usize >= MIN_TRIMMED;
        let capacity = if is_trimmed { full + 1 } else { (full * 2).clamp(4, MAX_SLOTS) };
        let slots = self.new_storage(table, capacity * size_of::<Value>())?.cast::<Value>().as_ptr();
        // SAFETY: both hold the shape's slots.
        unsafe { slots.copy_from_nonoverlapping(table.slots.get(), self.shapes.length(table.shape.get())) };
        table.slots.set(slots);
        table.slot_capacity.set(capacity as u8);
        Ok(())
    }

    /// Memory for a part of `table`. It is born marked if the table is, which spares a rescan.
    #[inline]
    fn new_storage(&mut self, table: Table, size: usize) -> Result<NonNull<u8>, OutOfMemory> {
        let storage = self.allocate(size)?;
        if self.heap.is_marked(&table.header) {
            // SAFETY: just allocated.
            unsafe { self.heap.mark_memory(storage, size) };
        }
        Ok(storage)
    }

    /// Reports that `value` was stored in the slots, hash part or metatable field of `table`.
    #[inline(always)]
    pub fn table_barrier(&mut self, table: Table, value: Value) {
        if table.header.has(Header::ARMED) && value.as_object().is_some() {
            self.report_store(table, value, None);
        }
    }

    /// Sets or removes a table's metatable, whatever `__gc` that has.
    #[inline]
    pub(crate) fn store_metatable(&mut self, table: Table, metatable: Option<Table>) {
        if table.shape.get().has(ShapeWord::WATCHED) && table.metatable() != metatable {
            self.stop_watching(table);
        }
        let shape = table.shape.get().without(ShapeWord::HAS_META);
        table.shape.set(if metatable.is_some() { shape.with(ShapeWord::HAS_META) } else { shape });
        table.meta.set(metatable);
        self.table_barrier(table, metatable.into());
    }
}

const _: () = assert!(size_of::<TableObject>() == 48);
const _: () = assert!(48 + MAX_SLOTS * size_of::<Value>() + array_size(MIN_TRIMMED) <= MAX_SMALL);
