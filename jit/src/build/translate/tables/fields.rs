//! Constant string keys, whose slots follow from a table's shape.

use super::distinct;
use crate::build::emit::{NOT_NIL, Val, places};
use crate::build::state::{Dest, VirtualTable};
use crate::build::translate::Builder;
use crate::ir::{Cond, Helper, Id, Op, Operation, Reason};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::bytecode::{Event, Op as Bytecode};
use perilune_vm::profile::{Case, seen};
use perilune_vm::shape::ShapeWord;
use perilune_vm::table::MIN_TRIMMED;
use perilune_vm::value::tag;
use perilune_vm::{Str, Table, Value};

/// A read of a field.
#[derive(Clone, Copy)]
struct Read {
    key: Str,
    dest: Dest,
    /// Tables passed so far.
    depth: usize,
}

/// Shapes and raw fields.
impl Builder<'_> {
    fn has_shape(&mut self, object: Val, shape: ShapeWord) -> Id {
        let own = self.emit.field_of(object, places::SHAPE);
        let expected = self.heap.shape_constant(&mut self.emit, shape);
        self.emit.compare(Cond::Equal, own, expected)
    }

    /// Whether a table has this shape, watched or not.
    pub fn has_shape_unwatched(&mut self, object: Val, shape: ShapeWord) -> Id {
        let own = self.emit.field_of(object, places::SHAPE);
        let expected = self.heap.shape_constant(&mut self.emit, shape.with(ShapeWord::WATCHED));
        let own = self.emit.with_constant(Op::Or, own, ShapeWord::WATCHED.into());
        self.emit.compare(Cond::Equal, own, expected)
    }

    /// The raw value of a key in a table whose shape `proof` has established.
    pub fn raw_field(&mut self, object: Val, shape: ShapeWord, key: Str, proof: Id) -> Val {
        if let Some(slot) = self.heap.slot_of(shape, key) {
            let slots = self.emit.field_of(object, places::SLOTS);
            self.emit.load_pair(places::slot(slot, key), &[object.bits, slots], Some(proof))
        } else if shape.has(ShapeWord::OPEN) {
            let key = self.heap.object_constant(&mut self.emit, key);
            let call = self.call_helper(Helper::GetOpen, &[object.bits, key]);
            self.emit.result_of(call)
        } else {
            self.emit.nil()
        }
    }

    pub fn virtual_raw_field(&mut self, table: VirtualTable, key: Str) -> Val {
        match table.index_of(&self.heap, key) {
            Some(index) => self.state.virtual_field(&mut self.emit, table.number, index),
            None => self.emit.nil(),
        }
    }
}

