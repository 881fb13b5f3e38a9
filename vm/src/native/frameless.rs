//! The common cases of library functions, done without a frame.
//!
//! A [leaf](mod@crate::leaf) has a fixed signature. A function with optional arguments or several results
//! can instead have a *frameless form* beside its general one. That reads the arguments where the caller
//! has put them, and gives up to [`MAX_RESULTS`] results. It may allocate, but whatever would call Lua,
//! raise an error, collect or take long, it *declines*, having changed nothing. Then the general form runs.
//!
//! The interpreter and compiled code call the same function. To compiled code it is no safe point, so it
//! needs no snapshot, and what is known of the heap survives it.

use crate::{Str, Table, Value, Vm};
use std::mem::MaybeUninit;

pub use crate::object::function::{Frameless, Writes};

/// So many slots from the function's own on must be valid.
pub const MAX_RESULTS: usize = crate::object::thread::SLACK;

/// The arguments of a frameless form, numbered from 1. A getter gives none for one of another type.
#[derive(Clone, Copy)]
pub struct Arguments<'a>(&'a [Value]);

impl<'a> Arguments<'a> {
    /// How many there are.
    #[inline(always)]
    pub fn count(self) -> usize {
        self.0.len()
    }

    /// Argument `n`, if it is there.
    #[inline(always)]
    pub fn any(self, n: usize) -> Option<Value> {
        // SAFETY: a reference is a valid pointer.
        self.0.get(n.wrapping_sub(1)).map(|value| unsafe { Value::read(value) })
    }

    /// Argument `n`; nil if absent.
    #[inline(always)]
    pub fn get(self, n: usize) -> Value {
        self.any(n).unwrap_or(Value::NIL)
    }

    /// Those from `n` on.
    #[inline(always)]
    pub fn from(self, n: usize) -> impl Iterator<Item = Value> + 'a {
        (n..self.count() + 1).map(move |n| self.get(n))
    }

    /// Argument `n` as a string.
    #[inline(always)]
    pub fn string(self, n: usize) -> Option<Str> {
        self.any(n)?.as_string()
    }

    /// Argument `n` as a table.
    #[inline(always)]
    pub fn table(self, n: usize) -> Option<Table> {
        self.any(n)?.as_table()
    }

    /// Argument `n` as an integer, if it is a number with such a value.
    #[inline(always)]
    pub fn integer(self, n: usize) -> Option<i64> {
        super::leaf::Argument::from_value(self.any(n)?)
    }

    /// The same, or `default` if it is nil or absent.
    #[inline(always)]
    pub fn integer_or(self, n: usize, default: i64) -> Option<i64> {
        if self.get(n).is_nil() { Some(default) } else { self.integer(n) }
    }
}

/// The results of a frameless form. They replace its arguments only once it has succeeded.
pub struct Results<'a> {
    values: &'a mut [MaybeUninit<Value>; MAX_RESULTS],
    count: usize,
}

impl Results<'_> {
    /// Adds one; none if there are too many.
    #[inline(always)]
    #[must_use]
    pub fn push(&mut self, value: impl Into<Value>) -> Option<()> {
        // SAFETY: a reference is a valid pointer.
        unsafe { value.into().write(self.values.get_mut(self.count)?.as_mut_ptr()) };
        self.count += 1;
        Some(())
    }
}

/// Runs `body` as [`Frameless::function`] is called.
///
/// # Safety
/// As for that. `body` must reach no safe point.
#[inline(always)]
pub unsafe fn run(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    body: impl FnOnce(&mut Vm, Arguments<'_>, &mut Results<'_>) -> Option<()>,
) -> usize {
    // Beside the count, the values would be cleared along with it.
    let mut values = [const { MaybeUninit::uninit() }; _];
    let mut results = Results { values: &mut values, count: 0 };
    // SAFETY: the caller's promises, by which the stack stays as it is. `push` has written `count` results.
    unsafe {
        if body(vm, Arguments(std::slice::from_raw_parts(func.add(1), count)), &mut results).is_none() {
            return 0;
        }
        if results.count == 0 {
            Value::NIL.write(func);
        }
        for (index, value) in results.values.iter().enumerate().take(results.count) {
            Value::read(value.as_ptr()).write(func.add(index));
        }
    }
    results.count + 1
}

/// Makes a [`Frameless`] from what it [`Writes`] and its body.
///
/// ```
/// use perilune_vm::{Builtin, frameless};
///
/// static FIRST: Builtin = Builtin::new("first", |vm| vm.check_any(1).and_then(|first| vm.ret(first)))
///     .frameless(frameless!(Nothing, |_, arguments, results| results.push(arguments.any(1)?)));
/// assert!(FIRST.frameless.is_some());
/// ```
#[macro_export]
macro_rules! frameless {
    ($writes:ident, $body:expr) => {{
        use $crate::frameless::{Arguments, Frameless, Results, Writes};
        const BODY: fn(&mut $crate::Vm, Arguments<'_>, &mut Results<'_>) -> Option<()> = $body;

        unsafe extern "C" fn function(vm: &mut $crate::Vm, func: *mut $crate::Value, count: usize) -> usize {
            // SAFETY: the caller's promise, and the contract of a frameless form.
            unsafe { $crate::frameless::run(vm, func, count, BODY) }
        }
        Frameless { function, address: || $crate::callee!("C" function[_, _, _]), writes: Writes::$writes }
    }};
}
