//! Lending the host's data to Lua for a while.

use crate::function::{apply, recursion_error, with_captured};
use crate::handle::Handle;
use crate::state::callback;
use crate::userdata::revoke;
use crate::{AnyUserData, Error, ErrorKind, FromLuaMulti, Function, IntoLuaMulti, Result, State, UserData};
use perilune_vm::{self as vm, Vm};
use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::ptr::NonNull;

type Body<'env> = dyn Fn(&mut State) -> Result<usize> + 'env;

/// A scope's function, until the scope ends.
struct Loan(Cell<Option<NonNull<Body<'static>>>>);

/// An object that refers to borrowed data, and how to make it let go.
type Lent = (Handle, fn(vm::Value));

/// Makes functions and userdata that borrow from the host; see [`State::scope`].
///
/// They need be neither `'static` nor `Send`. Lua may keep them, but using one after the scope has
/// ended is an error.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let secret = String::from("local");
/// let peek = lua.scope(|lua, scope| scope.create_function(lua, |_, ()| Ok(secret.len())))?;
/// assert_eq!(peek.call::<usize>(&mut lua, ()).unwrap_err().kind(), perilune::ErrorKind::Borrow);
/// # Ok::<(), perilune::Error>(())
/// ```
pub struct Scope<'env> {
    /// Identifies the state, which is borrowed for as long as the scope lasts.
    owner: *const Vm,
    lent: RefCell<Vec<Lent>>,
    /// From boxes.
    bodies: RefCell<Vec<NonNull<Body<'env>>>>,
    env: PhantomData<&'env mut &'env ()>,
}

/// Ends a scope, even in a panic.
struct End<'a, 'env> {
    lua: &'a mut State,
    scope: &'a Scope<'env>,
}

impl Drop for End<'_, '_> {
    fn drop(&mut self) {
        for (handle, revoke) in self.scope.lent.take() {
            revoke(handle.get(self.lua).expect("a scope lends only to its own state"));
        }
        // SAFETY: they came from boxes, no loan points to them now, and no call outlasts the scope.
        let bodies = self.scope.bodies.take().into_iter().map(|body| unsafe { Box::from_raw(body.as_ptr()) });
        // A vector drops the rest even if one of them panics.
        drop(bodies.collect::<Vec<_>>());
    }
}

impl State {
    /// Runs `body` with a [`Scope`], through which Lua can borrow the host's local data.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut lines = Vec::new();
    /// lua.scope(|lua, scope| {
    ///     let emit = scope.create_function_mut(lua, |_, line: String| Ok(lines.push(line)))?;
    ///     lua.load("local emit = ...; emit('one'); emit('two')").call::<()>(emit)
    /// })?;
    /// assert_eq!(lines, ["one", "two"]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn scope<'env, R>(&mut self, body: impl FnOnce(&mut State, &Scope<'env>) -> Result<R>) -> Result<R> {
        let scope = Scope {
            owner: &raw const self.vm,
            lent: RefCell::default(),
            bodies: RefCell::default(),
            env: PhantomData,
        };
        let end = End { lua: self, scope: &scope };
        body(end.lua, &scope)
    }
}

fn call_loan(vm: &mut Vm) -> vm::Result<usize> {
    with_captured(vm, |vm, loan: &Loan| {
        callback(vm, |lua| match loan.0.get() {
            // SAFETY: the scope has not ended, and cannot until this call has.
            Some(body) => (unsafe { body.as_ref() })(lua),
            None => Err(Error::with_text(ErrorKind::Borrow, "this function has outlived its scope")),
        })
    })
}

fn revoke_loan(raw: vm::Value) {
    if let Some(loan) = raw.as_userdata().and_then(|holder| holder.host_value::<Loan>()) {
        loan.0.set(None);
    }
}

impl<'env> Scope<'env> {
    fn check_owner(&self, lua: &State) -> Result<()> {
        if std::ptr::eq(self.owner, &lua.vm) { Ok(()) } else { Err(Error::wrong_state()) }
    }

