//! Lists of arguments and results.

use super::{FromLua, INTERNAL, Internal, IntoLua};
use crate::state::Tally;
use crate::typing::{Signature, TypeList};
use crate::{Result, State, Value};
use perilune_vm::MULTI;
use std::ops::{Deref, DerefMut};

/// A list of arguments or results that Rust gives: `()`, one [`IntoLua`] value, a [`Variadic`], or
/// a tuple of up to twelve, whose last element may itself be a list.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let count: i64 = lua.load("return select('#', ...)").call((1, "two", None::<f64>))?;
/// assert_eq!(count, 3);
/// # Ok::<(), perilune::Error>(())
/// ```
pub trait IntoLuaMulti: Sized {
    /// Pushes the values, and gives their number.
    #[doc(hidden)]
    fn push_all(self, lua: &mut State, _: Internal) -> Result<usize>;

    #[doc(hidden)]
    fn describe_produced(types: &mut TypeList);
}

/// A list of arguments or results that Rust takes, in the forms of [`IntoLuaMulti`]. Missing values
/// are `nil`, and extra ones are dropped.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let (first, second): (i64, Option<String>) = lua.load("return 1").call(())?;
/// assert_eq!((first, second), (1, None));
/// # Ok::<(), perilune::Error>(())
/// ```
pub trait FromLuaMulti: Sized {
    /// How many values it uses, or [`MULTI`].
    #[doc(hidden)]
    const COUNT: i32;

    #[doc(hidden)]
    fn from_slots(slots: Slots, lua: &mut State) -> Result<Self>;

    /// Whether any of its values may hold a copy whose size a script chooses.
    #[doc(hidden)]
    fn has_copies(_: Internal) -> bool;

    /// Whether any of its values may be a guard of a userdata's value.
    #[doc(hidden)]
    const HAS_GUARDS: bool;

    #[doc(hidden)]
    fn describe_accepted(types: &mut TypeList);
}

/// The signature of a function that takes `A` and gives `R`.
pub(crate) fn signature<A: FromLuaMulti, R: IntoLuaMulti>() -> Signature {
    let mut signature = Signature::default();
    A::describe_accepted(&mut signature.parameters);
    R::describe_produced(&mut signature.results);
    signature
}

/// The values from a slot of the current stack to its top.
#[derive(Clone, Copy)]
pub struct Slots {
    first: u32,
    are_arguments: bool,
}

impl Slots {
    /// The arguments of the running function, but for the first `skipped`.
    #[inline(always)]
    pub(crate) fn arguments(lua: &State, skipped: usize) -> Self {
        Self { first: (lua.vm.base() + skipped) as u32, are_arguments: true }
    }

    #[inline(always)]
    fn take<T: FromLua>(&mut self, lua: &mut State) -> Result<T> {
        let slot = self.first;
        self.first += 1;
        let raw = lua.vm.thread.get_or_nil(slot);
        match lua.convert(raw) {
            Err(error) if self.are_arguments => {
                Err(lua.bad_argument(slot as usize + 1 - lua.vm.base(), error))
            }
            result => result,
        }
    }
}

impl State {
    /// Converts a list of values to another, as if a function had returned them.
    ///
    /// ```
    /// # use perilune::MultiValue;
    /// # let mut lua = perilune::Lua::new()?;
    /// let packed: MultiValue = lua.repack(("width", 80))?;
    /// assert_eq!(lua.repack::<(String, u32)>(packed)?, ("width".into(), 80));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn repack<R: FromLuaMulti>(&mut self, values: impl IntoLuaMulti) -> Result<R> {
        self.one_call(|lua| {
            lua.balanced(|lua, first| {
                values.push_all(lua, INTERNAL)?;
                lua.results(first)
            })
        })
    }

    /// Converts the values from slot `first` to the top.
    #[inline(always)]
    pub(crate) fn results<R: FromLuaMulti>(&mut self, first: usize) -> Result<R> {
        let slots = Slots { first: first as u32, are_arguments: false };
        if R::COUNT == 1 || !R::has_copies(INTERNAL) {
            return R::from_slots(slots, self);
        }
        let tally = Tally::new(self);
        R::from_slots(slots, tally.lua)
    }
}

/// Any number of arguments or results of one type. It dereferences to a `Vec`.
///
/// ```
/// # use perilune::Variadic;
/// # let mut lua = perilune::Lua::new()?;
/// let sum = lua.create_function(|_, terms: Variadic<f64>| Ok(terms.iter().sum::<f64>()))?;
/// assert_eq!(sum.call::<f64>(&mut lua, (1, 2, 3.5))?, 6.5);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Debug)]
pub struct Variadic<T>(pub Vec<T>);

/// Any number of values of any type.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let values: perilune::MultiValue = lua.load("1, nil, 'three'").eval()?;
/// assert_eq!(values.len(), 3);
/// # Ok::<(), perilune::Error>(())
/// ```
pub type MultiValue = Variadic<Value>;

