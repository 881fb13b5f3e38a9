//! The basic functions that take any value: `assert`, `type`, `select`, `rawequal`, `pcall` and `xpcall`.

use super::{Arguments, Outcome};
use crate::build::emit::{TRUTHY, Val};
use crate::build::state::{Library, Location};
use crate::build::translate::Builder;
use crate::build::translate::calls::Call;
use crate::build::translate::varargs::MAX_CHOSEN;
use crate::ir::{Cond, Id, Op, Reason};
use crate::opt::Emit;
use perilune_vm::profile::seen;
use perilune_vm::value::tag;
use perilune_vm::{Intrinsic, MULTI, Type, Value};

impl Builder<'_> {
    pub(super) fn base_intrinsic(&mut self, arguments: &Arguments, intrinsic: Intrinsic) -> Outcome {
        let may_nest = self.state.frames().may_nest();
        let call = arguments.call;
        match (intrinsic, arguments.values) {
            (Intrinsic::Assert, values @ &[condition, ..]) => {
                self.require_for(condition, TRUTHY, Reason::Branch);
                Outcome::Values(values.iter().map(|&value| self.refined(value)).collect())
            }
            (Intrinsic::Type, [_, ..]) => self.type_name(arguments),
            (Intrinsic::Select, [selector, rest @ ..]) => self.select_argument(arguments, *selector, rest),
            (Intrinsic::RawEqual, &[a, b]) => {
                let is_equal = self.raw_equal(a, b, arguments.types(0) | arguments.types(1) | seen::STRINGS);
                self.emit.boolean(is_equal).into()
            }
            (Intrinsic::Pcall, [callee, rest @ ..]) if may_nest => {
                let has_caught = call.profile.is_some() && self.saw(tag::FALSE);
                self.inline_library(call, Library::Pcall(has_caught), &[call.callee], *callee, rest);
                Outcome::Delivered
            }
            (Intrinsic::Xpcall, [callee, _, rest @ ..]) if may_nest && arguments.is(1, tag::FUNCTION) => {
                let handler = self.take(arguments, 1);
                self.inline_library(call, Library::Xpcall, &[call.callee, handler], *callee, rest);
                Outcome::Delivered
            }
            _ => Outcome::Declined,
        }
    }

    fn type_name(&mut self, arguments: &Arguments) -> Outcome {
        let seen: Vec<_> =
            Type::ALL.into_iter().filter(|&own| tags_of(own) & arguments.types(0) != 0).collect();
        let value = match seen[..] {
            [only] => self.require(arguments.values[0], tags_of(only)),
            _ => arguments.values[0],
        };
        // Names are chosen by tag, so that comparing one with a constant folds to a test of the tag.
        let mut possible = Type::ALL.into_iter().filter(|&own| value.may_be(tags_of(own)));
        let Some(first) = possible.next() else { return Outcome::Declined };
        let mut chosen = self.constant(self.heap.names().types[first as usize]);
        for own in possible {
            let name = self.constant(self.heap.names().types[own as usize]);
            let is_own = self.emit.has_type(value, tags_of(own));
            chosen = self.emit.choose(is_own, name, chosen);
        }
        chosen.into()
    }

    fn is_count_request(&self, selector: Val) -> bool {
        self.known(selector).and_then(Value::as_string).is_some_and(|text| text.bytes() == b"#")
    }

    fn select_argument(&mut self, arguments: &Arguments, selector: Val, rest: &[Val]) -> Outcome {
        let count = rest.len() as i64;
        let wanted = self.state.frames().demand(arguments.call.dest).wanted;
        match self.known(selector).and_then(Value::as_int) {
            _ if self.is_count_request(selector) => self.constant(count).into(),
            Some(index) if index > 0 => Outcome::Values(rest[(index - 1).min(count) as usize..].into()),
            Some(index) if index < 0 && index >= -count => {
                Outcome::Values(rest[(count + index) as usize..].into())
            }
            None if arguments.is(0, tag::INT) && wanted == 1 && rest.len() <= MAX_CHOSEN => {
                let index = self.take(arguments, 0).bits;
                let is_positive = self.emit.is_positive(index);
                self.guard(is_positive, Reason::Range);
                self.choose_by_key(rest, index).into()
            }
            _ => Outcome::Declined,
        }
    }

    /// `select` on the `count` values that are on the Lua stack from position `start` on.
    pub(super) fn select_from_stack(&mut self, call: &Call, start: u32, count: Id) -> Outcome {
        let Some(selector) = self.state.value_at(&mut self.emit, Location::Register(start)) else {
            return Outcome::Declined;
        };
        if self.is_count_request(selector) {
            let count = self.emit.with_constant(Op::Sub, count, 1);
            return self.emit.int(count).into();
        }
        let arguments = Arguments { call, values: &[selector] };
        if !arguments.is(0, tag::INT) || matches!(self.state.frames().demand(call.dest).wanted, MULTI | 2..) {
            return Outcome::Declined;
        }
        let index = self.take(&arguments, 0).bits;
        let before = self.emit.with_constant(Op::Sub, index, 1);
        let available = self.emit.with_constant(Op::Sub, count, 1);
        let is_there = self.emit.compare(Cond::Below, before, available);
        self.guard(is_there, Reason::Range);
        let first = self.state.stack_address(&mut self.emit, start);
        let address = self.emit.item_address(first, index, size_of::<Value>());
        self.emit.load_value(address, 0).into()
    }
}

/// The tags of a type's values.
fn tags_of(own: Type) -> u32 {
    (0..tag::ANY.count_ones()).map(|bit| 1 << bit).filter(|&tag| Type::of_tag(tag) == own).sum()
}
