//! Tables: an array part, shaped slots for constant string keys, and a hash part for the rest.
//!
//! Traversal visits the array by index, then the slots and the hash part, each in insertion order.
//! Where a key goes, and so that order and `#`, depend only on the operations done to the table.

mod array;
mod fields;
pub mod hash;
mod length;
mod resize;
mod traverse;
mod uniform;

pub use array::array_size;
pub(crate) use fields::{Field, Transition};
pub use resize::{MIN_CAPACITY, MIN_TRIMMED, grown_capacity};
pub use traverse::{HASH_POSITION, InvalidKey, SLOT_POSITION};
pub(crate) use uniform::FIRST_SCAN_CREDIT;
pub use uniform::{FLOATS, INTEGERS, UNIFORM, UNIFORM_SHIFT, uniform_flag};

use super::heap::Allocation;
use crate::object::shape::{MAX_SLOTS, ShapeWord};
use crate::{Gc, Kind, Result, Sealed, Str, Value, Vm};
use hash::HashPart;
use perilune_gc::{Header, MAX_SMALL, OutOfMemory};
use std::ptr::NonNull;

/// A table. Its first slots and array often follow it in the same allocation.
#[repr(C)]
pub struct TableObject {
    header: Header,
    /// [`HOLEY`] and its kin.
    pub flags: Sealed<u8>,
    /// Room in `slots`. It is zero while they are [borrowed](crate::object::image).
    pub slot_capacity: Sealed<u8>,
    /// The shape, and flags that caches depend on.
    pub shape: Sealed<ShapeWord>,
    /// Set exactly when the shape has [`ShapeWord::HAS_META`].
    pub meta: Sealed<Option<Table>>,
    /// The values of the shape's keys. One may be nil.
    pub slots: Sealed<*mut Value>,
    /// Payloads run upwards from here, and their 16-bit tags downwards.
    pub array: Sealed<*mut u64>,
    /// The length of a dense table, and in a holey one where `#` starts to search. At most `capacity`.
    pub border: Sealed<u32>,
    /// The array part holds the keys from 1 to this.
    pub capacity: Sealed<u32>,
    /// Every other key.
    pub hash: Sealed<Option<HashPart>>,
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

    /// Whether it only stands for data elsewhere; see [`Vm::freeze`].
    #[inline(always)]
    pub fn is_frozen(self) -> bool {
        self.header.has(Header::FROZEN)
    }

    /// The raw value of an integer key.
    #[inline(always)]
    pub fn get_int(self, key: i64) -> Value {
        match self.array_index(key) {
            Some(index) => self.element(index),
            None => self.get_hashed_integer(key),
        }
    }

    /// The value of an interned string that the shape lacks.
    #[inline(always)]
    pub fn get_open(self, key: Str) -> Value {
        match self.hash.get() {
            Some(hash) if self.shape.get().has(ShapeWord::OPEN) => {
                hash.find_interned(key).map_or(Value::NIL, |entry| entry.value())
            }
            _ => Value::NIL,
        }
    }

    #[inline(never)]
    fn get_hashed(self, key: Value) -> Value {
        self.hash.get().and_then(|hash| hash.find(key)).map_or(Value::NIL, |entry| entry.value())
    }

    #[inline(never)]
    fn get_hashed_integer(self, key: i64) -> Value {
        self.entry_of(key.into()).map_or(Value::NIL, |(_, entry)| entry.value())
    }

    pub(crate) fn has_flag(self, flag: u8) -> bool {
        self.flags.get() & flag != 0
    }

    #[inline(always)]
    pub(super) fn set_flag(self, flag: u8) {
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
    pub(crate) fn storage(self) -> [Option<Allocation>; 3] {
        let size = usize::from(self.slot_capacity.get()) * size_of::<Value>();
        let slots = NonNull::new(self.slots.get().cast()).filter(|_| size > 0).map(|slots| (slots, size));
        let allocation = |(start, size)| Allocation { start, size };
        [
            slots.map(allocation),
            self.array_storage().map(allocation),
            self.hash.get().map(|hash| allocation(hash.storage())),
        ]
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
            flags: Sealed::new(0),
            slot_capacity: Sealed::new(fields as u8),
            shape: Sealed::new(ShapeWord::EMPTY),
            meta: Sealed::new(None),
            slots: Sealed::new(std::ptr::null_mut()),
            array: Sealed::new(std::ptr::null_mut()),
            border: Sealed::new(0),
            capacity: Sealed::new(0),
            hash: Sealed::new(None),
        };
        // SAFETY: the size has room for the slots, of which the empty shape has none, and for the array.
        let table = unsafe { self.new_object(array_offset + array_size(array), fixed) }?;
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

    /// The raw value of any key.
    #[inline]
    pub fn raw_get(&self, table: Table, key: Value) -> Value {
        if let Some(key) = key.as_string() {
            self.get_str(table, key)
        } else if let Some(key) = key.as_integer_key() {
            table.get_int(key)
        } else {
            table.get_hashed(key)
        }
    }

    /// The raw value of a string key.
    #[inline(always)]
    pub fn get_str(&self, table: Table, key: Str) -> Value {
        if key.is_interned() { self.get_interned(table, key) } else { self.get_by_bytes(table, key) }
    }

    /// The raw value of a string that is not interned. It need not become so, since the table's own keys
    /// have their hashes.
    #[inline(never)]
    fn get_by_bytes(&self, table: Table, key: Str) -> Value {
        if table.hash.get().is_none() && !key.is_short() {
            return Value::NIL;
        }
        let hash = self.hash_of_string(key);
        match table.field_by_bytes(&self.shapes, key) {
            Some(field) => field.get(),
            None => (table.hash.get().and_then(|part| part.find_by_bytes(key, hash)))
                .map_or(Value::NIL, |entry| entry.value()),
        }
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
    #[inline(always)]
    pub fn set_valid_key(&mut self, table: Table, key: Value, value: Value) -> Result<(), OutOfMemory> {
        if let Some(short) = key.as_string().filter(|key| key.is_short()) {
            let interned = self.intern(short)?;
            self.set_interned(table, interned, value, false)
        } else if let Some(key) = key.as_integer_key() {
            self.set_int(table, key, value)
        } else {
            self.set_hashed(table, key, value)
        }
    }

    /// A raw store under a string that the program spells out, which may extend the shape.
    pub fn set_constant_key(&mut self, table: Table, key: Str, value: Value) -> Result<(), OutOfMemory> {
        if key.is_short() {
            let interned = self.intern(key)?;
            self.set_interned(table, interned, value, true)
        } else {
            self.set_hashed(table, key.into(), value)
        }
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
    pub(crate) fn store_metatable(
        &mut self,
        table: Table,
        metatable: Option<Table>,
    ) -> Result<(), OutOfMemory> {
        if table.shape.get().has(ShapeWord::WATCHED) && table.metatable() != metatable {
            self.stop_watching(table)?;
        }
        let shape = table.shape.get().without(ShapeWord::HAS_META);
        table.shape.set(if metatable.is_some() { shape.with(ShapeWord::HAS_META) } else { shape });
        table.meta.set(metatable);
        self.table_barrier(table, metatable.into());
        Ok(())
    }
}

const _: () = assert!(size_of::<TableObject>() == 48);
const _: () = assert!(48 + MAX_SLOTS * size_of::<Value>() + array_size(MIN_TRIMMED) <= MAX_SMALL);
