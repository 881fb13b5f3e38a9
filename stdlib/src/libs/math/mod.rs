//! The `math` library.

mod frameless;

use std::f64::consts::{E, PI};
use std::hash::BuildHasher;

use perilune_vm::bytecode::{Dialect, Number, number};
use perilune_vm::{Builtin, Intrinsic, Result, Value, Vm, leaf};

use super::catalogue::{Fields, Template, fields_of};
use super::ret_pair;
use crate::random::Xoshiro;
use crate::system;

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("math.abs", abs).intrinsic(Intrinsic::MathAbs).frameless(frameless::ABS),
    leaf!("math.acos", Pure, |x: f64| -> f64 { x.acos() }),
    leaf!("math.asin", Pure, |x: f64| -> f64 { x.asin() }),
    leaf!("math.atan", Pure, |y: f64, x: f64 = 1.0| -> f64 { y.atan2(x) }),
    Builtin::new("math.ceil", |vm| round(vm, f64::ceil))
        .intrinsic(Intrinsic::MathCeil)
        .frameless(frameless::CEIL),
    leaf!("math.cos", Pure, |x: f64| -> f64 { x.cos() }),
    leaf!("math.cosh", Pure, |x: f64| -> f64 { x.cosh() }),
    leaf!("math.deg", Pure, |x: f64| -> f64 { x * (180.0 / PI) }),
    leaf!("math.exp", Pure, |x: f64| -> f64 { x.exp() }),
    Builtin::new("math.floor", |vm| round(vm, f64::floor))
        .intrinsic(Intrinsic::MathFloor)
        .frameless(frameless::FLOOR),
    Builtin::new("math.fmod", fmod).intrinsic(Intrinsic::MathFmod),
    Builtin::new("math.frexp", frexp),
    leaf!("math.ldexp", Pure, |x: f64, exponent: i64| -> f64 { system::ldexp(x, exponent as i32) }),
    leaf!("math.log", Pure, |x: f64, base: f64 = E| -> f64 { logarithm(x, base) }),
    leaf!("math.log10", Pure, |x: f64| -> f64 { x.log10() }),
    Builtin::new("math.max", |vm| extreme(vm, |vm, best, next| vm.less_than(best, next)))
        .intrinsic(Intrinsic::MathMax)
        .frameless(frameless::MAX),
    Builtin::new("math.min", |vm| extreme(vm, |vm, best, next| vm.less_than(next, best)))
        .intrinsic(Intrinsic::MathMin)
        .frameless(frameless::MIN),
    Builtin::new("math.modf", modf).frameless(frameless::MODF),
    leaf!("math.pow", Pure, |base: f64, exponent: f64| -> f64 { base.powf(exponent) }),
    leaf!("math.rad", Pure, |x: f64| -> f64 { x * (PI / 180.0) }),
    Builtin::new("math.random", random).frameless(frameless::RANDOM),
    Builtin::new("math.randomseed", randomseed),
    leaf!("math.sin", Pure, |x: f64| -> f64 { x.sin() }),
    leaf!("math.sinh", Pure, |x: f64| -> f64 { x.sinh() }),
    leaf!("math.sqrt", Pure, |x: f64| -> f64 { x.sqrt() }).intrinsic(Intrinsic::MathSqrt),
    leaf!("math.tan", Pure, |x: f64| -> f64 { x.tan() }),
    leaf!("math.tanh", Pure, |x: f64| -> f64 { x.tanh() }),
    Builtin::new("math.tointeger", tointeger).intrinsic(Intrinsic::MathToInteger),
    Builtin::new("math.type", number_type).intrinsic(Intrinsic::MathType).frameless(frameless::TYPE),
    leaf!("math.ult", Pure, |a: i64, b: i64| -> bool { a.cast_unsigned() < b.cast_unsigned() }),
];

/// Those among them that Lua 5.3 deprecated, and that have not come back.
const DEPRECATED: [&str; 5] = ["cosh", "log10", "pow", "sinh", "tanh"];

pub(super) fn fields(dialect: Dialect) -> Fields {
    let mut fields = fields_of(FUNCTIONS, &[]);
    if dialect.libraries.has_old_math {
        let atan = FUNCTIONS.iter().find(|function| function.name == "math.atan");
        fields.push(("atan2", atan.into()));
    } else {
        fields.retain(|(name, _)| !DEPRECATED.contains(name));
    }
    fields.extend([
        ("huge", f64::INFINITY.into()),
        ("pi", PI.into()),
        ("maxinteger", i64::MAX.into()),
        ("mininteger", i64::MIN.into()),
    ]);
    fields
}

pub fn open(vm: &mut Vm) -> Result<usize> {
    let library = Template::Math.new_table(vm)?;
    vm.ret(library)
}

