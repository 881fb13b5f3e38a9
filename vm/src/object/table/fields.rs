//! The shaped part: the values of the constant string keys, in the slots that the table's shape gives them.

use super::MIN_TRIMMED;
use crate::object::shape::{MAX_SHAPE_SIZE, MAX_SLOTS, ShapeWord, Shapes};
use crate::{Str, Table, Value, Vm};
use perilune_gc::OutOfMemory;

/// One of a table's slots. A table never loses a slot, so this is valid as long as the table is.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    table: Table,
    slot: usize,
}

impl Field {
    /// # Safety
    /// `slot` must be one of those of the table's shape.
    #[inline(always)]
    pub unsafe fn new_unchecked(table: Table, slot: usize) -> Self {
        Self { table, slot }
    }

    /// # Safety
    /// As for [`Field::new_unchecked`], and `offset` must have come from [`Field::offset`].
    #[inline(always)]
    pub unsafe fn at_offset(table: Table, offset: u16) -> Self {
        // SAFETY: the caller's promise. With it, dividing here and multiplying later come to nothing.
        unsafe { std::hint::assert_unchecked(usize::from(offset).is_multiple_of(size_of::<Value>())) };
        Self { table, slot: usize::from(offset) / size_of::<Value>() }
    }

    /// The bytes from the first slot to this one.
    #[inline(always)]
    pub fn offset(self) -> u16 {
        (self.slot * size_of::<Value>()) as u16
    }

    /// The value, which may be nil.
    #[inline(always)]
    pub fn get(self) -> Value {
        // SAFETY: the slots of a table's shape are initialised.
        unsafe { Value::read(self.table.slots.get().add(self.slot)) }
    }

    #[inline]
    pub fn key(self, shapes: &Shapes) -> Option<Str> {
        shapes.of(self.table).key_at(self.slot)
    }

    /// The table's present shape, which has this slot.
    #[inline(always)]
    pub fn shape(self) -> ShapeWord {
        self.table.shape.get()
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        self.slot
    }
}

/// What a store did to a table, and so may do to any other of the same shape: it wrote a slot of `to`,
/// which is the only one, if any, that `from` lacks.
#[derive(Clone, Copy)]
pub(crate) struct Transition {
    pub(in crate::object) from: ShapeWord,
    pub(in crate::object) to: ShapeWord,
    pub(in crate::object) slot: u8,
}

impl Transition {
    /// That of the store into `field`, whose table had the shape `from` before it.
    pub fn new(shapes: &Shapes, from: ShapeWord, field: Field) -> Self {
        let to = field.shape();
        assert_eq!(shapes.length(to), shapes.length(from).max(field.slot + 1));
        assert!(field.slot <= shapes.length(from));
        Self { from, to, slot: field.slot as u8 }
    }
}

impl Table {
    /// The slot of the interned `key`, if the shape has one.
    #[inline(always)]
    pub(crate) fn field(self, shapes: &Shapes, key: Str) -> Option<Field> {
        shapes.of(self).slot_of(key).map(|slot| Field { table: self, slot })
    }

    /// The same for a key that the program spells out, and so asks of tables of this shape again and again.
    #[inline(always)]
    pub(crate) fn constant_field(self, shapes: &Shapes, key: Str) -> Option<Field> {
        shapes.cached_slot_of(self, key).map(|slot| Field { table: self, slot })
    }

    /// The same for a key that has a hash, and need not be interned.
    #[inline(always)]
    pub(super) fn field_by_bytes(self, shapes: &Shapes, key: Str) -> Option<Field> {
        let is_equal = |own: Str| own.hash.get() == key.hash.get() && own.has_same_bytes(key);
        shapes.of(self).search(key.hash.get(), is_equal).map(|slot| Field { table: self, slot })
    }

    /// The same for `__index`, without a search.
    #[inline(always)]
    pub(crate) fn index_field(self, shapes: &Shapes) -> Option<Field> {
        shapes.of(self).index_slot().map(|slot| Field { table: self, slot })
    }

