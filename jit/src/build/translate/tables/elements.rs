//! Indexing with integers and variable keys.

use super::is_dense;
use crate::build::control::Path;
use crate::build::emit::{Emitter, NOT_NIL, Val, places};
use crate::build::state::{Dest, VirtualTable};
use crate::build::translate::Builder;
use crate::ir::{Cond, Helper, Id, Op, Operation, Place, Reason, Ty};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::Value;
use perilune_vm::bytecode::{Event, Op as Bytecode};
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::table::{MIN_CAPACITY, PINNED, ROUNDED, grown_capacity};
use perilune_vm::value::tag;

const INT_KEYS: u32 = seen::ARRAY | seen::EDGE | seen::OTHER_INT;
const OTHER_KEYS: u32 = seen::STRINGS | seen::OTHER_KEY;

/// Reading.
impl Builder<'_> {
    pub fn get_element_instruction(&mut self) {
        let i = self.instruction();
        let object = self.register(i.b());
        let dest = self.frame().to_register(i.a(), 1);
        let key = if i.op() == Bytecode::GetI { self.constant(i.c() as i64) } else { self.register(i.c()) };
        if !self.profile().has_run() {
            return self.exit(Reason::Unreached);
        }
        if self.saw(seen::OTHER | seen::GENERIC) || self.profile().handlers().is_none() {
            return self.index_generically(object, key, dest);
        }
        let table = self.require(object, tag::TABLE);
        if let Some(value) = self.virtual_element(table, key) {
            return self.deliver_raw(table, key, value, dest);
        }
        let table = self.escape(table);
        self.for_integer_keys(key, |builder, key| builder.get_integer(table, key, dest));
        if self.emit.is_reachable() {
            let key = if self.saw(seen::OTHER_KEY | seen::FLOAT_KEY) || !key.may_be(tag::STRING) {
                self.escape(key)
            } else {
                self.require(key, tag::STRING)
            };
            self.get_outside_array(table, key, dest);
        }
    }

    /// Builds `integer` if integer keys were seen. The path goes on for other keys, if any were.
    fn for_integer_keys(&mut self, key: Val, integer: impl FnOnce(&mut Self, Val)) {
        // A metamethod would have to be given the float.
        if self.saw(seen::FLOAT_KEY) && !self.saw(seen::METATABLE | OTHER_KEYS) && key.may_be(tag::FLOAT) {
            let number = self.require(key, tag::NUMBER);
            let bits = self.number_to_integer(number);
            let key = self.emit.int(bits);
            integer(self, key);
        } else if key.is(tag::INT) || (key.may_be(tag::INT) && self.saw(INT_KEYS)) {
            let (key, other) = self.require_or_fork(key, tag::INT, self.saw(OTHER_KEYS | seen::FLOAT_KEY));
            if self.emit.is_reachable() {
                integer(self, key);
            }
            self.follow(other);
        }
    }

    /// The raw value of a known integer key in a virtual table.
    pub fn virtual_element(&mut self, table: Val, key: Val) -> Option<Val> {
        let table = self.virtual_table(table)?;
        let key = self.known(key)?.as_int()?;
        Some(if (1..=table.capacity.into()).contains(&key) {
            self.state.virtual_field(&mut self.emit, table.number, key as usize)
        } else {
            self.emit.nil()
        })
    }

    /// The raw value of any key in a real table, by a helper.
    pub fn raw_get(&mut self, table: Val, key: Val) -> Val {
        let call = match key.types {
            tag::STRING => {
                // The call may leave a loop, but only after the checks of both types. It has room for
                // one proof, so the key's comes with the load of its length.
                let length = self.string_length(key);
                let call = self.call_helper(Helper::GetString, &[table.bits, key.bits, length]);
                self.emit.set_proof(call, table.proof);
                call
            }
            tag::INT => self.call_helper(Helper::GetInteger, &[table.bits, key.bits]),
            _ => {
                let operands = [&[table.bits][..], &self.operands(key)].concat();
                self.call_helper(Helper::GetKey, &operands)
            }
        };
        self.emit.result_of(call)
    }

    fn get_integer(&mut self, table: Val, key: Val, dest: Dest) {
        let is_inside = is_within(&mut self.emit, table, key.bits, places::CAPACITY);
        let (proof, outside) = self.guard_or_fork(is_inside, Reason::Bounds, self.saw(seen::OTHER_INT));
        let value = load_element(&mut self.emit, table, key.bits, proof);
        self.deliver_raw(table, key, value, dest);
        if self.follow(outside) {
            let hash = self.emit.field_of(table, places::HASH);
            let has_no_hash = self.emit.equals(hash, 0);
            if self.saw(tag::NIL | seen::METATABLE) {
                let hashed = self.fork(has_no_hash);
                let nil = self.emit.nil();
                self.deliver_raw(table, key, nil, dest);
                self.follow(hashed);
            }
            self.get_outside_array(table, key, dest);
        }
    }

    fn get_outside_array(&mut self, table: Val, key: Val, dest: Dest) {
        if self.finds_in_hash() && matches!(key.types, tag::STRING | tag::INT) {
            self.probe_hash(table, key, |builder, value| builder.deliver_raw(table, key, value, dest));
        }
        let value = self.raw_get(table, key);
        self.deliver_raw(table, key, value, dest);
    }

    /// Delivers a raw value, which if it is nil is subject to `__index`.
    fn deliver_raw(&mut self, table: Val, key: Val, value: Val, dest: Dest) {
        if !self.emit.is_reachable() {
            return;
        }
        if self.saw(seen::METATABLE) {
            let (value, missing) = self.fork_on_type(value, NOT_NIL);
            self.deliver_one(dest, value);
            if !self.follow(missing) {
                return;
            }
            let call = &mut |builder: &mut Self, handler| builder.call_handler(handler, &[table, key], dest);
            if !self.with_seen_handler([table; 2], Event::Index, call) {
                let operands = [self.operands(table), self.operands(key)].concat();
                let call = self.try_helper(Helper::Index, &operands);
                let value = self.emit.result_of(call);
                self.deliver_one(dest, value);
            }
            return;
        }
        let mut value = self.speculate(value, self.profile().bits());
        if value.may_be(tag::NIL) && self.saw(tag::NIL) {
            let metatable = self.metatable(table);
            let is_plain = self.emit.has_type(metatable, tag::NIL);
            let is_present = self.emit.has_type(value, NOT_NIL);
            let is_final = self.emit.binary(Op::Or, is_plain, is_present);
            self.guard(is_final, Reason::Metatable);
        } else {
            value = self.require_for(value, NOT_NIL, Reason::Missing);
        }
        self.deliver_one(dest, value);
    }
}

