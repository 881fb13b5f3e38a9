//! Rust values that Lua holds.

mod members;
mod types;

pub use members::UserDataMembers;

use crate::convert::{INTERNAL, Internal};
use crate::{
    AnyUserData, Error, ErrorKind, FromLua, FromLuaMulti, IntoLua, IntoLuaMulti, Result, State, Value,
};
use perilune_vm as vm;
use std::cell::RefCell;
use std::ptr::NonNull;

/// A Rust type that Lua can hold, with the methods, fields and operators that it sees.
///
/// Borrows are checked when they happen, as by a `RefCell`, and a conflict is an error. A value is
/// dropped when Lua collects it.
///
/// ```
/// use perilune::{Lua, UserData, UserDataMembers};
///
/// struct Tank {
///     fuel: u32,
/// }
///
/// impl UserData for Tank {
///     fn register(members: &mut UserDataMembers<Self>) {
///         members.add_field_getter("fuel", |_, tank| Ok(tank.fuel));
///         members.add_method_mut("burn", |_, tank, amount: u32| {
///             tank.fuel = tank.fuel.saturating_sub(amount);
///             Ok(())
///         });
///     }
/// }
///
/// let mut lua = Lua::new()?;
/// lua.set_global("tank", Tank { fuel: 50 })?;
/// assert_eq!(lua.load("tank:burn(8) return tank.fuel").eval::<u32>()?, 42);
/// # Ok::<(), perilune::Error>(())
/// ```
pub trait UserData: Sized + 'static {
    /// Declares the members. It runs once in each state that meets the type, and again for the next
    /// value if it panics or a member cannot be made.
    fn register(members: &mut UserDataMembers<Self>) {
        let _ = members;
    }
}

/// What a userdata holds.
enum Content<T> {
    Owned(T),
    /// Borrowed by a scope, which replaces this with `Gone` when it ends.
    Shared(NonNull<T>),
    Exclusive(NonNull<T>),
    Gone,
}

type Slot<T> = RefCell<Content<T>>;

impl<T> Content<T> {
    #[inline(always)]
    fn get(&self) -> Result<&T> {
        match self {
            Content::Owned(value) => Ok(value),
            // SAFETY: the scope's borrow lasts as long as this content.
            Content::Shared(value) | Content::Exclusive(value) => Ok(unsafe { value.as_ref() }),
            Content::Gone => Err(refusal::<T>("no longer exists")),
        }
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Result<&mut T> {
        match self {
            Content::Owned(value) => Ok(value),
            // SAFETY: the scope's borrow is exclusive, and lasts as long as this content.
            Content::Exclusive(value) => Ok(unsafe { value.as_mut() }),
            Content::Shared(_) => Err(refusal::<T>("is read-only")),
            Content::Gone => Err(refusal::<T>("no longer exists")),
        }
    }
}

/// The name of `T` without its module.
fn short_name<T>() -> &'static str {
    let name = std::any::type_name::<T>();
    let path = name.split('<').next().unwrap_or(name);
    path.rsplit("::").next().unwrap_or(path)
}

#[cold]
fn refusal<T>(why: &str) -> Error {
    Error::with_text(ErrorKind::Borrow, format_args!("this {} {why}", short_name::<T>()))
}

#[cold]
fn in_use<T>() -> Error {
    refusal::<T>("is already borrowed")
}

/// The slot lasts as long as `raw` does.
#[inline(always)]
fn slot_of<'a, T: 'static>(raw: vm::Value) -> Result<&'a Slot<T>> {
    let slot = raw.as_userdata().and_then(|userdata| userdata.host_value());
    slot.ok_or_else(|| Error::mismatch(short_name::<T>(), raw.type_of().name()))
}

/// The `T` that `raw` holds, for as long as the state is left alone.
pub(crate) fn peek<T: 'static>(_: &State, raw: vm::Value) -> Option<&T> {
    // SAFETY: every mutable borrow starts from a `&mut State`, and there is none meanwhile.
    unsafe { raw.as_userdata()?.host_value::<Slot<T>>()?.try_borrow_unguarded() }.ok()?.get().ok()
}

/// Ends the loan of a scope's userdata, which no method can be using by then.
pub(crate) fn revoke<T: 'static>(raw: vm::Value) {
    if let Ok(slot) = slot_of::<T>(raw) {
        slot.replace(Content::Gone);
    }
}

