//! Testing flags. No test moves a value, so both of its ways have the same assignment of registers.

use super::Emitter;
use super::liveness::Test;
use crate::arch::assembler::{Condition, Label, Source, Width};
use crate::ir::{Cond, Id, Op, Ty};

/// A value that is narrower than a word has zeros above it, in a register and in the area alike.
pub fn width_of(ty: Ty) -> Width {
    if ty == Ty::Word { Width::Wide } else { Width::Narrow }
}

impl Emitter<'_> {
    /// Jumps if the flag is as `holds` says.
    pub fn jump_on(&mut self, flag: Id, holds: bool, label: Label) {
        match Test::of(self.graph, flag) {
            Test::Not(inner) => self.jump_on(inner, !holds, label),
            // Either part decides alone.
            Test::Both(op, parts) if holds == (op == Op::Or) => {
                parts.into_iter().for_each(|part| self.jump_on(part, holds, label));
            }
            Test::Both(_, [first, second]) => {
                let after = self.code.new_label();
                self.jump_on(first, !holds, after);
                self.jump_on(second, holds, label);
                self.code.bind(after);
            }
            Test::Floats(relation, operands) => {
                let operands = operands.map(|operand| self.source(operand));
                self.code.jump_on_floats(relation, operands, holds, label);
            }
            _ => match self.condition(flag).expect("the other tests are of integers") {
                Ok(condition) => self.code.jump_if(condition.being(holds), label),
                Err(known) if known == holds => self.code.jump(label),
                Err(_) => {}
            },
        }
    }

    /// Makes a test that takes one instruction, and gives the condition that it holds. The error is the
    /// outcome of a test of constants. None for any other test.
    pub fn condition(&mut self, flag: Id) -> Option<Result<Condition, bool>> {
        Some(match Test::of(self.graph, flag) {
            Test::Not(inner) => self.condition(inner)?.map(Condition::negated).map_err(|holds| !holds),
            Test::Lacks(value, bits) => {
                let value = self.source(value);
                Ok(self.code.lacks(value, bits))
            }
            Test::Held => {
                let value = self.source(flag);
                Ok(self.code.lacks(value, 1).negated())
            }
            Test::Integers(relation, [a, b]) => {
                let width = width_of(self.graph[a].ty);
                match [a, b].map(|operand| self.source(operand)) {
                    [Source::Constant(a), Source::Constant(b)] => Err(holds(relation, width, a, b)),
                    [a, b] => Ok(self.code.compare(relation, width, a, b)),
                }
            }
            Test::Both(..) | Test::Floats(..) => return None,
        })
    }
}

fn holds(relation: Cond, width: Width, a: u64, b: u64) -> bool {
    let signed = |bits: u64| if width == Width::Wide { bits as i64 } else { (bits as i32).into() };
    match relation {
        Cond::Equal => a == b,
        Cond::Less => signed(a) < signed(b),
        Cond::LessEqual => signed(a) <= signed(b),
        Cond::Below => a < b,
    }
}