/// Writing.
impl Builder<'_> {
    pub fn set_element_instruction(&mut self) {
        let i = self.instruction();
        let object = self.register(i.a());
        let value = self.stored_value();
        let key = if i.op() == Bytecode::SetI { self.constant(i.b() as i64) } else { self.register(i.b()) };
        if !self.profile().has_run() {
            return self.exit(Reason::Unreached);
        }
        if self.saw(seen::OTHER | seen::GENERIC) {
            return self.store_by_handler(Operation::SetIndex, [object, key, value]);
        }
        let table = self.require(object, tag::TABLE);
        self.require_no_metamethod(table, ShapeWord::NEWINDEX);
        if self.set_virtual_element(table, key, value) {
            return self.advance(1);
        }
        let table = self.escape(table);
        let key = self.escape(key);
        let value = self.escape(value);
        self.for_integer_keys(key, |builder, key| {
            let value = if builder.saw(tag::NIL) {
                value
            } else {
                builder.require_for(value, NOT_NIL, Reason::Missing)
            };
            builder.set_integer(table, key.bits, value, builder.profile().bits());
            builder.advance(1);
        });
        if self.emit.is_reachable() {
            let is_string = !self.saw(seen::OTHER_KEY | seen::FLOAT_KEY) && key.may_be(tag::STRING);
            let key = if is_string { self.require(key, tag::STRING) } else { key };
            self.raw_set(table, key, value);
            self.advance(1);
        }
    }

    /// A raw store under any key in a real table, by a helper.
    pub fn raw_set(&mut self, table: Val, key: Val, value: Val) {
        let key = self.refined(key);
        let (helper, key) = match self.operands(key) {
            [_, string] if key.is(tag::STRING) => (Helper::SetString, vec![string]),
            parts => (Helper::SetKey, parts.to_vec()),
        };
        let operands = [&[table.bits][..], &key, &self.operands(value)].concat();
        self.try_helper(helper, &operands);
    }

    /// Overwrites or appends an element of a virtual table, if it stays virtual.
    pub fn set_virtual_element(&mut self, table: Val, key: Val, value: Val) -> bool {
        let Some(table) = self.virtual_table(table) else { return false };
        let key = match self.known(key).and_then(Value::as_int) {
            Some(key) if (1..=i64::from(table.border) + 1).contains(&key) => key as usize,
            _ => return false,
        };
        let old = usize::from(table.capacity);
        let grown = if key > old { grown_capacity(old) } else { old };
        if grown > tuning::MAX_VIRTUAL_ELEMENTS || (value.may_be(tag::NIL) && self.saw(tag::NIL)) {
            return false;
        }
        let value = self.require_for(value, NOT_NIL, Reason::Missing);
        let nil = self.emit.nil();
        let flags = if grown == old { table.flags } else { u8::from(grown == MIN_CAPACITY) * ROUNDED };
        let border = table.border.max(key as u8);
        self.state.reshape(VirtualTable { capacity: grown as u8, border, flags, ..table }, |fields| {
            fields.splice(1 + old..1 + old, std::iter::repeat_n(nil, grown - old));
            fields[key] = value;
        });
        true
    }

    /// A raw store of values that have escaped, with a fast path for each of the `kinds` seen.
    pub fn set_integer(&mut self, table: Val, key: Id, value: Val, kinds: u32) {
        let is_present = self.emit.has_type(value, NOT_NIL);
        if kinds & INT_KEYS == seen::ARRAY {
            let is_inside = is_within(&mut self.emit, table, key, places::BORDER);
            self.guard(is_present, Reason::Missing);
            self.guard(is_inside, Reason::Border);
            return self.store_element(table, key, value);
        }
        let mut done = Vec::new();
        for kind in [seen::ARRAY, seen::EDGE, seen::OTHER_INT].into_iter().filter(|kind| kinds & kind != 0) {
            let flags = conditions_of_store(&mut self.emit, table, key, kind, is_present);
            let others = self.fork_on_all(&flags);
            if kind == seen::EDGE {
                self.state.store_field(&mut self.emit, table, places::BORDER, key);
            }
            self.store_element(table, key, value);
            done.extend(self.suspend());
            self.join(others);
        }
        if kinds & seen::OTHER_INT != 0 && value.may_be(tag::NIL) {
            done.extend(self.remove_last_element(table, key, is_present));
        }
        if kinds & seen::OTHER_INT == 0 || value.is_nil() {
            self.emit.make_cold();
        }
        let operands = [&[table.bits, key][..], &self.operands(value)].concat();
        self.try_helper(Helper::SetInteger, &operands);
        done.extend(self.suspend());
        self.join(done);
    }

    /// Stores nil at the end of a dense table whose array is not full. Returns that path.
    fn remove_last_element(&mut self, table: Val, key: Id, is_present: Id) -> Option<Path> {
        let border = self.emit.field_of(table, places::BORDER);
        let capacity = self.emit.field_of(table, places::CAPACITY);
        let flags = [
            self.emit.not(is_present),
            self.emit.compare(Cond::Equal, key, border),
            is_within(&mut self.emit, table, key, places::BORDER),
            self.emit.compare(Cond::Below, key, capacity),
            is_dense(&mut self.emit, table),
        ];
        let others = self.fork_on_all(&flags);
        let before = self.emit.with_constant(Op::Sub, key, 1);
        let nil = self.emit.nil();
        self.state.store_field(&mut self.emit, table, places::BORDER, before);
        self.store_element(table, key, nil);
        let removed = self.suspend();
        self.join(others);
        removed
    }

    fn store_element(&mut self, table: Val, key: Id, value: Val) {
        if self.emit.value_of(value.tag) != Some(tag::NIL.into()) {
            let admission = self.emit.place(Op::Admit, Ty::None, &[table.bits, value.tag]);
            self.emit.set_proof(admission, table.proof);
        }
        let array = self.emit.field_of(table, places::ARRAY);
        self.state.store_pair(&mut self.emit, places::ELEMENT, &[table.bits, array, key], value);
        self.emit.barrier(table, value, Some(key));
    }
}

