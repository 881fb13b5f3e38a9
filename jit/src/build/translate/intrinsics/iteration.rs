//! The iterators of `pairs` and `ipairs`, which walk the array part in line.

use super::{Arguments, Outcome};
use crate::build::emit::{NOT_NIL, Val, places};
use crate::build::state::ValueList;
use crate::build::translate::Builder;
use crate::build::translate::tables::{is_dense, is_within, load_element};
use crate::ir::{Cond, Helper, Id, Op, Reason};
use crate::opt::Emit;
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::value::tag;

impl Builder<'_> {
    /// Delivers an element and its key, or else goes on where `key` has none in the array part.
    fn step_in_array(&mut self, table: Val, key: Id, arguments: &Arguments) {
        let is_inside = is_within(&mut self.emit, table, key, places::CAPACITY);
        let outside = self.fork(is_inside);
        let proof = self.emit.anchor();
        let value = load_element(&mut self.emit, table, key, proof);
        let (value, hole) = self.fork_on_type(value, NOT_NIL);
        let value = self.speculate(value, self.frame().profile(1).bits());
        let key = self.emit.int(key);
        self.deliver(arguments.call.dest, ValueList::of(&[key, value]));
        self.join(outside.into_iter().chain(hole));
    }

    pub(super) fn ipairs_step(&mut self, arguments: &Arguments) -> Outcome {
        let table = self.require(arguments.values[0], tag::TABLE);
        let index = self.require(arguments.values[1], tag::INT);
        let table = self.escape(table);
        let key = self.emit.with_constant(Op::Add, index.bits, 1);
        self.step_in_array(table, key, arguments);
        // The array has no value for the key, so only the hash part could.
        let metatable = self.metatable(table);
        let hash = self.emit.field_of(table, places::HASH);
        let zero = self.emit.word(0);
        let is_dense = is_dense(&mut self.emit, table);
        let is_positive = self.emit.compare(Cond::Less, zero, key);
        let is_past_the_end = self.emit.binary(Op::And, is_dense, is_positive);
        let is_inside = is_within(&mut self.emit, table, key, places::CAPACITY);
        let has_no_hash = self.emit.equals(hash, 0);
        let is_not_hashed = self.emit.binary(Op::Or, is_inside, has_no_hash);
        let is_absent = self.emit.binary(Op::Or, is_past_the_end, is_not_hashed);
        self.guard(is_absent, Reason::Bounds);
        self.require_for(metatable, tag::NIL, Reason::Metatable);
        self.emit.nil().into()
    }

    pub(super) fn next(&mut self, arguments: &Arguments, is_iterating: bool) -> Outcome {
        let table = self.require(arguments.values[0], tag::TABLE);
        self.require_unfrozen(table);
        let table = self.escape(table);
        let nil = self.emit.nil();
        let control = self.escape(arguments.values.get(1).copied().unwrap_or(nil));
        if is_iterating && self.saw(tag::INT) {
            self.next_in_array(table, control, arguments);
        }
        let result = self.emit.word(self.request.runtime.next_value as i64);
        let hint = self.emit.word(self.request.runtime.hint_for(self.emit.origin()) as i64);
        let deliver = |builder: &mut Self, key, value| {
            builder.deliver(arguments.call.dest, ValueList::of(&[key, value]));
        };
        if is_iterating && self.saw(seen::IN_SLOTS) && !self.request.is_baseline {
            self.step_in_slots(table, control, hint, deliver);
        }
        if is_iterating && self.saw(seen::IN_HASH) && !self.request.is_baseline {
            self.step_in_hash(table, control, hint, deliver);
        }
        let operands = [&[table.bits][..], &self.operands(control), &[hint]].concat();
        let call = self.try_helper(Helper::Next, &operands);
        let key = self.emit.result_of(call);
        let value = self.emit.load_value(result, 0);
        let (key, ended) = self.fork_on_type(key, NOT_NIL);
        self.deliver(arguments.call.dest, ValueList::of(&[key, value]));
        self.follow(ended);
        nil.into()
    }

    /// Delivers the element that follows `control`, or the end of a sequence. The path goes on for all else.
    fn next_in_array(&mut self, table: Val, control: Val, arguments: &Arguments) {
        let is_index = self.emit.has_type(control, tag::NIL | tag::INT);
        let others = self.fork(is_index);
        let is_first = self.emit.has_type(control, tag::NIL);
        let zero = self.emit.word(0);
        let bits = self.emit.payload(control);
        let index = self.emit.select(is_first, zero, bits);
        let key = self.emit.with_constant(Op::Add, index, 1);
        // Key zero lives in the hash part, and is not the start.
        let is_positive = self.emit.compare(Cond::Less, zero, index);
        let follows = self.emit.binary(Op::Or, is_positive, is_first);
        let elsewhere = self.fork(follows);
        self.step_in_array(table, key, arguments);
        self.finish_sequence(table, index, arguments);
        self.join(others.into_iter().chain(elsewhere));
    }

    /// Ends the traversal of a table that is nothing but a sequence, once `index` is its last key.
    fn finish_sequence(&mut self, table: Val, index: Id, arguments: &Arguments) {
        let [border, shape, hash] =
            [places::BORDER, places::SHAPE, places::HASH].map(|place| self.emit.field_of(table, place));
        let no_slots = !((1 << ShapeWord::FLAG_BITS) - 1);
        let conditions = [
            self.emit.compare(Cond::Equal, index, border),
            is_dense(&mut self.emit, table),
            self.emit.lacks(shape, no_slots),
            self.emit.equals(hash, 0),
        ];
        let others = self.fork_on_all(&conditions);
        let nil = self.emit.nil();
        self.deliver_one(arguments.call.dest, nil);
        self.join(others);
    }
}
