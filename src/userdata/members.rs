//! Declaring the members of a userdata type.

use super::{argument, guards, short_name};
use crate::convert::{INTERNAL, signature};
use crate::function::apply;
use crate::state::Measure;
use crate::typing::{Description, Signature};
use crate::{Callback, Error, FromLua, FromLuaMulti, IntoLua, IntoLuaMulti, LuaType, Result, State, Value};
use std::marker::PhantomData;

pub(super) type Maker = Box<dyn FnOnce(&mut State) -> Result<Value>>;

pub(super) fn callback_maker(
    body: impl Fn(&mut State) -> Result<usize> + Send + 'static,
    signature: fn() -> Signature,
) -> Maker {
    Box::new(move |lua| {
        let function = lua.create_callback(body)?;
        lua.record_signature(function, signature).map(Value::Function)
    })
}

fn method_signature<T: 'static, A: FromLuaMulti, R: IntoLuaMulti>() -> Signature {
    let mut signature = signature::<A, R>();
    signature.parameters.fixed.insert(0, LuaType::any_userdata::<T>());
    signature
}

/// In the order in which they are made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Value,
    Getter,
    Setter,
    Static,
}

pub(super) struct Member {
    pub kind: Kind,
    pub name: String,
    pub make: Maker,
    pub description: Option<Description>,
}

/// All that has been declared, and does not depend on the type.
pub(super) struct Declared {
    pub name: String,
    pub text: String,
    pub members: Vec<Member>,
}

/// Collects the members of a [`UserData`](super::UserData) type.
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
    pub(super) declared: Declared,
    pub(super) measure: Option<Measure>,
    keeps_descriptions: bool,
    owner: PhantomData<fn(T) -> T>,
}

impl<T: 'static> UserDataMembers<T> {
    pub(super) fn new(lua: &State) -> Self {
        Self {
            declared: Declared { name: short_name::<T>().into(), text: String::new(), members: Vec::new() },
            measure: None,
            keeps_descriptions: lua.host().records_definitions,
            owner: PhantomData,
        }
    }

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
        self.declared.name = name.into();
    }

    /// Describes the function or field that was added last, for a [definitions file](State::definitions),
    /// with the names of its parameters after the receiver. Before any member, it describes the type.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.describe("Holds fuel.", &[]);
    /// members.add_method("holds", |_, tank, amount: u32| Ok(tank.0 >= amount));
    /// members.describe("Whether there is that much in it.", &["litres"]);
    /// # } }
    /// # let mut lua = perilune::Lua::builder().record_definitions().build()?;
    /// # lua.set_global("tank", Tank(5))?;
    /// # assert!(lua.definitions()?.contains("function Tank:holds(litres) end"));
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn describe(&mut self, text: &str, parameters: &[&str]) {
        match self.declared.members.last_mut() {
            _ if !self.keeps_descriptions => {}
            Some(member) => member.description = Some(Description::new(text, parameters)),
            None => self.declared.text = text.into(),
        }
    }

    /// Adds a method, a metamethod or any other function as [`State::bind`] makes it. A method takes a
    /// reference to the value first.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// # struct Tank(u32);
    /// # impl UserData for Tank { fn register(members: &mut UserDataMembers<Self>) {
    /// members.bind("pump", |from: &mut Tank, to: &mut Tank| to.0 += std::mem::take(&mut from.0));
    /// members.bind("__lt", |a: &Tank, b: &Tank| a.0 < b.0);
    /// # } }
    /// # let script = "local a, b = ...; a:pump(b); return a < b";
    /// # assert!(perilune::Lua::new()?.load(script).call::<bool>((Tank(2), Tank(1)))?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn bind<M: 'static>(&mut self, name: &str, function: impl Callback<M>) {
        self.add_value(name, |lua| lua.bind(function));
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
        self.add_callback(name, method_signature::<T, A, R>, move |lua| {
            let this = argument(lua, 1)?;
            if A::HAS_GUARDS {
                // An argument may be the same userdata, whose value cannot be detached once it is lent. If
                // this fails, so does the conversion of that argument, which reports it.
                let _ = guards::detach::<T>(lua, this.0);
            }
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
        self.add_callback(name, method_signature::<T, A, R>, move |lua| {
            let this = argument(lua, 1)?;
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
        self.add_value(name, |lua| lua.create_function(function));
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
        self.add(Kind::Value, name, Box::new(|lua| make(lua)?.into_lua(lua)));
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
            let this = argument(lua, 1)?;
            #[allow(clippy::redundant_closure, reason = "a call through a reference is not inlined")]
            let value = lua.lend(
                this,
                #[inline(always)]
                |lua, this| get(lua, this),
            )?;
            lua.push(value).map(|()| 1)
        };
        self.add(Kind::Getter, name, callback_maker(getter, signature::<(), V>));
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
                    let this = argument(lua, 1)?;
                    lua.lend_mut(this, |lua, this| set(lua, this, value)).map(|()| 0)
                },
            )
        };
        self.add(Kind::Setter, name, callback_maker(setter, signature::<V, ()>));
    }

    fn add_callback(
        &mut self,
        name: &str,
        signature: fn() -> Signature,
        body: impl Fn(&mut State) -> Result<usize> + Send + 'static,
    ) {
        self.add(Kind::Value, name, callback_maker(body, signature));
    }

    pub(super) fn add(&mut self, kind: Kind, name: &str, make: Maker) {
        self.declared.members.push(Member { kind, name: name.into(), make, description: None });
    }
}

impl<T> std::fmt::Debug for UserDataMembers<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("UserDataMembers").field("name", &self.declared.name).finish_non_exhaustive()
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
