//! The members of a userdata type, and the metatable that is made of them.
//!
//! Without fields, `__index` is the table of methods. With fields it is a directory, in which the
//! VM finds methods and accessors by itself; see [`perilune_vm::members`].

use super::{Slot, UserData, short_name, slot_of};
use crate::convert::INTERNAL;
use crate::function::apply;
use crate::{Error, FromLua, FromLuaMulti, Function, IntoLua, IntoLuaMulti, Result, State, Table, Value};
use perilune_vm::members::{Role, is_accessor};
use perilune_vm::{self as vm, NativeFn, Vm};
use std::marker::PhantomData;

type Maker = Box<dyn FnOnce(&mut State) -> Result<Value>>;
type Makers = Vec<(String, Maker)>;

fn callback_maker(body: impl Fn(&mut State) -> Result<usize> + Send + 'static) -> Maker {
    Box::new(|lua| lua.create_callback(body).map(Value::Function))
}

/// Collects the members of a [`UserData`] type.
///
/// A member whose name starts with two underscores is a metamethod. `__index` and `__newindex` are
/// asked about the keys that no other member has. Scripts cannot get or change the metatable,
/// except with the debug library.
///
/// ```
/// # use perilune::{UserData, UserDataMembers};
/// struct Queue(Vec<i64>);
///
/// impl UserData for Queue {
///     fn register(members: &mut UserDataMembers<Self>) {
///         members.add_method("__len", |_, queue, ()| Ok(queue.0.len()));
///         members.add_method("__index", |_, queue, n: usize| Ok(queue.0.get(n.wrapping_sub(1)).copied()));
///     }
/// }
/// # let mut lua = perilune::Lua::new()?;
/// assert_eq!(lua.load("local q = ...; return q[#q]").call::<i64>(Queue(vec![4, 5, 6]))?, 6);
/// # Ok::<(), perilune::Error>(())
/// ```
pub struct UserDataMembers<T> {
    name: String,
    values: Makers,
    getters: Makers,
    setters: Makers,
    owner: PhantomData<fn(T) -> T>,
}

/// The first argument of the running function, as a `T`.
#[inline(always)]
fn receiver<'a, T: 'static>(lua: &mut State) -> Result<(vm::Value, &'a Slot<T>)> {
    let raw = lua.vm.arg(1);
    slot_of(raw).map(|slot| (raw, slot)).map_err(|error| lua.bad_argument(1, error))
}

