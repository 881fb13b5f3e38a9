//! What the host can do with a userdata's handle.

use super::{Slot, in_use, slot_of};
use crate::convert::INTERNAL;
use crate::{AnyUserData, Error, FromLua, FromLuaMulti, IntoLua, IntoLuaMulti, Result, State};
use perilune_vm as vm;

impl AnyUserData {
    /// The slot lasts as long as the handle and the state both do.
    #[inline]
    fn slot<'a, T: 'static>(&self, lua: &State) -> Result<(vm::Value, &'a Slot<T>)> {
        let raw = self.0.get(lua)?;
        Ok((raw, slot_of(raw)?))
    }

    /// Whether it was made from a `T`, in this state.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// # struct Token(u32);
    /// # impl perilune::UserData for Token {}
    /// assert!(lua.create_userdata(Token(7))?.is::<Token>(&lua));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn is<T: 'static>(&self, lua: &State) -> bool {
        self.slot::<T>(lua).is_ok()
    }

    /// The value. No Lua code can run while the reference lasts; [`AnyUserData::with`] allows that.
    ///
    /// It fails if the value is not a `T`, is gone, or is borrowed mutably by a running method or a guard.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// # struct Token(u32);
    /// # impl perilune::UserData for Token {}
    /// let (a, b) = (lua.create_userdata(Token(1))?, lua.create_userdata(Token(2))?);
    /// assert!(a.borrow::<Token>(&lua)?.0 < b.borrow::<Token>(&lua)?.0);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn borrow<'a, T: 'static>(&'a self, lua: &'a State) -> Result<&'a T> {
        // SAFETY: every mutable borrow starts from a `&mut State`, and there is none during `'a`.
        unsafe { self.slot::<T>(lua)?.1.try_borrow_unguarded() }.map_err(|_| in_use::<T>())?.get()
    }

    /// As [`AnyUserData::borrow`], mutably. It fails if a running method or a guard has any borrow.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// # struct Token(u32);
    /// # impl perilune::UserData for Token {}
    /// let token = lua.create_userdata(Token(7))?;
    /// token.borrow_mut::<Token>(&mut lua)?.0 += 1;
    /// assert_eq!(token.borrow::<Token>(&lua)?.0, 8);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn borrow_mut<'a, T: 'static>(&'a self, lua: &'a mut State) -> Result<&'a mut T> {
        let slot = self.slot::<T>(lua)?.1;
        drop(slot.try_borrow_mut().map_err(|_| in_use::<T>())?);
        // SAFETY: there is no borrow now, and none can start without the state.
        unsafe { &mut *slot.as_ptr() }.get_mut()
    }

    /// Lends the value to `body`, which may use the state too.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// struct Script(String);
    /// impl perilune::UserData for Script {}
    ///
    /// let script = lua.create_userdata(Script("6 * 7".into()))?;
    /// assert_eq!(script.with(&mut lua, |lua, script: &Script| lua.load(&script.0).eval::<i64>())?, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn with<T: 'static, R>(
        &self,
        lua: &mut State,
        body: impl FnOnce(&mut State, &T) -> Result<R>,
    ) -> Result<R> {
        lua.lend(self.slot(lua)?, body)
    }

    /// As [`AnyUserData::with`], mutably.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// # struct Token(u32);
    /// # impl perilune::UserData for Token {}
    /// let token = lua.create_userdata(Token(0))?;
    /// token.with_mut(&mut lua, |lua, token: &mut Token| lua.load("6 * 7").eval().map(|n| token.0 = n))?;
    /// assert_eq!(token.borrow::<Token>(&lua)?.0, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn with_mut<T: 'static, R>(
        &self,
        lua: &mut State,
        body: impl FnOnce(&mut State, &mut T) -> Result<R>,
    ) -> Result<R> {
        lua.lend_mut(self.slot(lua)?, body)
    }

    /// Moves the value back to Rust. Any later use of the userdata's members is an error.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// # struct Token(u32);
    /// # impl perilune::UserData for Token {}
    /// let token = lua.create_userdata(Token(7))?;
    /// assert_eq!(token.take::<Token>(&mut lua)?.0, 7);
    /// assert!(token.borrow::<Token>(&lua).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn take<T: 'static>(&self, lua: &mut State) -> Result<T> {
        let (raw, slot) = self.slot::<T>(lua)?;
        let value = slot.try_borrow_mut().map_err(|_| in_use::<T>())?.take()?;
        lua.clear_weight(raw);
        Ok(value)
    }

    /// `userdata[key]`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let file: perilune::AnyUserData = lua.load("io.stdout").eval()?;
    /// assert!(file.get::<perilune::Function>(&mut lua, "write").is_ok());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn get<V: FromLua>(&self, lua: &mut State, key: impl IntoLua) -> Result<V> {
        lua.index(self.0.get(lua)?, key)
    }

    /// `userdata[key] = value`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let file: perilune::AnyUserData = lua.load("io.stdout").eval()?;
    /// assert!(file.set(&mut lua, "colour", "red").is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set(&self, lua: &mut State, key: impl IntoLua, value: impl IntoLua) -> Result<()> {
        lua.assign(self.0.get(lua)?, key, value)
    }

    /// `userdata:name(arguments)`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let file: perilune::AnyUserData = lua.load("io.tmpfile()").eval()?;
    /// assert_eq!(file.call_method::<i64>(&mut lua, "seek", "end")?, 0);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn call_method<R: FromLuaMulti>(
        &self,
        lua: &mut State,
        name: &str,
        arguments: impl IntoLuaMulti,
    ) -> Result<R> {
        lua.call_method(self.0.get(lua)?, name, arguments)
    }

    /// The value that [`AnyUserData::set_user_value`] attached; at first `nil`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// # struct Token(u32);
    /// # impl perilune::UserData for Token {}
    /// assert_eq!(lua.create_userdata(Token(7))?.user_value::<Option<i64>>(&mut lua)?, None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn user_value<V: FromLua>(&self, lua: &mut State) -> Result<V> {
        lua.convert(self.0.get(lua)?.as_userdata().and_then(|userdata| userdata.user_value(0)).into())
    }

    /// Attaches a Lua value. Unlike a handle inside the Rust value, it may refer back to the
    /// userdata without keeping both alive.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// # struct Token(u32);
    /// # impl perilune::UserData for Token {}
    /// let token = lua.create_userdata(Token(7))?;
    /// token.set_user_value(&mut lua, "note")?;
    /// assert_eq!(token.user_value::<String>(&mut lua)?, "note");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_user_value(&self, lua: &mut State, value: impl IntoLua) -> Result<()> {
        let userdata = self.0.get(lua)?.as_userdata().expect("a userdata's handle");
        let value = value.into_raw(lua, INTERNAL)?;
        if !lua.vm.set_user_value(userdata, 0, value) {
            return Err(Error::runtime("this userdata has no user value"));
        }
        Ok(())
    }
}
