//! Functions: calling Lua's, and making Rust's callable.

use crate::convert::{INTERNAL, Slots, signature};
use crate::state::{DESCRIBE, callback};
use crate::{Error, ErrorKind, FromLuaMulti, Function, IntoLuaMulti, Result, State, Value};
use perilune_vm::{self as vm, NativeFn, Vm};
use std::cell::RefCell;
use std::sync::Arc;

impl Function {
    /// Calls the function to its end. It cannot yield.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let rep: perilune::Function = lua.load("string.rep").eval()?;
    /// assert_eq!(rep.call::<String>(&mut lua, ("ab", 2))?, "abab");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn call<R: FromLuaMulti>(&self, lua: &mut State, arguments: impl IntoLuaMulti) -> Result<R> {
        lua.call(self.0.get(lua)?, arguments)
    }

    /// The binary chunk of a Lua function, in the format of the state's version; without names and lines if `strip`
    /// is set.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let chunk = lua.load("return 42").into_function()?.dump(&lua, true)?;
    /// assert_eq!(lua.load(chunk).allow_binary().call::<i64>(())?, 42);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn dump(&self, lua: &State, strip: bool) -> Result<Vec<u8>> {
        let closure =
            self.0.get(lua)?.as_closure().ok_or_else(|| Error::runtime("unable to dump given function"))?;
        vm::bytecode::dump(&closure.proto.source, strip).map_err(|_| Error::out_of_memory())
    }

    /// The bytecode of a Lua function, for this project's own tools.
    #[doc(hidden)]
    pub fn prototype(&self, lua: &State) -> Result<Option<Arc<vm::bytecode::Prototype>>> {
        Ok(self.0.get(lua)?.as_closure().map(|closure| closure.proto.source.clone()))
    }

    /// Makes its upvalue called `name`, if it has one, be the same variable as that of `other`. It is for the REPL,
    /// which may have no debug library.
    #[doc(hidden)]
    pub fn share_upvalue(&self, lua: &mut State, name: &str, other: &Function) -> Result<()> {
        let find = |function: vm::Value| {
            let closure = function.as_closure()?;
            let mut upvalues = closure.proto.source.upvalues.iter();
            let index = upvalues.position(|upvalue| upvalue.name.as_deref() == Some(name.as_bytes()))?;
            Some((closure, index + 1))
        };
        let own = find(self.0.get(lua)?);
        let other = find(other.0.get(lua)?);
        if let Some((own, own_number)) = own
            && let Some((other, other_number)) = other
        {
            lua.vm.join_upvalues(own, own_number, other, other_number);
        }
        Ok(())
    }
}

/// Converts the arguments after the first `skipped`, calls `function` and pushes its results.
#[inline(always)]
pub(crate) fn apply<A: FromLuaMulti, R: IntoLuaMulti>(
    lua: &mut State,
    skipped: usize,
    function: impl FnOnce(&mut State, A) -> Result<R>,
) -> Result<usize> {
    lua.with_arguments(
        A::has_copies(INTERNAL),
        #[inline(always)]
        |lua| A::from_slots(Slots::arguments(lua, skipped), lua),
        #[inline(always)]
        |lua, arguments| function(lua, arguments)?.push_all(lua, INTERNAL),
    )
}

/// Runs `body` with the `T` that [`State::create_native`] gave the running function.
///
/// The debug library can replace the upvalue that holds it, so its type is checked, and it is
/// pinned while in use.
#[inline(always)]
pub(crate) fn with_captured<T: 'static, R>(
    vm: &mut Vm,
    body: impl FnOnce(&mut Vm, &T) -> vm::Result<R>,
) -> vm::Result<R> {
    let holder = vm.current_function().as_native().map_or(vm::Value::NIL, |native| native.upvalue(0));
    match holder.as_userdata().and_then(|holder| holder.host_value::<T>()) {
        Some(captured) => vm.pinning(
            holder,
            #[inline(always)]
            |vm| body(vm, captured),
        ),
        None => Err(vm.error("the upvalue of a host function has been replaced")),
    }
}

const fn is_stateless<T>() -> bool {
    size_of::<T>() == 0 && !std::mem::needs_drop::<T>()
}

#[cold]
pub(crate) fn recursion_error() -> Error {
    Error::with_text(ErrorKind::Borrow, "a mutable host function cannot be called while it is running")
}

impl State {
    /// Calls a value that need not be rooted.
    #[inline(always)]
    pub(crate) fn call<R: FromLuaMulti>(
        &mut self,
        callee: vm::Value,
        arguments: impl IntoLuaMulti,
    ) -> Result<R> {
        self.running_code(
            #[inline(always)]
            move |lua| {
                lua.balanced(
                    #[inline(always)]
                    |lua, handler| {
                        lua.push_raw((&DESCRIBE).into())?;
                        lua.push_raw(callee)?;
                        arguments.push_all(lua, INTERNAL)?;
                        if R::COUNT > 1 {
                            lua.reserve(R::COUNT as usize)?;
                        }
                        lua.call_above(handler, R::COUNT)?;
                        lua.results(handler + 1)
                    },
                )
            },
        )
    }

