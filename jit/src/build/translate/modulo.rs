//! The remainder of a float by a power of two. In `x % 2^32` the divisor is a float, and so is the result.

use super::Builder;
use crate::build::state::Dest;
use crate::ir::{Cond, Id, Op, Ty};
use crate::opt::Emit;

/// Every integer below this is a float.
const EXACT_INTEGERS: i64 = 1 << f64::MANTISSA_DIGITS;

impl Builder<'_> {
    /// Delivers `x % y` where that needs no call. The path goes on where it does.
    pub fn modulo_by_power_of_two(&mut self, x: Id, y: Id, dest: Dest) {
        let Some(divisor) = self.emit.value_of(y).map(|bits| f64::from_bits(bits as u64)) else { return };
        let whole = divisor as i64;
        if whole as f64 != divisor || whole <= 0 || whole.count_ones() != 1 {
            return;
        }
        if let (Op::IntToFloat, &[integer]) = (self.emit.inspect()[x].op, &self.emit.inspect()[x].args[..]) {
            let is_exact = self.emit.is_below(integer, EXACT_INTEGERS);
            let others = self.fork(is_exact);
            let rest = self.emit.with_constant(Op::And, integer, whole - 1);
            let rest = self.emit.pure(Op::IntToFloat, Ty::Float, &[rest]);
            let rest = self.emit.float(rest);
            self.deliver_one(dest, rest);
            self.follow(others);
        }
        // Each step is exact for a positive number. The others differ in the sign of a zero or of a NaN.
        let zero = self.emit.float_constant(0.0);
        let infinity = self.emit.float_constant(f64::INFINITY);
        let flags = [self.emit.compare(Cond::Less, zero, x), self.emit.compare(Cond::Less, x, infinity)];
        let others = self.fork_on_all(&flags);
        let quotient = self.emit.binary(Op::FDiv, x, y);
        let quotient = self.emit.pure(Op::FFloor, Ty::Float, &[quotient]);
        let taken = self.emit.binary(Op::FMul, quotient, y);
        let rest = self.emit.binary(Op::FSub, x, taken);
        let rest = self.emit.float(rest);
        self.deliver_one(dest, rest);
        let others = self.made_cold(others);
        self.join(others);
    }
}
