//! Escape analysis.
//!
//! A new table, closure or upvalue is at first only a list of values in the state. It is allocated
//! on the path and at the point where it escapes, all at once and in its final shape; on paths where
//! it never does, only an exit that needs it builds it.

use super::path::Object;
use super::{Location, State};
use crate::build::emit::{Emitter, Val, places};
use crate::build::heap::Heap;
use crate::ir::{Class, Id, Op, Place, Ty, VirtualLayout};
use crate::opt::Emit;
use perilune_vm::function::UpvalueObject;
use perilune_vm::shape::ShapeWord;
use perilune_vm::table::{TableObject, array_size};
use perilune_vm::value::tag;
use perilune_vm::{Closure, Kind, Str, Value};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::mem::offset_of;

/// What all paths know of a virtual object.
pub struct Allocation {
    /// A digest of where it is made, which names it from one round to the next.
    site: u64,
    /// Some path allocates it.
    escapes: bool,
}

/// A virtual table's number and its [`VirtualLayout::Table`]. Its fields are the metatable, `capacity`
/// elements and then the slots, so an element's index is its key.
#[derive(Clone, Copy)]
pub struct VirtualTable {
    pub number: u32,
    pub shape: ShapeWord,
    pub slot_capacity: u8,
    pub capacity: u8,
    pub border: u8,
    pub flags: u8,
}

impl VirtualTable {
    /// The index of the metatable among the fields.
    pub const METATABLE: usize = 0;

    /// The index of a key among the fields, if it has a slot.
    pub fn index_of(self, heap: &Heap, key: Str) -> Option<usize> {
        Some(1 + usize::from(self.capacity) + heap.slot_of(self.shape, key)?)
    }

    fn layout(self) -> VirtualLayout {
        let Self { shape, slot_capacity, capacity, border, flags, .. } = self;
        VirtualLayout::Table { shape, slot_capacity, capacity, border, flags }
    }
}

impl State {
    /// An object that the current instruction makes.
    pub fn new_virtual(&mut self, emit: &mut Emitter, layout: VirtualLayout, fields: Vec<Val>) -> Val {
        let number = self.allocations.len() as u32;
        let frame = self.frames.current();
        // One instruction may make a closure and several upvalues.
        let which = (std::mem::discriminant(&layout), self.path.captures.len());
        let site = FxBuildHasher.hash_one((frame.context, frame.pc, which));
        self.allocations.push(Allocation { site, escapes: false });
        self.path.objects.push((number, Object::Virtual(layout, fields)));
        let bits = emit.unplaced(Op::Virtual(number), Ty::Word, &[]);
        let tag = match layout {
            VirtualLayout::Table { .. } => tag::TABLE,
            VirtualLayout::Closure { .. } => tag::CLOSURE,
            VirtualLayout::Upvalue { .. } => 0,
        };
        emit.typed(tag, bits)
    }

    /// The number that the next virtual object will get.
    pub fn next_object(&self) -> u32 {
        self.allocations.len() as u32
    }

    /// Whether some object from number `first` on is allocated by no path so far.
    pub fn has_elided(&self, first: u32) -> bool {
        self.allocations[first as usize..].iter().any(|allocation| !allocation.escapes)
    }

    /// A name for a virtual object that is the same in each round.
    pub fn allocation_site(&self, number: u32) -> u64 {
        self.allocations[number as usize].site
    }

    /// A value that was read before its object was allocated, as it is now.
    pub(super) fn resolved(&self, emit: &Emitter, value: Val) -> Val {
        match value.virtual_number(emit).and_then(|number| self.path.object(number)) {
            Some(&Object::Real(bits)) => Val { bits, ..value },
            _ => value,
        }
    }

    /// The number and layout of a virtual object.
    pub fn as_virtual(&self, emit: &Emitter, value: Val) -> Option<(u32, VirtualLayout)> {
        let number = value.virtual_number(emit)?;
        Some((number, self.path.layout(number)?))
    }

    pub fn virtual_table(&self, emit: &Emitter, value: Val) -> Option<VirtualTable> {
        let (number, layout) = self.as_virtual(emit, value)?;
        let VirtualLayout::Table { shape, slot_capacity, capacity, border, flags } = layout else {
            return None;
        };
        Some(VirtualTable { number, shape, slot_capacity, capacity, border, flags })
    }

    pub fn virtual_field(&self, emit: &mut Emitter, number: u32, index: usize) -> Val {
        self.value_at(emit, Location::Field(number, index)).unwrap_or_else(|| emit.nil())
    }

    /// Gives a virtual table this layout, and changes its fields to match.
    pub fn reshape(&mut self, table: VirtualTable, change: impl FnOnce(&mut Vec<Val>)) {
        if let Some(Object::Virtual(layout, fields)) = self.path.object_mut(table.number) {
            *layout = table.layout();
            change(fields);
        }
    }

