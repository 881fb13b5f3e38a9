//! Smart pointers, which are converted as what they point to.
//!
//! A plain `Box<T>` is not among them. Any crate may implement the conversions for a box of its own type,
//! and one for all boxes would conflict with those. The derive macros write them instead.

use super::single::{from_lua, into_lua, new_string};
use super::{FromLua, INTERNAL, Internal, IntoLua};
use crate::{LuaType, Result, State, Value};
use perilune_vm as vm;
use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;

from_lua!(Cow<'_, str>: STRING, is_copy: true, is_plain: true, |raw, lua| lua.convert(raw).map(Cow::Owned));

macro_rules! counted_pointers {
    ($($pointer:ident)*) => {$(
        into_lua!($pointer<str>: STRING, is_plain: false, |text, lua| new_string(lua, text.as_bytes()));
        from_lua!($pointer<str>: STRING, is_copy: true, is_plain: true, |raw, lua| {
            lua.convert::<String>(raw).map($pointer::from)
        });

        /// Lua gets a copy of the value, unless this is the only pointer to it.
        impl<T: IntoLua + Clone> IntoLua for $pointer<T> {
            fn into_lua(self, lua: &mut State) -> Result<Value> {
                $pointer::unwrap_or_clone(self).into_lua(lua)
            }

            fn produced_type() -> LuaType {
                T::produced_type()
            }
        }

        impl<T: FromLua> FromLua for $pointer<T> {
            fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
                lua.convert(value.to_raw(lua)?).map($pointer::new)
            }

            fn accepted_type() -> LuaType {
                T::accepted_type()
            }
        }
    )*};
}

counted_pointers!(Rc Arc);
