//! Equality.

use super::Builder;
use crate::build::emit::{Val, places};
use crate::build::state::Dest;
use crate::ir::{Cond, Helper, Id, Op, Operation, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::bytecode::{Event, Op as Bytecode};
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::string::form;
use perilune_vm::value::tag;
use perilune_vm::{Str, Value};

/// The bytes of a string that can be loaded whatever its length.
const ALWAYS_READABLE: usize = 16;

impl Builder<'_> {
    pub fn equality(&mut self) {
        let i = self.instruction();
        let a = self.register(i.a());
        let b = match i.op() {
            Bytecode::Eq => self.register(i.b()),
            Bytecode::EqK => self.constant(self.frame().proto.constants[i.b()]),
            _ => self.constant(i64::from(i.sb())),
        };
        let is_singleton = |value: Val| value.is(tag::EMPTY) && value.types.count_ones() == 1;
        for (value, other) in [(a, b), (b, a)] {
            if is_singleton(other) {
                return self.branch_on_type(value, other.types, |_, _, _| {});
            }
        }
        for (value, other) in [(a, b), (b, a)] {
            if let Some(text) = self.known(other).and_then(Value::as_string).filter(|text| text.is_short()) {
                return self.branch_on_text(value, text);
            }
        }
        let may_have_handler =
            [tag::TABLE, tag::USERDATA].into_iter().any(|own| a.may_be(own) && b.may_be(own));
        if self.saw(seen::OTHER | seen::GENERIC) && may_have_handler {
            return self.equality_by_handler(a, b);
        }
        if may_have_handler {
            self.require_no_equality_handler(a);
            self.require_no_equality_handler(b);
        }
        let flag = self.raw_equal(a, b, self.profile().bits() & (tag::ANY | seen::STRINGS));
        self.branch_on(flag);
    }

    fn equality_by_handler(&mut self, a: Val, b: Val) {
        if self.seen_handlers().is_none() || self.profile().bits() & tag::ANY != tag::TABLE {
            return self.operate(Operation::Equal, &[a, b], Dest::Branch);
        }
        let operands = [a, b].map(|operand| self.require(operand, tag::TABLE));
        let is_same = self.raw_equal(operands[0], operands[1], tag::TABLE);
        let distinct = self.fork(is_same);
        let holds = self.constant(true);
        self.deliver_one(Dest::Branch, holds);
        if self.follow(distinct) {
            self.operate_by_handler(Operation::Equal, Event::Eq, operands, Dest::Branch);
        }
    }

    fn require_no_equality_handler(&mut self, value: Val) {
        // Where no object has been seen, a guard spares the code from depending on every table's keys.
        if !self.saw(tag::TABLE | tag::USERDATA) {
            self.require(value, tag::ANY & !(tag::TABLE | tag::USERDATA));
            return;
        } else if !self.metamethod_may_exist(ShapeWord::EQ) {
            return;
        }
        let value = self.require(value, tag::ANY & !tag::USERDATA);
        if self.as_virtual(value).is_some() {
            return self.require_no_metamethod(value, ShapeWord::EQ);
        }
        let (table, other) = self.fork_on_type(value, tag::TABLE);
        self.require_no_metamethod(table, ShapeWord::EQ);
        self.join(other);
    }

    /// Whether a value is a string that is known to be interned: a constant, or a choice among such.
    fn is_surely_interned(&self, value: Val) -> bool {
        let node = &self.emit.inspect()[value.bits];
        match self.known(Val { proof: None, ..value }).and_then(Value::as_string) {
            Some(string) => string.is_interned(),
            None if node.op == Op::Select && value.is(tag::STRING) => {
                node.args[1..].iter().all(|&bits| self.is_surely_interned(Val { bits, ..value }))
            }
            None => false,
        }
    }

    /// Branches on whether a value equals a short constant. The value need not be interned, so its words are
    /// compared. The first nearly always decides, and a chain of tests loads it once.
    fn branch_on_text(&mut self, value: Val, text: Str) {
        if let Some(known) = self.known(value) {
            let flag = self.emit.flag(known.raw_equals(text.into()));
            return self.branch_on(flag);
        } else if !value.may_be(tag::STRING)
            || text.len() <= 1
            || (text.is_interned() && self.is_surely_interned(value))
        {
            let flag = self.is_identical(value, text.into());
            return self.branch_on(flag);
        }
        let has_others = self.saw(tag::ANY & !tag::STRING | seen::GENERIC);
        let (mut string, other) = self.require_or_fork(value, tag::STRING, has_others);
        let mut unequal = Vec::from_iter(other);
        let length = self.string_length(string);
        let mut flag = self.emit.equals(length, text.len() as i64);
        if text.len() > ALWAYS_READABLE {
            unequal.extend(self.fork(flag));
            string.proof = Some(self.emit.anchor());
            flag = self.emit.flag(true);
        }
        for (index, piece) in text.bytes().chunks(size_of::<i64>()).enumerate().rev() {
            let mut padded = [0; size_of::<i64>()];
            padded[..piece.len()].copy_from_slice(piece);
            let word = self.emit.field_of(string, places::string_word(index));
            let is_same = self.emit.equals(word, i64::from_ne_bytes(padded));
            flag = self.emit.binary(Op::And, is_same, flag);
        }
        self.branch_on(flag);
        for path in unequal {
            self.follow(Some(path));
            let never = self.emit.flag(false);
            self.branch_on(never);
        }
    }

    /// Equality without metamethods. `seen` are the tags that the two had between them, and
    /// [`seen::STRINGS`] if those were ever strings that are not interned.
    pub fn raw_equal(&mut self, a: Val, b: Val, seen: u32) -> Id {
        let a = self.refined(a);
        let b = self.refined(b);
        let is_simple = |known: &Value| !known.is(tag::NUMBER | tag::EMPTY | tag::STRING);
        for (value, other) in [(a, b), (b, a)] {
            if let Some(known) = self.known(other).filter(is_simple) {
                return self.is_identical(value, known);
            }
        }
        if self.as_virtual(a).or(self.as_virtual(b)).is_some() {
            return self.emit.flag(a.bits == b.bits);
        }
        let tags = seen & tag::ANY;
        let may_guess = tags != 0 && !self.is_generic();
        let [a, b] = [a, b].map(|value| {
            if may_guess && value.may_be(tags) && value.types.count_ones() > 1 {
                self.require(value, tags)
            } else {
                value
            }
        });
        if a.is(tag::NUMBER) && b.is(tag::NUMBER) {
            return self.compare_numbers(Cond::Equal, a, b);
        }
        let has_floats =
            a.may_be(tag::NUMBER) && b.may_be(tag::NUMBER) && (a.may_be(tag::FLOAT) || b.may_be(tag::FLOAT));
        let mut has_strings = a.may_be(tag::STRING) && b.may_be(tag::STRING);
        if a.is(tag::STRING) && b.is(tag::STRING) && may_guess && seen & seen::STRINGS == 0 {
            let [a_form, b_form] = [a, b].map(|string| self.emit.form_of(string));
            let common = self.emit.binary(Op::And, a_form, b_form);
            let is_uninterned = self.emit.lacks(common, form::INTERNED.into());
            self.guard_not(is_uninterned, Reason::Uninterned);
            has_strings = false;
        }
        if has_floats || has_strings {
            let operands = [self.operands(a), self.operands(b)].concat();
            let is_equal = self.call_helper(Helper::RawEqual, &operands);
            return self.emit.equals(is_equal, 1);
        }
        self.have_same_words(a, b)
    }

    /// Whether two values have one tag and, unless that needs none, one payload.
    fn have_same_words(&mut self, a: Val, b: Val) -> Id {
        let [_, a_bits] = self.operands(a);
        let [_, b_bits] = self.operands(b);
        let same_tag = self.emit.compare(Cond::Equal, a.tag, b.tag);
        let mut same_bits = self.emit.compare(Cond::Equal, a_bits, b_bits);
        if a.may_be(b.types & tag::EMPTY) {
            let is_empty = self.emit.has_type(a, tag::EMPTY);
            same_bits = self.emit.binary(Op::Or, same_bits, is_empty);
        }
        self.emit.pure(Op::And, Ty::Flag, &[same_tag, same_bits])
    }
}