impl<T> Default for Variadic<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Deref for Variadic<T> {
    type Target = Vec<T>;

    fn deref(&self) -> &Vec<T> {
        &self.0
    }
}

impl<T> DerefMut for Variadic<T> {
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.0
    }
}

impl<T> FromIterator<T> for Variadic<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self(Vec::from_iter(items))
    }
}

impl<T> IntoIterator for Variadic<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<T: IntoLua> IntoLuaMulti for Variadic<T> {
    fn push_all(self, lua: &mut State, _: Internal) -> Result<usize> {
        let count = self.len();
        self.into_iter().try_for_each(|item| lua.push(item))?;
        Ok(count)
    }

    fn describe_produced(types: &mut TypeList) {
        types.rest = Some(T::produced_type());
    }
}

impl<T: FromLua> FromLuaMulti for Variadic<T> {
    const COUNT: i32 = MULTI;
    const HAS_GUARDS: bool = T::IS_GUARD;

    fn from_slots(mut slots: Slots, lua: &mut State) -> Result<Self> {
        let count = lua.vm.thread.height().saturating_sub(slots.first as usize);
        let mut items = lua.spend_on_vector(count)?;
        for _ in 0..count {
            items.push(slots.take(lua)?);
            lua.check_stop()?;
        }
        Ok(Self(items))
    }

    #[inline(always)]
    fn has_copies(_: Internal) -> bool {
        true
    }

    fn describe_accepted(types: &mut TypeList) {
        types.rest = Some(T::accepted_type());
    }
}

impl<T: IntoLua> IntoLuaMulti for T {
    #[inline(always)]
    fn push_all(self, lua: &mut State, _: Internal) -> Result<usize> {
        lua.push(self).map(|()| 1)
    }

    fn describe_produced(types: &mut TypeList) {
        types.fixed.push(T::produced_type());
    }
}

impl<T: FromLua> FromLuaMulti for T {
    const COUNT: i32 = 1;
    const HAS_GUARDS: bool = T::IS_GUARD;

    #[inline(always)]
    fn from_slots(mut slots: Slots, lua: &mut State) -> Result<Self> {
        slots.take(lua)
    }

    #[inline(always)]
    fn has_copies(_: Internal) -> bool {
        T::is_copy(INTERNAL)
    }

    fn describe_accepted(types: &mut TypeList) {
        types.fixed.push(T::accepted_type());
    }
}

impl IntoLuaMulti for () {
    #[inline(always)]
    fn push_all(self, _: &mut State, _: Internal) -> Result<usize> {
        Ok(0)
    }

    fn describe_produced(_: &mut TypeList) {}
}

impl FromLuaMulti for () {
    const COUNT: i32 = 0;
    const HAS_GUARDS: bool = false;

    #[inline(always)]
    fn from_slots(_: Slots, _: &mut State) -> Result<Self> {
        Ok(())
    }

    #[inline(always)]
    fn has_copies(_: Internal) -> bool {
        false
    }

    fn describe_accepted(_: &mut TypeList) {}
}

macro_rules! tuples {
    () => {
        tuples!(@one);
    };
    ($first:ident $($rest:ident)*) => {
        tuples!(@one $first $($rest)*);
        tuples!($($rest)*);
    };
    (@one $($name:ident)*) => {
        #[allow(non_snake_case)]
        impl<$($name: IntoLua,)* Last: IntoLuaMulti> IntoLuaMulti for ($($name,)* Last,) {
            #[inline(always)]
            #[allow(clippy::needless_question_mark)]
            fn push_all(self, lua: &mut State, _: Internal) -> Result<usize> {
                let ($($name,)* last,) = self;
                Ok($($name.push_all(lua, INTERNAL)? +)* last.push_all(lua, INTERNAL)?)
            }

            fn describe_produced(types: &mut TypeList) {
                $($name::describe_produced(types);)*
                Last::describe_produced(types);
            }
        }

        impl<$($name: FromLua,)* Last: FromLuaMulti> FromLuaMulti for ($($name,)* Last,) {
            const COUNT: i32 = if Last::COUNT == MULTI { MULTI } else { $($name::COUNT +)* Last::COUNT };
            const HAS_GUARDS: bool = $($name::IS_GUARD ||)* Last::HAS_GUARDS;

            #[inline(always)]
            #[allow(unused_mut)]
            fn from_slots(mut slots: Slots, lua: &mut State) -> Result<Self> {
                Ok(($(slots.take::<$name>(lua)?,)* Last::from_slots(slots, lua)?,))
            }

            #[inline(always)]
            fn has_copies(_: Internal) -> bool {
                $($name::is_copy(INTERNAL) ||)* Last::has_copies(INTERNAL)
            }

            fn describe_accepted(types: &mut TypeList) {
                $($name::describe_accepted(types);)*
                Last::describe_accepted(types);
            }
        }
    };
}

tuples!(A B C D E F G H I J K);
