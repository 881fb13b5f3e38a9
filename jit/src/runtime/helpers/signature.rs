//! Reads a helper's parameters and result from its Rust type, so that the compiler can hold it to its
//! declaration.

use crate::arch::Pair;
use crate::ir::{Helper, Passed, Returns};
use perilune_vm::{Gc, Value, Vm};

/// A Rust type that fills one register.
pub trait Argument {
    const PARAMETER: Passed;
}

/// A Rust type that compiled code can take as a result.
pub trait Output {
    const RETURNS: Returns;
}

/// The type of a pointer to a helper.
pub trait Signature: Copy {
    const PARAMETERS: &[Passed];
    const RETURNS: Returns;
    /// A host that Lua code calls may end its thread by unwinding.
    const MAY_UNWIND: bool;
}

macro_rules! arguments {
    ($($parameter:ident: $($own:ty),*;)*) => {
        $($(impl Argument for $own { const PARAMETER: Passed = Passed::$parameter; })*)*
    };
}

arguments! {
    Vm: &mut Vm;
    Tag: u32;
    Word: u64, i64, usize, *const Value, *mut Value, &mut u64;
    Float: f64;
}

impl<T> Argument for Gc<T> {
    const PARAMETER: Passed = Passed::Word;
}

macro_rules! outputs {
    ($($returns:ident: $($own:ty),*;)*) => {
        $($(impl Output for $own { const RETURNS: Returns = Returns::$returns; })*)*
    };
}

outputs! {
    Nothing: ();
    Word: u64, i64;
    Float: f64;
    Value: Pair;
}

impl<T> Output for Gc<T> {
    const RETURNS: Returns = Returns::Word;
}

impl<T> Output for Option<Gc<T>> {
    const RETURNS: Returns = Returns::Word;
}

macro_rules! signatures {
    ($($abi:literal $may_unwind:literal ($($own:ident),*);)*) => {$(
        impl<$($own: Argument,)* R: Output> Signature for unsafe extern $abi fn($($own),*) -> R {
            const PARAMETERS: &[Passed] = &[$($own::PARAMETER),*];
            const RETURNS: Returns = R::RETURNS;
            const MAY_UNWIND: bool = $may_unwind;
        }
    )*};
}

signatures! {
    "C" false (A);
    "C" false (A, B);
    "C" false (A, B, C);
    "C" false (A, B, C, D);
    "C" false (A, B, C, D, E);
    "C" false (A, B, C, D, E, F);
    "C-unwind" true (A, B, C, D);
}

/// Whether a function can be called as `helper` is declared.
pub const fn agrees<F: Signature>(helper: Helper, _function: F) -> bool {
    let declared = helper.own_parameters();
    if declared.len() != F::PARAMETERS.len() {
        return false;
    }
    let mut index = 0;
    while index < declared.len() {
        if declared[index] as u8 != F::PARAMETERS[index] as u8 {
            return false;
        }
        index += 1;
    }
    helper.returns() as u8 == F::RETURNS as u8 && helper.runs_lua() == F::MAY_UNWIND
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_function_agrees_only_with_a_declaration_of_its_own_types() {
        extern "C" fn floats(x: f64, _: f64) -> f64 {
            x
        }
        extern "C" fn rounded(x: f64, _: f64) -> i64 {
            x as i64
        }
        extern "C" fn mixed(x: f64, _: u64) -> f64 {
            x
        }
        extern "C" fn never_unwinds(_: &mut Vm, _: u64, _: u64, _: u64) -> Pair {
            Pair::NOTHING
        }
        assert!(agrees(Helper::Power, floats as unsafe extern "C" fn(_, _) -> _));
        assert!(!agrees(Helper::ForCount, floats as unsafe extern "C" fn(_, _) -> _));
        assert!(!agrees(Helper::Power, rounded as unsafe extern "C" fn(_, _) -> _));
        assert!(!agrees(Helper::Power, mixed as unsafe extern "C" fn(_, _) -> _));
        assert!(!agrees(Helper::CallValue, never_unwinds as unsafe extern "C" fn(_, _, _, _) -> _));
    }
}
