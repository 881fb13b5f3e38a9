//! Conversions between Rust and Lua values.
//!
//! Each trait has a hidden method that skips the handles. Those deal in unrooted values, so they
//! take a type that no other crate can name or make, and only this crate can call or override them.

mod bytes;
mod multiple;
mod pointers;
mod single;

pub use bytes::ByteString;
pub(crate) use bytes::os_text;
pub use multiple::{FromLuaMulti, IntoLuaMulti, MultiValue, Variadic};
pub(crate) use multiple::{Slots, signature};
pub(crate) use single::as_lua_string;

use crate::{LuaType, Result, State, Value};
use perilune_vm as vm;

/// Proves that a call comes from this crate.
#[derive(Clone, Copy)]
pub struct Internal(());

pub(crate) const INTERNAL: Internal = Internal(());

/// A Rust value that can become a Lua value.
///
/// It is implemented for numbers, `bool`, strings, paths, handles, `Option`, the standard collections,
/// `Rc` and `Arc`, and every [`UserData`](crate::UserData) type. A `Vec<u8>` becomes a table; for a string
/// of bytes use [`ByteString`].
///
/// ```
/// use perilune::{IntoLua, Lua, Result, State, Value};
///
/// struct Point(f64, f64);
///
/// impl IntoLua for Point {
///     fn into_lua(self, lua: &mut State) -> Result<Value> {
///         lua.create_table_from([("x", self.0), ("y", self.1)]).map(Value::Table)
///     }
/// }
/// assert_eq!(Lua::new()?.load("return (...).y").call::<f64>(Point(1.0, 2.0))?, 2.0);
/// # Ok::<(), perilune::Error>(())
/// ```
pub trait IntoLua: Sized {
    /// Converts the value.
    fn into_lua(self, lua: &mut State) -> Result<Value>;

    /// What it becomes, for a [definitions file](State::definitions). The default is any value.
    ///
    /// ```
    /// # use perilune::{IntoLua, LuaType};
    /// let names_or_counts = LuaType::union([Vec::<String>::produced_type(), Vec::<u32>::produced_type()]);
    /// ```
    fn produced_type() -> LuaType {
        LuaType::ANY
    }

    /// A safe point. The result is not rooted.
    #[doc(hidden)]
    #[inline]
    fn into_raw(self, lua: &mut State, _: Internal) -> Result<vm::Value> {
        lua.giving(|lua| self.into_lua(lua)?.to_raw(lua))
    }

    /// Whether, as a key, it is likely to be spelled out in the program, and so deserves a slot.
    #[doc(hidden)]
    #[inline]
    fn is_name(_: Internal) -> bool {
        false
    }

    /// Its text, if it is a name.
    #[doc(hidden)]
    #[inline]
    fn as_name(&self, _: Internal) -> Option<&str> {
        None
    }

    /// Whether converting it runs no code: neither the host's, nor finalizers at a safe point.
    #[doc(hidden)]
    #[inline]
    fn is_plain_into(_: Internal) -> bool {
        false
    }
}

/// A Rust value that can be made from a Lua value.
///
/// The conversions are those of Lua's own libraries: numbers and strings stand in for each other,
/// and a `bool` is whether the value is neither `nil` nor `false`. An integer must fit exactly.
///
/// A conversion counts against the state's limits, with all those that it makes in turn. It fails if
/// they nest too deeply for the native stack, as they would in a cycle.
///
/// ```
/// use perilune::{FromLua, Lua, Result, State, Table, Value};
///
/// struct Point(f64, f64);
///
/// impl FromLua for Point {
///     fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
///         let table = Table::from_lua(value, lua)?;
///         Ok(Point(table.get(lua, "x")?, table.get(lua, "y")?))
///     }
/// }
/// assert_eq!(Lua::new()?.load("{x = 1, y = 2}").eval::<Point>()?.1, 2.0);
/// # Ok::<(), perilune::Error>(())
/// ```
pub trait FromLua: Sized {
    /// Converts the value.
    fn from_lua(value: Value, lua: &mut State) -> Result<Self>;

    /// What it is made from, for a [definitions file](State::definitions). The default is any value.
    ///
    /// ```
    /// # use perilune::{FromLua, LuaType};
    /// let one_or_many = LuaType::union([String::accepted_type(), Vec::<String>::accepted_type()]);
    /// ```
    fn accepted_type() -> LuaType {
        LuaType::ANY
    }

    /// Whether it may be a guard of a userdata's value.
    #[doc(hidden)]
    const IS_GUARD: bool = false;

    /// `raw` need not be rooted, so an implementation roots it before any safe point.
    #[doc(hidden)]
    #[inline]
    fn from_raw(raw: vm::Value, lua: &mut State, _: Internal) -> Result<Self> {
        lua.converting(|lua| {
            // The caller may well put it in a box.
            lua.spend(size_of::<Self>())?;
            Self::from_lua(Value::from_raw(lua, raw)?, lua)
        })
    }

    /// Whether it may hold a copy whose size a script chooses.
    #[doc(hidden)]
    #[inline]
    fn is_copy(_: Internal) -> bool {
        true
    }

    /// Whether converting it runs no code: neither the host's, nor finalizers at a safe point.
    #[doc(hidden)]
    #[inline]
    fn is_plain_from(_: Internal) -> bool {
        false
    }
}

impl State {
    /// Converts a value that need not be rooted.
    #[inline(always)]
    pub(crate) fn convert<T: FromLua>(&mut self, raw: vm::Value) -> Result<T> {
        T::from_raw(raw, self, INTERNAL)
    }

    /// A safe point, after which `value` is on top of the stack.
    #[inline(always)]
    pub(crate) fn push(&mut self, value: impl IntoLua) -> Result<()> {
        let raw = value.into_raw(self, INTERNAL)?;
        self.push_raw(raw)
    }
}
