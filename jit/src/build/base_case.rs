//! Inlining only the base case of a function that is not inlined whole.
//!
//! Most calls of a recursive function test an argument and return at once. The caller makes that
//! test itself, inlines the short way out where it holds, and calls for real elsewhere. The test
//! only chooses between the two: the inlined copy repeats it, as a guard that numbering removes.

use super::Builder;
use super::analysis::{insn, writes_in};
use super::calls::Call;
use super::returns::Results;
use super::state::Val;
use crate::ir::{Cond, Id, Op};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::Proto;
use perilune_vm::bytecode::{Instruction, Op as Bytecode};
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

/// A function's first test, which is of its arguments, and the outcome that leads straight out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct BaseCase {
    pub test: usize,
    pub holds: bool,
}

impl BaseCase {
    /// None unless the profile has seen it taken.
    fn of(proto: Proto) -> Option<Self> {
        let test = end_of_straight_run(proto, 0).filter(|&pc| proto.source.code[pc].op().is_test())?;
        let (i, profile) = (proto.source.code[test], insn(proto, test).profile.get());
        let has_second = matches!(i.op(), Bytecode::Eq | Bytecode::Lt | Bytecode::Le);
        let written = writes_in(proto, 0..test);
        let is_argument = |register| register < proto.param_count.into() && !written.contains(register);
        if !is_argument(i.a()) || (has_second && !is_argument(i.b())) || profile & seen::GENERIC != 0 {
            return None;
        }
        let sides = [(proto.source.code[test + 1].target(test + 1)?, seen::JUMPED), (test + 2, seen::FELL)];
        let (_, side) =
            sides.into_iter().find(|&(pc, side)| profile & side != 0 && returns_at_once(proto, pc))?;
        Some(Self { test, holds: i.k() == (side == seen::JUMPED) })
    }
}

/// The first instruction from `pc` on that calls or changes the flow, if it is near.
fn end_of_straight_run(proto: Proto, pc: usize) -> Option<usize> {
    use Bytecode::*;
    let is_end = |i: &Instruction| {
        i.op().is_test()
            || matches!(i.op(), Call | TailCall | Jmp | ForPrep | TForPrep | ForLoop | TForCall | VarargPrep)
            || matches!(i.op(), Return | Return0 | Return1)
    };
    Some(pc + proto.source.code[pc..].iter().take(tuning::MAX_BASE_CASE).position(is_end)?)
}

fn returns_at_once(proto: Proto, pc: usize) -> bool {
    end_of_straight_run(proto, pc).is_some_and(|end| {
        let i = proto.source.code[end];
        let is_return =
            |i: Instruction| matches!(i.op(), Bytecode::Return | Bytecode::Return0 | Bytecode::Return1);
        is_return(i.target(end).filter(|_| i.op() == Bytecode::Jmp).map_or(i, |pc| proto.source.code[pc]))
    })
}

impl Builder<'_> {
    /// The base case of a function, if this call could inline it.
    pub fn base_case_of(&self, call: &Call, proto: Proto) -> Option<BaseCase> {
        let has_room = matches!(call.arguments, Results::Static(_)) && self.may_inline(call, proto);
        has_room.then(|| BaseCase::of(proto))?
    }

    /// Builds the call for its base case, if it has one. The path goes on for the other cases.
    pub fn inline_base_case(&mut self, call: &Call, proto: Proto) {
        let Results::Static(arguments) = &call.arguments else { return };
        let Some(case) = self.base_case_of(call, proto) else { return };
        let nil = self.nil();
        let argument = |index: usize| arguments.get(index).copied().unwrap_or(nil);
        let i = proto.source.code[case.test];
        let Some(flag) = self.predict(proto, case, [argument(i.a()), argument(i.b())]) else { return };
        let others = self.fork(flag);
        if self.block.is_some() {
            self.inline(call, proto, arguments.clone(), Some(case));
        }
        self.follow(others);
    }

    /// A flag that holds only if the test will have the outcome of the base case.
    fn predict(&mut self, proto: Proto, case: BaseCase, operands: [Val; 2]) -> Option<Id> {
        let (i, [a, b]) = (proto.source.code[case.test], operands.map(|value| self.refined(value)));
        let passing = match i.op() {
            Bytecode::Test => tag::ANY & !tag::FALSY,
            Bytecode::EqK if proto.constants[i.b()].is_nil() => tag::NIL,
            _ => return self.predict_integers(i, case.holds, [a, b]),
        };
        Some(self.has_type(a, if case.holds { passing } else { tag::ANY & !passing }))
    }

    fn predict_integers(&mut self, i: Instruction, holds: bool, [a, b]: [Val; 2]) -> Option<Id> {
        let immediate = self.constant(i64::from(i.sb()));
        let (cond, operands) = match i.op() {
            Bytecode::Eq => (Cond::Equal, [a, b]),
            Bytecode::Lt => (Cond::Less, [a, b]),
            Bytecode::Le => (Cond::LessEqual, [a, b]),
            Bytecode::EqI => (Cond::Equal, [a, immediate]),
            Bytecode::LtI => (Cond::Less, [a, immediate]),
            Bytecode::LeI => (Cond::LessEqual, [a, immediate]),
            Bytecode::GtI => (Cond::Less, [immediate, a]),
            Bytecode::GeI => (Cond::LessEqual, [immediate, a]),
            _ => return None,
        };
        if !operands.iter().all(|operand| operand.may_be(tag::INT)) {
            return None;
        }
        let mut flag = self.compare(cond, operands[0].bits, operands[1].bits);
        if !holds {
            flag = self.not(flag);
        }
        for operand in operands {
            let is_integer = self.has_type(operand, tag::INT);
            flag = self.binary(Op::And, flag, is_integer);
        }
        Some(flag)
    }
}
