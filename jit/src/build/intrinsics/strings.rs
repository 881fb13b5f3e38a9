//! The string library, and conversions.

use super::{Arguments, Outcome};
use crate::build::Builder;
use crate::build::returns::Results;
use crate::build::state::{Val, Vals};
use crate::ir::{Class, Cond, Helper, Id, Op, Place, Reason};
use crate::opt::Emit;
use perilune_vm::string::StrObject;
use perilune_vm::value::tag::{FLOAT, INT, NUMBER, STRING};
use perilune_vm::{Intrinsic, Value, tier};

impl Builder<'_> {
    pub(super) fn string_intrinsic(&mut self, arguments: &Arguments, intrinsic: Intrinsic) -> Outcome {
        let is_index = |index| index >= arguments.values.len() || arguments.is(index, NUMBER);
        let is_range = arguments.is(0, STRING) && is_index(1) && is_index(2) && arguments.values.len() <= 3;
        match intrinsic {
            Intrinsic::StringLen if arguments.are(&[STRING]) => {
                let string = self.take(arguments, 0);
                let length = self.string_length(string);
                self.int(length).into()
            }
            Intrinsic::StringByte if is_range && self.is_single(arguments) => self.string_byte(arguments),
            Intrinsic::StringSub if is_range && arguments.values.len() > 1 => self.substring(arguments),
            Intrinsic::StringChar if arguments.are(&[NUMBER]) => {
                let (byte, bound) = (self.integer_argument(arguments, 0, 0), self.word(256));
                let is_byte = self.compare(Cond::Below, byte, bound);
                self.guard(is_byte, Reason::Range);
                self.character(byte, arguments)
            }
            Intrinsic::ToNumber if arguments.are(&[NUMBER]) => self.take(arguments, 0).into(),
            Intrinsic::ToNumber if arguments.are(&[STRING]) => {
                let string = self.take(arguments, 0);
                let call = self.helper(Helper::ParseNumber, &[string.bits]);
                self.result_of(call).into()
            }
            Intrinsic::ToString
                if arguments.are(&[STRING]) && self.prints_plainly(self.vm.names.empty.into()) =>
            {
                self.take(arguments, 0).into()
            }
            Intrinsic::ToString if arguments.are(&[INT | FLOAT]) && self.prints_plainly(0.into()) => {
                let number = self.take(arguments, 0);
                let operands = self.operands(number);
                let string = self.try_helper(Helper::NumberToString, &operands);
                self.typed(STRING, string).into()
            }
            _ => Outcome::Declined,
        }
    }

    /// Whether values of this one's type have no `__tostring`, and cannot get one unnoticed.
    fn prints_plainly(&mut self, sample: Value) -> bool {
        self.watch(tier::TYPE_METATABLES);
        let metatable =
            if sample.is(STRING) { self.string_metatable() } else { self.vm.metatable_of(sample) };
        let key = self.vm.names.tostring;
        metatable.is_none_or(|meta| self.constant_field(meta, key, true).is_some_and(Value::is_nil))
    }

    fn integer_argument(&mut self, arguments: &Arguments, index: usize, default: i64) -> Id {
        if index >= arguments.values.len() {
            return self.word(default);
        }
        let number = self.take(arguments, index);
        self.number_to_integer(number)
    }

    /// Whether the range is one position.
    fn is_single(&self, arguments: &Arguments) -> bool {
        arguments
            .values
            .get(2)
            .is_none_or(|last| last.bits == arguments.values[1].bits && last.tag == arguments.values[1].tag)
    }

    /// Goes on with the byte at a position from 1 to the length; returns the other path.
    fn byte_at(&mut self, string: Val, position: Id) -> (Id, Option<crate::build::state::Path>) {
        let (index, length) = (self.with_constant(Op::Sub, position, 1), self.string_length(string));
        let is_inside = self.compare(Cond::Below, index, length);
        let (outside, proof) = (self.fork(is_inside), self.anchor());
        (
            self.load(
                Place::new(Class::Byte, size_of::<StrObject>() - 1),
                &[string.bits, string.bits, position],
                Some(proof),
            ),
            outside,
        )
    }

    fn string_byte(&mut self, arguments: &Arguments) -> Outcome {
        let (string, position) = (self.take(arguments, 0), self.integer_argument(arguments, 1, 1));
        let (byte, outside) = self.byte_at(string, position);
        let byte = self.int(byte);
        self.deliver_one(arguments.call.dest, byte);
        if self.follow(outside) {
            let zero = self.word(0);
            let is_past_end = self.compare(Cond::Less, zero, position);
            if !self.saw(perilune_vm::value::tag::NIL) {
                self.exit(Reason::Bounds);
            }
            self.guard(is_past_end, Reason::Range);
            self.deliver(arguments.call.dest, Results::Static(Vals::new()));
        }
        Outcome::Delivered
    }

    fn character(&mut self, byte: Id, arguments: &Arguments) -> Outcome {
        let (table, offset) =
            (self.address(self.vm.characters.as_ptr()), self.with_constant(Op::Mul, byte, 8));
        let address = self.binary(Op::Add, table, offset);
        let cached = self.load_raw(Class::RawWord, address, 0);
        let is_missing = self.equals(cached, 0);
        let present = self.fork(is_missing);
        self.make_cold();
        let made = self.try_helper(Helper::Character, &[byte]);
        let made = self.typed(STRING, made);
        self.deliver_one(arguments.call.dest, made);
        self.follow(present);
        self.typed(STRING, cached).into()
    }

    fn substring(&mut self, arguments: &Arguments) -> Outcome {
        let string = self.take(arguments, 0);
        let (first, last) = (self.integer_argument(arguments, 1, 1), self.integer_argument(arguments, 2, -1));
        if arguments.values.len() == 3 && self.is_single(arguments) {
            let (byte, outside) = self.byte_at(string, first);
            if let Outcome::Values(values) = self.character(byte, arguments) {
                self.deliver(arguments.call.dest, Results::Static(values));
            }
            self.follow(outside);
            self.make_cold();
        }
        let part = self.try_helper(Helper::Substring, &[string.bits, first, last]);
        self.typed(STRING, part).into()
    }
}