/// Whether a key is from 1 to a table's border or capacity.
pub fn is_within(emit: &mut Emitter, table: Val, key: Id, bound: Place) -> Id {
    let index = emit.with_constant(Op::Sub, key, 1);
    let bound = emit.field_of(table, bound);
    emit.compare(Cond::Below, index, bound)
}

pub fn load_element(emit: &mut Emitter, table: Val, key: Id, proof: Id) -> Val {
    let array = emit.field_of(table, places::ARRAY);
    emit.load_pair(places::ELEMENT, &[table.bits, array, key], Some(proof))
}

/// When a store needs nothing but the store, and for an append the new border.
fn conditions_of_store(emit: &mut Emitter, table: Val, key: Id, kind: u32, is_present: Id) -> Vec<Id> {
    if kind == seen::ARRAY {
        return vec![is_present, is_within(emit, table, key, places::BORDER)];
    }
    if kind == seen::EDGE {
        let border = emit.field_of(table, places::BORDER);
        let flags = emit.field_of(table, places::FLAGS);
        let next = emit.with_constant(Op::Add, border, 1);
        return vec![
            is_present,
            emit.compare(Cond::Equal, key, next),
            is_within(emit, table, key, places::CAPACITY),
            emit.lacks(flags, PINNED.into()),
        ];
    }
    // Up to its border, a holey table takes nil too.
    let is_dense = is_dense(emit, table);
    vec![emit.not(is_dense), is_within(emit, table, key, places::BORDER)]
}
