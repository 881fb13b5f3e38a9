//! Lua's arithmetic, each rule written once for the interpreter, the compilers and the libraries.

use crate::instruction::Event;

/// A Lua number. `==` tells `1` from `1.0`; Lua's equality is [`equal`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    /// An integer.
    Int(i64),
    /// A float.
    Float(f64),
}

impl Number {
    /// The nearest float.
    #[inline]
    pub fn to_float(self) -> f64 {
        match self {
            Number::Int(int) => int as f64,
            Number::Float(float) => float,
        }
    }

    /// The integer with exactly this value, if there is one.
    #[inline]
    pub fn to_int(self) -> Option<i64> {
        match self {
            Number::Int(int) => Some(int),
            Number::Float(float) => float_to_int(float),
        }
    }
}

const TWO_TO_THE_63: f64 = -(i64::MIN as f64);

/// `a // b`, or `None` if `b` is zero.
#[inline]
pub fn floor_div(a: i64, b: i64) -> Option<i64> {
    if b == 0 {
        return None;
    }
    let rounded_up = (a ^ b) < 0 && a.wrapping_rem(b) != 0;
    Some(a.wrapping_div(b) - i64::from(rounded_up))
}

/// `a % b`, which has the sign of `b`, or `None` if `b` is zero.
#[inline]
pub fn modulo(a: i64, b: i64) -> Option<i64> {
    if b == 0 {
        return None;
    }
    let rest = a.wrapping_rem(b);
    Some(if rest != 0 && (rest ^ b) < 0 { rest + b } else { rest })
}

/// `a // b` on floats.
#[inline]
pub fn float_floor_div(a: f64, b: f64) -> f64 {
    (a / b).floor()
}

/// `a % b` on floats.
#[inline]
pub fn float_modulo(a: f64, b: f64) -> f64 {
    // The remainder of two whole numbers is exact either way, and `fmod` is much slower.
    let rest = match (float_to_int(a), float_to_int(b)) {
        (Some(x), Some(y)) if x > 0 && y > 0 && y & (y - 1) == 0 => return (x & (y - 1)) as f64,
        (Some(x), Some(y)) if y > 0 => ((x % y) as f64).copysign(a),
        _ => a % b,
    };
    if (rest > 0.0 && b < 0.0) || (rest < 0.0 && b > 0.0) { rest + b } else { rest }
}

/// `a ^ b`.
#[inline]
pub fn power(a: f64, b: f64) -> f64 {
    if b == 2.0 { a * a } else { a.powf(b) }
}

/// `a << b`: a logical shift, to the right if `b` is negative.
#[inline]
pub fn shift_left(a: i64, b: i64) -> i64 {
    match b {
        0..64 => a << b,
        -63..0 => (a as u64 >> -b) as i64,
        _ => 0,
    }
}

/// `a >> b`: a logical shift, to the left if `b` is negative.
#[inline]
pub fn shift_right(a: i64, b: i64) -> i64 {
    shift_left(a, b.wrapping_neg())
}

#[inline]
fn truncate(float: f64) -> Option<i64> {
    (-TWO_TO_THE_63..TWO_TO_THE_63).contains(&float).then_some(float as i64)
}

/// The integer equal to `float`, if there is one.
#[inline]
pub fn float_to_int(float: f64) -> Option<i64> {
    truncate(float).filter(|&int| int as f64 == float)
}

/// `float` rounded down, if that fits an integer.
#[inline]
pub fn floor_to_int(float: f64) -> Option<i64> {
    truncate(float).map(|int| int - i64::from(int as f64 > float))
}

/// `float` rounded up, if that fits an integer.
#[inline]
pub fn ceil_to_int(float: f64) -> Option<i64> {
    truncate(float).map(|int| int + i64::from((int as f64) < float))
}

/// `a < b`, by mathematical value.
#[inline]
pub fn less_than(a: Number, b: Number) -> bool {
    match (a, b) {
        (Number::Int(a), Number::Int(b)) => a < b,
        (Number::Float(a), Number::Float(b)) => a < b,
        (Number::Int(a), Number::Float(b)) => ceil_to_int(b).map_or(b > 0.0, |b| a < b),
        (Number::Float(a), Number::Int(b)) => floor_to_int(a).map_or(a < 0.0, |a| a < b),
    }
}

/// `a <= b`, by mathematical value.
#[inline]
pub fn less_equal(a: Number, b: Number) -> bool {
    match (a, b) {
        (Number::Int(a), Number::Int(b)) => a <= b,
        (Number::Float(a), Number::Float(b)) => a <= b,
        (Number::Int(a), Number::Float(b)) => floor_to_int(b).map_or(b > 0.0, |b| a <= b),
        (Number::Float(a), Number::Int(b)) => ceil_to_int(a).map_or(a < 0.0, |a| a <= b),
    }
}

/// `a == b`, by mathematical value.
#[inline]
pub fn equal(a: Number, b: Number) -> bool {
    match (a, b) {
        (Number::Int(a), Number::Int(b)) => a == b,
        (Number::Float(a), Number::Float(b)) => a == b,
        (Number::Int(int), Number::Float(float)) | (Number::Float(float), Number::Int(int)) => {
            float_to_int(float) == Some(int)
        }
    }
}

