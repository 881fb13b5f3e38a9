//! Finding the short way out of a function, which a caller may inline alone.

use super::{Profile, writes_in};
use crate::tuning;
use perilune_vm::Proto;
use perilune_vm::bytecode::{Instruction, Op as Bytecode};
use perilune_vm::profile::seen;

/// A function's first test, which is of its arguments, and the outcome that leads straight out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct BaseCase {
    pub test: usize,
    pub holds: bool,
}

impl BaseCase {
    /// None unless the profile has seen it taken.
    pub fn of(proto: Proto) -> Option<Self> {
        let test = end_of_straight_run(proto, 0).filter(|&pc| proto.source.code[pc].op().is_test())?;
        let i = proto.source.code[test];
        let profile = Profile::of(proto, test);
        let has_second = matches!(i.op(), Bytecode::Eq | Bytecode::Lt | Bytecode::Le);
        let written = writes_in(proto, 0..test);
        let is_argument = |register| register < proto.param_count.into() && !written.contains(register);
        if !is_argument(i.a()) || (has_second && !is_argument(i.b())) || profile.is_generic() {
            return None;
        }
        let sides = [(proto.source.code[test + 1].target(test + 1)?, seen::JUMPED), (test + 2, seen::FELL)];
        let (_, side) =
            sides.into_iter().find(|&(pc, side)| profile.saw(side) && returns_at_once(proto, pc))?;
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
