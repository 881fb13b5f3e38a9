//! Live values as constant nodes, and back.

use super::Heap;
use crate::build::emit::{Emitter, Val};
use crate::ir::Id;
use perilune_vm::shape::ShapeWord;
use perilune_vm::value::tag;
use perilune_vm::{Gc, Proto, Upvalue, Value};
use rustc_hash::FxHashMap;

/// What has been made a constant and has an address. Nothing is collected during a build, so all of it
/// is still alive.
#[derive(Default)]
pub struct Constants {
    /// By tag and payload.
    values: FxHashMap<(u32, u64), Value>,
    protos: FxHashMap<u64, Proto>,
    upvalues: FxHashMap<u64, Upvalue>,
}

impl Heap<'_> {
    /// An object's address, to compare or to pass. It cannot be read back.
    pub fn object_constant<T>(&mut self, emit: &mut Emitter, object: Gc<T>) -> Id {
        self.dependencies.objects.insert(object.erase());
        emit.word(object.address() as i64)
    }

    pub fn shape_constant(&mut self, emit: &mut Emitter, shape: ShapeWord) -> Id {
        self.dependencies.shapes.insert(shape);
        emit.tag_constant(shape.0)
    }

    pub fn constant(&mut self, emit: &mut Emitter, value: Value) -> Val {
        if !value.is(tag::EMPTY | tag::NUMBER) {
            self.constants.values.insert((value.tag(), value.bits()), value);
        }
        let bits = match (value.as_object(), value.as_float()) {
            (Some(object), _) => self.object_constant(emit, object),
            (_, Some(float)) => emit.float_constant(float),
            _ if value.is(tag::EMPTY) => emit.word(0),
            _ => emit.word(value.bits() as i64),
        };
        emit.typed(value.tag(), bits)
    }

    /// The value, if it came from [`Heap::constant`] or was folded from constants.
    pub fn known(&self, emit: &Emitter, value: Val) -> Option<Value> {
        // After a guard on a tag that was in doubt, a constant payload may be another type's.
        if value.proof.is_some() && !value.is(tag::EMPTY) {
            return None;
        }
        let bits = emit.value_of(value.bits)?;
        match value.types {
            tag::NIL => Some(Value::NIL),
            tag::FALSE => Some(false.into()),
            tag::TRUE => Some(true.into()),
            tag::INT => Some(bits.into()),
            tag::FLOAT => Some(f64::from_bits(bits as u64).into()),
            types => self.constants.values.get(&(types, bits as u64)).copied(),
        }
    }

    pub fn proto_constant(&mut self, emit: &mut Emitter, proto: Proto) -> Id {
        self.constants.protos.insert(proto.address(), proto);
        self.object_constant(emit, proto)
    }

    /// The function at an address from [`Heap::proto_constant`].
    pub fn known_proto(&self, address: u64) -> Option<Proto> {
        self.constants.protos.get(&address).copied()
    }

    pub fn upvalue_constant(&mut self, emit: &mut Emitter, upvalue: Upvalue) -> Id {
        self.constants.upvalues.insert(upvalue.address(), upvalue);
        self.object_constant(emit, upvalue)
    }

    /// The upvalue object, if it came from [`Heap::upvalue_constant`].
    pub fn known_upvalue(&self, emit: &Emitter, object: Val) -> Option<Upvalue> {
        self.constants.upvalues.get(&(emit.value_of(object.bits)? as u64)).copied()
    }

    /// The address of an upvalue's value, if the upvalue is known and closed: it never opens again.
    pub fn closed_upvalue_address(&self, emit: &mut Emitter, object: Val) -> Option<Id> {
        let closed = self.known_upvalue(emit, object).filter(|upvalue| !upvalue.is_open())?;
        Some(emit.address(closed.place.get()))
    }
}
