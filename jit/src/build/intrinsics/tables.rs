//! Metatables, raw access, iteration and the table library.

use super::{Arguments, Outcome};
use crate::build::Builder;
use crate::build::elements::ELEMENT;
use crate::build::objects::table;
use crate::build::returns::Results;
use crate::build::state::{Val, Vals};
use crate::ir::{Cond, Helper, Op, Reason, VirtualLayout};
use crate::opt::Emit;
use perilune_vm::bytecode::Op as Bytecode;
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::value::tag::{ANY, INT, NIL, STRING, TABLE};
use perilune_vm::{Intrinsic, Value, builtins};
use smallvec::smallvec;

const NOT_NIL: u32 = ANY & !NIL;

impl Builder<'_> {
    pub(super) fn table_intrinsic(&mut self, arguments: &Arguments, intrinsic: Intrinsic) -> Outcome {
        let is_iterating = self.instruction().op() == Bytecode::TForCall && arguments.call.site.is_some();
        match intrinsic {
            Intrinsic::Next if is_iterating => return self.next(arguments, true),
            Intrinsic::IpairsStep if is_iterating && !self.saw(seen::METATABLE | seen::OTHER) => {
                return self.ipairs_step(arguments);
            }
            Intrinsic::Ipairs if arguments.values.len() == 1 => {
                return Outcome::Values(smallvec![
                    self.constant(&builtins::IPAIRS_STEP),
                    arguments.values[0],
                    self.constant(0)
                ]);
            }
            Intrinsic::RawLen if arguments.are(&[STRING]) => {
                return self.string_intrinsic(arguments, Intrinsic::StringLen);
            }
            _ if !arguments.is(0, TABLE) => return Outcome::Declined,
            _ => {}
        }
        let table = self.take(arguments, 0);
        match (intrinsic, &arguments.values[1..]) {
            (Intrinsic::Next, [] | [_]) => self.next(arguments, false),
            (Intrinsic::Pairs, []) => {
                self.require_no_metamethod(table, ShapeWord::LEN_OR_PAIRS);
                Outcome::Values(smallvec![self.constant(&builtins::NEXT), table, self.nil()])
            }
            (Intrinsic::SetMetatable, [_]) if arguments.is(1, TABLE) => {
                let metatable = self.take(arguments, 1);
                self.set_metatable(table, metatable).into()
            }
            (Intrinsic::GetMetatable, []) => self.get_metatable(table).into(),
            (Intrinsic::RawLen, []) => {
                let length = self.dense_length(table);
                self.int(length).into()
            }
            (Intrinsic::RawGet, &[key]) => {
                let (table, key) = (self.escape(table), self.escape(key));
                self.raw_get(table, key).into()
            }
            (Intrinsic::RawSet, &[key, value]) => {
                let table = self.escape(table);
                self.raw_set(table, key, value);
                table.into()
            }
            (Intrinsic::TableInsert, &[value]) => self.append(table, value),
            (Intrinsic::TableRemove, []) => self.remove_last(table),
            (Intrinsic::TableUnpack, []) => self.unpack(table, arguments),
            _ => Outcome::Declined,
        }
    }

    fn set_metatable(&mut self, table: Val, metatable: Val) -> Val {
        self.require_shape_lacks(metatable, ShapeWord::SPECIAL);
        self.require_no_metamethod(table, ShapeWord::SPECIAL);
        if let Some((number, VirtualLayout::Table { shape, slot_capacity, capacity, border, flags })) =
            self.as_virtual(table)
        {
            self.reshape(
                number,
                VirtualLayout::Table {
                    shape: shape.with(ShapeWord::HAS_META),
                    slot_capacity,
                    capacity,
                    border,
                    flags,
                },
                |fields| fields[0] = metatable,
            );
            return table;
        }
        self.require_shape_lacks(table, ShapeWord::WATCHED);
        let (metatable, shape) = (self.escape(metatable), self.field_of(table, table::SHAPE));
        let shape = self.with_constant(Op::Or, shape, ShapeWord::HAS_META.into());
        self.store(table::SHAPE, &[table.bits, table.bits, shape]);
        self.store(table::META, &[table.bits, table.bits, metatable.bits]);
        self.barrier(table, metatable, None);
        table
    }

    fn get_metatable(&mut self, table: Val) -> Val {
        self.require_no_metamethod(table, ShapeWord::SPECIAL);
        self.metatable(table)
    }

    fn append(&mut self, table: Val, value: Val) -> Outcome {
        self.require_no_metamethod(table, ShapeWord::NEWINDEX);
        self.require_no_metamethod(table, ShapeWord::LEN_OR_PAIRS);
        let length = self.dense_length(table);
        let key = self.with_constant(Op::Add, length, 1);
        let key = self.int(key);
        if value.may_be(NIL) || !self.set_virtual_element(table, key, value) {
            let (table, value) = (self.escape(table), self.escape(value));
            self.set_integer(table, key.bits, value, seen::EDGE);
        }
        Outcome::Values(Vals::new())
    }

    /// The last element is present, so only `__len` could interfere. An empty table is left to
    /// the real function.
    fn remove_last(&mut self, table: Val) -> Outcome {
        self.require_no_metamethod(table, ShapeWord::LEN_OR_PAIRS);
        let table = self.escape(table);
        let key = self.dense_length(table);
        let is_empty = self.equals(key, 0);
        let proof = self.guard_not(is_empty, Reason::Bounds);
        let (value, nil) = (self.load_element(table, key, proof), self.nil());
        self.set_integer(table, key, nil, seen::OTHER_INT);
        value.into()
    }

    fn unpack(&mut self, table: Val, arguments: &Arguments) -> Outcome {
        let (wanted, counts) = self.demand(self.depth, arguments.call.dest);
        let count = match self.as_virtual(table) {
            Some((_, VirtualLayout::Table { border, .. })) => Some(border.into()),
            _ if wanted >= 0 => Some(wanted as usize),
            _ => crate::build::returns::expected_count(counts),
        };
        let Some(count) = count else { return Outcome::Declined };
        let (metatable, length) = (self.metatable(table), self.dense_length(table));
        self.require_for(metatable, NIL, Reason::Metatable);
        let is_same = self.equals(length, count as i64);
        let proof = self.guard(is_same, Reason::Count);
        let element = |key: usize| {
            let key = self.constant(key as i64);
            self.virtual_element(table, key).unwrap_or_else(|| self.load_element(table, key.bits, proof))
        };
        Outcome::Values((1..=count).map(element).collect())
    }

    /// Delivers an element and its key, or else goes on where `key` has none in the array part.
    fn step_in_array(&mut self, table: Val, key: crate::ir::Id, arguments: &Arguments) {
        let is_inside = self.is_within(table, key, table::CAPACITY);
        let (outside, proof) = (self.fork(is_inside), self.anchor());
        let array = self.field_of(table, table::ARRAY);
        let value = self.load_pair(ELEMENT, &[table.bits, array, key], Some(proof));
        let (value, hole) = self.fork_on_type(value, NOT_NIL);
        let (value, key) = (self.expect(value, self.insn(1).profile.get()), self.int(key));
        self.deliver(arguments.call.dest, Results::Static(smallvec![key, value]));
        self.join(outside.into_iter().chain(hole).collect());
    }

    fn ipairs_step(&mut self, arguments: &Arguments) -> Outcome {
        let (table, index) =
            (self.require(arguments.values[0], TABLE), self.require(arguments.values[1], INT));
        let (table, key) = (self.escape(table), self.with_constant(Op::Add, index.bits, 1));
        self.step_in_array(table, key, arguments);
        // The array has no value for the key, so only the hash part could.
        let (metatable, hash) = (self.metatable(table), self.field_of(table, table::HASH));
        let (zero, is_dense) = (self.word(0), self.is_dense(table));
        let is_positive = self.compare(Cond::Less, zero, key);
        let is_past_the_end = self.binary(Op::And, is_dense, is_positive);
        let (is_inside, has_no_hash) = (self.is_within(table, key, table::CAPACITY), self.equals(hash, 0));
        let is_not_hashed = self.binary(Op::Or, is_inside, has_no_hash);
        let is_absent = self.binary(Op::Or, is_past_the_end, is_not_hashed);
        self.guard(is_absent, Reason::Bounds);
        self.require_for(metatable, NIL, Reason::Metatable);
        self.nil().into()
    }

    fn next(&mut self, arguments: &Arguments, is_iterating: bool) -> Outcome {
        let table = self.require(arguments.values[0], TABLE);
        let (table, nil) = (self.escape(table), self.nil());
        let control = self.escape(arguments.values.get(1).copied().unwrap_or(nil));
        if is_iterating && self.saw(INT) {
            let is_index = self.has_type(control, NIL | INT);
            let others = self.fork(is_index);
            let (is_first, zero, bits) = (self.has_type(control, NIL), self.word(0), self.payload(control));
            let index = self.select(is_first, zero, bits);
            let key = self.with_constant(Op::Add, index, 1);
            // Key zero lives in the hash part, and is not the start.
            let is_positive = self.compare(Cond::Less, zero, index);
            let follows = self.binary(Op::Or, is_positive, is_first);
            let elsewhere = self.fork(follows);
            self.step_in_array(table, key, arguments);
            self.finish_sequence(table, index, arguments);
            let paths = self.suspend().into_iter().chain(others).chain(elsewhere).collect();
            self.join(paths);
        }
        let (result, hint) = (
            self.word(self.environment.runtime.next_value as i64),
            self.word(self.environment.runtime.hint_for(self.origin) as i64),
        );
        let operands = [&[table.bits][..], &self.operands(control), &[hint]].concat();
        let call = self.try_helper(Helper::Next, &operands);
        let (key, value) = (self.result_of(call), self.load_value(result, 0));
        let (key, ended) = self.fork_on_type(key, NOT_NIL);
        self.deliver(arguments.call.dest, Results::Static(smallvec![key, value]));
        self.follow(ended);
        nil.into()
    }

    /// Ends the traversal of a table that is nothing but a sequence, once `index` is its last key.
    fn finish_sequence(&mut self, table: Val, index: crate::ir::Id, arguments: &Arguments) {
        let [border, shape, hash] =
            [table::BORDER, table::SHAPE, table::HASH].map(|place| self.field_of(table, place));
        let no_slots = !((1 << ShapeWord::FLAG_BITS) - 1);
        let conditions = [
            self.compare(Cond::Equal, index, border),
            self.is_dense(table),
            self.lacks(shape, no_slots),
            self.equals(hash, 0),
        ];
        let others = self.fork_on_all(&conditions);
        let nil = self.constant(Value::NIL);
        self.deliver_one(arguments.call.dest, nil);
        self.join(others);
    }
}
