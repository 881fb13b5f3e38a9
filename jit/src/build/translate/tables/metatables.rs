//! Finding metamethods, and ruling them out.

use super::distinct;
use crate::build::emit::{Val, places};
use crate::build::state::VirtualTable;
use crate::build::translate::Builder;
use crate::ir::{Class, Cond, Id, Place, Reason};
use crate::opt::Emit;
use perilune_vm::bytecode::Event;
use perilune_vm::profile::Case;
use perilune_vm::value::tag;
use perilune_vm::{Str, Table, Value};

impl Builder<'_> {
    /// A table's metatable: nil, a table, or either.
    pub fn metatable(&mut self, object: Val) -> Val {
        if let Some(table) = self.virtual_table(object) {
            return self.state.virtual_field(&mut self.emit, table.number, VirtualTable::METATABLE);
        }
        let bits = self.emit.field_of(object, places::META);
        let is_absent = self.emit.equals(bits, 0);
        let nil = self.emit.tag_constant(tag::NIL);
        let present = self.emit.tag_constant(tag::TABLE);
        Val {
            tag: self.emit.select(is_absent, nil, present),
            bits,
            types: tag::NIL | tag::TABLE,
            proof: None,
        }
    }

    /// The metatable of strings, under a guard that it is still that.
    pub fn string_metatable(&mut self) -> Option<Table> {
        let (metatable, address) = self.heap.string_metatable();
        let address = self.emit.address(address);
        let own = self.emit.load(Place::new(Class::Meta, 0), &[address, address], None);
        let expected = self.constant(metatable);
        let is_same = self.emit.compare(Cond::Equal, own, expected.bits);
        self.guard(is_same, Reason::Metatable);
        metatable
    }

    /// Builds `then` for each metamethod that the table may have by the profile, as a constant
    /// where it can.
    pub fn with_handler(
        &mut self,
        object: Val,
        name: Str,
        cases: &[Case],
        then: &mut dyn FnMut(&mut Self, Val),
    ) {
        let metatable = self.metatable(object);
        if let Some(metatable) = self.virtual_table(metatable) {
            let handler = self.virtual_raw_field(metatable, name);
            return then(self, handler);
        }
        let known = self.known(metatable).and_then(Value::as_table);
        if let Some(handler) = known.and_then(|known| self.heap.constant_metafield(known, name)) {
            let handler = self.constant(handler);
            return then(self, handler);
        }

        // A metatable that a watchpoint holds constant needs only a test of its address.
        let fixed: Vec<_> = distinct(cases.iter().filter_map(|case| case.metatable))
            .into_iter()
            .filter_map(|meta| Some((meta, self.heap.constant_metafield(meta, name)?)))
            .collect();
        let others: Vec<_> =
            cases.iter().filter(|case| fixed.iter().all(|(meta, _)| case.metatable != Some(*meta))).collect();
        let test = |builder: &mut Self, (meta, _)| {
            let expected = builder.heap.object_constant(&mut builder.emit, meta);
            builder.emit.compare(Cond::Equal, metatable.bits, expected)
        };
        self.dispatch(&fixed, (Reason::Metatable, !others.is_empty()), test, |builder, (_, handler), _| {
            let handler = builder.constant(handler);
            then(builder, handler);
        });

        // A shape that was guarded for reading has already shown that there is a metatable.
        let metatable = if name == self.heap.event_name(Event::Index) && self.as_virtual(object).is_none() {
            self.emit.narrowed(metatable, tag::TABLE, object.proof)
        } else {
            self.require_for(metatable, tag::TABLE, Reason::Metatable)
        };
        let shapes = distinct(others.iter().map(|case| case.meta_shape));
        let test = |builder: &mut Self, shape| builder.has_shape_unwatched(metatable, shape);
        self.dispatch(&shapes, (Reason::Metatable, false), test, |builder, shape, proof| {
            let handler = builder.raw_field(metatable, shape, name, proof);
            let seen = others.iter().filter(|case| case.meta_shape == shape).map(|case| case.handler);
            builder.with_one_of(handler, seen, then);
        });
    }

    /// Guards that a handler is one of those `seen`, and builds `then` for each.
    fn with_one_of(
        &mut self,
        handler: Val,
        seen: impl Iterator<Item = Value>,
        then: &mut dyn FnMut(&mut Self, Val),
    ) {
        let mut candidates: Vec<Value> = Vec::new();
        for value in seen {
            if candidates.iter().all(|listed| (listed.tag(), listed.bits()) != (value.tag(), value.bits())) {
                candidates.push(value);
            }
        }
        let test = |builder: &mut Self, candidate: Value| {
            if candidate.is(tag::EMPTY) {
                builder.emit.has_type(handler, candidate.tag())
            } else {
                builder.is_identical(handler, candidate)
            }
        };
        self.dispatch(&candidates, (Reason::Metatable, false), test, |builder, candidate, _| {
            let candidate = builder.constant(candidate);
            then(builder, candidate);
        });
    }

    /// Whether code must check for the metamethods with this shape flag. Baseline code always does: it is most of a
    /// large program's code, which the first such key in any table would otherwise discard.
    pub fn metamethod_may_exist(&mut self, flag: u32) -> bool {
        self.request.is_baseline || self.heap.metamethod_may_exist(flag)
    }

    /// Guards that a table's metatable has none of the keys that this shape flag stands for.
    pub fn require_no_metamethod(&mut self, object: Val, flag: u32) {
        if !self.metamethod_may_exist(flag) {
            return;
        }
        let mut holder = self.metatable(object);
        if !holder.is(tag::TABLE) && !holder.is_nil() {
            // The table stands in for an absent metatable, which at worst fails the guard.
            let is_absent = self.emit.has_type(holder, tag::NIL);
            holder = Val { bits: self.emit.select(is_absent, object.bits, holder.bits), ..object };
        }
        self.require_shape_lacks(holder, flag);
    }

    /// Guards that a table, unless it is nil, lacks these shape flags.
    pub fn require_shape_lacks(&mut self, table: Val, flags: u32) {
        if table.is_nil() {
            return;
        }
        let lacks = self.shape_lacks(table, flags);
        self.guard(lacks, Reason::Metatable);
    }

    /// Whether a table lacks these shape flags.
    pub fn shape_lacks(&mut self, table: Val, flags: u32) -> Id {
        let shape = match self.virtual_table(table) {
            Some(table) => self.emit.tag_constant(table.shape.0),
            None => self.emit.field_of(table, places::SHAPE),
        };
        self.emit.lacks(shape, flags)
    }
}
