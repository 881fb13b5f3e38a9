//! Borrows of a userdata's value that need no state, and so can be held while a future waits.
//!
//! Such a guard may outlive the state, on another thread. So the first one *detaches* the value: moves it
//! out of the state's memory, behind a counted pointer. A shared guard is another count. An exclusive one
//! takes the value away, and puts it back when it is dropped.

use super::{Content, Slot, in_use, refusal, slot_of};
use crate::convert::Internal;
use crate::{FromLua, LuaType, Result, State, Value};
use perilune_vm as vm;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, OnceLock};

/// It is empty while an exclusive guard has the value.
pub(super) type Home<T> = Arc<OnceLock<T>>;

/// Detaches the value in `raw`, unless that has been done. It fails if a running method has a reference to it.
pub(super) fn detach<'a, T: 'static>(lua: &mut State, raw: vm::Value) -> Result<&'a Slot<T>> {
    let slot = slot_of::<T>(raw)?;
    match &*slot.try_borrow().map_err(|_| in_use::<T>())? {
        Content::Detached(_) => return Ok(slot),
        Content::Owned(_) => {}
        content => return content.get().and_then(|_| Err(refusal::<T>("belongs to a scope"))),
    }
    let mut content = slot.try_borrow_mut().map_err(|_| in_use::<T>())?;
    if !std::mem::needs_drop::<T>() {
        // SAFETY: it was made not to be dropped, as `T` needs none, and no content becomes `Owned` again.
        unsafe { lua.vm.drop_when_collected(raw.as_userdata().expect("it has a slot")) }?;
    }
    if let Content::Owned(value) = std::mem::replace(&mut *content, Content::Gone) {
        *content = Content::Detached(Arc::new(OnceLock::from(value)));
    }
    Ok(slot)
}

/// A userdata's value, borrowed for as long as this lasts. Nothing can change it meanwhile.
///
/// It is for futures, and for types that are [foreign](crate::Foreign). Other functions can
/// [take a reference](State::bind). It cannot be made of a scope's userdata, nor, unless the userdata has had
/// a guard before, of one that an outer call has a reference to.
///
/// ```
/// # use perilune::UserDataRef;
/// # let mut lua = perilune::Lua::new()?;
/// struct Token(u32);
/// impl perilune::UserData for Token {}
///
/// let token: UserDataRef<Token> = lua.load("return ...").call(Token(7))?;
/// drop(lua);
/// assert_eq!(token.0, 7);
/// # Ok::<(), perilune::Error>(())
/// ```
pub struct UserDataRef<T> {
    home: Home<T>,
}

/// As [`UserDataRef`], mutably. Every other use of the value fails while this lasts.
///
/// ```
/// # use perilune::UserDataMut;
/// # let mut lua = perilune::Lua::new()?;
/// struct Token(u32);
/// impl perilune::UserData for Token {}
///
/// let token = lua.create_userdata(Token(7))?;
/// let mut guard: UserDataMut<Token> = lua.load("return ...").call(&token)?;
/// guard.0 += 1;
/// assert!(token.borrow::<Token>(&lua).is_err());
/// drop(guard);
/// assert_eq!(token.borrow::<Token>(&lua)?.0, 8);
/// # Ok::<(), perilune::Error>(())
/// ```
pub struct UserDataMut<T> {
    /// It is there until the guard is dropped.
    value: Option<T>,
    home: Home<T>,
}

// SAFETY: it only ever moves the value into its home, and makes no reference through that.
unsafe impl<T: Send> Send for UserDataMut<T> {}

macro_rules! guard_conversion {
    (|$raw:ident, $lua:ident| $body:block) => {
        const IS_GUARD: bool = true;

        fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
            lua.convert(value.to_raw(lua)?)
        }

        fn from_raw($raw: vm::Value, $lua: &mut State, _: Internal) -> Result<Self> $body

        fn is_copy(_: Internal) -> bool {
            false
        }

        fn is_plain_from(_: Internal) -> bool {
            true
        }

        fn accepted_type() -> LuaType {
            LuaType::any_userdata::<T>()
        }
    };
}

/// The type is `Sync` because the state, which can read the value too, may move to another thread.
impl<T: Send + Sync + 'static> FromLua for UserDataRef<T> {
    guard_conversion!(|raw, lua| {
        match &*detach::<T>(lua, raw)?.borrow() {
            Content::Detached(home) if home.get().is_some() => Ok(Self { home: home.clone() }),
            _ => Err(in_use::<T>()),
        }
    });
}

impl<T: Send + 'static> FromLua for UserDataMut<T> {
    guard_conversion!(|raw, lua| {
        let mut content = detach::<T>(lua, raw)?.try_borrow_mut().map_err(|_| in_use::<T>())?;
        let Content::Detached(home) = &mut *content else { unreachable!("just detached") };
        let value = Arc::get_mut(home).and_then(OnceLock::take).ok_or_else(in_use::<T>)?;
        Ok(Self { value: Some(value), home: home.clone() })
    });
}

impl<T> Deref for UserDataRef<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.home.get().expect("the value is taken only from a home that nothing shares")
    }
}

impl<T> Deref for UserDataMut<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("the guard has not been dropped")
    }
}

impl<T> DerefMut for UserDataMut<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("the guard has not been dropped")
    }
}

impl<T> Drop for UserDataMut<T> {
    fn drop(&mut self) {
        if let Some(value) = self.value.take() {
            // Only this guard fills the home.
            let _ = self.home.set(value);
        }
    }
}

impl<T: std::fmt::Debug> std::fmt::Debug for UserDataRef<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: std::fmt::Debug> std::fmt::Debug for UserDataMut<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (**self).fmt(f)
    }
}
