//! The length and the concatenation of strings. The string library is among the intrinsics.

use super::Builder;
use crate::build::emit::{Val, Vals, places};
use crate::ir::{Helper, Id, Operation};
use perilune_vm::Value;
use perilune_vm::bytecode::Event;
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

/// What concatenates without a metamethod.
const TEXT: u32 = tag::STRING | tag::NUMBER;

impl Builder<'_> {
    pub fn string_length(&mut self, string: Val) -> Id {
        match self.known(string).and_then(Value::as_string) {
            Some(string) => self.emit.word(string.len() as i64),
            None => self.emit.field_of(string, places::STRING_LENGTH),
        }
    }

    pub fn concat(&mut self) {
        let i = self.instruction();
        let dest = self.frame().to_register(i.a(), 1);
        let first = self.frame().position(i.a());
        let mut values: Vals = (i.a()..i.a() + i.b()).map(|register| self.register(register)).collect();
        let count = self.emit.word(values.len() as i64);
        if self.saw(seen::OTHER | seen::GENERIC) {
            if let [a, b] = values[..]
                && !self.saw(TEXT)
                && self.with_seen_handler([a, b], Event::Concat, &mut |builder, handler| {
                    // The driver finds the result just above the operands.
                    builder.call_handler_at(first + 2, handler, &[a, b], dest)
                })
            {
                return;
            }
            self.spill(first, &values);
            let result = self.run_operation(Operation::Concat, first + values.len() as u32, count, 0);
            return self.deliver_one(dest, result);
        }
        let types = if self.profile().bits() & TEXT == tag::STRING { tag::STRING } else { TEXT };
        for value in values.iter_mut().filter(|value| !value.is(TEXT)) {
            *value = self.require(*value, types);
        }
        let string = match values[..] {
            [a, b] if a.is(tag::STRING) && b.is(tag::STRING) => {
                self.try_helper(Helper::ConcatTwo, &[a.bits, b.bits])
            }
            _ => {
                let address = self.spill(first, &values);
                self.try_helper(Helper::Concat, &[address, count])
            }
        };
        let string = self.emit.typed(tag::STRING, string);
        self.deliver_one(dest, string);
    }
}
