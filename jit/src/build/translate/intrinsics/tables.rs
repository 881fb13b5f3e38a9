//! Metatables, raw access and the table library.

use super::{Arguments, Outcome};
use crate::build::emit::{Val, Vals, places};
use crate::build::state::{Demand, VirtualTable};
use crate::build::translate::Builder;
use crate::build::translate::tables::load_element;
use crate::ir::{Op, Reason};
use crate::opt::Emit;
use perilune_vm::bytecode::Op as Bytecode;
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::value::tag;
use perilune_vm::{Intrinsic, builtins};
use smallvec::smallvec;

impl Builder<'_> {
    pub(super) fn table_intrinsic(&mut self, arguments: &Arguments, intrinsic: Intrinsic) -> Outcome {
        let is_iterating = self.instruction().op() == Bytecode::TForCall && arguments.call.profile.is_some();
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
            Intrinsic::RawLen if arguments.are(&[tag::STRING]) => {
                return self.string_intrinsic(arguments, Intrinsic::StringLen);
            }
            _ if !arguments.is(0, tag::TABLE) => return Outcome::Declined,
            _ => {}
        }
        let table = self.take(arguments, 0);
        if matches!(intrinsic, Intrinsic::RawGet | Intrinsic::RawLen | Intrinsic::RawSet) {
            self.require_unfrozen(table);
        }
        match (intrinsic, &arguments.values[1..]) {
            (Intrinsic::Next, [] | [_]) => self.next(arguments, false),
            (Intrinsic::Pairs, []) => {
                self.require_no_metamethod(table, ShapeWord::LEN_OR_PAIRS);
                let mut values: Vals = smallvec![self.constant(&builtins::NEXT), table];
                values.resize(self.heap.dialect().runtime.pairs_results, self.emit.nil());
                Outcome::Values(values)
            }
            (Intrinsic::SetMetatable, [_]) if arguments.is(1, tag::TABLE) => {
                let metatable = self.take(arguments, 1);
                self.set_metatable(table, metatable).into()
            }
            (Intrinsic::GetMetatable, []) => self.get_metatable(table).into(),
            (Intrinsic::RawLen, []) => {
                let length = self.dense_length(table);
                self.emit.int(length).into()
            }
            (Intrinsic::RawGet, &[key]) => {
                let table = self.escape(table);
                let key = self.escape(key);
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

    /// Raw access to a frozen table is left to the real function.
    pub(super) fn require_unfrozen(&mut self, table: Val) {
        if self.heap.metamethod_may_exist(ShapeWord::ANY_FROZEN) {
            self.require_no_metamethod(table, ShapeWord::SPECIAL);
        }
    }

    fn set_metatable(&mut self, table: Val, metatable: Val) -> Val {
        self.require_shape_lacks(metatable, ShapeWord::SPECIAL);
        self.require_no_metamethod(table, ShapeWord::SPECIAL);
        if let Some(own) = self.virtual_table(table) {
            let shape = own.shape.with(ShapeWord::HAS_META);
            self.state
                .reshape(VirtualTable { shape, ..own }, |fields| fields[VirtualTable::METATABLE] = metatable);
            return table;
        }
        self.require_shape_lacks(table, ShapeWord::WATCHED);
        let metatable = self.escape(metatable);
        let shape = self.emit.field_of(table, places::SHAPE);
        let shape = self.emit.with_constant(Op::Or, shape, ShapeWord::HAS_META.into());
        self.state.store_field(&mut self.emit, table, places::SHAPE, shape);
        self.state.store_field(&mut self.emit, table, places::META, metatable.bits);
        self.emit.barrier(table, metatable, None);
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
        let key = self.emit.with_constant(Op::Add, length, 1);
        let key = self.emit.int(key);
        if value.may_be(tag::NIL) || !self.set_virtual_element(table, key, value) {
            let table = self.escape(table);
            let value = self.escape(value);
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
        let is_empty = self.emit.equals(key, 0);
        let proof = self.guard_not(is_empty, Reason::Bounds);
        let value = load_element(&mut self.emit, table, key, proof);
        let nil = self.emit.nil();
        self.set_integer(table, key, nil, seen::OTHER_INT);
        value.into()
    }

    fn unpack(&mut self, table: Val, arguments: &Arguments) -> Outcome {
        let Demand { wanted, counts } = self.state.frames().demand(arguments.call.dest);
        let count = match self.virtual_table(table) {
            Some(VirtualTable { border, .. }) => Some(border.into()),
            _ if wanted >= 0 => Some(wanted as usize),
            _ => counts.only(),
        };
        let Some(count) = count else { return Outcome::Declined };
        let metatable = self.metatable(table);
        let length = self.dense_length(table);
        self.require_for(metatable, tag::NIL, Reason::Metatable);
        let is_same = self.emit.equals(length, count as i64);
        let proof = self.guard(is_same, Reason::Count);
        let element = |key: usize| {
            let key = self.constant(key as i64);
            self.virtual_element(table, key)
                .unwrap_or_else(|| load_element(&mut self.emit, table, key.bits, proof))
        };
        Outcome::Values((1..=count).map(element).collect())
    }
}
