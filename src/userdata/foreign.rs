//! Userdata of types that cannot implement [`UserData`](super::UserData), because they are another crate's.

use super::{Content, UserDataMembers};
use crate::convert::{INTERNAL, Internal};
use crate::typing::Shape;
use crate::{IntoLua, LuaType, Result, State, Table, Value};
use perilune_vm as vm;
use std::any::TypeId;

/// Makes a userdata of a value of any type. Its members are those of [`State::register_foreign`], if any.
///
/// The userdata holds the `T` itself, so that is the type to [borrow](crate::AnyUserData::borrow) it as.
///
/// ```
/// use perilune::{AnyUserData, Foreign};
/// use std::time::Duration;
///
/// # let mut lua = perilune::Lua::new()?;
/// let opaque: AnyUserData = lua.load("return ...").call(Foreign(Duration::from_secs(2)))?;
/// assert_eq!(opaque.borrow::<Duration>(&lua)?.as_secs(), 2);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Foreign<T>(pub T);

impl<T: Send + 'static> IntoLua for Foreign<T> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        let raw = self.into_raw(lua, INTERNAL)?;
        Value::from_raw(lua, raw)
    }

    fn into_raw(self, lua: &mut State, _: Internal) -> Result<vm::Value> {
        lua.new_userdata(Content::Owned(self.0), |lua| lua.metatable_with::<T>(TypeId::of::<Self>(), |_| {}))
    }

    fn produced_type() -> LuaType {
        LuaType(Shape::UserData(|lua| {
            let metatable = lua.metatable_with::<T>(TypeId::of::<Self>(), |_| {})?;
            lua.convert(metatable.into()).map(Some)
        }))
    }
}

impl State {
    /// Declares the members of the userdata that [`Foreign`] makes of a `T`, and gives the table of its
    /// [static members](UserDataMembers::add_static). Another call replaces them, in existing values too.
    ///
    /// ```
    /// use perilune::Foreign;
    /// use std::time::Duration;
    ///
    /// # let mut lua = perilune::Lua::new()?;
    /// let class = lua.register_foreign::<Duration>(|members| {
    ///     members.add_constructor(|seconds: u64| Foreign(Duration::from_secs(seconds)));
    ///     members.add_method("millis", |_, duration, ()| Ok(duration.as_millis()));
    /// })?;
    /// lua.set_global("Duration", class)?;
    /// assert_eq!(lua.load("Duration(2):millis()").eval::<u32>()?, 2000);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn register_foreign<T: Send + 'static>(
        &mut self,
        register: impl FnOnce(&mut UserDataMembers<T>),
    ) -> Result<Table> {
        let id = TypeId::of::<Foreign<T>>();
        self.one_call(|lua| {
            lua.unregister_type(id);
            lua.metatable_with(id, register)?;
            lua.class_table(id)
        })
    }
}