/// Reading.
impl Builder<'_> {
    pub fn get_field_instruction(&mut self) {
        let i = self.instruction();
        let proto = self.frame().proto;
        let object = if i.op() == Bytecode::GetTabUp { self.upvalue(i.b()) } else { self.register(i.b()) };
        let is_constant = i.op() != Bytecode::Method || i.k();
        let key = if is_constant { self.constant(proto.constants[i.c()]) } else { self.register(i.c()) };
        let short = self.known(key).and_then(Value::as_string).filter(|key| key.is_interned());
        let dest = self.frame().to_register(i.a(), 1);
        if !self.profile().has_run() {
            return self.exit(Reason::Unreached);
        }
        if i.op() == Bytecode::Method {
            self.set_register(i.a() + 1, object);
        }
        match short.filter(|_| is_constant && !self.is_generic() && !self.saw(seen::OTHER)) {
            Some(key) => self.get_field(object, Read { key, dest, depth: 0 }),
            None => self.index_generically(object, key, dest),
        }
    }

    fn get_field(&mut self, mut object: Val, read: Read) {
        let cases = self.profile().cases();
        if object.is(tag::STRING) || (object.may_be(tag::STRING) && self.saw(seen::STRINGS)) {
            let has_tables = cases.as_ref().is_none_or(|cases| !cases.is_empty());
            let (string, other) = self.require_or_fork(object, tag::STRING, has_tables);
            self.get_from_string(string, read);
            if !self.follow(other) {
                return;
            }
            object = self.refined(object);
        }
        let object = self.require(object, tag::TABLE);
        self.get_from_table(object, cases.as_deref(), read);
    }

    fn get_from_string(&mut self, string: Val, read: Read) {
        let name = self.heap.event_name(Event::Index);
        let metatable = self.string_metatable();
        match metatable.and_then(|metatable| self.heap.constant_metafield(metatable, name)) {
            Some(handler) if !handler.is_nil() => {
                let handler = self.constant(handler);
                self.get_through(string, handler, read);
            }
            _ => self.get_by_helper(string, read),
        }
    }

    fn get_from_table(&mut self, object: Val, cases: Option<&[Case]>, read: Read) {
        if !self.emit.is_reachable() {
            return;
        }
        if let Some(table) = self.virtual_table(object) {
            let own = self.virtual_raw_field(table, read.key);
            let has_meta = !self.metatable(object).is_nil();
            return self.own_or_inherited(object, own, has_meta, cases.unwrap_or_default(), read);
        }
        if let Some(table) = self.known(object).and_then(Value::as_table) {
            return match self.heap.constant_lookup(table, read.key, read.depth > 0) {
                Ok(value) => {
                    let value = self.constant(value);
                    self.deliver_one(read.dest, value);
                }
                Err(holder) => self.get_from_known(holder, read),
            };
        }
        let Some(cases) = cases.filter(|cases| !cases.is_empty() && read.depth == 0) else {
            return self.get_by_helper(object, read);
        };
        self.get_by_shape(object, cases, read);
    }

    /// Tests for each shape that the profile has seen, and reads the slot that the key has there.
    fn get_by_shape(&mut self, object: Val, cases: &[Case], read: Read) {
        let shapes = distinct(cases.iter().map(|case| case.shape.without(ShapeWord::WATCHED)));
        if shapes.len() > tuning::MAX_TESTED_SHAPES {
            return self.get_by_helper(object, read);
        }
        // Where there have been several shapes, there will be more.
        let has_rest = shapes.len() >= tuning::MIN_OPEN_SHAPES;
        let is_watched =
            |shape: ShapeWord| cases.iter().any(|case| case.shape == shape.with(ShapeWord::WATCHED));
        let test = |builder: &mut Self, shape| {
            if is_watched(shape) {
                builder.has_shape_unwatched(object, shape)
            } else {
                builder.has_shape(object, shape)
            }
        };
        self.dispatch(&shapes, (Reason::Shape, has_rest), test, |builder, shape, proof| {
            let misses: Vec<_> = cases
                .iter()
                .copied()
                .filter(|case| case.missed && case.shape.without(ShapeWord::WATCHED) == shape)
                .collect();
            let own = builder.raw_field(object, shape, read.key, proof);
            let object = Val { proof: Some(proof), ..object };
            builder.own_or_inherited(object, own, shape.has(ShapeWord::HAS_META), &misses, read);
        });
        if self.emit.is_reachable() {
            self.emit.make_cold();
            self.get_by_helper(object, read);
        }
    }

    /// A field of a known table that is not a constant.
    fn get_from_known(&mut self, table: Table, read: Read) {
        let object = self.constant(table);
        let shape = self.heap.current_shape(table);
        let has_shape = self.has_shape_unwatched(object, shape);
        let proof = self.guard(has_shape, Reason::Shape);
        let own = self.raw_field(object, shape, read.key, proof);
        let may_miss = self.heap.current_field(table, read.key).is_nil() || self.saw(tag::NIL);
        let has_meta = self.heap.current_metatable(table).is_some();
        if has_meta && may_miss {
            self.get_by_helper(object, read)
        } else {
            self.own_or_inherited(object, own, has_meta, &[], read)
        }
    }

    fn get_by_helper(&mut self, object: Val, read: Read) {
        let key = self.constant(read.key);
        let call = if object.is(tag::TABLE) {
            let table = self.escape(object);
            self.heap.start_caching_slots();
            self.try_helper(Helper::GetField, &[table.bits, key.bits])
        } else {
            let operands = [self.operands(object), self.operands(key)].concat();
            self.try_helper(Helper::Index, &operands)
        };
        let value = self.emit.result_of(call);
        self.deliver_loaded(read.dest, value);
    }

    /// Delivers a table's own value, or where that is nil what its metatable gives.
    fn own_or_inherited(&mut self, object: Val, own: Val, has_meta: bool, cases: &[Case], read: Read) {
        if !has_meta || !own.may_be(tag::NIL) {
            return self.deliver_loaded(read.dest, own);
        }
        let misses: Vec<_> = cases.iter().copied().filter(|case| case.missed).collect();
        if misses.is_empty() && !own.is_nil() {
            let own = self.speculate(own, self.profile().bits() & NOT_NIL);
            let own = self.require_for(own, NOT_NIL, Reason::Missing);
            return self.deliver_one(read.dest, own);
        }
        let (own, missing) = self.fork_on_type(own, NOT_NIL);
        let own = self.speculate(own, self.profile().bits() & NOT_NIL);
        self.deliver_one(read.dest, own);
        if self.follow(missing) {
            self.with_handler(
                object,
                self.heap.event_name(Event::Index),
                &misses,
                &mut |builder, handler| builder.get_through(object, handler, read),
            );
        }
    }

    /// Goes on with the `__index` of `object`, which lacks the field.
    fn get_through(&mut self, object: Val, handler: Val, read: Read) {
        if handler.is_nil() {
            self.deliver_one(read.dest, handler);
        } else if handler.is(tag::FUNCTION) {
            let key = self.constant(read.key);
            self.call_handler(handler, &[object, key], read.dest);
        } else if handler.is(tag::TABLE) && read.depth < tuning::MAX_INLINING_DEPTH {
            self.get_from_table(handler, None, Read { depth: read.depth + 1, ..read });
        } else {
            self.get_by_helper(object, read);
        }
    }
}

