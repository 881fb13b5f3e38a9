//! Constants, and the watchpoints that keep them true.

use super::Builder;
use super::state::Val;
use crate::ir::{Class, Cond, Id, Place, Reason};
use crate::opt::Emit;
use perilune_vm::bytecode::Event;
use perilune_vm::gc::Header;
use perilune_vm::shape::ShapeWord;
use perilune_vm::value::tag;
use perilune_vm::{Gc, Str, Table, Value, tier};
use rustc_hash::FxHashSet;

/// The longest chain of `__index` tables that is resolved while compiling.
const MAX_CONSTANT_CHAIN: usize = 12;

/// What compiled code refers to. It keeps none of it alive.
#[derive(Default)]
pub struct Dependencies {
    /// The death of any of these discards the code.
    pub objects: FxHashSet<Gc<Header>>,
    /// So does a change reported under any of these addresses.
    pub watched: FxHashSet<u64>,
    pub shapes: FxHashSet<ShapeWord>,
}

impl Dependencies {
    /// The bytes that it holds.
    pub fn size(&self) -> usize {
        size_of::<Self>()
            + (self.objects.capacity() + self.watched.capacity() + self.shapes.capacity()) * size_of::<u64>()
    }
}

impl Builder<'_> {
    pub fn object_constant<T>(&mut self, object: Gc<T>) -> Id {
        self.dependencies.objects.insert(object.erase());
        self.word(object.address() as i64)
    }

    pub fn shape_constant(&mut self, shape: ShapeWord) -> Id {
        self.dependencies.shapes.insert(shape);
        self.tag_constant(shape.0)
    }

    pub fn constant(&mut self, value: impl Into<Value>) -> Val {
        let value = value.into();
        let bits = match (value.as_object(), value.as_float()) {
            (Some(object), _) => self.object_constant(object),
            (_, Some(float)) => self.float_constant(float),
            _ => self.word(if value.is(tag::EMPTY) { 0 } else { value.bits() as i64 }),
        };
        self.typed(value.tag(), bits)
    }

    /// The value, if it is known.
    pub fn known(&self, value: Val) -> Option<Value> {
        // After a guard on a tag that was in doubt, a constant payload may be another type's.
        let is_certain = value.types.count_ones() == 1 && (value.proof.is_none() || value.is(tag::EMPTY));
        let bits = self.graph.value_of(value.bits).filter(|_| is_certain)?;
        // SAFETY: such a `Val` was made by `constant` from a live value, or folded from numbers.
        Some(unsafe { Value::from_parts(value.types, bits as u64) })
    }

    /// The object behind a constant node of an upvalue.
    pub fn known_object<T>(&self, value: Val) -> Option<Gc<T>> {
        // SAFETY: callers pass only what `object_constant` made of a `T`.
        self.graph.value_of(value.bits).map(|address| unsafe { Gc::from_address(address as u64) })
    }

    pub fn watch(&mut self, address: u64) {
        self.dependencies.watched.insert(address);
    }

    /// Whether some table may have a metamethod with this shape flag.
    pub fn may_exist(&mut self, flag: u32) -> bool {
        if self.vm.meta_keys & flag == 0 {
            self.watch(tier::META_KEYS);
        }
        self.vm.meta_keys & flag != 0
    }

    /// A raw field, if a watchpoint can hold it constant. A table that is not yet watched becomes
    /// so only if it is a class or a metatable, or if the field is a function.
    pub fn constant_field(&mut self, table: Table, key: Str, is_class: bool) -> Option<Value> {
        let value = self.vm.get_str(table, key);
        let is_worth_it = is_class || value.is_function() || table.shape.get().has(ShapeWord::WATCHED);
        if !key.is_short() || key.is_volatile() || !is_worth_it || !table.watch() {
            return None;
        }
        key.depend_on();
        self.dependencies.objects.extend([table.erase(), key.erase()]);
        self.dependencies.watched.extend([table.address(), key.address()]);
        Some(value)
    }

    /// The metatable of strings, under a guard that it is still that.
    pub fn string_metatable(&mut self) -> Option<Table> {
        let index = perilune_vm::Type::String as usize;
        let (metatable, address) =
            (self.vm.type_metatables[index], self.address(&raw const self.vm.type_metatables[index]));
        let (own, expected) =
            (self.load(Place::new(Class::Meta, 0), &[address, address], None), self.constant(metatable));
        let is_same = self.compare(Cond::Equal, own, expected.bits);
        self.guard(is_same, Reason::Metatable);
        metatable
    }

    pub fn event_name(&self, event: Event) -> Str {
        self.vm.names.events[event as usize]
    }

    /// Follows `__index` tables for as long as that is constant. Gives the value, or else the table
    /// from which the search must go on at run time.
    pub fn constant_lookup(
        &mut self,
        mut table: Table,
        key: Str,
        mut is_class: bool,
    ) -> Result<Value, Table> {
        for _ in 0..MAX_CONSTANT_CHAIN {
            let value = self.constant_field(table, key, is_class).ok_or(table)?;
            let Some(metatable) = table.metatable().filter(|_| value.is_nil()) else { return Ok(value) };
            match self.constant_field(metatable, self.event_name(Event::Index), true).ok_or(table)? {
                handler if handler.is_nil() => return Ok(handler),
                handler => table = handler.as_table().ok_or(table)?,
            }
            is_class = true;
        }
        Err(table)
    }
}
