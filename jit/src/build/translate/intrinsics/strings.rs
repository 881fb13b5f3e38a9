//! The string library, and conversions.

use super::{Arguments, Outcome};
use crate::build::control::Path;
use crate::build::emit::{Val, Vals, places};
use crate::build::state::{Library, ValueList};
use crate::build::translate::Builder;
use crate::ir::{Class, Cond, Helper, Id, Op, Reason};
use crate::opt::Emit;
use perilune_vm::value::tag;
use perilune_vm::{Intrinsic, Value};

impl Builder<'_> {
    pub(super) fn string_intrinsic(&mut self, arguments: &Arguments, intrinsic: Intrinsic) -> Outcome {
        let is_index = |index| index >= arguments.values.len() || arguments.is(index, tag::NUMBER);
        let is_range =
            arguments.is(0, tag::STRING) && is_index(1) && is_index(2) && arguments.values.len() <= 3;
        match intrinsic {
            Intrinsic::StringLen if arguments.are(&[tag::STRING]) => {
                let string = self.take(arguments, 0);
                let length = self.string_length(string);
                self.emit.int(length).into()
            }
            Intrinsic::StringByte if is_range && is_single(arguments) => self.string_byte(arguments),
            Intrinsic::StringSub if is_range && arguments.values.len() == 3 && is_single(arguments) => {
                self.one_character(arguments)
            }
            Intrinsic::StringChar if arguments.are(&[tag::NUMBER]) => {
                let byte = self.integer_argument(arguments, 0, 0);
                let is_byte = self.emit.is_below(byte, 256);
                self.guard(is_byte, Reason::Range);
                self.character(byte, arguments)
            }
            Intrinsic::ToNumber if arguments.are(&[tag::NUMBER]) => self.take(arguments, 0).into(),
            Intrinsic::ToNumber if arguments.are(&[tag::STRING]) => {
                let string = self.take(arguments, 0);
                let call = self.call_helper(Helper::ParseNumber, &[string.bits]);
                self.emit.result_of(call).into()
            }
            Intrinsic::ToString
                if arguments.are(&[tag::STRING]) && self.prints_plainly(self.heap.names().empty.into()) =>
            {
                self.take(arguments, 0).into()
            }
            Intrinsic::ToString if arguments.are(&[tag::NUMBER]) && self.prints_plainly(0.into()) => {
                let number = self.take(arguments, 0);
                let operands = self.operands(number);
                let string = self.try_helper(Helper::NumberToString, &operands);
                self.emit.typed(tag::STRING, string).into()
            }
            Intrinsic::ToString if arguments.are(&[tag::TABLE]) => self.display_table(arguments),
            _ => Outcome::Declined,
        }
    }

    /// Inlines `tostring` around the `__tostring` of a table.
    fn display_table(&mut self, arguments: &Arguments) -> Outcome {
        let call = arguments.call;
        let may_nest = call.profile.is_some() && self.state.frames().may_nest();
        let Some(cases) = self.seen_handlers().filter(|_| may_nest) else { return Outcome::Declined };
        let table = self.take(arguments, 0);
        self.with_handler(table, self.heap.names().tostring, &cases, &mut |builder, handler| {
            let handler = builder.require_for(handler, tag::FUNCTION, Reason::Metatable);
            builder.inline_library(call, Library::ToString, &[call.callee, table], handler, &[table]);
        });
        Outcome::Delivered
    }

    /// Whether values of this one's type have no `__tostring`, and cannot get one unnoticed.
    fn prints_plainly(&mut self, sample: Value) -> bool {
        let shared = self.heap.type_metatable(sample);
        let metatable = if sample.is(tag::STRING) { self.string_metatable() } else { shared };
        let name = self.heap.names().tostring;
        metatable.is_none_or(|meta| self.heap.constant_metafield(meta, name).is_some_and(Value::is_nil))
    }

    fn integer_argument(&mut self, arguments: &Arguments, index: usize, default: i64) -> Id {
        if index >= arguments.values.len() {
            return self.emit.word(default);
        }
        let number = self.take(arguments, index);
        self.number_to_integer(number)
    }

    /// Goes on with the byte at a position from 1 to the length; returns the other path.
    fn byte_at(&mut self, string: Val, position: Id) -> (Id, Option<Path>) {
        let index = self.emit.with_constant(Op::Sub, position, 1);
        let length = self.string_length(string);
        let bytes = self.emit.bytes_of(string);
        let is_inside = self.emit.compare(Cond::Below, index, length);
        let outside = self.fork(is_inside);
        let proof = self.emit.anchor();
        (self.emit.load(places::STRING_BYTE, &[string.bits, bytes, position], Some(proof)), outside)
    }

    fn string_byte(&mut self, arguments: &Arguments) -> Outcome {
        let string = self.take(arguments, 0);
        let position = self.integer_argument(arguments, 1, 1);
        let (byte, outside) = self.byte_at(string, position);
        let byte = self.emit.int(byte);
        self.deliver_one(arguments.call.dest, byte);
        if self.follow(outside) {
            let is_past_end = self.emit.is_positive(position);
            if !self.saw(tag::NIL) {
                self.exit(Reason::Bounds);
            }
            self.guard(is_past_end, Reason::Range);
            self.deliver(arguments.call.dest, ValueList::Static(Vals::new()));
        }
        Outcome::Delivered
    }

    fn character(&mut self, byte: Id, arguments: &Arguments) -> Outcome {
        let table = self.heap.characters_address(&mut self.emit);
        let address = self.emit.item_address(table, byte, size_of::<u64>());
        let cached = self.emit.load_raw(Class::RawWord, address, 0);
        let is_missing = self.emit.equals(cached, 0);
        let present = self.fork(is_missing);
        self.emit.make_cold();
        let made = self.try_helper(Helper::Character, &[byte]);
        let made = self.emit.typed(tag::STRING, made);
        self.deliver_one(arguments.call.dest, made);
        self.follow(present);
        self.emit.typed(tag::STRING, cached).into()
    }

    /// `sub` at one position. Outside the string, the path goes on to the leaf function.
    fn one_character(&mut self, arguments: &Arguments) -> Outcome {
        let string = self.take(arguments, 0);
        let position = self.integer_argument(arguments, 1, 1);
        let (byte, outside) = self.byte_at(string, position);
        if let Outcome::Values(values) = self.character(byte, arguments) {
            self.deliver(arguments.call.dest, ValueList::Static(values));
        }
        self.follow(outside);
        self.emit.make_cold();
        Outcome::Declined
    }
}

/// Whether the range that the second and third arguments give is one position.
fn is_single(arguments: &Arguments) -> bool {
    match arguments.values {
        [_, first, last, ..] => (first.tag, first.bits) == (last.tag, last.bits),
        _ => true,
    }
}
