//! Library functions built in line. Each handles the common case under guards, before any effect;
//! for the rest the interpreter calls the real function.

mod leaves;
mod math;
mod strings;
mod tables;

use super::Builder;
use super::calls::Call;
use super::returns::Results;
use super::state::{Val, Vals};
use crate::ir::{Cond, FrameKind, Op, Reason};
use crate::opt::Emit;
use perilune_vm::value::tag;
use perilune_vm::{Builtin, Intrinsic, MULTI, Type, Value};
use smallvec::smallvec;

/// The arguments of an intrinsic.
pub struct Arguments<'a> {
    call: &'a Call<'a>,
    values: &'a [Val],
}

impl Arguments<'_> {
    /// The types that an argument is known or has been seen to have; zero if it is absent.
    fn types(&self, index: usize) -> u32 {
        let Some(value) = self.values.get(index) else { return 0 };
        let seen =
            self.call.site.and_then(|site| site.arguments.get(index)).map_or(0, |seen| u32::from(seen.get()));
        if value.may_be(seen) { value.types & seen } else { value.types }
    }

    fn is(&self, index: usize, mask: u32) -> bool {
        self.types(index) != 0 && self.types(index) & !mask == 0
    }

    /// Whether there are exactly these arguments.
    fn are(&self, masks: &[u32]) -> bool {
        self.values.len() == masks.len()
            && masks.iter().enumerate().all(|(index, &mask)| self.is(index, mask))
    }
}

/// What became of an attempt.
pub enum Outcome {
    /// Nothing was built.
    Declined,
    Values(Vals),
    /// The results have been delivered.
    Delivered,
}

impl From<Val> for Outcome {
    fn from(value: Val) -> Self {
        Outcome::Values(smallvec![value])
    }
}

