//! Inlining only the base case of a function that is not inlined whole.
//!
//! Most calls of a recursive function test an argument and return at once. The caller makes that
//! test itself, inlines the short way out where it holds, and calls for real elsewhere. The test
//! only chooses between the two: the inlined copy repeats it, as a guard that numbering removes.

use super::Call;
use crate::build::emit::{TRUTHY, Val};
use crate::build::heap::BaseCase;
use crate::build::state::ValueList;
use crate::build::translate::Builder;
use crate::ir::{Cond, Id, Op};
use crate::opt::Emit;
use perilune_vm::Proto;
use perilune_vm::bytecode::{Instruction, Op as Bytecode};
use perilune_vm::value::tag;

impl Builder<'_> {
    /// The base case of a function, if this call could inline it.
    pub fn base_case_of(&self, call: &Call, proto: Proto) -> Option<BaseCase> {
        let has_room = matches!(call.arguments, ValueList::Static(_)) && self.may_inline(call, proto);
        if has_room && !self.request.is_baseline { BaseCase::of(proto) } else { None }
    }

    /// Builds the call for its base case, if it has one. The path goes on for the other cases.
    pub fn inline_base_case(&mut self, call: &Call, proto: Proto) {
        let ValueList::Static(arguments) = &call.arguments else { return };
        let Some(case) = self.base_case_of(call, proto) else { return };
        let nil = self.emit.nil();
        let argument = |index: usize| arguments.get(index).copied().unwrap_or(nil);
        let i = proto.source.code[case.test];
        let Some(flag) = self.predict(proto, case, [argument(i.a()), argument(i.b())]) else { return };
        let others = self.fork(flag);
        if self.emit.is_reachable() {
            self.inline(call, proto, arguments.clone(), Some(case));
        }
        self.follow(others);
    }

    /// A flag that holds only if the test will have the outcome of the base case.
    fn predict(&mut self, proto: Proto, case: BaseCase, operands: [Val; 2]) -> Option<Id> {
        let i = proto.source.code[case.test];
        let [a, b] = operands.map(|value| self.refined(value));
        let passing = match i.op() {
            Bytecode::Test => TRUTHY,
            Bytecode::EqK if proto.constants[i.b()].is_nil() => tag::NIL,
            _ => return self.predict_integers(i, case.holds, [a, b]),
        };
        Some(self.emit.has_type(a, if case.holds { passing } else { tag::ANY & !passing }))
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
        let mut flag = self.emit.compare(cond, operands[0].bits, operands[1].bits);
        if !holds {
            flag = self.emit.not(flag);
        }
        for operand in operands {
            let is_integer = self.emit.has_type(operand, tag::INT);
            flag = self.emit.binary(Op::And, flag, is_integer);
        }
        Some(flag)
    }
}
