//! Escape analysis.
//!
//! A new table, closure or upvalue is at first only a list of values in the state. It is allocated
//! on the path and at the point where it escapes, all at once and in its final shape; on paths where
//! it never does, only an exit that needs it builds it.

use super::Builder;
use super::state::{Location, Object, Val};
use crate::ir::{Class, Id, Op, Place, Ty, VirtualLayout};
use crate::opt::Emit;
use perilune_vm::function::{ClosureObject, UpvalueObject};
use perilune_vm::table::{TableObject, array_size};
use perilune_vm::value::tag;
use perilune_vm::{Closure, Kind, Str, Value};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::mem::offset_of;

/// The places of a table's own fields.
pub mod table {
    use super::{Class, Place, TableObject, offset_of};

    pub const SHAPE: Place = Place::new(Class::Shape, offset_of!(TableObject, shape));
    pub const META: Place = Place::new(Class::Meta, offset_of!(TableObject, meta));
    pub const FLAGS: Place = Place::new(Class::Flags, offset_of!(TableObject, flags));
    pub const MEASURED: Place = Place::new(Class::Measured, offset_of!(TableObject, flags));
    pub const SLOT_CAPACITY: Place = Place::new(Class::SlotCapacity, offset_of!(TableObject, slot_capacity));
    pub const SLOTS: Place = Place::new(Class::Slots, offset_of!(TableObject, slots));
    pub const ARRAY: Place = Place::new(Class::Array, offset_of!(TableObject, array));
    pub const BORDER: Place = Place::new(Class::Border, offset_of!(TableObject, border));
    pub const CAPACITY: Place = Place::new(Class::Capacity, offset_of!(TableObject, capacity));
    pub const HASH: Place = Place::new(Class::RawWord, offset_of!(TableObject, hash));
    /// These two are indexed by the key, which counts from one.
    pub const ELEMENT_TAG: Place = Place::new(Class::ElementTag, 0);
    pub const ELEMENT_BITS: Place = Place { class: Class::ElementBits, offset: -8, key: 0 };
}

/// The places of an upvalue's tag and payload, from the address of its value.
pub const UPVALUE: [Place; 2] =
    [Place::new(Class::UpvalueTag, Value::TAG_OFFSET), Place::new(Class::UpvalueBits, 0)];
pub const UPVALUE_PLACE: Place = Place::new(Class::UpvalueAddress, offset_of!(UpvalueObject, place));
pub const PROTO: Place = Place::new(Class::Fixed, offset_of!(ClosureObject, proto));

/// The place of a closure's upvalue.
pub fn upvalue_of_closure(index: usize) -> Place {
    Place::new(Class::Fixed, size_of::<ClosureObject>() + index * 8)
}

/// The places of a slot's tag and payload.
pub fn slot_places(slot: usize, key: Str) -> [Place; 2] {
    let (offset, key) = (slot * size_of::<Value>(), (key.address() >> 4) as u32);
    [
        Place { key, ..Place::new(Class::SlotTag, offset + Value::TAG_OFFSET) },
        Place { key, ..Place::new(Class::SlotBits, offset) },
    ]
}

