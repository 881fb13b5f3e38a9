//! Jumps whose targets are not known yet.

use super::Compiler;
use super::fault::{Fault, Result};
use crate::instruction::{BIAS_J, Instruction, MAX_BX, Op};

/// How many jumps in a row [`Compiler::thread_jumps`] follows; a cycle of them has no end.
const MAX_HOPS: usize = 100;

/// A set of unresolved jumps, chained through their own offsets from `first` to `last`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Jumps {
    first: u32,
    last: u32,
}

impl Jumps {
    pub const NONE: Jumps = Jumps { first: u32::MAX, last: u32::MAX };

    pub fn single(pc: usize) -> Self {
        Jumps { first: pc as u32, last: pc as u32 }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.first == u32::MAX
    }

    /// Takes one jump out of the set, after which it may be aimed.
    fn pop(&mut self, code: &[Instruction]) -> Option<usize> {
        if self.is_empty() {
            return None;
        }
        let pc = self.first as usize;
        if self.first == self.last {
            *self = Jumps::NONE;
        } else {
            self.first = (self.first + 1).wrapping_add_signed(code[pc].sj());
        }
        Some(pc)
    }
}

impl Compiler<'_> {
    /// The position of the next instruction, which jumps may now lead to.
    pub fn landing(&mut self) -> usize {
        self.function.barrier = self.pc();
        self.function.barrier
    }

    pub fn jump(&mut self) -> Result<Jumps> {
        self.emit(Instruction::jump(0))?;
        Ok(Jumps::single(self.pc() - 1))
    }

    /// Emits a test and the jump that it guards.
    pub fn jump_if(&mut self, test: Instruction) -> Result<Jumps> {
        self.emit(test)?;
        self.jump()
    }

    pub fn jump_to(&mut self, target: usize) -> Result {
        self.emit(Instruction::jump(0))?;
        self.aim(self.pc() - 1, target)
    }

    fn aim(&mut self, pc: usize, target: usize) -> Result {
        let offset = target as i64 - pc as i64 - 1;
        if !(-i64::from(BIAS_J)..=i64::from(BIAS_J) + 1).contains(&offset) {
            return Err(Fault::JumpTooLong);
        }
        *self.code(pc) = Instruction::jump(offset as i32);
        Ok(())
    }

    /// Sets the distance that the loop instruction at `pc` jumps.
    pub fn set_loop_distance(&mut self, pc: usize, distance: usize) -> Result {
        if distance > MAX_BX {
            return Err(Fault::JumpTooLong);
        }
        self.code(pc).set_bx(distance);
        Ok(())
    }

    #[inline]
    pub fn join(&mut self, one: Jumps, other: Jumps) -> Result<Jumps> {
        if one.is_empty() || other.is_empty() {
            return Ok(if one.is_empty() { other } else { one });
        }
        self.aim(one.last as usize, other.first as usize)?;
        Ok(Jumps { first: one.first, last: other.last })
    }

    /// The `TestSet` that guards the jump at `pc`, by which that jump carries a value along.
    fn carrier(&mut self, pc: usize) -> Option<&mut Instruction> {
        Some(self.code(pc.checked_sub(1)?)).filter(|test| test.op() == Op::TestSet)
    }

    /// Has the jump at `pc` deliver its value to `register`, or drop it. False if it has none.
    fn deliver(&mut self, pc: usize, register: Option<usize>) -> bool {
        let Some(test) = self.carrier(pc) else {
            return false;
        };
        match register {
            Some(register) if register != test.b() => test.set_a(register),
            _ => *test = Instruction::abck(Op::Test, test.b(), 0, 0, test.k()),
        }
        true
    }

    pub fn all_carry_values(&mut self, mut jumps: Jumps) -> bool {
        while let Some(pc) = jumps.pop(&self.function.proto.code) {
            if self.carrier(pc).is_none() {
                return false;
            }
        }
        true
    }

    pub fn drop_values(&mut self, mut jumps: Jumps) {
        while let Some(pc) = jumps.pop(&self.function.proto.code) {
            self.deliver(pc, None);
        }
    }

    /// Sends the jumps that carry a value here, with it in `register`, and the rest to `others`.
    pub fn land_values(&mut self, mut jumps: Jumps, register: usize, others: usize) -> Result {
        let here = self.landing();
        while let Some(pc) = jumps.pop(&self.function.proto.code) {
            let target = if self.deliver(pc, Some(register)) { here } else { others };
            self.aim(pc, target)?;
        }
        Ok(())
    }

    pub fn land_at(&mut self, mut jumps: Jumps, target: usize) -> Result {
        while let Some(pc) = jumps.pop(&self.function.proto.code) {
            self.deliver(pc, None);
            self.aim(pc, target)?;
        }
        Ok(())
    }

    #[inline]
    pub fn land_here(&mut self, jumps: Jumps) -> Result {
        let here = self.landing();
        if jumps.is_empty() { Ok(()) } else { self.land_at(jumps, here) }
    }

    /// Aims each jump that leads to another jump at where that one ends up.
    pub fn thread_jumps(&mut self) -> Result {
        for pc in 0..self.pc() {
            let code = &self.function.proto.code;
            let mut target = pc;
            for _ in 0..MAX_HOPS {
                if code[target].op() != Op::Jmp {
                    break;
                }
                target = (target + 1).wrapping_add_signed(code[target].sj() as isize);
            }
            if code[pc].op() == Op::Jmp {
                self.aim(pc, target)?;
            }
        }
        Ok(())
    }
}
