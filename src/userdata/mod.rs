//! Rust values that Lua holds.

mod any;
mod arguments;
mod class;
mod foreign;
mod guards;
mod members;
mod metatable;
mod types;
mod weight;

pub use foreign::Foreign;
pub use guards::{UserDataMut, UserDataRef};
pub use members::UserDataMembers;

use crate::convert::{INTERNAL, Internal};
use crate::{AnyUserData, Error, ErrorKind, IntoLua, LuaType, Result, State, Value};
use perilune_vm as vm;
use std::cell::RefCell;
use std::ptr::NonNull;
use std::sync::{Arc, OnceLock};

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
    /// Owned, and moved to where guards can hold it.
    Detached(guards::Home<T>),
    Gone,
}

type Slot<T> = RefCell<Content<T>>;

impl<T> Content<T> {
    #[inline(always)]
    fn get(&self) -> Result<&T> {
        if let Content::Owned(value) = self { Ok(value) } else { self.get_elsewhere() }
    }

    #[inline(never)]
    fn get_elsewhere(&self) -> Result<&T> {
        match self {
            Content::Owned(value) => Ok(value),
            // SAFETY: the scope's borrow lasts as long as this content.
            Content::Shared(value) | Content::Exclusive(value) => Ok(unsafe { value.as_ref() }),
            Content::Detached(home) => home.get().ok_or_else(in_use::<T>),
            Content::Gone => Err(refusal::<T>("no longer exists")),
        }
    }

    #[inline(always)]
    fn get_mut(&mut self) -> Result<&mut T> {
        if let Content::Owned(value) = self { Ok(value) } else { self.get_mut_elsewhere() }
    }

    #[inline(never)]
    fn get_mut_elsewhere(&mut self) -> Result<&mut T> {
        match self {
            Content::Owned(value) => Ok(value),
            // SAFETY: the scope's borrow is exclusive, and lasts as long as this content.
            Content::Exclusive(value) => Ok(unsafe { value.as_mut() }),
            Content::Shared(_) => Err(refusal::<T>("is read-only")),
            Content::Detached(home) => Arc::get_mut(home).and_then(OnceLock::get_mut).ok_or_else(in_use::<T>),
            Content::Gone => Err(refusal::<T>("no longer exists")),
        }
    }

    fn take(&mut self) -> Result<T> {
        match self {
            Content::Shared(_) | Content::Exclusive(_) => return Err(refusal::<T>("belongs to a scope")),
            _ => self.get_mut()?,
        };
        let value = match std::mem::replace(self, Content::Gone) {
            Content::Owned(value) => Some(value),
            Content::Detached(home) => Arc::into_inner(home).and_then(OnceLock::into_inner),
            _ => None,
        };
        Ok(value.expect("the value is owned, and nothing borrows it"))
    }
}

/// The name of `T` without its module.
pub(crate) fn short_name<T>() -> &'static str {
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

/// The argument at `position` of the running function, as a `T`.
#[inline(always)]
fn argument<'a, T: 'static>(lua: &mut State, position: usize) -> Result<(vm::Value, &'a Slot<T>)> {
    let raw = lua.vm.arg(position);
    slot_of(raw).map(|slot| (raw, slot)).map_err(|error| lua.bad_argument(position, error))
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
        let raw = self.new_userdata(Content::Owned(value), State::metatable_for::<T>)?;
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
        let content = if is_mutable { Content::Exclusive(value) } else { Content::Shared(value) };
        self.new_userdata(content, State::metatable_for::<T>)
    }

    /// A safe point. The result is not rooted.
    fn new_userdata<T: 'static>(
        &mut self,
        content: Content<T>,
        metatable: impl FnOnce(&mut State) -> Result<vm::Table>,
    ) -> Result<vm::Value> {
        self.one_call(|lua| {
            let metatable = metatable(lua)?;
            let user_values = if let Content::Owned(_) = content { lua.user_values_for::<T>() } else { 1 };
            lua.make_room_for::<Slot<T>>()?;
            let is_dropped = std::mem::needs_drop::<T>();
            let userdata =
                lua.vm.new_host_value_dropped_if::<Slot<T>>(is_dropped, content.into(), user_values)?;
            lua.vm.set_metatable(userdata.into(), Some(metatable))?;
            lua.weigh::<T>(userdata)?;
            Ok(userdata.into())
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
        self.pinning(raw, |lua| {
            let result = body(lua, slot.try_borrow_mut().map_err(|_| in_use::<T>())?.get_mut()?);
            lua.reweigh::<T>(raw).and(result)
        })
    }
}

impl<T: UserData + Send> IntoLua for T {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        let raw = self.into_raw(lua, INTERNAL)?;
        Value::from_raw(lua, raw)
    }

    #[inline]
    fn into_raw(self, lua: &mut State, _: Internal) -> Result<vm::Value> {
        lua.new_userdata(Content::Owned(self), State::metatable_for::<T>)
    }

    fn produced_type() -> LuaType {
        LuaType::userdata::<T>()
    }
}
