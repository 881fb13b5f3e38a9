//! Constructors, and indexing with integers and variable keys.

use super::Builder;
use super::objects::table;
use super::returns::{Dest, Results};
use super::state::{Path, Val};
use crate::ir::{Cond, Helper, Id, Op, Operation, Place, Reason, Ty, VirtualLayout};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::Value;
use perilune_vm::bytecode::Op as Bytecode;
use perilune_vm::constructor::Room;
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::table::{HOLEY, MEASURED, MIN_CAPACITY, PINNED, ROUNDED};
use perilune_vm::value::tag;

pub const ELEMENT: [Place; 2] = [table::ELEMENT_TAG, table::ELEMENT_BITS];
const NOT_NIL: u32 = tag::ANY & !tag::NIL;
const INT_KEYS: u32 = seen::ARRAY | seen::EDGE | seen::OTHER_INT;
const OTHER_KEYS: u32 = seen::STRINGS | seen::OTHER_KEY;

impl Builder<'_> {
    pub fn new_table(&mut self) -> Val {
        let room = Room::of(&self.frame().proto.source, self.frame().pc, self.insn(0));
        let Room { elements, slots, promised } = room;
        if elements > tuning::MAX_VIRTUAL_ELEMENTS || slots > tuning::MAX_VIRTUAL_SLOTS || promised > 0 {
            let sizes = [elements, slots, promised].map(|size| self.word(size as i64));
            let table = self.try_helper(Helper::NewTable, &sizes);
            return self.typed(tag::TABLE, table);
        }
        let nil = self.nil();
        self.new_virtual(
            VirtualLayout::Table {
                shape: ShapeWord::EMPTY,
                slot_capacity: slots as u8,
                capacity: elements as u8,
                border: 0,
                flags: 0,
            },
            vec![nil; 1 + elements],
        )
    }

    pub fn set_list(&mut self) {
        let (i, pc) = (self.instruction(), self.frame().pc);
        let offset = i.c() + if i.k() { self.frame().proto.source.code[pc + 1].ax() << 8 } else { 0 };
        let (table, first) = (self.register(i.a()), self.frame().base + i.a() as u32 + 1);
        let (table, values) = (
            self.require(table, tag::TABLE),
            self.values_from(first, Some(i.b()).filter(|&count| count > 0)),
        );
        if !matches!(&values, Results::Static(values) if offset == 0 && self.set_virtual_list(table, values))
        {
            let count = match values {
                Results::Static(values) => {
                    self.spill(first, &values);
                    self.word(values.len() as i64)
                }
                Results::Dynamic { count, .. } => count,
            };
            let operands =
                [self.escape(table).bits, self.word(offset as i64), self.stack_address(first), count];
            self.try_helper(Helper::SetList, &operands);
        }
        self.state.top = None;
        self.advance(1 + usize::from(i.k()));
    }

    fn set_virtual_list(&mut self, table: Val, values: &[Val]) -> bool {
        let Some((number, VirtualLayout::Table { shape, slot_capacity, capacity, border: 0, flags: 0 })) =
            self.as_virtual(table)
        else {
            return false;
        };
        // A virtual table is dense.
        let is_doubtful = |value: &Val| value.is_nil() || (value.may_be(tag::NIL) && self.is_generic());
        if values.iter().any(is_doubtful) || values.len() > tuning::MAX_VIRTUAL_ELEMENTS {
            return false;
        }
        let old = usize::from(capacity);
        let mut values: Vec<_> =
            values.iter().map(|&value| self.require_for(value, NOT_NIL, Reason::Missing)).collect();
        let border = values.len() as u8;
        values.resize(values.len().max(old), self.nil());
        self.reshape(
            number,
            VirtualLayout::Table { shape, slot_capacity, capacity: values.len() as u8, border, flags: 0 },
            |fields| drop(fields.splice(1..1 + old, values)),
        );
        true
    }

    /// Whether a real table is dense.
    pub fn is_dense(&mut self, table: Val) -> Id {
        let flags = self.field_of(table, table::FLAGS);
        self.lacks(flags, HOLEY.into())
    }

    /// `#` without metamethods, under a guard that the table is dense.
    pub fn dense_length(&mut self, table: Val) -> Id {
        // Having been measured makes no difference to an array that is full, or as small as can be.
        if let Some((_, VirtualLayout::Table { capacity, border, .. })) = self.as_virtual(table)
            && (border == capacity || usize::from(capacity) <= MIN_CAPACITY)
        {
            return self.word(border.into());
        }
        let table = self.escape(table);
        let is_dense = self.is_dense(table);
        self.guard(is_dense, Reason::Holes);
        // An exit to before this store only has the interpreter repeat it, so snapshots stay good.
        let flags = self.field_of(table, table::MEASURED);
        let flags = self.with_constant(Op::Or, flags, MEASURED.into());
        self.place(Op::Store(table::MEASURED), Ty::None, &[table.bits, table.bits, flags]);
        self.field_of(table, table::BORDER)
    }

    /// `#` of any table, without metamethods.
    pub fn any_length(&mut self, table: Val) -> Id {
        let table = self.escape(table);
        let length = self.helper(Helper::Length, &[table.bits]);
        self.state.resume = None;
        length
    }

    /// Whether a key is from 1 to a table's border or capacity.
    pub fn is_within(&mut self, table: Val, key: Id, bound: Place) -> Id {
        let (index, bound) = (self.with_constant(Op::Sub, key, 1), self.field_of(table, bound));
        self.compare(Cond::Below, index, bound)
    }

    pub fn load_element(&mut self, table: Val, key: Id, proof: Id) -> Val {
        let array = self.field_of(table, table::ARRAY);
        self.load_pair(ELEMENT, &[table.bits, array, key], Some(proof))
    }

    fn store_element(&mut self, table: Val, key: Id, value: Val) {
        let array = self.field_of(table, table::ARRAY);
        self.store_pair(ELEMENT, &[table.bits, array, key], value);
        self.barrier(table, value, Some(key));
    }

    /// The raw value of a known integer key in a virtual table.
    pub fn virtual_element(&mut self, table: Val, key: Val) -> Option<Val> {
        let (Some((number, VirtualLayout::Table { capacity, .. })), Some(key)) =
            (self.as_virtual(table), self.known(key).and_then(Value::as_int))
        else {
            return None;
        };
        Some(if (1..=capacity.into()).contains(&key) {
            self.virtual_field(number, key as usize)
        } else {
            self.nil()
        })
    }

    /// Builds `integer` if integer keys were seen. The path goes on for other keys, if any were.
    fn for_integer_keys(&mut self, key: Val, integer: impl FnOnce(&mut Self, Val)) {
        if key.is(tag::INT) || (key.may_be(tag::INT) && self.saw(INT_KEYS)) {
            let (key, other) = if self.saw(OTHER_KEYS) {
                self.fork_on_type(key, tag::INT)
            } else {
                (self.require(key, tag::INT), None)
            };
            if self.block.is_some() {
                integer(self, key);
            }
            self.follow(other);
        }
    }

    pub fn get_element_instruction(&mut self) {
        let i = self.instruction();
        let (object, dest) = (self.register(i.b()), self.to_register(i.a(), 1));
        let key = if i.op() == Bytecode::GetI { self.constant(i.c() as i64) } else { self.register(i.c()) };
        if self.profile() == 0 {
            return self.exit(Reason::Unreached);
        } else if self.saw(seen::OTHER | seen::GENERIC) {
            return self.index_generically(object, key, dest);
        }
        let table = self.require(object, tag::TABLE);
        if let Some(value) = self.virtual_element(table, key) {
            return self.deliver_raw(table, key, value, dest);
        }
        let table = self.escape(table);
        self.for_integer_keys(key, |builder, key| builder.get_integer(table, key, dest));
        if self.block.is_some() {
            let key = if self.saw(seen::OTHER_KEY) || !key.may_be(tag::STRING) {
                self.escape(key)
            } else {
                self.require(key, tag::STRING)
            };
            let value = self.raw_get(table, key);
            self.deliver_raw(table, key, value, dest);
        }
    }

    /// By a helper.
    pub fn raw_get(&mut self, table: Val, key: Val) -> Val {
        let call = match key.types {
            tag::STRING => {
                // The call may leave a loop, but only after the checks of both types. It has room for
                // one proof, so the key's comes with the load of its length.
                let length = self.string_length(key);
                let call = self.helper(Helper::GetString, &[table.bits, key.bits, length]);
                self.graph[call].proof = table.proof;
                call
            }
            tag::INT => self.helper(Helper::GetInteger, &[table.bits, key.bits]),
            _ => {
                let operands = [&[table.bits][..], &self.operands(key)].concat();
                self.helper(Helper::GetKey, &operands)
            }
        };
        self.result_of(call)
    }

    fn get_integer(&mut self, table: Val, key: Val, dest: Dest) {
        let is_inside = self.is_within(table, key.bits, table::CAPACITY);
        let (outside, proof) = if self.saw(seen::OTHER_INT) {
            (self.fork(is_inside), self.anchor())
        } else {
            (None, self.guard(is_inside, Reason::Bounds))
        };
        let value = self.load_element(table, key.bits, proof);
        self.deliver_raw(table, key, value, dest);
        if self.follow(outside) {
            let hash = self.field_of(table, table::HASH);
            let has_no_hash = self.equals(hash, 0);
            if self.saw(tag::NIL | seen::METATABLE) {
                let (hashed, nil) = (self.fork(has_no_hash), self.nil());
                self.deliver_raw(table, key, nil, dest);
                self.follow(hashed);
            }
            let value = self.raw_get(table, key);
            self.deliver_raw(table, key, value, dest);
        }
    }

    /// Delivers a raw value, which if it is nil is subject to `__index`.
    fn deliver_raw(&mut self, table: Val, key: Val, value: Val, dest: Dest) {
        if self.block.is_none() {
            return;
        }
        if self.saw(seen::METATABLE) {
            let (value, missing) = self.fork_on_type(value, NOT_NIL);
            self.deliver_one(dest, value);
            if self.follow(missing) {
                let operands = [self.operands(table), self.operands(key)].concat();
                let call = self.try_helper(Helper::Index, &operands);
                let value = self.result_of(call);
                self.deliver_one(dest, value);
            }
            return;
        }
        let mut value = self.expect(value, self.profile());
        if value.may_be(tag::NIL) && self.saw(tag::NIL) {
            let metatable = self.metatable(table);
            let (is_plain, is_present) = (self.has_type(metatable, tag::NIL), self.has_type(value, NOT_NIL));
            let is_final = self.binary(Op::Or, is_plain, is_present);
            self.guard(is_final, Reason::Metatable);
        } else {
            value = self.require_for(value, NOT_NIL, Reason::Missing);
        }
        self.deliver_one(dest, value);
    }

    pub fn set_element_instruction(&mut self) {
        let (i, dest) = (self.instruction(), self.nowhere());
        let (object, value) = (self.register(i.a()), self.stored_value());
        let key = if i.op() == Bytecode::SetI { self.constant(i.b() as i64) } else { self.register(i.b()) };
        if self.profile() == 0 {
            return self.exit(Reason::Unreached);
        } else if self.saw(seen::OTHER | seen::GENERIC) {
            return self.operate(Operation::SetIndex, &[object, key, value], dest);
        }
        let table = self.require(object, tag::TABLE);
        self.require_no_metamethod(table, ShapeWord::NEWINDEX);
        if self.set_virtual_element(table, key, value) {
            return self.advance(1);
        }
        let (table, key, value) = (self.escape(table), self.escape(key), self.escape(value));
        self.for_integer_keys(key, |builder, key| {
            let (kinds, value) = (
                builder.profile(),
                if builder.saw(tag::NIL) {
                    value
                } else {
                    builder.require_for(value, NOT_NIL, Reason::Missing)
                },
            );
            builder.set_integer(table, key.bits, value, kinds);
            builder.advance(1);
        });
        if self.block.is_some() {
            self.raw_set(table, key, value);
            self.advance(1);
        }
    }

    /// By a helper.
    pub fn raw_set(&mut self, table: Val, key: Val, value: Val) {
        let operands = [&[table.bits][..], &self.operands(key), &self.operands(value)].concat();
        self.try_helper(Helper::SetKey, &operands);
    }

    /// Overwrites or appends an element of a virtual table, if it stays virtual.
    pub fn set_virtual_element(&mut self, table: Val, key: Val, value: Val) -> bool {
        let Some((number, VirtualLayout::Table { shape, slot_capacity, capacity, border, flags })) =
            self.as_virtual(table)
        else {
            return false;
        };
        let Some(key) =
            self.known(key).and_then(Value::as_int).filter(|key| (1..=i64::from(border) + 1).contains(key))
        else {
            return false;
        };
        let (key, old) = (key as usize, usize::from(capacity));
        let grown = if key > old { perilune_vm::table::grown_capacity(old) } else { old };
        if grown > tuning::MAX_VIRTUAL_ELEMENTS || (value.may_be(tag::NIL) && self.saw(tag::NIL)) {
            return false;
        }
        let (value, nil) = (self.require_for(value, NOT_NIL, Reason::Missing), self.nil());
        let flags = if grown == old { flags } else { u8::from(grown == MIN_CAPACITY) * ROUNDED };
        self.reshape(
            number,
            VirtualLayout::Table {
                shape,
                slot_capacity,
                capacity: grown as u8,
                border: border.max(key as u8),
                flags,
            },
            |fields| {
                fields.splice(1 + old..1 + old, std::iter::repeat_n(nil, grown - old));
                fields[key] = value;
            },
        );
        true
    }

    /// Goes on where all the flags hold, and returns the paths where one does not.
    pub fn fork_on_all(&mut self, flags: &[Id]) -> Vec<Path> {
        flags.iter().filter_map(|&flag| self.fork(flag)).collect()
    }

    /// A raw store of values that have escaped, with a fast path for each of the `kinds` seen.
    pub fn set_integer(&mut self, table: Val, key: Id, value: Val, kinds: u32) {
        let is_present = self.has_type(value, NOT_NIL);
        if kinds & INT_KEYS == seen::ARRAY {
            let is_inside = self.is_within(table, key, table::BORDER);
            self.guard(is_present, Reason::Missing);
            self.guard(is_inside, Reason::Border);
            return self.store_element(table, key, value);
        }
        let mut done = Vec::new();
        for kind in [seen::ARRAY, seen::EDGE, seen::OTHER_INT].into_iter().filter(|kind| kinds & kind != 0) {
            let flags = self.conditions_of_store(table, key, kind, is_present);
            let others = self.fork_on_all(&flags);
            if kind == seen::EDGE {
                self.store(table::BORDER, &[table.bits, table.bits, key]);
            }
            self.store_element(table, key, value);
            done.extend(self.suspend());
            self.join(others);
        }
        if kinds & seen::OTHER_INT != 0 && value.may_be(tag::NIL) {
            done.extend(self.remove_last_element(table, key, is_present));
        }
        if kinds & seen::OTHER_INT == 0 || value.is_nil() {
            self.make_cold();
        }
        let operands = [&[table.bits, key][..], &self.operands(value)].concat();
        self.try_helper(Helper::SetInteger, &operands);
        done.extend(self.suspend());
        self.join(done);
    }

    /// Stores nil at the end of a dense table whose array is not full. Returns that path.
    fn remove_last_element(&mut self, table: Val, key: Id, is_present: Id) -> Option<Path> {
        let (border, capacity) = (self.field_of(table, table::BORDER), self.field_of(table, table::CAPACITY));
        let flags = [
            self.not(is_present),
            self.compare(Cond::Equal, key, border),
            self.is_within(table, key, table::BORDER),
            self.compare(Cond::Below, key, capacity),
            self.is_dense(table),
        ];
        let others = self.fork_on_all(&flags);
        let (before, nil) = (self.with_constant(Op::Sub, key, 1), self.nil());
        self.store(table::BORDER, &[table.bits, table.bits, before]);
        self.store_element(table, key, nil);
        let removed = self.suspend();
        self.join(others);
        removed
    }

    /// When a store needs nothing but the store, and for an append the new border.
    fn conditions_of_store(&mut self, table: Val, key: Id, kind: u32, is_present: Id) -> Vec<Id> {
        if kind == seen::ARRAY {
            return vec![is_present, self.is_within(table, key, table::BORDER)];
        }
        if kind == seen::EDGE {
            let (border, flags) = (self.field_of(table, table::BORDER), self.field_of(table, table::FLAGS));
            let next = self.with_constant(Op::Add, border, 1);
            return vec![
                is_present,
                self.compare(Cond::Equal, key, next),
                self.is_within(table, key, table::CAPACITY),
                self.lacks(flags, PINNED.into()),
            ];
        }
        // Up to its border, a holey table takes nil too.
        let is_dense = self.is_dense(table);
        vec![self.not(is_dense), self.is_within(table, key, table::BORDER)]
    }
}
