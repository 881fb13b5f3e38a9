//! Where the parts of the VM's objects lie in memory. A pair of places is a tag's and a payload's.

use crate::ir::{Class, Place};
use perilune_vm::function::{ClosureObject, UpvalueObject};
use perilune_vm::string::StrObject;
use perilune_vm::table::TableObject;
use perilune_vm::{Str, Value};
use std::mem::offset_of;

// A table's own fields.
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

/// An element, from a table's array. It is indexed by the key, which counts from one.
pub const ELEMENT: [Place; 2] =
    [Place::new(Class::ElementTag, 0), Place { class: Class::ElementBits, offset: -8, key: 0 }];

/// The slot of a key, from a table's slots.
pub fn slot(slot: usize, key: Str) -> [Place; 2] {
    let offset = slot * size_of::<Value>();
    let key = Place::key_of(key.address());
    [
        Place { key, ..Place::new(Class::SlotTag, offset + Value::TAG_OFFSET) },
        Place { key, ..Place::new(Class::SlotBits, offset) },
    ]
}

pub const STRING_LENGTH: Place = Place::new(Class::Fixed, offset_of!(StrObject, length));
/// It is indexed by zero. Of its bits only `INTERNED` changes, and a stale one is merely slower.
pub const STRING_FORM: Place = Place::new(Class::Byte, offset_of!(StrObject, form));
/// From the start of a string's bytes. It is indexed by the position, which counts from one.
pub const STRING_BYTE: Place = Place { class: Class::Byte, offset: -1, key: 0 };

/// One of the words that follow a string's object.
pub fn string_word(index: usize) -> Place {
    Place::new(Class::Fixed, size_of::<StrObject>() + index * 8)
}

/// A closure's function.
pub const PROTO: Place = Place::new(Class::Fixed, offset_of!(ClosureObject, proto));

/// One of a closure's upvalue objects.
pub fn upvalue_of_closure(index: usize) -> Place {
    Place::new(Class::Fixed, size_of::<ClosureObject>() + index * 8)
}

/// The address of an upvalue's value.
pub const UPVALUE_ADDRESS: Place = Place::new(Class::UpvalueAddress, offset_of!(UpvalueObject, place));
/// The value, from that address.
pub const UPVALUE: [Place; 2] =
    [Place::new(Class::UpvalueTag, Value::TAG_OFFSET), Place::new(Class::UpvalueBits, 0)];
