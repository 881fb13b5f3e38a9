//! The frameless forms of the `math` functions that have no one signature.

use perilune_vm::bytecode::{Number, number};
use perilune_vm::frameless;
use perilune_vm::frameless::{Arguments, Frameless};

use super::{fraction, generator, rounded};

pub const ABS: Frameless =
    frameless!(Nothing, |_, arguments, results| match arguments.any(1)?.as_number()? {
        Number::Int(int) => results.push(int.wrapping_abs()),
        Number::Float(float) => results.push(float.abs()),
    });

pub const CEIL: Frameless = frameless!(Nothing, |_, arguments, results| results
    .push(rounded(arguments.any(1)?.as_number()?, f64::ceil)));

pub const FLOOR: Frameless =
    frameless!(Nothing, |_, arguments, results| match arguments.any(1)?.as_number()? {
        Number::Int(int) => results.push(int),
        Number::Float(float) => results.push(number::floor_to_int(float)?),
    });

pub const MODF: Frameless = frameless!(Nothing, |_, arguments, results| {
    let number = arguments.any(1)?.as_number()?;
    results.push(rounded(number, f64::trunc))?;
    results.push(fraction(number.to_float()))
});

pub const MAX: Frameless =
    frameless!(Nothing, |_, arguments, results| results.push(extreme(arguments, number::less_than)?));

pub const MIN: Frameless = frameless!(Nothing, |_, arguments, results| {
    results.push(extreme(arguments, |best, next| number::less_than(next, best))?)
});

#[inline(always)]
fn extreme(arguments: Arguments<'_>, is_beaten: impl Fn(Number, Number) -> bool) -> Option<Number> {
    arguments.from(2).try_fold(arguments.any(1)?.as_number()?, |best, next| {
        let next = next.as_number()?;
        Some(if is_beaten(best, next) { next } else { best })
    })
}

pub const TYPE: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let name = |number| if matches!(number, Number::Int(_)) { vm.names.integer } else { vm.names.float };
    results.push(arguments.any(1)?.as_number().map(name))
});

pub const RANDOM: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let (low, high) = match arguments.count() {
        0 => return results.push(generator(vm).float()),
        1 => (1, arguments.integer(1)?),
        2 => (arguments.integer(1)?, arguments.integer(2)?),
        _ => return None,
    };
    (low <= high).then_some(())?;
    results.push(low.wrapping_add_unsigned(generator(vm).up_to(high.abs_diff(low))))
});