    /// The value, with its object allocated if it was virtual.
    pub fn escape(&mut self, emit: &mut Emitter, heap: &mut Heap, value: Val) -> Val {
        let value = self.refined(emit, value);
        let Some(number) = value.virtual_number(emit) else { return value };
        let Some(own) = self.path.object_mut(number) else { return value };
        let Object::Virtual(layout, fields) = own.clone() else { return value };
        let size = size_of_object(layout, fields.len());
        let object = emit.place(Op::Alloc(size as u32), Ty::Word, &[]);
        // It is real before its fields escape, since they may lead back to it.
        *own = Object::Real(object);
        self.allocations[number as usize].escapes = true;
        for held in self.path.values_mut().filter(|held| held.bits == value.bits) {
            held.bits = object;
        }
        let fields: Vec<_> = fields.into_iter().map(|field| self.escape(emit, heap, field)).collect();
        match layout {
            VirtualLayout::Table { .. } => initialize_table(emit, heap, object, layout, &fields),
            VirtualLayout::Closure { proto } => initialize_closure(emit, object, proto, &fields),
            VirtualLayout::Upvalue { flags } => initialize_upvalue(emit, object, flags, fields[0]),
        }
        Val { bits: object, ..value }
    }
}

fn size_of_object(layout: VirtualLayout, fields: usize) -> usize {
    match layout {
        VirtualLayout::Table { slot_capacity, capacity, .. } => {
            size_of::<TableObject>()
                + usize::from(slot_capacity) * size_of::<Value>()
                + array_size(capacity.into())
        }
        VirtualLayout::Closure { .. } => Closure::size_for(fields),
        VirtualLayout::Upvalue { .. } => size_of::<UpvalueObject>(),
    }
}

/// Sets one of a new object's own fields.
fn initialize(emit: &mut Emitter, object: Id, place: Place, value: Id) {
    emit.place(Op::Init(place), Ty::None, &[object, object, value]);
}

/// The kind, a young colour, and the two bytes after them.
fn initialize_header(emit: &mut Emitter, object: Id, kind: Kind, bytes: [u8; 2]) {
    let header = emit.tag_constant(u32::from_le_bytes([kind as u8, 0, bytes[0], bytes[1]]));
    initialize(emit, object, Place::new(Class::RawTag, 0), header);
}

fn initialize_closure(emit: &mut Emitter, object: Id, proto: u64, upvalues: &[Val]) {
    initialize_header(emit, object, Kind::Closure, [upvalues.len() as u8, 0]);
    let proto = emit.word(proto as i64);
    initialize(emit, object, places::PROTO, proto);
    for (index, upvalue) in upvalues.iter().enumerate() {
        initialize(emit, object, places::upvalue_of_closure(index), upvalue.bits);
    }
}

fn initialize_upvalue(emit: &mut Emitter, object: Id, flags: u8, value: Val) {
    initialize_header(emit, object, Kind::Upvalue, [flags, 0]);
    let address = emit.with_constant(Op::Add, object, offset_of!(UpvalueObject, closed) as i64);
    initialize(emit, object, places::UPVALUE_ADDRESS, address);
    emit.write_pair(Op::Init, places::UPVALUE, &[object, address], value);
}

/// The slots follow the table's own fields, and the array's payloads come last.
fn initialize_table(emit: &mut Emitter, heap: &mut Heap, object: Id, layout: VirtualLayout, fields: &[Val]) {
    let VirtualLayout::Table { shape, slot_capacity, capacity, border, flags } = layout else { return };
    initialize_header(emit, object, Kind::Table, [flags, slot_capacity]);
    let slots = emit.with_constant(Op::Add, object, size_of::<TableObject>() as i64);
    let array = if capacity == 0 {
        emit.word(0)
    } else {
        let size = size_of_object(layout, fields.len());
        emit.with_constant(Op::Add, object, size as i64 - 8 * i64::from(capacity))
    };
    let own = [
        (places::SHAPE, heap.shape_constant(emit, shape)),
        (places::META, fields[VirtualTable::METATABLE].bits),
        (places::SLOTS, slots),
        (places::ARRAY, array),
        (places::BORDER, emit.word(border.into())),
        (places::CAPACITY, emit.word(capacity.into())),
        (places::HASH, emit.word(0)),
    ];
    for (place, value) in own {
        initialize(emit, object, place, value);
    }
    let (elements, values) = fields[1..].split_at(capacity.into());
    for (key, &element) in (1..).zip(elements) {
        let key = emit.word(key);
        emit.write_pair(Op::Init, places::ELEMENT, &[object, array, key], element);
    }
    for (slot, &value) in values.iter().enumerate() {
        let key = heap.key_at(shape, slot).expect("a value for each slot");
        emit.write_pair(Op::Init, places::slot(slot, key), &[object, slots], value);
    }
}