impl State {
    /// Moves a Rust value into Lua. Passing it as an [`IntoLua`] value does the same.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// struct Token(u32);
    /// impl perilune::UserData for Token {}
    ///
    /// let token = lua.create_userdata(Token(7))?;
    /// assert_eq!(token.borrow::<Token>(&lua)?.0, 7);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_userdata<T: UserData + Send>(&mut self, value: T) -> Result<AnyUserData> {
        let raw = self.new_userdata(Content::Owned(value))?;
        self.convert(raw)
    }

    /// A userdata that refers to `value`. This is a safe point, and the result is not rooted.
    ///
    /// # Safety
    /// `value` stays borrowed, exclusively if `is_mutable`, until the result is given to [`revoke`].
    pub(crate) unsafe fn new_borrowing_userdata<T: UserData>(
        &mut self,
        value: NonNull<T>,
        is_mutable: bool,
    ) -> Result<vm::Value> {
        self.new_userdata(if is_mutable { Content::Exclusive(value) } else { Content::Shared(value) })
    }

    /// A safe point. The result is not rooted.
    fn new_userdata<T: UserData>(&mut self, content: Content<T>) -> Result<vm::Value> {
        self.one_call(|lua| {
            let metatable = lua.metatable_for::<T>()?;
            let userdata = lua.new_holder::<Slot<T>>(RefCell::new(content), 1)?.into();
            lua.vm.set_metatable(userdata, Some(metatable))?;
            Ok(userdata)
        })
    }

    /// Lends the `T` in `raw`, which is pinned meanwhile.
    #[inline(always)]
    fn lend<T: 'static, R>(
        &mut self,
        (raw, slot): (vm::Value, &Slot<T>),
        body: impl FnOnce(&mut State, &T) -> Result<R>,
    ) -> Result<R> {
        self.pinning(raw, |lua| body(lua, slot.try_borrow().map_err(|_| in_use::<T>())?.get()?))
    }

    #[inline(always)]
    fn lend_mut<T: 'static, R>(
        &mut self,
        (raw, slot): (vm::Value, &Slot<T>),
        body: impl FnOnce(&mut State, &mut T) -> Result<R>,
    ) -> Result<R> {
        self.pinning(raw, |lua| body(lua, slot.try_borrow_mut().map_err(|_| in_use::<T>())?.get_mut()?))
    }
}

impl<T: UserData + Send> IntoLua for T {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        let raw = self.into_raw(lua, INTERNAL)?;
        Value::from_raw(lua, raw)
    }

    #[inline]
    fn into_raw(self, lua: &mut State, _: Internal) -> Result<vm::Value> {
        lua.new_userdata(Content::Owned(self))
    }
}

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
    pub fn is<T: UserData>(&self, lua: &State) -> bool {
        self.slot::<T>(lua).is_ok()
    }

    /// The value. No Lua code can run while the reference lasts; [`AnyUserData::with`] allows that.
    ///
    /// It fails if the value is not a `T`, is gone, or is borrowed mutably by a running method.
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
    pub fn borrow<'a, T: UserData>(&'a self, lua: &'a State) -> Result<&'a T> {
        // SAFETY: every mutable borrow starts from a `&mut State`, and there is none during `'a`.
        unsafe { self.slot::<T>(lua)?.1.try_borrow_unguarded() }.map_err(|_| in_use::<T>())?.get()
    }

    /// As [`AnyUserData::borrow`], mutably. It fails if a running method has any borrow.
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
    pub fn borrow_mut<'a, T: UserData>(&'a self, lua: &'a mut State) -> Result<&'a mut T> {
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
    pub fn with<T: UserData, R>(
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
    pub fn with_mut<T: UserData, R>(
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
    pub fn take<T: UserData>(&self, lua: &mut State) -> Result<T> {
        let mut content = self.slot::<T>(lua)?.1.try_borrow_mut().map_err(|_| in_use::<T>())?;
        content.get()?;
        match std::mem::replace(&mut *content, Content::Gone) {
            Content::Owned(value) => Ok(value),
            lent => {
                *content = lent;
                Err(refusal::<T>("belongs to a scope"))
            }
        }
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
        let is_set = lua.vm.set_user_value(userdata, 0, value);
        is_set.then_some(()).ok_or_else(|| Error::runtime("this userdata has no user value"))
    }
}