impl Builder<'_> {
    pub fn new_virtual(&mut self, layout: VirtualLayout, fields: Vec<Val>) -> Val {
        let (number, frame) = (self.allocation_sites.len() as u32, self.frame());
        let site = FxBuildHasher.hash_one((
            frame.lineage,
            frame.pc,
            std::mem::discriminant(&layout),
            self.state.cells.len(),
        ));
        self.allocation_sites.push(site);
        self.allocated.push(false);
        self.state.objects.push((number, Object::Virtual(layout, fields)));
        let bits = self.graph.add(Op::Virtual(number), Ty::Word, &[], self.origin);
        let tag = match layout {
            VirtualLayout::Table { .. } => tag::TABLE,
            VirtualLayout::Closure { .. } => tag::CLOSURE,
            VirtualLayout::Upvalue { .. } => 0,
        };
        self.typed(tag, bits)
    }

    /// A value that was read before its object was allocated, as it is now.
    pub fn resolved(&self, value: Val) -> Val {
        match value.virtual_number(&self.graph).and_then(|number| self.state.object(number)) {
            Some(&Object::Real(bits)) => Val { bits, ..value },
            _ => value,
        }
    }

    /// The number and layout of a virtual object.
    pub fn as_virtual(&self, value: Val) -> Option<(u32, VirtualLayout)> {
        let number = value.virtual_number(&self.graph)?;
        Some((number, self.state.layout(number)?))
    }

    pub fn virtual_field(&mut self, number: u32, index: usize) -> Val {
        let value = self.state.get(Location::Field(number, index)).unwrap_or_else(|| self.nil());
        self.refined(value)
    }

    /// Changes a virtual object's layout and fields.
    pub fn reshape(&mut self, number: u32, new: VirtualLayout, change: impl FnOnce(&mut Vec<Val>)) {
        if let Some(Object::Virtual(layout, fields)) = self.state.object_mut(number) {
            *layout = new;
            change(fields);
        }
    }

    /// The value, with its object allocated if it was virtual.
    pub fn escape(&mut self, value: Val) -> Val {
        let value = self.refined(value);
        let Some(number) = value.virtual_number(&self.graph) else { return value };
        let Some(Object::Virtual(layout, fields)) = self.state.object(number).cloned() else { return value };
        let size = match layout {
            VirtualLayout::Table { slot_capacity, capacity, .. } => {
                size_of::<TableObject>()
                    + usize::from(slot_capacity) * size_of::<Value>()
                    + array_size(capacity.into())
            }
            VirtualLayout::Closure { .. } => Closure::size_for(fields.len()),
            VirtualLayout::Upvalue { .. } => size_of::<UpvalueObject>(),
        };
        let object = self.place(Op::Alloc(size as u32), Ty::Word, &[]);
        self.allocated[number as usize] = true;
        self.state.object_mut(number).into_iter().for_each(|own| *own = Object::Real(object));
        self.state.values_mut().filter(|held| held.bits == value.bits).for_each(|held| held.bits = object);
        let fields: Vec<_> = fields.into_iter().map(|field| self.escape(field)).collect();
        match layout {
            VirtualLayout::Table { .. } => self.initialize_table(object, layout, &fields, size),
            VirtualLayout::Closure { proto } => {
                self.initialize_header(object, Kind::Closure, [fields.len() as u8, 0]);
                let proto = self.word(proto as i64);
                self.initialize(PROTO, &[object, object, proto]);
                fields.iter().enumerate().for_each(|(index, field)| {
                    self.initialize(upvalue_of_closure(index), &[object, object, field.bits])
                });
            }
            VirtualLayout::Upvalue { flags } => {
                self.initialize_header(object, Kind::Upvalue, [flags, 0]);
                let place = self.with_constant(Op::Add, object, offset_of!(UpvalueObject, closed) as i64);
                self.initialize(UPVALUE_PLACE, &[object, object, place]);
                self.initialize_value(UPVALUE, &[object, place], fields[0]);
            }
        }
        Val { bits: object, ..value }
    }

    fn initialize(&mut self, place: Place, operands: &[Id]) {
        self.place(Op::Init(place), Ty::None, operands);
    }

    fn initialize_value(&mut self, places: [Place; 2], operands: &[Id], value: Val) {
        let parts = [value.tag, self.payload(value)];
        for (place, part) in places.into_iter().zip(parts).take(if value.is(tag::EMPTY) { 1 } else { 2 }) {
            self.initialize(place, &[operands, &[part]].concat());
        }
    }

    /// The kind, a young colour, and the two bytes after them.
    fn initialize_header(&mut self, object: Id, kind: Kind, bytes: [u8; 2]) {
        let header = self.tag_constant(u32::from_le_bytes([kind as u8, 0, bytes[0], bytes[1]]));
        self.initialize(Place::new(Class::RawTag, 0), &[object, object, header]);
    }

    fn initialize_table(&mut self, object: Id, layout: VirtualLayout, fields: &[Val], size: usize) {
        let VirtualLayout::Table { shape, slot_capacity, capacity, border, flags } = layout else { return };
        self.initialize_header(object, Kind::Table, [flags, slot_capacity]);
        let slots = self.with_constant(Op::Add, object, size_of::<TableObject>() as i64);
        let array = if capacity == 0 {
            self.word(0)
        } else {
            self.with_constant(Op::Add, object, size as i64 - 8 * i64::from(capacity))
        };
        let own = [
            (table::SHAPE, self.shape_constant(shape)),
            (table::META, fields[0].bits),
            (table::SLOTS, slots),
            (table::ARRAY, array),
            (table::BORDER, self.word(border.into())),
            (table::CAPACITY, self.word(capacity.into())),
            (table::HASH, self.word(0)),
        ];
        own.into_iter().for_each(|(place, value)| self.initialize(place, &[object, object, value]));
        let (elements, values) = fields[1..].split_at(capacity.into());
        for (index, &element) in elements.iter().enumerate() {
            let key = self.word(index as i64 + 1);
            self.initialize_value([table::ELEMENT_TAG, table::ELEMENT_BITS], &[object, array, key], element);
        }
        for (slot, &value) in values.iter().enumerate() {
            let key = self.vm.shapes.key_at(shape, slot).expect("a value for each slot");
            self.initialize_value(slot_places(slot, key), &[object, slots], value);
        }
    }

    /// Loads one of a real object's own fields.
    pub fn field_of(&mut self, object: Val, place: Place) -> Id {
        self.load(place, &[object.bits, object.bits], object.proof)
    }

    pub fn load_pair(&mut self, places: [Place; 2], operands: &[Id], proof: Option<Id>) -> Val {
        let [tag, bits] = places.map(|place| self.load(place, operands, proof));
        self.dynamic(tag, bits)
    }

    /// Stores a value that has escaped. Nil and booleans need no payload.
    pub fn store_pair(&mut self, places: [Place; 2], operands: &[Id], value: Val) {
        let parts = [value.tag, self.payload(value)];
        for (place, part) in places.into_iter().zip(parts).take(if value.is(tag::EMPTY) { 1 } else { 2 }) {
            self.store(place, &[operands, &[part]].concat());
        }
    }

    /// The write barrier for a value stored in a table, under `key` if that is in the array.
    pub fn barrier(&mut self, table: Val, value: Val, key: Option<Id>) {
        if value.may_be(tag::OBJECT) {
            let operands: Vec<_> = [table.bits, value.tag, value.bits].into_iter().chain(key).collect();
            self.place(Op::Barrier, Ty::None, &operands);
        }
    }
}
