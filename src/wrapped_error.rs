//! The userdata in which a host's own error passes through Lua.

use crate::userdata::peek;
use crate::{AnyUserData, Error, FromLua, IntoLua, Result, State, UserData, UserDataMembers, Value};
use perilune_vm as vm;

/// The form in which Lua holds an error that is not a Lua value.
struct Wrapped(Error);

impl UserData for Wrapped {
    fn register(members: &mut UserDataMembers<Self>) {
        members.set_name("error");
        members.add_method("__tostring", |lua, this, ()| lua.create_string(this.0.message_for_lua()));
        members.add_function("__concat", |lua, (left, right): (Value, Value)| {
            let left = lua.tostring(&left)?;
            let right = lua.tostring(&right)?;
            // The handles keep both strings alive.
            let (left, right) = (left.raw(lua)?, right.raw(lua)?);
            let joined = lua.allocate(|vm| vm.join_strings(&[left.bytes(), right.bytes()]))?;
            Value::from_raw(lua, joined.into())
        });
    }
}

impl State {
    /// The error in `raw`, if that is a [`Wrapped`].
    pub(crate) fn unwrapped(&mut self, raw: vm::Value) -> Option<Error> {
        let wrapped = peek::<Wrapped>(self, raw)?.0.clone();
        Some(wrapped.changed(|details| details.value = Value::from_raw(self, raw).ok()))
    }

    /// `error` with a [`Wrapped`] as its value.
    pub(crate) fn wrap(&mut self, mut error: Error) -> Result<Error> {
        let traceback = error.0.traceback.clone().unwrap_or_else(|| self.traceback_of(self.vm.thread, 0));
        error = error.changed(|details| {
            details.traceback = Some(traceback);
            details.value = None;
        });
        let wrapper: AnyUserData = self.create_userdata(Wrapped(error.clone()))?;
        Ok(error.changed(|details| details.value = Some(Value::UserData(wrapper))))
    }
}

/// An error can be returned as well as raised. It becomes the value that Lua had raised, or else the
/// userdata of [`Error::external`].
///
/// ```
/// # use perilune::{Error, Value};
/// # let mut lua = perilune::Lua::new()?;
/// let open = lua.bind(|| (Value::Nil, Error::external(std::fmt::Error)))?;
/// let error: Error = lua.load("local _, error = (...)() return error").call(open)?;
/// assert!(error.downcast_ref::<std::fmt::Error>().is_some());
/// # Ok::<(), Error>(())
/// ```
impl IntoLua for Error {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        let is_own = self.value().is_some_and(|value| value.to_raw(lua).is_ok());
        let error = if is_own { self } else { lua.wrap(self)? };
        Ok(error.value().cloned().unwrap_or_default())
    }
}

/// The host's error that is in a userdata, or else one that has the value.
impl FromLua for Error {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        Ok(lua.error_for(value.to_raw(lua)?))
    }
}