macro_rules! arith_ops {
    ($($op:ident $form:literal;)*) => {
        /// An arithmetic or bitwise operator, numbered as for `lua_arith`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[repr(u8)]
        pub enum ArithOp {
            $(#[doc = concat!("`", $form, "`")] $op,)*
        }

        impl ArithOp {
            /// Every operator, indexed by its number.
            pub const ALL: [ArithOp; 14] = [$(ArithOp::$op,)*];

            /// The operator's metamethod.
            #[inline]
            pub const fn event(self) -> Event {
                match self {
                    $(ArithOp::$op => Event::$op,)*
                }
            }

            /// The operator that has this metamethod.
            #[inline]
            pub const fn from_event(event: Event) -> Option<ArithOp> {
                match event {
                    $(Event::$op => Some(ArithOp::$op),)*
                    _ => None,
                }
            }
        }
    };
}

arith_ops! {
    Add "a + b";
    Sub "a - b";
    Mul "a * b";
    Mod "a % b";
    Pow "a ^ b";
    Div "a / b";
    IDiv "a // b";
    BAnd "a & b";
    BOr "a | b";
    BXor "a ~ b";
    Shl "a << b";
    Shr "a >> b";
    Unm "-a";
    BNot "~a";
}

impl ArithOp {
    /// Whether the operands are converted to integers.
    #[inline]
    pub const fn is_bitwise(self) -> bool {
        use ArithOp::*;
        matches!(self, BAnd | BOr | BXor | Shl | Shr | BNot)
    }
}

/// Why arithmetic on two numbers failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArithError {
    /// Integer `n // 0`.
    DivideByZero,
    /// Integer `n % 0`.
    ModuloByZero,
    /// A bitwise operand is a float that equals no integer.
    NoIntegerRepresentation,
}

/// Applies an operator. The unary ones ignore `b`.
#[inline]
pub fn arith(op: ArithOp, a: Number, b: Number) -> Result<Number, ArithError> {
    use Number::{Float, Int};
    let int = |number: Number| number.to_int().ok_or(ArithError::NoIntegerRepresentation);
    Ok(match (op, a, b) {
        (ArithOp::Add, Int(a), Int(b)) => Int(a.wrapping_add(b)),
        (ArithOp::Sub, Int(a), Int(b)) => Int(a.wrapping_sub(b)),
        (ArithOp::Mul, Int(a), Int(b)) => Int(a.wrapping_mul(b)),
        (ArithOp::Mod, Int(a), Int(b)) => Int(modulo(a, b).ok_or(ArithError::ModuloByZero)?),
        (ArithOp::IDiv, Int(a), Int(b)) => Int(floor_div(a, b).ok_or(ArithError::DivideByZero)?),
        (ArithOp::Unm, Int(a), _) => Int(a.wrapping_neg()),
        (ArithOp::Add, ..) => Float(a.to_float() + b.to_float()),
        (ArithOp::Sub, ..) => Float(a.to_float() - b.to_float()),
        (ArithOp::Mul, ..) => Float(a.to_float() * b.to_float()),
        (ArithOp::Mod, ..) => Float(float_modulo(a.to_float(), b.to_float())),
        (ArithOp::Pow, ..) => Float(power(a.to_float(), b.to_float())),
        (ArithOp::Div, ..) => Float(a.to_float() / b.to_float()),
        (ArithOp::IDiv, ..) => Float(float_floor_div(a.to_float(), b.to_float())),
        (ArithOp::Unm, Float(a), _) => Float(-a),
        (ArithOp::BAnd, ..) => Int(int(a)? & int(b)?),
        (ArithOp::BOr, ..) => Int(int(a)? | int(b)?),
        (ArithOp::BXor, ..) => Int(int(a)? ^ int(b)?),
        (ArithOp::Shl, ..) => Int(shift_left(int(a)?, int(b)?)),
        (ArithOp::Shr, ..) => Int(shift_right(int(a)?, int(b)?)),
        (ArithOp::BNot, ..) => Int(!int(a)?),
    })
}

/// How many iterations an integer `for` loop makes after its first, or `None` if it makes none.
///
/// A zero `step`, which the caller reports as an error, gives `None`.
#[inline]
pub fn for_limit(start: i64, limit: Number, step: i64) -> Option<u64> {
    // A float out of range is clipped, and NaN counts as very negative.
    let limit = match limit {
        Number::Int(limit) => limit,
        Number::Float(limit) if step > 0 => floor_to_int(limit).or((limit > 0.0).then_some(i64::MAX))?,
        Number::Float(limit) if limit > 0.0 => ceil_to_int(limit)?,
        Number::Float(limit) => ceil_to_int(limit).unwrap_or(i64::MIN),
    };
    let is_empty = if step > 0 { start > limit } else { start < limit };
    if is_empty {
        return None;
    }
    match step.unsigned_abs() {
        1 => Some(limit.abs_diff(start)),
        stride => limit.abs_diff(start).checked_div(stride),
    }
}
