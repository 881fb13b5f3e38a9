//! Async members of userdata types.

use super::AsyncLua;
use crate::{FromLuaMulti, IntoLuaMulti, Result, UserDataMembers, UserDataMut, UserDataRef};

impl<T: 'static> UserDataMembers<T> {
    /// Adds a method that reads the value and can wait; see
    /// [`State::create_async_function_with`](crate::State::create_async_function_with). Members that would
    /// change the value fail meanwhile.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_async_method("measure", |_, tank, ()| async move {
    ///     futures_timer::Delay::new(std::time::Duration::from_millis(1)).await;
    ///     Ok(tank.0)
    /// });
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// # let script = lua.load("return (...):measure()").into_function()?;
    /// # assert_eq!(futures_executor::block_on(script.call_async::<u32>(&mut lua, Tank(5)))?, 5);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_async_method<A, R, Fut>(
        &mut self,
        name: &str,
        method: impl Fn(AsyncLua, UserDataRef<T>, A) -> Fut + Send + 'static,
    ) where
        T: Send + Sync,
        A: FromLuaMulti,
        R: IntoLuaMulti + Send + 'static,
        Fut: Future<Output = Result<R>> + Send + 'static,
    {
        self.add_async_function(name, move |lua, (this, arguments)| method(lua, this, arguments));
    }

    /// Adds a method that changes the value and can wait. Every other member fails meanwhile.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_async_method_mut("fill", |_, mut tank, amount: u32| async move {
    ///     futures_timer::Delay::new(std::time::Duration::from_millis(1)).await;
    ///     tank.0 += amount;
    ///     Ok(tank.0)
    /// });
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// # let script = lua.load("(...):fill(1) return (...):fill(2)").into_function()?;
    /// # assert_eq!(futures_executor::block_on(script.call_async::<u32>(&mut lua, Tank(5)))?, 8);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_async_method_mut<A, R, Fut>(
        &mut self,
        name: &str,
        method: impl Fn(AsyncLua, UserDataMut<T>, A) -> Fut + Send + 'static,
    ) where
        T: Send,
        A: FromLuaMulti,
        R: IntoLuaMulti + Send + 'static,
        Fut: Future<Output = Result<R>> + Send + 'static,
    {
        self.add_async_function(name, move |lua, (this, arguments)| method(lua, this, arguments));
    }

    /// Adds a function that takes all its arguments itself, and can wait.
    ///
    /// ```
    /// # use perilune::{AnyUserData, UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_async_function("scrap", |lua, tank: AnyUserData| async move {
    ///     Ok(lua.with(|lua| tank.take::<Tank>(lua)).await?.0)
    /// });
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// # let script = lua.load("return (...):scrap()").into_function()?;
    /// # assert_eq!(futures_executor::block_on(script.call_async::<u32>(&mut lua, Tank(5)))?, 5);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_async_function<A, R, Fut>(
        &mut self,
        name: &str,
        function: impl Fn(AsyncLua, A) -> Fut + Send + 'static,
    ) where
        A: FromLuaMulti,
        R: IntoLuaMulti + Send + 'static,
        Fut: Future<Output = Result<R>> + Send + 'static,
    {
        let start = super::waiting::start_of(move |lua, arguments| function(lua.async_handle(), arguments));
        let signature: fn() -> _ = crate::convert::signature::<A, R>;
        self.add_value(name, move |lua| lua.create_waiting(start, signature));
    }
}
