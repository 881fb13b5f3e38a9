//! Functions that are written with a parameter for each argument, and may borrow those.

mod argument;

pub(crate) use argument::{Argument, Borrowed};

use crate::convert::{INTERNAL, Internal};
use crate::typing::{Signature, TypeList};
use crate::{Function, IntoLuaMulti, Result, State};

/// A Rust function or closure that [`State::bind`] takes.
///
/// It may take `&mut State` first, and then up to ten parameters, each with its type spelled out:
///
/// | Parameter | Argument |
/// |---|---|
/// | any [`FromLua`](crate::FromLua) type | is converted |
/// | `&str`, `&[u8]`, `&Path`, `&OsStr` | is a string or a number, and is not copied |
/// | `&T`, `&mut T` | is a [`UserData`](crate::UserData) of that type, and is borrowed for the call |
/// | an `Option` of such a reference | may also be `nil` |
/// | last, a [`Variadic`](crate::Variadic) | is all the rest |
///
/// It returns any [`IntoLuaMulti`] type, or a [`Result`] of one. The compiler infers `Marker`.
///
/// ```
/// use perilune::{Callback, Result, State};
///
/// fn export<M: 'static>(lua: &mut State, name: &str, function: impl Callback<M>) -> Result<()> {
///     let function = lua.bind(function)?;
///     lua.set_global(name, function)
/// }
/// # let mut lua = perilune::Lua::new()?;
/// export(&mut lua, "hypot", f64::hypot)?;
/// assert_eq!(lua.load("hypot(3, 4)").eval::<f64>()?, 5.0);
/// # Ok::<(), perilune::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be bound as a Lua function",
    note = "each parameter needs its type spelled out: a `FromLua` type, `&str`, `&[u8]`, `&Path`, or a \
            reference to a `UserData` type, after an optional `&mut State`",
    note = "the result must be an `IntoLuaMulti` type that borrows nothing, or a `perilune::Result` of one"
)]
pub trait Callback<Marker>: Send + 'static {
    /// Calls it with the running function's arguments after the first `skipped`, and pushes its results.
    #[doc(hidden)]
    fn apply(&self, lua: &mut State, skipped: usize, _: Internal) -> Result<usize>;

    #[doc(hidden)]
    fn signature() -> Signature;
}

/// What a bound function can return.
pub trait Returned {
    type Values: IntoLuaMulti;

    fn into_result(self) -> Result<Self::Values>;
}

impl<T: IntoLuaMulti> Returned for T {
    type Values = T;

    #[inline(always)]
    fn into_result(self) -> Result<T> {
        Ok(self)
    }
}

impl<T: IntoLuaMulti> Returned for Result<T> {
    type Values = T;

    #[inline(always)]
    fn into_result(self) -> Result<T> {
        self
    }
}

pub struct WithState;
pub struct WithoutState;

/// Lends each argument in turn, and then evaluates `$call`.
macro_rules! lend_all {
    ($lua:ident, $position:expr, [] $call:expr) => {
        $call
    };
    ($lua:ident, $position:expr, [$first:ident $($rest:ident)*] $call:expr) => {
        $first::lend(
            $lua,
            $position,
            #[inline(always)]
            |$lua, $first| lend_all!($lua, $position + 1, [$($rest)*] $call),
        )
    };
}

macro_rules! callbacks {
    (@one $kind:ident, $lua:ident, [$($state:ty, $passed:ident)?] $($type:ident $marker:ident $life:lifetime)*) => {
        // The first bound tells the compiler the types, and the second that any lifetimes will do.
        #[allow(non_snake_case, unused_variables, clippy::too_many_arguments)]
        impl<Func, R: Returned, $($type: Argument<$marker>, $marker,)*>
            Callback<($kind, R, $(($type, $marker),)*)> for Func
        where
            Func: Fn($($state,)? $($type,)*) -> R + Send + 'static,
            Func: for<$($life,)*> Fn($($state,)? $($type::Lent<$life>,)*) -> R,
        {
            #[inline(always)]
            fn apply(&self, $lua: &mut State, skipped: usize, _: Internal) -> Result<usize> {
                /// Chooses the second bound.
                #[inline(always)]
                fn call<R, $($type,)*>(
                    function: &impl Fn($($state,)? $($type,)*) -> R,
                    $($passed: $state,)?
                    $($type: $type,)*
                ) -> R {
                    function($($passed,)? $($type,)*)
                }
                let has_copies = false $(|| $type::is_copy())*;
                $lua.counting_arguments(
                    has_copies,
                    #[inline(always)]
                    |$lua| lend_all!($lua, skipped + 1, [$($type)*] {
                        $lua.end_arguments(has_copies);
                        let returned = call::<R, $($type::Lent<'_>,)*>(self, $($passed,)? $($type,)*);
                        returned.into_result()?.push_all($lua, INTERNAL)
                    }),
                )
            }

            fn signature() -> Signature {
                #[allow(unused_mut)]
                let mut parameters = TypeList::default();
                $($type::describe(&mut parameters);)*
                let mut results = TypeList::default();
                R::Values::describe_produced(&mut results);
                Signature { parameters, results, ..Signature::default() }
            }
        }
    };
    (@both $($parameter:tt)*) => {
        callbacks!(@one WithState, lua, [&mut State, lua] $($parameter)*);
        callbacks!(@one WithoutState, lua, [] $($parameter)*);
    };
    () => {
        callbacks!(@both);
    };
    ($type:ident $marker:ident $life:lifetime $($rest:tt)*) => {
        callbacks!(@both $type $marker $life $($rest)*);
        callbacks!($($rest)*);
    };
}

callbacks!(A Ma 'a B Mb 'b C Mc 'c D Md 'd E Me 'e F Mf 'f G Mg 'g H Mh 'h I Mi 'i J Mj 'j);

impl State {
    /// As [`State::create_function`], for a function with a parameter for each argument. These can borrow
    /// strings and userdata; see [`Callback`].
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let count = lua.bind(|text: &str, word: Option<&str>| text.matches(word.unwrap_or(" ")).count())?;
    /// assert_eq!(count.call::<usize>(&mut lua, ("to the moon", "o"))?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn bind<M: 'static, F: Callback<M>>(&mut self, function: F) -> Result<Function> {
        let function = self.create_callback(
            #[inline(always)]
            move |lua| function.apply(lua, 0, INTERNAL),
        )?;
        self.record_signature(function, F::signature)
    }
}