    /// All the slots, in order.
    #[inline(always)]
    pub(crate) fn fields(self, shapes: &Shapes) -> impl Iterator<Item = Field> + use<> {
        self.fields_from(shapes, 0)
    }

    /// The slots from `first` on.
    #[inline(always)]
    pub(super) fn fields_from(self, shapes: &Shapes, first: usize) -> impl Iterator<Item = Field> + use<> {
        (first..shapes.of(self).length()).map(move |slot| Field { table: self, slot })
    }
}

impl Vm {
    /// The raw value of an interned string.
    #[inline(always)]
    pub(crate) fn get_interned(&self, table: Table, key: Str) -> Value {
        match table.field(&self.shapes, key) {
            Some(field) => field.get(),
            None => table.get_open(key),
        }
    }

    /// The same for one that the program spells out.
    #[inline(always)]
    pub(crate) fn get_constant_key(&self, table: Table, key: Str) -> Value {
        table.constant_field(&self.shapes, key).map_or_else(|| table.get_open(key), Field::get)
    }

    /// `table[key]` for such a key, if the cache of slots is all that it takes.
    #[inline(always)]
    pub fn cached_field(&self, table: Table, key: Str) -> Option<Value> {
        let (value, elsewhere) = match self.shapes.recall_slot(table, key)? {
            Some(slot) => (Field { table, slot }.get(), ShapeWord::HAS_META),
            None => (Value::NIL, ShapeWord::HAS_META | ShapeWord::OPEN),
        };
        (!value.is_nil() || !table.shape.get().has(elsewhere)).then_some(value)
    }

    /// As [`Vm::overwrite_constant_key`], if the cache of slots is all that it takes.
    #[inline(always)]
    pub fn overwrite_cached(&mut self, table: Table, key: Str, value: Value) -> bool {
        let field = self.shapes.recall_slot(table, key).flatten().map(|slot| Field { table, slot });
        field.is_some_and(|field| self.overwrite_field(field, value))
    }

    /// As [`Vm::overwrite_interned`], for a key that the program spells out.
    #[inline(always)]
    pub fn overwrite_constant_key(&mut self, table: Table, key: Str, value: Value) -> bool {
        if table.shape.get().has(ShapeWord::WATCHED) || !key.is_interned() {
            return false;
        }
        match table.constant_field(&self.shapes, key) {
            Some(field) => self.overwrite_field(field, value),
            None => self.overwrite_hashed(table, key, value),
        }
    }

    #[inline(always)]
    fn overwrite_field(&mut self, field: Field, value: Value) -> bool {
        let is_plain = !field.shape().has(ShapeWord::WATCHED) && !field.get().is_nil();
        if is_plain {
            self.store_field(field, value);
        }
        is_plain
    }

    /// A store that no watchpoint sees.
    #[inline(always)]
    pub(crate) fn store_field(&mut self, field: Field, value: Value) {
        // SAFETY: a table has room for the slots of its shape.
        unsafe { value.write(field.table.slots.get().add(field.slot)) };
        self.table_barrier(field.table, value);
    }

    /// Repeats a store; false if the table has another shape, or if there is no memory for a new slot.
    #[inline(always)]
    pub(crate) fn store_by_transition(&mut self, table: Table, transition: Transition, value: Value) -> bool {
        if table.shape.get() != transition.from {
            return false;
        }
        let is_full = transition.slot >= table.slot_capacity.get();
        if is_full && self.make_room_for_field(table, value).is_err() {
            return false;
        }
        table.shape.set(transition.to);
        self.store_field(Field { table, slot: transition.slot.into() }, value);
        true
    }

    /// Replaces the value of an interned string that is present in a table that is not watched; false
    /// in any other case.
    #[inline(always)]
    pub fn overwrite_interned(&mut self, table: Table, key: Str, value: Value) -> bool {
        if table.shape.get().has(ShapeWord::WATCHED) || !key.is_interned() {
            return false;
        }
        match table.field(&self.shapes, key) {
            Some(field) => self.overwrite_field(field, value),
            None => self.overwrite_hashed(table, key, value),
        }
    }

