//! The math library.

use super::{Arguments, Outcome};
use crate::build::Builder;
use crate::build::state::Val;
use crate::ir::{Cond, Op, Reason, Ty};
use crate::opt::Emit;
use crate::runtime::Helper;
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
        let helper = match intrinsic {
            Intrinsic::MathSin => Helper::Sin,
            Intrinsic::MathCos => Helper::Cos,
            Intrinsic::MathExp => Helper::Exp,
            Intrinsic::MathLog => Helper::Log,
            Intrinsic::MathSqrt => {
                let float = self.number_to_float(x);
                let root = self.pure(Op::FSqrt, Ty::Float, &[float]);
                return self.float(root).into();
            }
            Intrinsic::MathFloor => return self.round(x, Op::FFloor).into(),
            Intrinsic::MathCeil => return self.round(x, Op::FCeil).into(),
            Intrinsic::MathAbs => return self.absolute(x).into(),
            Intrinsic::MathFmod => return self.remainder(x, values[1]).into(),
            Intrinsic::MathToInteger => {
                let int = self.number_to_integer(x);
                return self.int(int).into();
            }
            Intrinsic::MathType => {
                let (is_int, int, float) = (
                    self.has_type(x, tag::INT),
                    self.constant(self.vm.names.integer),
                    self.constant(self.vm.names.float),
                );
                return self.choose(is_int, int, float).into();
            }
            _ => {
                return values[1..]
                    .iter()
                    .fold(x, |best, &next| self.extreme(best, next, intrinsic == Intrinsic::MathMax))
                    .into();
            }
        };
        let float = self.number_to_float(x);
        let result = self.helper(helper, &[float]);
        self.float(result).into()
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
