//! The math library.

use super::{Arguments, Outcome};
use crate::build::Builder;
use crate::build::state::Val;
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
                let float = self.number_to_float(x);
                let root = self.pure(Op::FSqrt, Ty::Float, &[float]);
                self.float(root)
            }
            Intrinsic::MathFloor => self.round(x, Op::FFloor),
            Intrinsic::MathCeil => self.round(x, Op::FCeil),
            Intrinsic::MathAbs => self.absolute(x),
            Intrinsic::MathFmod => self.remainder(x, values[1]),
            Intrinsic::MathToInteger => {
                let int = self.number_to_integer(x);
                self.int(int)
            }
            Intrinsic::MathType => {
                let is_int = self.has_type(x, tag::INT);
                let int = self.constant(self.vm.names.integer);
                let float = self.constant(self.vm.names.float);
                self.choose(is_int, int, float)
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
        let (bits, is_int) = (self.payload(x), self.has_type(x, tag::INT));
        let float = self.pure(Op::BitsToFloat, Ty::Float, &[bits]);
        let (size, bound) = (self.pure(Op::FAbs, Ty::Float, &[float]), self.float_constant(9e18));
        let is_small = self.compare(Cond::Less, size, bound);
        let fits = self.binary(Op::Or, is_small, is_int);
        self.guard(fits, Reason::Range);
        let rounded = self.pure(op, Ty::Float, &[float]);
        let rounded = self.pure(Op::FloatToInt, Ty::Word, &[rounded]);
        let bits = self.select(is_int, bits, rounded);
        self.int(bits)
    }

    fn absolute(&mut self, x: Val) -> Val {
        let (bits, is_int) = (self.payload(x), self.has_type(x, tag::INT));
        let sign = self.with_constant(Op::Sar, bits, 63);
        let flipped = self.binary(Op::Xor, bits, sign);
        let (int, float) =
            (self.binary(Op::Sub, flipped, sign), self.pure(Op::BitsToFloat, Ty::Float, &[bits]));
        let float = self.pure(Op::FAbs, Ty::Float, &[float]);
        let (int, float) = (self.int(int), self.float(float));
        self.choose(is_int, int, float)
    }

    /// Where truncating and flooring agree.
    fn remainder(&mut self, a: Val, b: Val) -> Val {
        let zero = self.word(0);
        let (is_natural, is_positive) =
            (self.compare(Cond::LessEqual, zero, a.bits), self.compare(Cond::Less, zero, b.bits));
        self.guard(is_natural, Reason::Range);
        let (proof, bits) = (self.guard(is_positive, Reason::Range), self.binary(Op::Mod, a.bits, b.bits));
        if self.graph[bits].op == Op::Mod {
            self.graph[bits].proof = Some(proof);
        }
        self.int(bits)
    }

    /// The later argument wins only if it is strictly beyond the best so far.
    fn extreme(&mut self, best: Val, next: Val, is_maximum: bool) -> Val {
        let wins = if is_maximum {
            self.compare_numbers(Cond::Less, best, next)
        } else {
            self.compare_numbers(Cond::Less, next, best)
        };
        self.choose(wins, next, best)
    }
}
