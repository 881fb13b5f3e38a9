//! Constant string keys: shapes, inheritance and metamethods.

use super::Builder;
use super::objects::{slot_places, table};
use super::returns::Dest;
use super::state::Val;
use crate::ir::{Cond, Helper, Id, Op, Operation, Reason, VirtualLayout};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::bytecode::{Event, Op as Bytecode};
use perilune_vm::profile::{Case, seen};
use perilune_vm::shape::ShapeWord;
use perilune_vm::table::MIN_TRIMMED;
use perilune_vm::value::tag;
use perilune_vm::{Str, Value};

const NOT_NIL: u32 = tag::ANY & !tag::NIL;

/// A read of a field.
#[derive(Clone, Copy)]
struct Read {
    key: Str,
    dest: Dest,
    /// Tables passed so far.
    depth: usize,
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut all, item| {
        if !all.contains(&item) {
            all.push(item);
        }
        all
    })
}

impl Builder<'_> {
    /// The cases of the current instruction; none if it is megamorphic.
    fn cases(&self) -> Option<Vec<Case>> {
        self.insn(0)
            .site()
            .map_or(Some(Vec::new()), |site| (!site.megamorphic.get()).then(|| site.cases.borrow().clone()))
    }

    fn has_shape(&mut self, object: Val, shape: ShapeWord) -> Id {
        let (own, expected) = (self.field_of(object, table::SHAPE), self.shape_constant(shape));
        self.compare(Cond::Equal, own, expected)
    }

    /// Whether a table has this shape, watched or not.
    fn has_shape_unwatched(&mut self, object: Val, shape: ShapeWord) -> Id {
        let (own, expected) =
            (self.field_of(object, table::SHAPE), self.shape_constant(shape.with(ShapeWord::WATCHED)));
        let own = self.with_constant(Op::Or, own, ShapeWord::WATCHED.into());
        self.compare(Cond::Equal, own, expected)
    }

    /// The raw value of a key in a table whose shape `proof` has established.
    fn raw_field(&mut self, object: Val, shape: ShapeWord, key: Str, proof: Id) -> Val {
        if let Some(slot) = self.vm.shapes.slot_of(shape, key) {
            let slots = self.field_of(object, table::SLOTS);
            self.load_pair(slot_places(slot, key), &[object.bits, slots], Some(proof))
        } else if shape.has(ShapeWord::OPEN) {
            let key = self.object_constant(key);
            let call = self.helper(Helper::GetOpen, &[object.bits, key]);
            self.result_of(call)
        } else {
            self.nil()
        }
    }

    /// The index of a key among a virtual table's fields.
    fn virtual_slot(&self, layout: VirtualLayout, key: Str) -> Option<usize> {
        let VirtualLayout::Table { shape, capacity, .. } = layout else { return None };
        Some(1 + usize::from(capacity) + self.vm.shapes.slot_of(shape, key)?)
    }

    fn virtual_raw_field(&mut self, (number, layout): (u32, VirtualLayout), key: Str) -> Val {
        self.virtual_slot(layout, key)
            .map(|index| self.virtual_field(number, index))
            .unwrap_or_else(|| self.nil())
    }

    pub fn get_field_instruction(&mut self) {
        let (i, proto) = (self.instruction(), self.frame().proto);
        let object = if i.op() == Bytecode::GetTabUp { self.upvalue(i.b()) } else { self.register(i.b()) };
        let is_constant = i.op() != Bytecode::Method || i.k();
        let key = if is_constant { self.constant(proto.constants[i.c()]) } else { self.register(i.c()) };
        let (short, dest) = (
            self.known(key).and_then(Value::as_string).filter(|key| key.is_short()),
            self.to_register(i.a(), 1),
        );
        if self.profile() == 0 {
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

    /// Follows tables in a helper, and calls the runtime only for the rest.
    pub fn index_generically(&mut self, object: Val, key: Val, dest: Dest) {
        let (object, key) = (self.escape(object), self.escape(key));
        let operands = [self.operands(object), self.operands(key)].concat();
        let call = self.helper(Helper::Index, &operands);
        let (value, declined) = (self.result_of(call), self.equals(call, 0));
        let found = self.fork(declined);
        self.operate(Operation::Index, &[object, key], dest);
        self.follow(found);
        let proof = self.anchor();
        self.deliver_one(dest, Val { proof: Some(proof), ..value });
    }

    fn get_field(&mut self, mut object: Val, read: Read) {
        let cases = self.cases();
        if object.is(tag::STRING) || (object.may_be(tag::STRING) && self.saw(seen::STRINGS)) {
            let has_tables = cases.as_ref().is_none_or(|cases| !cases.is_empty());
            let (string, other) = if has_tables {
                self.fork_on_type(object, tag::STRING)
            } else {
                (self.require(object, tag::STRING), None)
            };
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
        let metatable = self.string_metatable();
        match metatable
            .and_then(|meta| self.constant_field(meta, self.event_name(Event::Index), true))
            .filter(|handler| !handler.is_nil())
        {
            Some(handler) => {
                let handler = self.constant(handler);
                self.get_through(string, handler, read);
            }
            None => self.get_by_helper(string, read),
        }
    }

    fn get_from_table(&mut self, object: Val, cases: Option<&[Case]>, read: Read) {
        if self.block.is_none() {
            return;
        }
        if let Some(found) = self.as_virtual(object) {
            let own = self.virtual_raw_field(found, read.key);
            let has_meta = !self.virtual_field(found.0, 0).is_nil();
            return self.own_or_inherited(object, own, has_meta, cases.unwrap_or_default(), read);
        }
        if let Some(table) = self.known(object).and_then(Value::as_table) {
            return match self.constant_lookup(table, read.key, read.depth > 0) {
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
        let shapes = distinct(cases.iter().map(|case| case.shape.without(ShapeWord::WATCHED)));
        let is_watched =
            |shape: ShapeWord| cases.iter().any(|case| case.shape == shape.with(ShapeWord::WATCHED));
        let test = |builder: &mut Self, shape| {
            if is_watched(shape) {
                builder.has_shape_unwatched(object, shape)
            } else {
                builder.has_shape(object, shape)
            }
        };
        self.dispatch(&shapes, (Reason::Shape, false), test, |builder, shape, proof| {
            let misses: Vec<_> = cases
                .iter()
                .copied()
                .filter(|case| case.missed && case.shape.without(ShapeWord::WATCHED) == shape)
                .collect();
            let own = builder.raw_field(object, shape, read.key, proof);
            builder.own_or_inherited(
                Val { proof: Some(proof), ..object },
                own,
                shape.has(ShapeWord::HAS_META),
                &misses,
                read,
            );
        });
    }

    /// A field of a known table that is not a constant.
    fn get_from_known(&mut self, table: perilune_vm::Table, read: Read) {
        let (object, shape) = (self.constant(table), table.shape.get());
        let has_shape = self.has_shape_unwatched(object, shape);
        let proof = self.guard(has_shape, Reason::Shape);
        let own = self.raw_field(object, shape, read.key, proof);
        let may_miss = self.vm.get_str(table, read.key).is_nil() || self.saw(tag::NIL);
        match table.metatable() {
            Some(_) if may_miss => self.get_by_helper(object, read),
            metatable => self.own_or_inherited(object, own, metatable.is_some(), &[], read),
        }
    }

    fn get_by_helper(&mut self, object: Val, read: Read) {
        let key = self.constant(read.key);
        let operands = [self.operands(object), self.operands(key)].concat();
        let call = self.try_helper(Helper::Index, &operands);
        let value = self.result_of(call);
        self.deliver_loaded(read.dest, value);
    }

    pub fn deliver_loaded(&mut self, dest: Dest, value: Val) {
        let value = self.expect(value, self.profile());
        self.deliver_one(dest, value);
    }

    /// Delivers a table's own value, or where that is nil what its metatable gives.
    fn own_or_inherited(&mut self, object: Val, own: Val, has_meta: bool, cases: &[Case], read: Read) {
        if !has_meta || !own.may_be(tag::NIL) {
            return self.deliver_loaded(read.dest, own);
        }
        let misses: Vec<_> = cases.iter().copied().filter(|case| case.missed).collect();
        if misses.is_empty() && !own.is_nil() {
            let own = self.expect(own, self.profile() & NOT_NIL);
            let own = self.require_for(own, NOT_NIL, Reason::Missing);
            return self.deliver_one(read.dest, own);
        }
        let (own, missing) = self.fork_on_type(own, NOT_NIL);
        let own = self.expect(own, self.profile() & NOT_NIL);
        self.deliver_one(read.dest, own);
        if self.follow(missing) {
            self.with_handler(object, Event::Index, &misses, &mut |builder, handler| {
                builder.get_through(object, handler, read)
            });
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

    /// A table's metatable: nil, a table, or either.
    pub fn metatable(&mut self, object: Val) -> Val {
        if let Some((number, _)) = self.as_virtual(object) {
            return self.virtual_field(number, 0);
        }
        let bits = self.field_of(object, table::META);
        let (is_absent, nil, present) =
            (self.equals(bits, 0), self.tag_constant(tag::NIL), self.tag_constant(tag::TABLE));
        Val { tag: self.select(is_absent, nil, present), bits, types: tag::NIL | tag::TABLE, proof: None }
    }

    /// Builds `then` for each metamethod that the table may have by the profile, as a constant
    /// where it can.
    pub fn with_handler(
        &mut self,
        object: Val,
        event: Event,
        cases: &[Case],
        then: &mut dyn FnMut(&mut Self, Val),
    ) {
        let (metatable, name) = (self.metatable(object), self.event_name(event));
        if let Some(found) = self.as_virtual(metatable) {
            let handler = self.virtual_raw_field(found, name);
            return then(self, handler);
        }
        let known = self.known(metatable).and_then(Value::as_table);
        if let Some(handler) = known.and_then(|meta| self.constant_field(meta, name, true)) {
            let handler = self.constant(handler);
            return then(self, handler);
        }
        let fixed = distinct(cases.iter().filter_map(|case| case.metatable));
        let fixed: Vec<_> = fixed
            .into_iter()
            .filter_map(|meta| Some((meta, self.constant_field(meta, name, true)?)))
            .collect();
        let others: Vec<_> =
            cases.iter().filter(|case| fixed.iter().all(|(meta, _)| case.metatable != Some(*meta))).collect();
        let test = |builder: &mut Self, (meta, _)| {
            let expected = builder.object_constant(meta);
            builder.compare(Cond::Equal, metatable.bits, expected)
        };
        self.dispatch(&fixed, (Reason::Metatable, !others.is_empty()), test, |builder, (_, handler), _| {
            let handler = builder.constant(handler);
            then(builder, handler);
        });
        // A shape that was guarded for reading has already shown that there is a metatable.
        let metatable = match event {
            Event::Index if self.as_virtual(object).is_none() => {
                self.narrowed(metatable, tag::TABLE, object.proof)
            }
            _ => self.require_for(metatable, tag::TABLE, Reason::Metatable),
        };
        let shapes = distinct(others.iter().map(|case| case.meta_shape));
        self.dispatch(
            &shapes,
            (Reason::Metatable, false),
            |builder, shape| builder.has_shape_unwatched(metatable, shape),
            |builder, shape, proof| {
                let handler = builder.raw_field(metatable, shape, name, proof);
                let seen = distinct(
                    others
                        .iter()
                        .filter(|case| case.meta_shape == shape)
                        .map(|case| (case.handler.tag(), case.handler.bits())),
                );
                let seen: Vec<_> = seen
                    .iter()
                    .filter_map(|&(tag, bits)| {
                        others
                            .iter()
                            .map(|case| case.handler)
                            .find(|own| (own.tag(), own.bits()) == (tag, bits))
                    })
                    .collect();
                let test = |builder: &mut Self, own: Value| {
                    if own.is(tag::EMPTY) {
                        builder.has_type(handler, own.tag())
                    } else {
                        builder.is_identical(handler, own)
                    }
                };
                builder.dispatch(&seen, (Reason::Metatable, false), test, |builder, own, _| {
                    let own = builder.constant(own);
                    then(builder, own);
                });
            },
        );
    }

    /// Guards that a table's metatable has none of the keys that this shape flag stands for.
    pub fn require_no_metamethod(&mut self, object: Val, flag: u32) {
        if !self.may_exist(flag) {
            return;
        }
        let mut holder = self.metatable(object);
        if !holder.is(tag::TABLE) && !holder.is_nil() {
            // The table stands in for an absent metatable, which at worst fails the guard.
            let is_absent = self.has_type(holder, tag::NIL);
            holder = Val { bits: self.select(is_absent, object.bits, holder.bits), ..object };
        }
        self.require_shape_lacks(holder, flag);
    }

    /// Guards that a table, unless it is nil, lacks these shape flags.
    pub fn require_shape_lacks(&mut self, table: Val, flags: u32) {
        let shape = match self.as_virtual(table) {
            _ if table.is_nil() => return,
            Some((_, VirtualLayout::Table { shape, .. })) => self.tag_constant(shape.0),
            _ => self.field_of(table, table::SHAPE),
        };
        let lacks = self.lacks(shape, flags);
        self.guard(lacks, Reason::Metatable);
    }

    /// The value that a store instruction stores.
    pub fn stored_value(&mut self) -> Val {
        let i = self.instruction();
        if i.k() { self.constant(self.frame().proto.constants[i.c()]) } else { self.register(i.c()) }
    }

    pub fn nowhere(&self) -> Dest {
        self.to_registers(0, 0, 1)
    }

    pub fn set_field_instruction(&mut self) {
        let (i, dest) = (self.instruction(), self.nowhere());
        let object = if i.op() == Bytecode::SetTabUp { self.upvalue(i.a()) } else { self.register(i.a()) };
        let (value, key) =
            (self.stored_value(), self.frame().proto.constants[i.b()].as_string().expect("verified"));
        if self.profile() == 0 {
            return self.exit(Reason::Unreached);
        }
        let is_plain =
            self.as_virtual(object).is_some_and(|(number, _)| self.virtual_field(number, 0).is_nil());
        if self.saw(seen::OTHER | seen::GENERIC) && !(is_plain && object.is(tag::TABLE)) {
            let key = self.constant(key);
            return self.operate(Operation::SetField, &[object, key, value], dest);
        }
        let object = self.require(object, tag::TABLE);
        if self.block.is_none() || self.set_virtual_field(object, key, value) {
            return self.advance(1);
        }
        let (object, value) = (self.escape(object), self.escape(value));
        let cases = self.cases().unwrap_or_default();
        let hits: Vec<_> = cases.iter().copied().filter(|case| case.hit).collect();
        let has_rest =
            hits.len() < cases.len() || hits.is_empty() || self.saw(seen::OTHER_KEY) && !key.is_volatile();
        self.dispatch(
            &hits,
            (Reason::Shape, has_rest),
            |builder, case| builder.has_shape(object, case.shape),
            |builder, case, proof| {
                builder.store_slot(object, key, value, case, proof);
                builder.advance(1);
            },
        );
        if self.block.is_some() {
            let operands = [&[object.bits, self.object_constant(key)][..], &self.operands(value)].concat();
            self.try_helper(Helper::SetField, &operands);
            self.advance(1);
        }
    }

    fn set_virtual_field(&mut self, object: Val, key: Str, value: Val) -> bool {
        let Some((number, layout @ VirtualLayout::Table { shape, slot_capacity, capacity, border, flags })) =
            self.as_virtual(object)
        else {
            return false;
        };
        let index = self.virtual_slot(layout, key);
        if index.is_none_or(|index| self.virtual_field(number, index).may_be(tag::NIL)) {
            if self.saw(seen::METATABLE) {
                return false;
            }
            self.require_no_metamethod(object, ShapeWord::NEWINDEX);
        }
        if let Some(index) = index {
            self.reshape(number, layout, |fields| fields[index] = value);
            return true;
        }
        let slots = self.vm.shapes.length(shape) + 1;
        let is_known_key = ShapeWord::flag_of_key(key) & !self.vm.meta_keys == 0;
        let child = (slots <= tuning::MAX_VIRTUAL_SLOTS && is_known_key)
            .then(|| self.vm.child_shape(shape, key).ok().flatten())
            .flatten();
        let Some(shape) = child else { return false };
        self.dependencies.shapes.insert(shape);
        self.reshape(
            number,
            VirtualLayout::Table {
                shape,
                slot_capacity: slot_capacity.max(slots as u8),
                capacity,
                border,
                flags,
            },
            |fields| fields.push(value),
        );
        true
    }

    fn store_slot(&mut self, object: Val, key: Str, value: Val, case: Case, proof: Id) {
        let (places, adds) = (slot_places(case.slot.into(), key), case.next != case.shape);
        if case.shape.has(ShapeWord::HAS_META) {
            if self.saw(seen::METATABLE) && !adds {
                let old = self.raw_field(object, case.shape, key, proof);
                self.require_for(old, NOT_NIL, Reason::Missing);
            } else {
                self.require_no_metamethod(object, ShapeWord::NEWINDEX);
            }
        }
        if adds {
            let (capacity, slot) =
                (self.field_of(object, table::SLOT_CAPACITY), self.tag_constant(case.slot.into()));
            let has_room = self.compare(Cond::Below, slot, capacity);
            let full = self.fork(has_room);
            let full = self.on_path(full, |builder| {
                builder.make_cold();
                // A new field may cut a large array down, which is left to the interpreter.
                let (capacity, least) =
                    (builder.field_of(object, table::CAPACITY), builder.word(MIN_TRIMMED as i64));
                let is_small = builder.compare(Cond::Below, capacity, least);
                builder.guard(is_small, Reason::Range);
                builder.helper(Helper::GrowSlots, &[object.bits]);
            });
            let paths = self.suspend().into_iter().chain(full).collect();
            self.join(paths);
            let next = self.shape_constant(case.next);
            self.store(table::SHAPE, &[object.bits, object.bits, next]);
        }
        let slots = self.field_of(object, table::SLOTS);
        self.store_pair(places, &[object.bits, slots], value);
        self.barrier(object, value, None);
    }
}
