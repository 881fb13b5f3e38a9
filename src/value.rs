//! Lua values as the host holds them. What can be done with each needs a state, and is in the module
//! that is named after it.

use crate::handle::Handle;

/// Any Lua value.
///
/// `==` compares strings by their bytes and other objects by identity, and tells integers from
/// floats. For Lua's own equality use [`State::equals`](crate::State::equals).
///
/// ```
/// # use perilune::Value;
/// # let mut lua = perilune::Lua::new()?;
/// assert_eq!(lua.load("7 // 2").eval::<Value>()?, Value::Integer(3));
/// assert_eq!(lua.load("7 / 2").eval::<Value>()?, Value::Number(3.5));
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Debug, Default)]
#[non_exhaustive]
pub enum Value {
    /// `nil`.
    #[default]
    Nil,
    /// `true` or `false`.
    Boolean(bool),
    /// A number that is an integer.
    Integer(i64),
    /// A number that is a float.
    Number(f64),
    /// A string.
    String(LuaString),
    /// A table.
    Table(Table),
    /// A function.
    Function(Function),
    /// A coroutine.
    Thread(Thread),
    /// A full userdata.
    UserData(AnyUserData),
    /// A light userdata.
    LightUserData(LightUserData),
}

/// An address that Lua only compares.
///
/// Rust code can pass one on but not make one up, since a C module would follow it.
///
/// ```
/// # use perilune::LightUserData;
/// # let mut lua = perilune::Lua::new()?;
/// let kind: String = lua.load("return type(...)").call(LightUserData::NULL)?;
/// assert_eq!(kind, "userdata");
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct LightUserData(pub(crate) usize);

impl LightUserData {
    /// The null pointer, which JSON libraries use for `null`.
    ///
    /// ```
    /// assert_eq!(perilune::LightUserData::NULL.address(), 0);
    /// ```
    pub const NULL: Self = Self(0);

    /// The address.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let id: perilune::LightUserData = lua.load("debug.upvalueid(function() return x end, 1)").eval()?;
    /// assert_ne!(id.address(), 0);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn address(self) -> usize {
        self.0
    }
}

impl Value {
    /// What Lua's `type` gives.
    ///
    /// ```
    /// assert_eq!(perilune::Value::Integer(1).type_name(), "number");
    /// ```
    pub fn type_name(&self) -> &'static str {
        match self {
            Value::Nil => "nil",
            Value::Boolean(_) => "boolean",
            Value::Integer(_) | Value::Number(_) => "number",
            Value::String(_) => "string",
            Value::Table(_) => "table",
            Value::Function(_) => "function",
            Value::Thread(_) => "thread",
            Value::UserData(_) | Value::LightUserData(_) => "userdata",
        }
    }

    /// The address of an object, which tells it from all others that are alive. It must not be followed.
    ///
    /// ```
    /// # use perilune::Value;
    /// # let mut lua = perilune::Lua::new()?;
    /// let (a, b, number): (Value, Value, Value) = lua.load("{}, {}, 1").eval()?;
    /// assert!(a.address() != b.address() && number.address().is_none());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn address(&self) -> Option<usize> {
        match self {
            Value::String(LuaString(handle))
            | Value::Table(Table(handle))
            | Value::Function(Function(handle))
            | Value::Thread(Thread(handle))
            | Value::UserData(AnyUserData(handle)) => Some(handle.address() as usize),
            Value::LightUserData(pointer) => Some(pointer.address()),
            Value::Nil | Value::Boolean(_) | Value::Integer(_) | Value::Number(_) => None,
        }
    }

    /// Whether this is `nil`.
    ///
    /// ```
    /// assert!(perilune::Value::default().is_nil());
    /// ```
    pub fn is_nil(&self) -> bool {
        matches!(self, Value::Nil)
    }
}

/// A handle to a Lua string: any bytes, read without a copy.
///
/// Two are equal if they have the same bytes and belong to the same state.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let text: perilune::LuaString = lua.load(r"'caf\xe9'").eval()?;
/// assert_eq!(text.as_bytes(&lua)?, b"caf\xe9");
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub struct LuaString(pub(crate) Handle);

/// A handle to a Lua table. Clones refer to the same table, and `==` compares identity.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let ship = lua.create_table()?;
/// ship.set(&mut lua, "fuel", 90)?;
/// lua.load("local ship = ...; ship.fuel = ship.fuel - 15").call::<()>(&ship)?;
/// assert_eq!(ship.get::<i64>(&mut lua, "fuel")?, 75);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub struct Table(pub(crate) Handle);

/// A handle to a function, written in Lua or in Rust.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let divide: perilune::Function = lua.load("function(a, b) return a // b, a % b end").eval()?;
/// assert_eq!(divide.call::<(i64, i64)>(&mut lua, (17, 5))?, (3, 2));
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub struct Function(pub(crate) Handle);

/// A handle to a coroutine.
///
/// ```
/// # let mut lua = perilune::Lua::new()?;
/// let body = lua.load("local sum = ...; while true do sum = sum + coroutine.yield(sum) end").into_function()?;
/// let adder = lua.create_thread(&body)?;
/// assert_eq!(adder.resume::<i64>(&mut lua, 1)?, 1);
/// assert_eq!(adder.resume::<i64>(&mut lua, 2)?, 3);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub struct Thread(pub(crate) Handle);

/// A handle to a full userdata of any type.
///
/// ```
/// # use perilune::AnyUserData;
/// # let mut lua = perilune::Lua::new()?;
/// struct Token(u32);
/// impl perilune::UserData for Token {}
///
/// let number = lua.create_function(|lua, token: AnyUserData| Ok(token.borrow::<Token>(lua)?.0))?;
/// assert_eq!(number.call::<u32>(&mut lua, Token(7))?, 7);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
pub struct AnyUserData(pub(crate) Handle);