fn abs(vm: &mut Vm) -> Result<usize> {
    match vm.arg(1).as_int() {
        Some(int) => vm.ret(int.wrapping_abs()),
        None => {
            let x = vm.check_float(1)?;
            vm.ret(x.abs())
        }
    }
}

/// The result is an integer if it fits in one.
#[inline(always)]
fn rounded(number: Number, function: impl FnOnce(f64) -> f64) -> Number {
    let Number::Float(float) = number else { return number };
    let whole = function(float);
    number::float_to_int(whole).map_or(Number::Float(whole), Number::Int)
}

/// Only an integer itself stays as it is: one that a string spells is read as a float.
#[inline(always)]
fn round(vm: &mut Vm, function: impl FnOnce(f64) -> f64) -> Result<usize> {
    let number = match vm.arg(1).as_int() {
        Some(int) => Number::Int(int),
        None => Number::Float(vm.check_float(1)?),
    };
    vm.ret(rounded(number, function))
}

/// An infinity has none.
#[inline]
fn fraction(x: f64) -> f64 {
    if x == x.trunc() { 0.0 } else { x - x.trunc() }
}

fn modf(vm: &mut Vm) -> Result<usize> {
    let x = vm.check_float(1)?;
    round(vm, f64::trunc)?;
    vm.push(fraction(x));
    Ok(2)
}

fn fmod(vm: &mut Vm) -> Result<usize> {
    if let (Some(a), Some(b)) = (vm.arg(1).as_int(), vm.arg(2).as_int()) {
        vm.arg_check(b != 0, 2, "zero")?;
        return vm.ret(a.wrapping_rem(b));
    }
    let (a, b) = (vm.check_float(1)?, vm.check_float(2)?);
    vm.ret(a % b)
}

fn frexp(vm: &mut Vm) -> Result<usize> {
    let (fraction, exponent) = system::frexp(vm.check_float(1)?);
    ret_pair(vm, fraction, i64::from(exponent))
}

/// The usual bases have functions of their own, which are exact where a quotient is not.
fn logarithm(x: f64, base: f64) -> f64 {
    match base {
        E => x.ln(),
        2.0 if system::USES_LOG2 => x.log2(),
        10.0 => x.log10(),
        _ => x.ln() / base.ln(),
    }
}

#[inline(always)]
fn extreme(vm: &mut Vm, is_beaten: impl Fn(&mut Vm, Value, Value) -> Result<bool>) -> Result<usize> {
    let mut best = vm.check_any(1)?;
    for n in 2..=vm.arg_count() {
        let next = vm.arg(n);
        if is_beaten(vm, best, next)? {
            best = next;
        }
    }
    vm.ret(best)
}

fn tointeger(vm: &mut Vm) -> Result<usize> {
    let value = vm.check_any(1)?;
    vm.ret(value.to_integer())
}

fn number_type(vm: &mut Vm) -> Result<usize> {
    let number = vm.check_any(1)?.as_number();
    vm.ret(
        number.map(|number| if matches!(number, Number::Int(_)) { vm.names.integer } else { vm.names.float }),
    )
}

struct Generator(Xoshiro);

impl Default for Generator {
    fn default() -> Self {
        let (first, second) = fresh_seed();
        Self(Xoshiro::seeded(first as u64, second as u64))
    }
}

#[inline(always)]
fn generator(vm: &mut Vm) -> &mut Xoshiro {
    &mut vm.extension::<Generator>().0
}

fn fresh_seed() -> (i64, i64) {
    (system::now(), std::hash::RandomState::new().hash_one(0_u8) as i64)
}

fn random(vm: &mut Vm) -> Result<usize> {
    let (low, high) = match vm.arg_count() {
        0 => {
            let float = generator(vm).float();
            return vm.ret(float);
        }
        1 => (1, vm.check_integer(1)?),
        2 => (vm.check_integer(1)?, vm.check_integer(2)?),
        _ => return Err(vm.error("wrong number of arguments")),
    };
    if high == 0 && vm.arg_count() == 1 {
        let bits = generator(vm).bits().cast_signed();
        return vm.ret(bits);
    }
    vm.arg_check(low <= high, 1, "interval is empty")?;
    let offset = generator(vm).up_to(high.abs_diff(low));
    vm.ret(low.wrapping_add_unsigned(offset))
}

fn randomseed(vm: &mut Vm) -> Result<usize> {
    let (first, second) =
        if vm.arg_count() == 0 { fresh_seed() } else { (vm.check_integer(1)?, vm.opt_integer(2, 0)?) };
    *generator(vm) = Xoshiro::seeded(first as u64, second as u64);
    ret_pair(vm, first, second)
}