/// Writing.
impl Builder<'_> {
    pub fn set_field_instruction(&mut self) {
        let i = self.instruction();
        let object = if i.op() == Bytecode::SetTabUp { self.upvalue(i.a()) } else { self.register(i.a()) };
        let value = self.stored_value();
        let key = self.frame().proto.constants[i.b()].as_string().expect("verified");
        if !self.profile().has_run() {
            return self.exit(Reason::Unreached);
        }
        let is_plain = self.virtual_table(object).is_some() && self.metatable(object).is_nil();
        if self.saw(seen::OTHER | seen::GENERIC) && !is_plain {
            let key = self.constant(key);
            return self.store_by_handler(Operation::SetField, [object, key, value]);
        }
        let object = self.require(object, tag::TABLE);
        if !self.emit.is_reachable() || self.set_virtual_field(object, key, value) {
            return self.advance(1);
        }
        let object = self.escape(object);
        let value = self.escape(value);
        let cases = self.profile().cases().unwrap_or_default();
        let hits: Vec<_> = cases.iter().copied().filter(|case| case.hit).collect();
        let has_rest = hits.len() < cases.len()
            || hits.is_empty()
            || (self.saw(seen::OTHER_KEY) && !self.heap.is_volatile(key));
        let test = |builder: &mut Self, case: Case| builder.has_shape(object, case.shape);
        self.dispatch(&hits, (Reason::Shape, has_rest), test, |builder, case, proof| {
            builder.store_slot(object, key, value, case, proof);
            builder.advance(1);
        });
        if self.emit.is_reachable() {
            let key = self.heap.object_constant(&mut self.emit, key);
            let operands = [[object.bits, key], self.operands(value)].concat();
            self.try_helper(Helper::SetField, &operands);
            self.advance(1);
        }
    }

    /// Sets a field of a virtual table, if it stays virtual.
    fn set_virtual_field(&mut self, object: Val, key: Str, value: Val) -> bool {
        let Some(table) = self.virtual_table(object) else { return false };
        let index = table.index_of(&self.heap, key);
        if index.is_none() || self.virtual_raw_field(table, key).may_be(tag::NIL) {
            if self.saw(seen::METATABLE) {
                return false;
            }
            self.require_no_metamethod(object, ShapeWord::NEWINDEX);
        }
        if let Some(index) = index {
            self.state.reshape(table, |fields| fields[index] = value);
            return true;
        }
        let slots = self.heap.slot_count(table.shape) + 1;
        if slots > tuning::MAX_VIRTUAL_SLOTS {
            return false;
        }
        let Some(shape) = self.heap.child_shape(table.shape, key) else { return false };
        let slot_capacity = table.slot_capacity.max(slots as u8);
        self.state.reshape(VirtualTable { shape, slot_capacity, ..table }, |fields| fields.push(value));
        true
    }

    /// Stores into a table whose shape `proof` has shown to be that of `case`.
    fn store_slot(&mut self, object: Val, key: Str, value: Val, case: Case, proof: Id) {
        let adds = case.next != case.shape;
        if case.shape.has(ShapeWord::HAS_META) {
            if self.saw(seen::METATABLE) && !adds {
                let old = self.raw_field(object, case.shape, key, proof);
                self.require_for(old, NOT_NIL, Reason::Missing);
            } else {
                self.require_no_metamethod(object, ShapeWord::NEWINDEX);
            }
        }
        if adds {
            self.make_room_for_slot(object, case.slot);
            let next = self.heap.shape_constant(&mut self.emit, case.next);
            self.state.store_field(&mut self.emit, object, places::SHAPE, next);
        }
        let slots = self.emit.field_of(object, places::SLOTS);
        self.state.store_pair(
            &mut self.emit,
            places::slot(case.slot.into(), key),
            &[object.bits, slots],
            value,
        );
        self.emit.barrier(object, value, None);
    }

    fn make_room_for_slot(&mut self, object: Val, slot: u8) {
        let capacity = self.emit.field_of(object, places::SLOT_CAPACITY);
        let slot = self.emit.tag_constant(slot.into());
        let has_room = self.emit.compare(Cond::Below, slot, capacity);
        let full = self.fork(has_room);
        let grown = self.on_path(full, |builder| {
            builder.emit.make_cold();
            // A new field may cut a large array down, which is left to the interpreter.
            let capacity = builder.emit.field_of(object, places::CAPACITY);
            let is_small = builder.emit.is_below(capacity, MIN_TRIMMED as i64);
            builder.guard(is_small, Reason::Range);
            builder.call_helper(Helper::GrowSlots, &[object.bits]);
        });
        self.join(grown);
    }
}
