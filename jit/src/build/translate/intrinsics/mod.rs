//! Library functions built in line. Each handles the common case under guards, before any effect;
//! for the rest the interpreter calls the real function.
//!
//! A function that is declared by a leaf needs nothing here. For any other, give it an [`Intrinsic`],
//! and an arm in its library's file. The arm decides by [`Arguments::are`] whether it suits this call,
//! guards each argument by `take`, and gives its results as an [`Outcome`].

mod base;
mod iteration;
mod leaves;
mod math;
mod strings;
mod tables;

use super::Builder;
use super::calls::Call;
use crate::build::emit::{Val, Vals};
use crate::build::state::ValueList;
use perilune_vm::{Builtin, Intrinsic};
use smallvec::smallvec;

/// The arguments of an intrinsic.
pub struct Arguments<'a> {
    call: &'a Call<'a>,
    values: &'a [Val],
}

impl Arguments<'_> {
    /// The types that an argument is known or has been seen to have; zero if it is absent.
    fn types(&self, index: usize) -> u32 {
        let Some(value) = self.values.get(index) else { return 0 };
        let seen = self.call.profile.map_or(0, |profile| profile.argument_types(index));
        if value.may_be(seen) { value.types & seen } else { value.types }
    }

    fn is(&self, index: usize, mask: u32) -> bool {
        self.types(index) != 0 && self.types(index) & !mask == 0
    }

    /// Whether there are exactly these arguments.
    fn are(&self, masks: &[u32]) -> bool {
        self.values.len() == masks.len()
            && masks.iter().enumerate().all(|(index, &mask)| self.is(index, mask))
    }
}

/// What became of an attempt.
pub enum Outcome {
    /// The function is yet to be called on this path.
    Declined,
    Values(Vals),
    /// The results have been delivered.
    Delivered,
}

impl From<Val> for Outcome {
    fn from(value: Val) -> Self {
        Outcome::Values(smallvec![value])
    }
}

impl Builder<'_> {
    /// Argument `index`, guarded to have the types that it was seen to have.
    fn take(&mut self, arguments: &Arguments, index: usize) -> Val {
        self.require(arguments.values[index], arguments.types(index))
    }

    /// False if the function must be called.
    pub fn intrinsic(&mut self, call: &Call, builtin: &Builtin) -> bool {
        let outcome = match call.arguments {
            ValueList::Static(ref values) => {
                let arguments = Arguments { call, values };
                match (self.open_code(&arguments, builtin.intrinsic), builtin.leaf) {
                    (Outcome::Declined, Some(leaf)) => self.call_leaf(&arguments, leaf),
                    (outcome, _) => outcome,
                }
            }
            ValueList::Dynamic { start, count } if builtin.intrinsic == Intrinsic::Select => {
                self.select_from_stack(call, start, count)
            }
            ValueList::Dynamic { .. } => Outcome::Declined,
        };
        match outcome {
            Outcome::Declined => return false,
            Outcome::Values(values) => self.deliver(call.dest, ValueList::Static(values)),
            Outcome::Delivered => {}
        }
        true
    }

    fn open_code(&mut self, arguments: &Arguments, intrinsic: Intrinsic) -> Outcome {
        use Intrinsic::*;
        match intrinsic {
            None | Leaf | Resume | Yield => Outcome::Declined,
            Assert | Pcall | RawEqual | Select | Type | Xpcall => self.base_intrinsic(arguments, intrinsic),
            ToNumber | ToString | StringByte | StringChar | StringLen | StringSub => {
                self.string_intrinsic(arguments, intrinsic)
            }
            MathAbs | MathCeil | MathFloor | MathFmod | MathMax | MathMin | MathSqrt | MathToInteger
            | MathType => self.math_intrinsic(arguments, intrinsic),
            GetMetatable | SetMetatable | RawGet | RawSet | RawLen | Next | Pairs | Ipairs | IpairsStep
            | TableInsert | TableRemove | TableUnpack => self.table_intrinsic(arguments, intrinsic),
        }
    }
}
