//! The members of a userdata type, and the metatable that is made of them.
//!
//! Without fields, `__index` is the table of methods. With fields it is a native function, whose
//! table maps a name either to a method or to the number of a getter, which then runs in that
//! same frame.

use super::{Slot, UserData, short_name, slot_of};
use crate::boundary::callback;
use crate::function::{apply, with_captured};
use crate::{Error, FromLua, FromLuaMulti, Function, IntoLua, IntoLuaMulti, Result, State, Table, Value};
use perilune_vm::{self as vm, Vm};
use std::marker::PhantomData;

type Accessor = Box<dyn Fn(&mut State) -> Result<usize> + Send>;
type Maker = Box<dyn FnOnce(&mut State) -> Result<Value>>;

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
    values: Vec<(String, Maker)>,
    getters: Vec<(String, Accessor)>,
    setters: Vec<(String, Accessor)>,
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
            lua.lend(this, |lua, this| apply(lua, 1, |lua, arguments| method(lua, this, arguments)))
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
            lua.lend_mut(this, |lua, this| apply(lua, 1, |lua, arguments| method(lua, this, arguments)))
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
        self.add_callback(name, move |lua| apply(lua, 0, &function));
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
            let value = lua.lend(this, &get)?;
            lua.push(value).map(|()| 1)
        };
        self.getters.push((name.into(), Box::new(getter)));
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
        let field = name.to_owned();
        let setter = move |lua: &mut State| {
            let value = lua.convert(lua.vm.arg(3)).map_err(|error| bad_field_value(&field, error))?;
            let this = receiver(lua)?;
            lua.lend_mut(this, |lua, this| set(lua, this, value)).map(|()| 0)
        };
        self.setters.push((name.into(), Box::new(setter)));
    }

    fn add_callback(&mut self, name: &str, body: impl Fn(&mut State) -> Result<usize> + Send + 'static) {
        self.add_value(name, |lua| lua.create_callback(body));
    }

    pub(super) fn build_metatable(lua: &mut State) -> Result<Table> {
        let (values, getters, setters) = Default::default();
        let mut members =
            Self { name: short_name::<T>().into(), values, getters, setters, owner: PhantomData };
        T::register(&mut members);
        build_metatable(lua, &members.name, members.values, members.getters, members.setters)
    }
}

impl<T> std::fmt::Debug for UserDataMembers<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("UserDataMembers").field("name", &self.name).finish_non_exhaustive()
    }
}

#[cold]
fn bad_field_value(field: &str, error: Error) -> Error {
    match error.kind() {
        kind @ crate::ErrorKind::Conversion if error.value().is_none() => {
            Error::with_text(kind, format_args!("bad value for field '{field}' ({error})"))
        }
        _ => error,
    }
}

fn build_metatable(
    lua: &mut State,
    name: &str,
    values: Vec<(String, Maker)>,
    getters: Vec<(String, Accessor)>,
    setters: Vec<(String, Accessor)>,
) -> Result<Table> {
    let (metatable, shared) = (lua.create_table()?, lua.create_table()?);
    metatable.raw_set(lua, "__name", name)?;
    metatable.raw_set(lua, "__metatable", false)?;
    for (name, make) in values {
        let value = make(lua)?;
        if name.starts_with("__") { &metatable } else { &shared }.raw_set(lua, name.as_str(), value)?;
    }
    let fallback: Value = metatable.raw_get(lua, "__index")?;
    let has_getters = !getters.is_empty();
    if has_getters || !fallback.is_nil() {
        let index = Fields::new(lua, shared, getters, fallback)?.into_function(lua, index)?;
        metatable.raw_set(lua, "__index", index)?;
    } else {
        metatable.raw_set(lua, "__index", shared)?;
    }
    if has_getters || !setters.is_empty() {
        let (none, fallback) = (lua.create_table()?, metatable.raw_get(lua, "__newindex")?);
        let assign = Fields::new(lua, none, setters, fallback)?.into_function(lua, assign)?;
        metatable.raw_set(lua, "__newindex", assign)?;
    }
    Ok(metatable)
}

/// What `__index` or `__newindex` looks in.
struct Fields {
    /// The members by name. An accessor stands as a light userdata with its number, from 1.
    names: Table,
    accessors: Vec<Accessor>,
    fallback: Value,
}

impl Fields {
    fn new(
        lua: &mut State,
        names: Table,
        accessors: Vec<(String, Accessor)>,
        fallback: Value,
    ) -> Result<Self> {
        let table = names.raw(lua)?;
        for (number, (name, _)) in (1usize..).zip(&accessors) {
            lua.vm.set_field(table, name, vm::Value::pointer(number as *mut _))?;
        }
        Ok(Self { names, accessors: accessors.into_iter().map(|(_, accessor)| accessor).collect(), fallback })
    }

    fn into_function(self, lua: &mut State, code: vm::NativeFn) -> Result<Function> {
        lua.create_native(code, self)
    }

    /// The accessor for the key in argument 2, or else the member of that name.
    #[inline(always)]
    fn find(&self, vm: &mut Vm) -> Result<&Accessor, vm::Value> {
        let (Ok(names), Some(key)) = (self.names.raw(State::of(vm)), vm.arg(2).as_string()) else {
            return Err(vm::Value::NIL);
        };
        let member = vm.get_str(names, key);
        let number = member.is(vm::value::tag::POINTER).then(|| (member.bits() as usize).wrapping_sub(1));
        number.and_then(|number| self.accessors.get(number)).ok_or(member)
    }

    fn fallback(&self, vm: &mut Vm) -> vm::Value {
        self.fallback.to_raw(State::of(vm)).unwrap_or(vm::Value::NIL)
    }
}

/// Calls `function` with the first `count` arguments.
fn forward(vm: &mut Vm, function: vm::Value, count: usize) -> vm::Result<usize> {
    vm.set_arg_count(count);
    vm.insert_arg(1, function);
    vm.call(count, 1).map(|()| 1)
}

fn index(vm: &mut Vm) -> vm::Result<usize> {
    with_captured(vm, |vm, fields: &Fields| match fields.find(vm) {
        Ok(getter) => callback(vm, getter),
        Err(member) if !member.is_nil() || fields.fallback.is_nil() => vm.ret(member),
        Err(_) => match fields.fallback(vm) {
            function if function.is_function() => forward(vm, function, 2),
            object => vm.index(object, vm.arg(2)).and_then(|value| vm.ret(value)),
        },
    })
}

fn assign(vm: &mut Vm) -> vm::Result<usize> {
    with_captured(vm, |vm, fields: &Fields| match fields.find(vm) {
        Ok(setter) => callback(vm, setter),
        Err(_) => match fields.fallback(vm) {
            function if function.is_function() => forward(vm, function, 3),
            object if !object.is_nil() => vm.set_index(object, vm.arg(2), vm.arg(3)).map(|()| 0),
            _ => {
                let key = vm.arg(2).as_string().map_or(&b"?"[..], |key| &key.bytes()[..key.len().min(80)]);
                let message =
                    [b"cannot assign to field '", key, b"' of ", vm.type_name_of(vm.arg(1))].concat();
                Err(vm.error(message))
            }
        },
    })
}