    /// A raw store under an interned string. Only a `constant` one may get a new slot.
    #[inline(always)]
    pub(super) fn set_interned(
        &mut self,
        table: Table,
        key: Str,
        value: Value,
        constant: bool,
    ) -> Result<(), OutOfMemory> {
        debug_assert!(key.is_interned());
        if table.shape.get().has(ShapeWord::WATCHED) {
            self.before_watched_store(table, key, value)?;
        }
        let field = match table.field(&self.shapes, key) {
            Some(field) => field,
            None => match if constant { self.child_shape(table.shape.get(), key)? } else { None } {
                Some(child) => self.enter_shape(table, child, value)?,
                None => return self.set_open(table, key, value),
            },
        };
        self.store_field(field, value);
        Ok(())
    }

    /// Moves a table to a child of its shape. The caller must store `value` in the new slot at once.
    fn enter_shape(&mut self, table: Table, child: ShapeWord, value: Value) -> Result<Field, OutOfMemory> {
        let slot = self.shapes.of(table).length();
        if slot == usize::from(table.slot_capacity.get()) {
            self.make_room_for_field(table, value)?;
        }
        table.shape.set(child);
        Ok(Field { table, slot })
    }

    /// The shape that a store under the new constant `key` leads to, if the key gets a slot.
    pub fn child_shape(&mut self, shape: ShapeWord, key: Str) -> Result<Option<ShapeWord>, OutOfMemory> {
        self.note_meta_keys(ShapeWord::flag_of_key(key));
        if !self.shapes.takes_keys(shape) {
            return Ok(None);
        }
        let child = match self.shapes.find_child(shape, key) {
            Some(child) => child,
            None => {
                let child = self.new_shape(|shapes| shapes.add_child(shape, key))?;
                self.mark_string(key);
                child
            }
        };
        // Caches and compiled code move tables to this shape without telling the collector.
        self.shapes.mark(child);
        Ok(Some(child))
    }

    #[inline(never)]
    pub(in crate::object) fn new_shape(
        &mut self,
        add: impl FnOnce(&mut Shapes) -> Result<ShapeWord, OutOfMemory>,
    ) -> Result<ShapeWord, OutOfMemory> {
        self.report_overhead();
        self.heap.admit(MAX_SHAPE_SIZE)?;
        let before = self.shapes.size;
        let child = add(&mut self.shapes)?;
        self.heap.adjust_external((self.shapes.size - before) as isize);
        self.request_collection_if_due();
        Ok(child)
    }

    /// Readies a table whose slots are full for one more field.
    #[inline(never)]
    fn make_room_for_field(&mut self, table: Table, value: Value) -> Result<(), OutOfMemory> {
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
        let capacity = if is_trimmed { (full + 1).min(MAX_SLOTS) } else { (full * 2).clamp(4, MAX_SLOTS) };
        self.move_slots(table, capacity)
    }

    /// Copies the slots to new room for `capacity`, which holds them all.
    #[inline(always)]
    pub(in crate::object) fn move_slots(&mut self, table: Table, capacity: usize) -> Result<(), OutOfMemory> {
        let slots = self.new_storage(table, capacity * size_of::<Value>())?.cast::<Value>().as_ptr();
        // SAFETY: both hold the shape's slots.
        unsafe { slots.copy_from_nonoverlapping(table.slots.get(), self.shapes.of(table).length()) };
        table.slots.set(slots);
        table.slot_capacity.set(capacity as u8);
        Ok(())
    }

    /// Gives a new table with room for them its shape and the values of its slots.
    pub fn fill_slots(&mut self, table: Table, shape: ShapeWord, values: &[Value]) {
        assert!(self.shapes.of(table).length() == 0 && values.len() == self.shapes.length(shape));
        assert!(values.len() <= table.slot_capacity.get().into());
        table.shape.set(shape);
        // SAFETY: there is room.
        unsafe { table.slots.get().copy_from_nonoverlapping(values.as_ptr(), values.len()) };
    }
}
