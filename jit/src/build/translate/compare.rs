//! Tests and comparisons.

use super::Builder;
use super::arith::{NUMERIC, mirrored};
use crate::build::emit::{TRUTHY, Val};
use crate::build::state::Dest;
use crate::ir::{Cond, Helper, Id, Op, Operation, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::Value;
use perilune_vm::bytecode::Op as Bytecode;
use perilune_vm::profile::seen;
use perilune_vm::shape::ShapeWord;
use perilune_vm::string::MAX_SHORT;
use perilune_vm::value::tag;

impl Builder<'_> {
    /// Ends the path by a test whose condition is `flag`. `learn` runs on each side that is built.
    fn branch(&mut self, flag: Id, may_guard: bool, mut learn: impl FnMut(&mut Self, bool, Id)) {
        let jumps_if = self.instruction().k();
        let only = self.frame().base_case.filter(|case| case.test == self.frame().pc);
        let was_seen = |holds: bool| match only {
            Some(case) => holds == case.holds,
            None => self.saw(if holds == jumps_if { seen::JUMPED } else { seen::FELL }),
        };
        let sides: Vec<_> = match self.emit.value_of(flag) {
            Some(holds) => vec![holds != 0],
            // The side that falls through comes first.
            None => {
                [!jumps_if, jumps_if].into_iter().filter(|&holds| !may_guard || was_seen(holds)).collect()
            }
        };
        let mut finish = |builder: &mut Self, holds: bool, proof: Id| {
            learn(builder, holds, proof);
            builder.advance(if holds == jumps_if { 1 } else { 2 });
        };
        let has_both = sides.len() == 2;
        let test = |builder: &mut Self, holds: bool| if holds { flag } else { builder.emit.not(flag) };
        let reason = if sides.is_empty() { Reason::Unreached } else { Reason::Branch };
        self.dispatch(&sides[..sides.len().min(1)], (reason, has_both), test, &mut finish);
        if has_both && self.emit.is_reachable() {
            let proof = self.emit.anchor();
            finish(self, sides[1], proof);
        }
    }

    fn branch_on(&mut self, flag: Id) {
        self.branch(flag, true, |_, _, _| {});
    }

    /// Branches on whether a value has one of these tags, and learns from it.
    fn branch_on_type(&mut self, value: Val, mask: u32, mut then: impl FnMut(&mut Self, bool, Val)) {
        let flag = self.emit.has_type(value, mask);
        self.branch(flag, true, |builder, holds, proof| {
            let types = if holds { mask } else { tag::ANY & !mask };
            let value = builder.state.learn(&mut builder.emit, value, types, proof);
            then(builder, holds, value);
        });
    }

    /// Decides the current test by what a metamethod returned. That cannot be run again, so no
    /// guard is possible.
    pub fn branch_on_result(&mut self, result: Val) {
        let flag = self.emit.has_type(result, TRUTHY);
        self.branch(flag, false, |_, _, _| {});
    }

    pub fn test(&mut self) {
        let i = self.instruction();
        let assigns = i.op() == Bytecode::TestSet;
        let value = self.register(if assigns { i.b() } else { i.a() });
        self.branch_on_type(value, TRUTHY, |builder, holds, value| {
            if assigns && holds == i.k() {
                builder.set_register(i.a(), value);
            }
        });
    }

    pub fn not_instruction(&mut self) {
        let value = self.register(self.instruction().b());
        let is_falsy = self.emit.has_type(value, tag::FALSY);
        let result = self.emit.boolean(is_falsy);
        self.finish_with(result, 1);
    }

    pub fn order(&mut self, cond: Cond) {
        let i = self.instruction();
        let kinds = self.profile().bits() & NUMERIC;
        let a = self.register(i.a());
        let b = match i.op() {
            Bytecode::Lt | Bytecode::Le => self.register(i.b()),
            _ if i.c() != 0 => self.constant(f64::from(i.sb())),
            _ => self.constant(i64::from(i.sb())),
        };
        let (operands, kinds) = if matches!(i.op(), Bytecode::GtI | Bytecode::GeI) {
            ([b, a], mirrored(kinds))
        } else {
            ([a, b], kinds)
        };
        let has_others = self.saw(seen::OTHER | seen::STRINGS | seen::GENERIC);
        if kinds != 0 || operands.iter().all(|operand| operand.is(tag::NUMBER)) {
            self.for_numbers(operands, kinds, has_others, |builder, a, b| {
                let flag = builder.compare_numbers(cond, a, b);
                builder.branch_on(flag);
            });
        }
        if self.saw(seen::OTHER | seen::GENERIC) {
            let operation = if cond == Cond::Less { Operation::Less } else { Operation::LessEqual };
            self.operate(operation, &operands, Dest::Branch);
        } else if self.saw(seen::STRINGS) {
            let [a, b] = operands.map(|operand| self.require(operand, tag::STRING));
            let order = self.call_helper(Helper::CompareStrings, &[a.bits, b.bits]);
            let zero = self.emit.word(0);
            let flag = self.emit.compare(cond, order, zero);
            self.branch_on(flag);
        } else {
            self.exit(Reason::Unreached);
        }
    }

    /// Exact for any two numbers.
    pub fn compare_numbers(&mut self, cond: Cond, a: Val, b: Val) -> Id {
        if a.is(tag::INT) && b.is(tag::INT) {
            return self.emit.compare(cond, a.bits, b.bits);
        }
        if self.is_generic() && !(a.is(tag::FLOAT) && b.is(tag::FLOAT)) {
            let parts = [self.operands(a), self.operands(b)].concat();
            let operands = [parts, vec![self.emit.word(cond as i64)]].concat();
            let holds = self.call_helper(Helper::CompareNumbers, &operands);
            return self.emit.equals(holds, 1);
        }
        // Integers that floats hold exactly compare as those floats.
        for operand in [a, b].into_iter().filter(|operand| operand.may_be(tag::INT)) {
            let shifted = self.emit.with_constant(Op::Add, operand.bits, 1 << 53);
            let span = self.emit.word(1 << 54);
            let is_small = self.emit.compare(Cond::Below, shifted, span);
            let is_float = self.emit.has_type(operand, tag::FLOAT);
            let is_exact = self.emit.binary(Op::Or, is_small, is_float);
            self.guard(is_exact, Reason::Range);
        }
        let x = self.emit.number_to_float(a);
        let y = self.emit.number_to_float(b);
        self.emit.compare(cond, x, y)
    }

    pub fn equality(&mut self) {
        let i = self.instruction();
        let a = self.register(i.a());
        let b = match i.op() {
            Bytecode::Eq => self.register(i.b()),
            Bytecode::EqK => self.constant(self.frame().proto.constants[i.b()]),
            _ => self.constant(i64::from(i.sb())),
        };
        let is_singleton = |value: Val| value.is(tag::EMPTY) && value.types.count_ones() == 1;
        if let Some((value, other)) = [(a, b), (b, a)].into_iter().find(|&(_, other)| is_singleton(other)) {
            return self.branch_on_type(value, other.types, |_, _, _| {});
        }
        let may_have_handler =
            [tag::TABLE, tag::USERDATA].into_iter().any(|own| a.may_be(own) && b.may_be(own));
        if self.saw(seen::OTHER | seen::GENERIC) && may_have_handler {
            return self.operate(Operation::Equal, &[a, b], Dest::Branch);
        }
        if may_have_handler && self.heap.metamethod_may_exist(ShapeWord::EQ) {
            self.require_no_equality_handler(a);
            self.require_no_equality_handler(b);
        }
        let flag = self.raw_equal(a, b, self.profile().bits() & tag::ANY);
        self.branch_on(flag);
    }

    fn require_no_equality_handler(&mut self, value: Val) {
        let value = self.require(value, tag::ANY & !tag::USERDATA);
        if !self.saw(tag::TABLE) {
            self.require(value, tag::ANY & !tag::TABLE);
        } else if self.as_virtual(value).is_some() {
            self.require_no_metamethod(value, ShapeWord::EQ);
        } else {
            // Any table stands in for a value that is none.
            let is_table = self.emit.has_type(value, tag::TABLE);
            let stand_in = self.constant(self.heap.registry());
            let own = self.emit.payload(value);
            let bits = self.emit.select(is_table, own, stand_in.bits);
            self.require_no_metamethod(Val { bits, proof: value.proof, ..stand_in }, ShapeWord::EQ);
        }
    }

    /// Equality without metamethods. `seen` are the tags that the two had between them.
    pub fn raw_equal(&mut self, a: Val, b: Val, seen: u32) -> Id {
        let a = self.refined(a);
        let b = self.refined(b);
        let is_simple = |known: &Value| {
            !known.is(tag::NUMBER | tag::EMPTY) && known.as_string().is_none_or(|string| string.is_short())
        };
        if let Some((value, known)) = [(a, b), (b, a)]
            .into_iter()
            .find_map(|(value, other)| Some((value, self.known(other).filter(is_simple)?)))
        {
            return self.is_identical(value, known);
        }
        if self.as_virtual(a).or(self.as_virtual(b)).is_some() {
            return self.emit.flag(a.bits == b.bits);
        }
        let may_guess = seen != 0 && !self.is_generic();
        let [a, b] = [a, b].map(|value| {
            if may_guess && value.may_be(seen) && value.types.count_ones() > 1 {
                self.require(value, seen)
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
        if let Some(string) =
            [a, b].into_iter().find(|value| value.is(tag::STRING) && has_strings && !self.is_generic())
        {
            let length = self.string_length(string);
            let most = self.emit.word(MAX_SHORT as i64);
            let is_short = self.emit.compare(Cond::LessEqual, length, most);
            self.guard(is_short, Reason::Range);
            has_strings = false;
        }
        let a_parts = self.operands(a);
        let b_parts = self.operands(b);
        if has_floats || has_strings {
            let is_equal = self.call_helper(Helper::RawEqual, &[a_parts, b_parts].concat());
            return self.emit.equals(is_equal, 1);
        }
        let same_tag = self.emit.compare(Cond::Equal, a.tag, b.tag);
        let mut same_bits = self.emit.compare(Cond::Equal, a_parts[1], b_parts[1]);
        if a.may_be(b.types & tag::EMPTY) {
            let is_empty = self.emit.has_type(a, tag::EMPTY);
            same_bits = self.emit.binary(Op::Or, same_bits, is_empty);
        }
        self.emit.pure(Op::And, Ty::Flag, &[same_tag, same_bits])
    }
}
