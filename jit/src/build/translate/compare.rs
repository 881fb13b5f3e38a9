//! Tests, and comparisons by order.

use super::Builder;
use super::arith::{NUMERIC, mirrored};
use crate::build::emit::{TRUTHY, Val};
use crate::build::state::Dest;
use crate::ir::{Cond, Helper, Id, Op, Operation, Reason};
use crate::opt::Emit;
use perilune_vm::bytecode::{Event, Op as Bytecode};
use perilune_vm::profile::seen;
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

    pub fn branch_on(&mut self, flag: Id) {
        self.branch(flag, true, |_, _, _| {});
    }

    /// Branches on whether a value has one of these tags, and learns from it.
    pub fn branch_on_type(&mut self, value: Val, mask: u32, mut then: impl FnMut(&mut Self, bool, Val)) {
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
        let (operation, event) =
            if cond == Cond::Less { (Operation::Less, Event::Lt) } else { (Operation::LessEqual, Event::Le) };
        if self.saw(seen::OTHER) && !self.saw(seen::STRINGS) {
            self.operate_by_handler(operation, event, operands, Dest::Branch);
        } else if self.saw(seen::OTHER | seen::GENERIC) {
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
            let [a_tag, a_bits] = self.operands(a);
            let [b_tag, b_bits] = self.operands(b);
            let operands = [a_tag, a_bits, b_tag, b_bits, self.emit.word(cond as i64)];
            let holds = self.call_helper(Helper::CompareNumbers, &operands);
            return self.emit.equals(holds, 1);
        }
        // Integers that floats hold exactly compare as those floats.
        for operand in [a, b].into_iter().filter(|operand| operand.may_be(tag::INT)) {
            let shifted = self.emit.with_constant(Op::Add, operand.bits, 1 << 53);
            let is_small = self.emit.is_below(shifted, 1 << 54);
            let is_float = self.emit.has_type(operand, tag::FLOAT);
            let is_exact = self.emit.binary(Op::Or, is_small, is_float);
            self.guard(is_exact, Reason::Range);
        }
        let x = self.emit.number_to_float(a);
        let y = self.emit.number_to_float(b);
        self.emit.compare(cond, x, y)
    }
}