    /// `object:name(arguments)`, for an object that is rooted.
    pub(crate) fn call_method<R: FromLuaMulti>(
        &mut self,
        object: vm::Value,
        name: &str,
        arguments: impl IntoLuaMulti,
    ) -> Result<R> {
        self.one_call(|lua| {
            let method: Value = lua.index(object, name)?;
            if method.is_nil() {
                return Err(Error::runtime(format_args!("attempt to call a nil value (method '{name}')")));
            }
            let object = Value::from_raw(lua, object)?;
            lua.call(method.to_raw(lua)?, (object, arguments))
        })
    }

    /// A safe point, after which a userdata holds `value`. The result is not rooted.
    pub(crate) fn new_holder<T: 'static>(&mut self, value: T, user_values: u16) -> Result<vm::Userdata> {
        self.make_room_for::<T>()?;
        Ok(self.vm.new_host_value(value, user_values)?)
    }

    /// A safe point. A value is lost if its holder cannot be allocated, so there can be no second try.
    #[inline]
    pub(crate) fn make_room_for<T>(&mut self) -> Result<()> {
        self.collect_if_due()?;
        if self.vm.heap.headroom() < size_of::<T>() + 4096 {
            self.vm.collect_in_emergency();
        }
        Ok(())
    }

    /// A function whose `code` finds `captured` through [`with_captured`].
    pub(crate) fn create_native<T: Send + 'static>(
        &mut self,
        code: NativeFn,
        captured: T,
    ) -> Result<Function> {
        let holder = self.new_holder(captured, 0)?;
        let native = self.vm.new_native(code, 0, &[holder.into()])?;
        self.convert(native.into())
    }

    /// A function that finds its arguments on the stack, pushes its results and gives their number.
    pub(crate) fn create_callback<F>(&mut self, body: F) -> Result<Function>
    where
        F: Fn(&mut State) -> Result<usize> + Send + 'static,
    {
        #[inline(always)]
        #[allow(clippy::redundant_closure, reason = "a call through a reference is not inlined")]
        fn run<F: Fn(&mut State) -> Result<usize>>(vm: &mut Vm, body: &F) -> vm::Result<usize> {
            callback(
                vm,
                #[inline(always)]
                |lua| body(lua),
            )
        }
        if is_stateless::<F>() {
            // SAFETY: such a value has no bytes, and `body` is one that is never used otherwise.
            let code: NativeFn = |vm| run(vm, unsafe { std::ptr::NonNull::<F>::dangling().as_ref() });
            let native = self.allocate(|vm| vm.new_native(code, 0, &[]))?;
            return self.convert(native.into());
        }
        self.create_native(|vm| with_captured(vm, run::<F>), body)
    }

    /// Makes a Rust function or closure callable from Lua.
    ///
    /// Its error is raised in Lua. Its panic cannot be caught there, and goes on in the Rust code
    /// that called Lua. It is dropped when Lua collects it.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let hypot = lua.create_function(|_, (x, y): (f64, f64)| Ok(x.hypot(y)))?;
    /// lua.set_global("hypot", hypot)?;
    /// assert_eq!(lua.load("hypot(3, 4)").eval::<f64>()?, 5.0);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_function<A: FromLuaMulti, R: IntoLuaMulti>(
        &mut self,
        function: impl Fn(&mut State, A) -> Result<R> + Send + 'static,
    ) -> Result<Function> {
        let function = self.create_callback(
            #[inline(always)]
            move |lua| apply(lua, 0, |lua, arguments| function(lua, arguments)),
        )?;
        self.record_signature(function, signature::<A, R>)
    }

    /// As [`State::create_function`], for a closure that changes what it has captured. Calling it
    /// again while it runs is an error.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let mut last = 0;
    /// let next_id = lua.create_function_mut(move |_, ()| {
    ///     last += 1;
    ///     Ok(last)
    /// })?;
    /// assert_eq!(lua.load("local id = ...; return id() + id()").call::<i64>(next_id)?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_function_mut<A: FromLuaMulti, R: IntoLuaMulti>(
        &mut self,
        function: impl FnMut(&mut State, A) -> Result<R> + Send + 'static,
    ) -> Result<Function> {
        let function = RefCell::new(function);
        self.create_function(move |lua, arguments| {
            function.try_borrow_mut().map_err(|_| recursion_error())?(lua, arguments)
        })
    }
}