impl Builder<'_> {
    /// Argument `index`, guarded to have the types that it was seen to have.
    fn take(&mut self, arguments: &Arguments, index: usize) -> Val {
        self.require(arguments.values[index], arguments.types(index))
    }

    /// False if the function must be called.
    pub fn intrinsic(&mut self, call: &Call, builtin: &Builtin) -> bool {
        use Intrinsic::*;
        let intrinsic = builtin.intrinsic;
        let Results::Static(values) = &call.arguments else { return self.select_from_stack(call, intrinsic) };
        let arguments = Arguments { call, values };
        let outcome = match intrinsic {
            None | Yield => Outcome::Declined,
            Leaf => builtin.leaf.map_or(Outcome::Declined, |leaf| self.call_leaf(&arguments, leaf)),
            Assert if !values.is_empty() => {
                self.require_for(values[0], tag::ANY & !tag::FALSY, Reason::Branch);
                Outcome::Values(values.iter().map(|&value| self.refined(value)).collect())
            }
            Type if !values.is_empty() => self.type_name(&arguments),
            Select => self.select_argument(&arguments),
            RawEqual if values.len() == 2 => {
                let is_equal = self.raw_equal(values[0], values[1], arguments.types(0) | arguments.types(1));
                self.boolean(is_equal).into()
            }
            Pcall | Xpcall => self.protected_call(&arguments, intrinsic == Xpcall),
            ToNumber | ToString | StringByte | StringChar | StringLen | StringSub => {
                self.string_intrinsic(&arguments, intrinsic)
            }
            MathAbs | MathCeil | MathFloor | MathFmod | MathMax | MathMin | MathSqrt | MathToInteger
            | MathType => self.math_intrinsic(&arguments, intrinsic),
            _ => self.table_intrinsic(&arguments, intrinsic),
        };
        match outcome {
            Outcome::Declined => return false,
            Outcome::Values(values) => self.deliver(call.dest, Results::Static(values)),
            Outcome::Delivered => {}
        }
        true
    }

    fn type_name(&mut self, arguments: &Arguments) -> Outcome {
        let mask_of =
            |own: Type| (0..14).map(|bit| 1 << bit).filter(|&bit| Type::of_tag(bit) == own).sum::<u32>();
        let seen: Vec<_> =
            Type::ALL.into_iter().filter(|&own| mask_of(own) & arguments.types(0) != 0).collect();
        let mask = seen.iter().map(|&own| mask_of(own)).sum();
        let value =
            if seen.len() == 1 { self.require(arguments.values[0], mask) } else { arguments.values[0] };
        // Names are chosen by tag, so that comparing one with a constant folds to a test of the tag.
        let possible: Vec<_> = Type::ALL.into_iter().filter(|&own| value.may_be(mask_of(own))).collect();
        let name = possible.into_iter().fold(None, |others: Option<Val>, own| {
            let name = self.constant(self.vm.names.types[own as usize]);
            let is_own = others.map(|_| self.has_type(value, mask_of(own)));
            Some(is_own.zip(others).map_or(name, |(is_own, others)| self.choose(is_own, name, others)))
        });
        name.map_or(Outcome::Declined, Outcome::from)
    }

    fn is_count_request(&self, selector: Val) -> bool {
        self.known(selector).and_then(Value::as_string).is_some_and(|text| text.bytes() == b"#")
    }

    fn select_argument(&mut self, arguments: &Arguments) -> Outcome {
        let Some((&selector, rest)) = arguments.values.split_first() else { return Outcome::Declined };
        let (count, wanted) = (rest.len() as i64, self.demand(self.depth, arguments.call.dest).0);
        match self.known(selector).and_then(Value::as_int) {
            _ if self.is_count_request(selector) => self.constant(count).into(),
            Some(index) if index > 0 => Outcome::Values(rest[(index - 1).min(count) as usize..].into()),
            Some(index) if index < 0 && index >= -count => {
                Outcome::Values(rest[(count + index) as usize..].into())
            }
            None if arguments.is(0, tag::INT) && wanted == 1 && rest.len() <= 8 => {
                let (index, zero) = (self.take(arguments, 0).bits, self.word(0));
                let is_positive = self.compare(Cond::Less, zero, index);
                self.guard(is_positive, Reason::Range);
                let chosen = (1..).zip(rest).fold(self.nil(), |others, (own, &value)| {
                    let (is_own, value) = (self.equals(index, own), self.escape(value));
                    self.choose(is_own, value, others)
                });
                chosen.into()
            }
            _ => Outcome::Declined,
        }
    }

    /// `select` on values that are on the Lua stack, with a selector that the profile knows.
    fn select_from_stack(&mut self, call: &Call, intrinsic: Intrinsic) -> bool {
        let (&Results::Dynamic { start, count }, Intrinsic::Select) = (&call.arguments, intrinsic) else {
            return false;
        };
        let Some(selector) = self.state.register(start).map(|selector| self.refined(selector)) else {
            return false;
        };
        let arguments = Arguments { call, values: &[selector] };
        let value = if self.is_count_request(selector) {
            let count = self.with_constant(Op::Sub, count, 1);
            self.int(count)
        } else if arguments.is(0, tag::INT) && !matches!(self.demand(self.depth, call.dest).0, MULTI | 2..) {
            let index = self.take(&arguments, 0).bits;
            let (before, available) =
                (self.with_constant(Op::Sub, index, 1), self.with_constant(Op::Sub, count, 1));
            let is_there = self.compare(Cond::Below, before, available);
            self.guard(is_there, Reason::Range);
            let (first, offset) =
                (self.stack_address(start), self.with_constant(Op::Mul, index, size_of::<Value>() as i64));
            let address = self.binary(Op::Add, first, offset);
            self.load_value(address, 0)
        } else {
            return false;
        };
        self.deliver_one(call.dest, value);
        true
    }

    fn protected_call(&mut self, arguments: &Arguments, has_handler: bool) -> Outcome {
        let skipped = 1 + usize::from(has_handler);
        if arguments.values.len() < skipped
            || (has_handler && !arguments.is(1, tag::FUNCTION))
            || self.depth >= crate::tuning::MAX_INLINING_DEPTH
        {
            return Outcome::Declined;
        }
        let mut values: Vals =
            [arguments.call.callee].into_iter().chain(arguments.values.iter().copied()).collect();
        if has_handler {
            values[2] = self.take(arguments, 1);
            values.swap(1, 2);
        }
        self.inline_protected(
            arguments.call,
            if has_handler { FrameKind::Xpcall } else { FrameKind::Pcall },
            values,
            skipped,
        );
        Outcome::Delivered
    }
}
