//! Constructors and static members: a table for each type, which the host gives to scripts as it likes.

use super::members::{Kind, callback_maker};
use super::{UserData, UserDataMembers};
use crate::convert::INTERNAL;
use crate::typing::Signature;
use crate::{Callback, IntoLua, LuaType, Result, State, Table};
use std::any::TypeId;

impl<T: 'static> UserDataMembers<T> {
    /// Adds the function `new` to the type's [class](State::class). Calling the class does the same.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_constructor(|fuel: Option<u32>| Tank(fuel.unwrap_or(100)));
    /// # members.add_field_getter("fuel", |_, tank| Ok(tank.0));
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// # let class = lua.class::<Tank>()?;
    /// # assert_eq!(lua.load("local Tank = ...; return Tank().fuel + Tank.new(5).fuel").call::<u32>(class)?, 105);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_constructor<M: 'static, F: Callback<M> + Clone>(&mut self, constructor: F) {
        fn after_class<M, F: Callback<M>>() -> Signature {
            let mut signature = F::signature();
            signature.parameters.fixed.insert(0, LuaType::TABLE);
            signature
        }
        let called = constructor.clone();
        // Without the class, errors number the arguments as the script has written them.
        let call = move |lua: &mut State| {
            lua.drop_first_argument();
            called.apply(lua, 0, INTERNAL)
        };
        self.add(Kind::Static, "__call", callback_maker(call, after_class::<M, F>));
        self.bind_static("new", constructor);
    }

    /// Adds a function to the type's [class](State::class), as [`State::bind`] makes it.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.bind_static("total", |a: &Tank, b: &Tank| a.0 + b.0);
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// # let class = lua.class::<Tank>()?;
    /// # assert_eq!(lua.load("local Tank, a = ...; return Tank.total(a, a)").call::<u32>((class, Tank(2)))?, 4);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn bind_static<M: 'static>(&mut self, name: &str, function: impl Callback<M>) {
        self.add_static(name, |lua| lua.bind(function));
    }

    /// Adds any value to the type's [class](State::class). It is made once in each state. One whose name
    /// starts with two underscores is a metamethod of the class.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_static("CAPACITY", |_| Ok(100));
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// # assert_eq!(lua.class::<Tank>()?.get::<u32>(&mut lua, "CAPACITY")?, 100);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_static<V: IntoLua>(
        &mut self,
        name: &str,
        make: impl FnOnce(&mut State) -> Result<V> + 'static,
    ) {
        self.add(Kind::Static, name, Box::new(|lua| make(lua)?.into_lua(lua)));
    }
}

impl State {
    /// The table that has the constructor and the static members of `T`. It is the same one each time.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// struct Tank(u32);
    ///
    /// impl UserData for Tank {
    ///     fn register(members: &mut UserDataMembers<Self>) {
    ///         members.add_constructor(Tank);
    ///         members.add_field_getter("fuel", |_, tank| Ok(tank.0));
    ///     }
    /// }
    /// # let mut lua = perilune::Lua::new()?;
    /// let class = lua.class::<Tank>()?;
    /// lua.set_global("Tank", class)?;
    /// assert_eq!(lua.load("Tank(5).fuel").eval::<u32>()?, 5);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn class<T: UserData>(&mut self) -> Result<Table> {
        self.one_call(|lua| {
            lua.metatable_for::<T>()?;
            lua.class_table(TypeId::of::<T>())
        })
    }

    pub(super) fn class_table(&mut self, id: TypeId) -> Result<Table> {
        if let Some(class) = self.host().types.classes.get(&id) {
            return Ok(class.clone());
        }
        // A finalizer may ask for the same one meanwhile.
        let fresh = self.create_table()?;
        Ok(self.host_mut().types.classes.entry(id).or_insert(fresh).clone())
    }

    fn drop_first_argument(&mut self) {
        let count = self.vm.arg_count();
        for position in 2..=count {
            self.vm.set_arg(position - 1, self.vm.arg(position));
        }
        self.vm.set_arg_count(count.saturating_sub(1));
    }
}
