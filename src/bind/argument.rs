//! The parameters that a bound function can have.
//!
//! A borrowed argument is pinned and lent for as long as the function runs, so each is passed on to a
//! closure and not returned. The marker types keep the implementations apart: a crate may implement
//! `FromLua` for a reference to its own type, so they would overlap otherwise.

use crate::convert::{INTERNAL, Slots, as_lua_string, os_text};
use crate::state::utf8;
use crate::typing::TypeList;
use crate::{FromLua, FromLuaMulti, LuaType, Result, State, Variadic};
use std::ffi::OsStr;
use std::path::Path;

/// One parameter of a [`Callback`](super::Callback).
pub trait Argument<Marker> {
    /// The type with the lifetime of one call.
    type Lent<'a>;

    /// Runs `body` with the argument at `position` of the running function, counted from 1.
    fn lend<R>(
        lua: &mut State,
        position: usize,
        body: impl for<'a> FnOnce(&mut State, Self::Lent<'a>) -> Result<R>,
    ) -> Result<R>;

    /// Whether it may be a copy whose size a script chooses.
    #[inline(always)]
    fn is_copy() -> bool {
        false
    }

    fn describe(parameters: &mut TypeList);
}

pub struct Converted;
pub struct Rest;
pub struct Borrowed;
pub struct Optional;

macro_rules! owned {
    ($marker:ident $type:ty) => {
        impl<T: FromLua> Argument<$marker> for $type {
            type Lent<'a> = Self;

            #[inline(always)]
            fn lend<R>(
                lua: &mut State,
                position: usize,
                body: impl for<'a> FnOnce(&mut State, Self::Lent<'a>) -> Result<R>,
            ) -> Result<R> {
                let value = Self::from_slots(Slots::arguments(lua, position - 1), lua)?;
                body(lua, value)
            }

            #[inline(always)]
            fn is_copy() -> bool {
                Self::has_copies(INTERNAL)
            }

            fn describe(parameters: &mut TypeList) {
                Self::describe_accepted(parameters);
            }
        }
    };
}

owned!(Converted T);
owned!(Rest Variadic<T>);

macro_rules! strings {
    ($($type:ty, |$bytes:ident| $view:expr;)*) => {$(
        impl Argument<Borrowed> for &$type {
            type Lent<'a> = &'a $type;

            #[inline(always)]
            fn lend<R>(
                lua: &mut State,
                position: usize,
                body: impl for<'a> FnOnce(&mut State, Self::Lent<'a>) -> Result<R>,
            ) -> Result<R> {
                let string = as_lua_string(lua, lua.vm.arg(position));
                let string = string.map_err(|error| lua.bad_argument(position, error))?;
                lua.pinning(string.into(), |lua| {
                    let $bytes = string.bytes();
                    let view: Result<&$type> = $view;
                    let view = view.map_err(|error| lua.bad_argument(position, error))?;
                    body(lua, view)
                })
            }

            fn describe(parameters: &mut TypeList) {
                parameters.fixed.push(LuaType::STRING);
            }
        }
    )*};
}

strings! {
    [u8], |bytes| Ok(bytes);
    str, |bytes| utf8(bytes);
    OsStr, |bytes| os_text(bytes);
    Path, |bytes| os_text(bytes).map(Path::new);
}

impl<B: Argument<Borrowed>> Argument<Optional> for Option<B> {
    type Lent<'a> = Option<B::Lent<'a>>;

    #[inline(always)]
    fn lend<R>(
        lua: &mut State,
        position: usize,
        body: impl for<'a> FnOnce(&mut State, Self::Lent<'a>) -> Result<R>,
    ) -> Result<R> {
        if lua.vm.arg(position).is_nil() {
            return body(lua, None);
        }
        B::lend(lua, position, |lua, value| body(lua, Some(value)))
    }

    fn describe(parameters: &mut TypeList) {
        B::describe(parameters);
        let required = parameters.fixed.pop();
        parameters.fixed.push(LuaType::union(required.into_iter().chain([LuaType::NIL])));
    }
}