impl<T: UserData> UserDataMembers<T> {
    /// Sets the name that `tostring` and Lua's messages use. The default is the Rust type's.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.set_name("fuel tank");
    /// # } }
    /// # let text: String = perilune::Lua::new()?.load("return tostring(...)").call(Tank(0))?;
    /// # assert!(text.starts_with("fuel tank: "));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_name(&mut self, name: &str) {
        self.name = name.into();
    }

    /// Adds a method, called as `object:name(...)`, that reads the value.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_method("holds", |_, tank, amount: u32| Ok(tank.0 >= amount));
    /// # } }
    /// # assert!(perilune::Lua::new()?.load("return (...):holds(3)").call::<bool>(Tank(5))?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_method<A: FromLuaMulti, R: IntoLuaMulti>(
        &mut self,
        name: &str,
        method: impl Fn(&mut State, &T, A) -> Result<R> + Send + 'static,
    ) {
        self.add_callback(name, move |lua| {
            let this = receiver(lua)?;
            lua.lend(
                this,
                #[inline(always)]
                |lua, this| apply(lua, 1, |lua, arguments| method(lua, this, arguments)),
            )
        });
    }

    /// Adds a method that changes the value.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_method_mut("drain", |_, tank, ()| Ok(std::mem::take(&mut tank.0)));
    /// # } }
    /// # assert_eq!(perilune::Lua::new()?.load("return (...):drain() + (...):drain()").call::<u32>(Tank(5))?, 5);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_method_mut<A: FromLuaMulti, R: IntoLuaMulti>(
        &mut self,
        name: &str,
        method: impl Fn(&mut State, &mut T, A) -> Result<R> + Send + 'static,
    ) {
        self.add_callback(name, move |lua| {
            let this = receiver(lua)?;
            lua.lend_mut(
                this,
                #[inline(always)]
                |lua, this| apply(lua, 1, |lua, arguments| method(lua, this, arguments)),
            )
        });
    }

    /// Adds a function that takes all its arguments itself, as an operator must when the userdata
    /// can be on either side.
    ///
    /// ```
    /// # use perilune::{AnyUserData, UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_function("__lt", |lua, (a, b): (AnyUserData, AnyUserData)| {
    ///     Ok(a.borrow::<Tank>(lua)?.0 < b.borrow::<Tank>(lua)?.0)
    /// });
    /// # } }
    /// # assert!(perilune::Lua::new()?.load("local a, b = ...; return a < b").call::<bool>((Tank(1), Tank(2)))?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_function<A: FromLuaMulti, R: IntoLuaMulti>(
        &mut self,
        name: &str,
        function: impl Fn(&mut State, A) -> Result<R> + Send + 'static,
    ) {
        self.add_callback(name, move |lua| apply(lua, 0, |lua, arguments| function(lua, arguments)));
    }

    /// Adds a member that is the same for every value of the type, and is made once in each state.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_value("capacity", |_| Ok(100));
    /// members.add_value("twice", |lua| lua.load("return 2 * (...).capacity").into_function());
    /// # } }
    /// # assert_eq!(perilune::Lua::new()?.load("return (...):twice()").call::<u32>(Tank(5))?, 200);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_value<V: IntoLua>(
        &mut self,
        name: &str,
        make: impl FnOnce(&mut State) -> Result<V> + 'static,
    ) {
        self.values.push((name.into(), Box::new(|lua| make(lua)?.into_lua(lua))));
    }

    /// Adds a field that is read as `object.name`.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_field_getter("fuel", |_, tank| Ok(tank.0));
    /// # } }
    /// # assert_eq!(perilune::Lua::new()?.load("return (...).fuel").call::<u32>(Tank(5))?, 5);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_field_getter<V: IntoLua>(
        &mut self,
        name: &str,
        get: impl Fn(&mut State, &T) -> Result<V> + Send + 'static,
    ) {
        let getter = move |lua: &mut State| {
            let this = receiver(lua)?;
            #[allow(clippy::redundant_closure, reason = "a call through a reference is not inlined")]
            let value = lua.lend(
                this,
                #[inline(always)]
                |lua, this| get(lua, this),
            )?;
            lua.push(value).map(|()| 1)
        };
        self.getters.push((name.into(), callback_maker(getter)));
    }

    /// Adds a field that is assigned as `object.name = value`.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.add_field_setter("fuel", |_, tank, fuel| {
    ///     tank.0 = fuel;
    ///     Ok(())
    /// });
    /// # } }
    /// # let mut lua = perilune::Lua::new()?;
    /// # let tank = lua.create_userdata(Tank(0))?;
    /// # tank.set(&mut lua, "fuel", 9)?;
    /// # assert_eq!(tank.borrow::<Tank>(&lua)?.0, 9);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn add_field_setter<V: FromLua>(
        &mut self,
        name: &str,
        set: impl Fn(&mut State, &mut T, V) -> Result<()> + Send + 'static,
    ) {
        let setter = move |lua: &mut State| {
            lua.with_arguments(
                V::is_copy(INTERNAL),
                |lua| lua.convert(lua.vm.arg(3)).map_err(|error| bad_field_value(lua, error)),
                |lua, value| {
                    let this = receiver(lua)?;
                    lua.lend_mut(this, |lua, this| set(lua, this, value)).map(|()| 0)
                },
            )
        };
        self.setters.push((name.into(), callback_maker(setter)));
    }

    fn add_callback(&mut self, name: &str, body: impl Fn(&mut State) -> Result<usize> + Send + 'static) {
        self.values.push((name.into(), callback_maker(body)));
    }

    pub(super) fn fill_metatable(lua: &mut State, metatable: &Table) -> Result<()> {
        let (values, getters, setters) = Default::default();
        let mut members =
            Self { name: short_name::<T>().into(), values, getters, setters, owner: PhantomData };
        T::register(&mut members);
        fill_metatable(lua, metatable, &members.name, [members.values, members.getters, members.setters])
    }
}