    /// As [`State::create_function`].
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let names = ["Io", "Europa"];
    /// let second: String = lua.scope(|lua, scope| {
    ///     scope.create_function(lua, |_, n: usize| Ok(names.get(n).copied()))?.call(lua, 1)
    /// })?;
    /// assert_eq!(second, "Europa");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_function<A: FromLuaMulti, R: IntoLuaMulti>(
        &self,
        lua: &mut State,
        function: impl Fn(&mut State, A) -> Result<R> + 'env,
    ) -> Result<Function> {
        self.lend_function(lua, Box::new(move |lua| apply(lua, 0, &function)))
    }

    /// As [`State::create_function_mut`].
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut total = 0;
    /// lua.scope(|lua, scope| scope.create_function_mut(lua, |_, n: i64| Ok(total += n))?.call::<()>(lua, 5))?;
    /// assert_eq!(total, 5);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_function_mut<A: FromLuaMulti, R: IntoLuaMulti>(
        &self,
        lua: &mut State,
        function: impl FnMut(&mut State, A) -> Result<R> + 'env,
    ) -> Result<Function> {
        let function = RefCell::new(function);
        self.create_function(lua, move |lua, arguments| {
            function.try_borrow_mut().map_err(|_| recursion_error())?(lua, arguments)
        })
    }

    fn lend_function(&self, lua: &mut State, body: Box<Body<'env>>) -> Result<Function> {
        self.check_owner(lua)?;
        let body = NonNull::from(Box::leak(body));
        self.bodies.borrow_mut().push(body);
        // SAFETY: only the lifetime changes, and the loan is revoked before `'env` ends.
        let body = unsafe { std::mem::transmute::<NonNull<Body<'env>>, NonNull<Body<'static>>>(body) };
        let holder = lua.new_holder(Loan(Cell::new(Some(body))), 0)?.into();
        self.lent.borrow_mut().push((Handle::new(lua, holder)?, revoke_loan));
        let native = lua.vm.new_native(call_loan, 0, &[holder])?;
        lua.convert(native.into())
    }

    /// A userdata that refers to `value`. The members that would change it fail.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// #     members.add_field_getter("fuel", |_, tank| Ok(tank.0));
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// let tank = Tank(5);
    /// let fuel: u32 = lua.scope(|lua, scope| scope.create_userdata_ref(lua, &tank)?.get(lua, "fuel"))?;
    /// assert_eq!(fuel, 5);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_userdata_ref<T: UserData>(&self, lua: &mut State, value: &'env T) -> Result<AnyUserData> {
        // SAFETY: it is borrowed for `'env`.
        unsafe { self.lend_userdata(lua, value.into(), false) }
    }

    /// A userdata that refers to `value` and may change it.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// #     members.add_field_setter("fuel", |_, tank, fuel| Ok(tank.0 = fuel));
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut tank = Tank(5);
    /// lua.scope(|lua, scope| scope.create_userdata_mut(lua, &mut tank)?.set(lua, "fuel", 9))?;
    /// assert_eq!(tank.0, 9);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_userdata_mut<T: UserData>(
        &self,
        lua: &mut State,
        value: &'env mut T,
    ) -> Result<AnyUserData> {
        // SAFETY: it is borrowed exclusively for `'env`.
        unsafe { self.lend_userdata(lua, value.into(), true) }
    }

    /// # Safety
    /// `value` is borrowed for `'env`, and exclusively if `is_mutable`.
    unsafe fn lend_userdata<T: UserData>(
        &self,
        lua: &mut State,
        value: NonNull<T>,
        is_mutable: bool,
    ) -> Result<AnyUserData> {
        self.check_owner(lua)?;
        // SAFETY: it is revoked below, or when the scope ends, which is within `'env`.
        let raw = unsafe { lua.new_borrowing_userdata(value, is_mutable) }?;
        // Even if it is never returned, a finalizer could meet it.
        let handle = Handle::new(lua, raw).inspect_err(|_| revoke::<T>(raw))?;
        self.lent.borrow_mut().push((handle.clone(), revoke::<T>));
        Ok(AnyUserData(handle))
    }
}

impl std::fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}
