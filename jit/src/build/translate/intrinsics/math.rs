//! The math library.

use super::{Arguments, Outcome};
use crate::build::emit::{Emitter, Val};
use crate::build::translate::Builder;
use crate::ir::{Cond, Op, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::Intrinsic;
use perilune_vm::value::tag;

impl Builder<'_> {
    pub(super) fn math_intrinsic(&mut self, arguments: &Arguments, intrinsic: Intrinsic) -> Outcome {
        let count = arguments.values.len();
        let expected = match intrinsic {
            Intrinsic::MathMax | Intrinsic::MathMin => count.clamp(1, 3),
            Intrinsic::MathFmod => 2,
            _ => 1,
        };
        if !arguments.are(&[tag::NUMBER; 3][..expected])
            || (intrinsic == Intrinsic::MathFmod && !arguments.are(&[tag::INT; 2]))
        {
            return Outcome::Declined;
        }
        let values: Vec<_> = (0..count).map(|index| self.take(arguments, index)).collect();
        let x = values[0];
        let result = match intrinsic {
            Intrinsic::MathSqrt => {
                let float = self.emit.number_to_float(x);
                let root = self.emit.pure(Op::FSqrt, Ty::Float, &[float]);
                self.emit.float(root)
            }
            Intrinsic::MathFloor => self.round(x, Op::FFloor),
            Intrinsic::MathCeil => self.round(x, Op::FCeil),
            Intrinsic::MathAbs => absolute(&mut self.emit, x),
            Intrinsic::MathFmod => self.remainder(x, values[1]),
            Intrinsic::MathToInteger => {
                let int = self.number_to_integer(x);
                self.emit.int(int)
            }
            Intrinsic::MathType => {
                let is_int = self.emit.has_type(x, tag::INT);
                let int = self.constant(self.heap.names().integer);
                let float = self.constant(self.heap.names().float);
                self.emit.choose(is_int, int, float)
            }
            _ => {
                let is_maximum = intrinsic == Intrinsic::MathMax;
                values[1..].iter().fold(x, |best, &next| self.extreme(best, next, is_maximum))
            }
        };
        result.into()
    }

    fn round(&mut self, x: Val, op: Op) -> Val {
        if x.is(tag::INT) {
            return x;
        }
        let bits = self.emit.payload(x);
        let is_int = self.emit.has_type(x, tag::INT);
        let float = self.emit.pure(Op::BitsToFloat, Ty::Float, &[bits]);
        let size = self.emit.pure(Op::FAbs, Ty::Float, &[float]);
        let bound = self.emit.float_constant(9e18);
        let is_small = self.emit.compare(Cond::Less, size, bound);
        let fits = self.emit.binary(Op::Or, is_small, is_int);
        self.guard(fits, Reason::Range);
        let rounded = self.emit.pure(op, Ty::Float, &[float]);
        let rounded = self.emit.pure(Op::FloatToInt, Ty::Word, &[rounded]);
        let bits = self.emit.select(is_int, bits, rounded);
        self.emit.int(bits)
    }

    /// Where truncating and flooring agree.
    fn remainder(&mut self, a: Val, b: Val) -> Val {
        let zero = self.emit.word(0);
        let is_natural = self.emit.compare(Cond::LessEqual, zero, a.bits);
        let is_positive = self.emit.compare(Cond::Less, zero, b.bits);
        self.guard(is_natural, Reason::Range);
        let proof = self.guard(is_positive, Reason::Range);
        let bits = self.emit.binary(Op::Mod, a.bits, b.bits);
        if self.emit.inspect()[bits].op == Op::Mod {
            self.emit.set_proof(bits, Some(proof));
        }
        self.emit.int(bits)
    }

    /// The later argument wins only if it is strictly beyond the best so far.
    fn extreme(&mut self, best: Val, next: Val, is_maximum: bool) -> Val {
        let wins = if is_maximum {
            self.compare_numbers(Cond::Less, best, next)
        } else {
            self.compare_numbers(Cond::Less, next, best)
        };
        self.emit.choose(wins, next, best)
    }
}

fn absolute(emit: &mut Emitter, x: Val) -> Val {
    let bits = emit.payload(x);
    let is_int = emit.has_type(x, tag::INT);
    let sign = emit.with_constant(Op::Sar, bits, 63);
    let flipped = emit.binary(Op::Xor, bits, sign);
    let int = emit.binary(Op::Sub, flipped, sign);
    let float = emit.pure(Op::BitsToFloat, Ty::Float, &[bits]);
    let float = emit.pure(Op::FAbs, Ty::Float, &[float]);
    let int = emit.int(int);
    let float = emit.float(float);
    emit.choose(is_int, int, float)
}