impl<T> std::fmt::Debug for UserDataMembers<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("UserDataMembers").field("name", &self.name).finish_non_exhaustive()
    }
}

#[cold]
fn bad_field_value(lua: &State, error: Error) -> Error {
    let field = String::from_utf8_lossy(lua.vm.arg(2).as_string().map_or(b"?", |name| name.bytes()));
    match error.kind() {
        kind @ crate::ErrorKind::Conversion if error.value().is_none() => {
            Error::with_text(kind, format_args!("bad value for field '{field}' ({error})"))
        }
        _ => error,
    }
}

fn fill_metatable(
    lua: &mut State,
    metatable: &Table,
    name: &str,
    [values, getters, setters]: [Makers; 3],
) -> Result<()> {
    let (readable, writable) = (lua.create_table()?, lua.create_table()?);
    metatable.raw_set(lua, "__name", name)?;
    metatable.raw_set(lua, "__metatable", false)?;
    let (has_getters, has_setters) = (!getters.is_empty(), !setters.is_empty());
    for (name, make) in values {
        let value = make(lua)?;
        if name.starts_with("__") { metatable } else { &readable }.raw_set(lua, name.as_str(), value)?;
    }
    for (accessors, table) in [(getters, &readable), (setters, &writable)] {
        for (name, make) in accessors {
            let accessor = make(lua)?;
            accessor.to_raw(lua)?.as_native().inspect(|native| native.role.set(Role::Accessor));
            table.raw_set(lua, name.as_str(), accessor)?;
        }
    }
    if has_getters || metatable.raw_get(lua, "__index")? {
        put_directory(lua, metatable, "__index", index, &readable)?;
    } else {
        metatable.raw_set(lua, "__index", readable)?;
    }
    if has_getters || has_setters {
        put_directory(lua, metatable, "__newindex", assign, &writable)?;
    }
    Ok(())
}

/// Replaces a metamethod with `code`, whose upvalues are `members` and that metamethod.
fn put_directory(
    lua: &mut State,
    metatable: &Table,
    event: &str,
    code: NativeFn,
    members: &Table,
) -> Result<()> {
    let fallback: Value = metatable.raw_get(lua, event)?;
    let upvalues = [members.0.get(lua)?, fallback.to_raw(lua)?];
    let native = lua.allocate(|vm| vm.new_native(code, 0, &upvalues))?;
    native.role.set(Role::Directory);
    let function: Function = lua.convert(native.into())?;
    metatable.raw_set(lua, event, function)
}

/// The running directory's member for the key in argument 2, and its fallback.
fn look_up(vm: &Vm) -> (Option<vm::Value>, vm::Value) {
    let own = vm.current_function();
    (
        vm.arg(2).as_string().and_then(|key| vm.member(own, key)),
        own.as_native().map(|own| own.upvalue(1)).into(),
    )
}

/// Calls `function` with the first `count` arguments.
fn forward(vm: &mut Vm, function: vm::Value, count: usize) -> vm::Result<usize> {
    vm.set_arg_count(count);
    vm.insert_arg(1, function);
    vm.call(count, 1).map(|()| 1)
}

fn index(vm: &mut Vm) -> vm::Result<usize> {
    match look_up(vm) {
        (Some(getter), _) if is_accessor(getter) => forward(vm, getter, 2),
        (Some(member), _) => vm.ret(member),
        (_, function) if function.is_function() => forward(vm, function, 2),
        (_, object) if !object.is_nil() => vm.index(object, vm.arg(2)).and_then(|value| vm.ret(value)),
        _ => vm.ret(vm::Value::NIL),
    }
}

fn assign(vm: &mut Vm) -> vm::Result<usize> {
    match look_up(vm) {
        (Some(setter), _) => forward(vm, setter, 3),
        (_, function) if function.is_function() => forward(vm, function, 3),
        (_, object) if !object.is_nil() => vm.set_index(object, vm.arg(2), vm.arg(3)).map(|()| 0),
        _ => {
            let key = vm.arg(2).as_string().map_or(&b"?"[..], |key| &key.bytes()[..key.len().min(80)]);
            let message = [b"cannot assign to field '", key, b"' of ", vm.type_name_of(vm.arg(1))].concat();
            Err(vm.error(message))
        }
    }
}
