//! The host's own data, which callbacks find by its type.

use crate::{Error, ErrorKind, Result, State};
use std::ptr::NonNull;

/// Keeps the host's data apart from the extensions of other layers.
struct AppData<T> {
    owned: Option<T>,
    /// Borrowed by a running [`State::lend_app_data`]. It hides the other.
    lent: Option<NonNull<T>>,
    /// Whether a running [`State::with_app_data`] has the lent value, which goes on hiding the other.
    is_in_use: bool,
}

impl<T> Default for AppData<T> {
    fn default() -> Self {
        Self { owned: None, lent: None, is_in_use: false }
    }
}

/// Replaces what is lent, and puts it back even in a panic.
struct Loan<'a, T: 'static> {
    lua: &'a mut State,
    outer_lent: Option<NonNull<T>>,
    outer_is_in_use: bool,
    /// The stored value, while it is in use.
    taken: Option<T>,
}

impl<'a, T> Loan<'a, T> {
    fn new(lua: &'a mut State, lent: Option<NonNull<T>>) -> Self {
        let data = lua.vm.extension::<AppData<T>>();
        let outer_lent = std::mem::replace(&mut data.lent, lent);
        let outer_is_in_use = data.is_in_use;
        data.is_in_use = lent.is_none() && outer_lent.is_some();
        Self { lua, outer_lent, outer_is_in_use, taken: None }
    }
}

impl<T> Drop for Loan<'_, T> {
    fn drop(&mut self) {
        let data = self.lua.vm.extension::<AppData<T>>();
        data.lent = self.outer_lent;
        data.is_in_use = self.outer_is_in_use;
        // A value that has been stored meanwhile stays.
        if data.owned.is_none() {
            data.owned = self.taken.take();
        }
    }
}

impl State {
    /// Stores the host's one value of type `T`, for callbacks to find, and returns the last one.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_app_data(Vec::<String>::new());
    /// let log = lua.create_function(|lua, line: String| {
    ///     lua.app_data::<Vec<String>>().unwrap().push(line);
    ///     Ok(())
    /// })?;
    /// log.call::<()>(&mut lua, "started")?;
    /// assert_eq!(lua.take_app_data::<Vec<String>>().unwrap(), ["started"]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_app_data<T: Send + 'static>(&mut self, data: T) -> Option<T> {
        self.vm.extension::<AppData<T>>().owned.replace(data)
    }

    /// The value that is [lent](State::lend_app_data), or else the one that [`State::set_app_data`] stored.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_app_data(7u8);
    /// assert_eq!(lua.app_data::<u8>(), Some(&mut 7));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn app_data<T: Send + 'static>(&mut self) -> Option<&mut T> {
        let data = self.vm.extension::<AppData<T>>();
        match data.lent {
            // SAFETY: the lender's borrow outlasts this one of the state, and each use needs such a borrow.
            Some(mut lent) => Some(unsafe { lent.as_mut() }),
            None if data.is_in_use => None,
            None => data.owned.as_mut(),
        }
    }

    /// Removes the value that [`State::set_app_data`] stored.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_app_data(7u8);
    /// assert_eq!(lua.take_app_data::<u8>(), Some(7));
    /// assert_eq!(lua.take_app_data::<u8>(), None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn take_app_data<T: Send + 'static>(&mut self) -> Option<T> {
        self.vm.extension::<AppData<T>>().owned.take()
    }

    /// Lends [`State::app_data`] to `body`, which may use the state too. It fails if there is none, or if it
    /// is in such use already.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// lua.set_app_data(vec!["Io", "Europa"]);
    /// let moons = lua.create_function(|lua, ()| {
    ///     lua.with_app_data(|lua, names: &mut Vec<&str>| lua.create_sequence_from(names.iter().copied()))
    /// })?;
    /// assert_eq!(moons.call::<Vec<String>>(&mut lua, ())?, ["Io", "Europa"]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn with_app_data<T: Send + 'static, R>(
        &mut self,
        body: impl FnOnce(&mut State, &mut T) -> Result<R>,
    ) -> Result<R> {
        if self.app_data::<T>().is_none() {
            let name = std::any::type_name::<T>();
            return Err(Error::with_text(
                ErrorKind::Borrow,
                format_args!("the host's {name} is absent or in use"),
            ));
        }
        let mut loan = Loan::<T>::new(self, None);
        let data = match loan.outer_lent {
            // SAFETY: the lender's borrow outlasts this call, and the state no longer has the pointer.
            Some(mut lent) => unsafe { lent.as_mut() },
            None => {
                loan.taken = loan.lua.take_app_data();
                loan.taken.as_mut().expect("just checked")
            }
        };
        body(loan.lua, data)
    }

    /// Makes `data` the [`State::app_data`] of its type while `body` runs. So functions that are made once
    /// can reach what the host only borrows, such as the world of a game during one frame.
    ///
    /// ```
    /// struct World {
    ///     score: u32,
    /// }
    /// # let mut lua = perilune::Lua::new()?;
    /// let score = lua.create_function(|lua, points: u32| {
    ///     lua.with_app_data(|_, world: &mut World| Ok(world.score += points))
    /// })?;
    /// let mut world = World { score: 0 };
    /// lua.lend_app_data(&mut world, |lua| score.call::<()>(lua, 10))?;
    /// assert_eq!(world.score, 10);
    /// assert!(score.call::<()>(&mut lua, 10).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn lend_app_data<T: Send + 'static, R>(
        &mut self,
        data: &mut T,
        body: impl FnOnce(&mut State) -> R,
    ) -> R {
        let loan = Loan::new(self, Some(NonNull::from(data)));
        body(loan.lua)
    }
}
