//! Arithmetic, length, comparison and concatenation, with their [metamethods](super::metamethod).

use crate::exec::fault::Fault;
use crate::object::string::compare_strings;
use crate::object::thread::flag;
use crate::object::value::tag;
use crate::{Result, Value, Vm};
use perilune_bytecode::{ArithError, ArithOp, Event, number};

impl Vm {
    /// An arithmetic or bitwise operator. A unary one takes its operand twice.
    pub fn arith(&mut self, op: ArithOp, a: Value, b: Value) -> Result<Value> {
        let error = match a.as_number().zip(b.as_number()).map(|(a, b)| number::arith(op, a, b)) {
            Some(Ok(result)) => return Ok(result.into()),
            Some(Err(error @ (ArithError::DivideByZero | ArithError::ModuloByZero))) => {
                return Err(self.fault(Fault::Undefined(error, a, b)));
            }
            Some(Err(error)) => Some(error),
            None => None,
        };
        let handler = self.either_metamethod(a, b, op.event());
        if !handler.is_nil() {
            return self.metamethod_result(handler, a, b, 0);
        }
        Err(self.fault(match error {
            Some(error) => Fault::Undefined(error, a, b),
            None => Fault::Arithmetic(op, a, b),
        }))
    }

    /// `#value`.
    #[inline]
    pub fn length(&mut self, value: Value) -> Result<Value> {
        if let Some(string) = value.as_string() {
            return Ok((string.len() as i64).into());
        }
        match (self.metamethod(value, Event::Len), value.as_table()) {
            (handler, _) if !handler.is_nil() => self.metamethod_result(handler, value, value, 0),
            (_, Some(table)) => Ok(table.raw_len().into()),
            _ => Err(self.fault(Fault::Length(value))),
        }
    }

    /// `a == b`.
    pub fn equals(&mut self, a: Value, b: Value) -> Result<bool> {
        if a.raw_equals(b) {
            return Ok(true);
        }
        let handler = self.equality_handler(a, b);
        Ok(!handler.is_nil() && self.metamethod_result(handler, a, b, 0)?.is_truthy())
    }

    /// `a < b`.
    #[inline]
    pub fn less_than(&mut self, a: Value, b: Value) -> Result<bool> {
        if let (Some(a), Some(b)) = (a.as_number(), b.as_number()) {
            return Ok(number::less_than(a, b));
        }
        self.order(a, b, Event::Lt)
    }

    /// `a <= b`.
    #[inline]
    pub fn less_equal(&mut self, a: Value, b: Value) -> Result<bool> {
        if let (Some(a), Some(b)) = (a.as_number(), b.as_number()) {
            return Ok(number::less_equal(a, b));
        }
        self.order(a, b, Event::Le)
    }

    fn order(&mut self, a: Value, b: Value, event: Event) -> Result<bool> {
        if let (Some(a), Some(b)) = (a.as_string(), b.as_string()) {
            // A library function may compare many huge strings between its polls.
            if !a.is_short() {
                self.check_stop()?;
            }
            let order = compare_strings(a, b);
            return Ok(if event == Event::Lt { order.is_lt() } else { order.is_le() });
        }
        let result = match (self.either_metamethod(a, b, event), self.either_metamethod(b, a, Event::Lt)) {
            (handler, _) if !handler.is_nil() => self.metamethod_result(handler, a, b, 0),
            (_, handler) if !handler.is_nil() && self.dialect.runtime.derives_le_from_lt => {
                self.metamethod_result(handler, b, a, flag::NEGATED)
            }
            _ => Err(self.fault(Fault::Order(a, b))),
        };
        result.map(Value::is_truthy)
    }

    /// Replaces the top `count` values, one or more, with their concatenation.
    pub fn concat(&mut self, mut count: usize) -> Result<()> {
        const TEXT: u32 = tag::STRING | tag::NUMBER;
        let thread = self.thread;
        while count > 1 {
            let height = thread.height();
            let operands = self.stack_slots(height - count..height);
            let run = operands.iter().rev().take_while(|operand| operand.get().is(TEXT)).count();
            let (used, result) = if run >= 2 {
                (run, self.retrying(|vm| vm.join_slots(height - run..height))?.into())
            } else {
                let a = operands[count - 2].get();
                let b = operands[count - 1].get();
                let handler = self.either_metamethod(a, b, Event::Concat);
                if handler.is_nil() {
                    return Err(self.fault(Fault::Concatenate(a, b)));
                }
                (2, self.metamethod_result(handler, a, b, 0)?)
            };
            thread.set_height(height - used);
            thread.push(result);
            count -= used - 1;
        }
        Ok(())
    }
}
