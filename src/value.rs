//! Lua values, and strings.

use crate::handle::Handle;
use crate::{AnyUserData, Error, ErrorKind, Function, Result, State, Table, Thread};
use perilune_vm::{self as vm, View};

/// Any Lua value.
///
/// `==` compares strings by their bytes and other objects by identity, and tells integers from
/// floats. For Lua's own equality use [`State::equals`].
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
pub struct LightUserData(usize);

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

    /// Whether this is `nil`.
    ///
    /// ```
    /// assert!(perilune::Value::default().is_nil());
    /// ```
    pub fn is_nil(&self) -> bool {
        matches!(self, Value::Nil)
    }

    /// Roots a value, or for a string one that equals it. This is not a safe point.
    #[inline]
    pub(crate) fn from_raw(lua: &mut State, raw: vm::Value) -> Result<Self> {
        Ok(match raw.view() {
            View::Nil => Value::Nil,
            View::Bool(value) => Value::Boolean(value),
            View::Int(value) => Value::Integer(value),
            View::Float(value) => Value::Number(value),
            View::Pointer(pointer) => Value::LightUserData(LightUserData(pointer as usize)),
            View::String(string) => Value::String(LuaString(Handle::of_string(lua, string)?)),
            View::Table(_) => Value::Table(Table(Handle::new(lua, raw)?)),
            View::Userdata(_) => Value::UserData(AnyUserData(Handle::new(lua, raw)?)),
            View::Thread(_) => Value::Thread(Thread(Handle::new(lua, raw)?)),
            View::Builtin(_) | View::CFunction(_) | View::Closure(_) | View::Native(_) => {
                Value::Function(Function(Handle::new(lua, raw)?))
            }
        })
    }

    /// The VM's form, which is rooted as long as `self` lives.
    #[inline]
    pub(crate) fn to_raw(&self, lua: &State) -> Result<vm::Value> {
        match self {
            Value::Nil => Ok(vm::Value::NIL),
            &Value::Boolean(value) => Ok(value.into()),
            &Value::Integer(value) => Ok(value.into()),
            &Value::Number(value) => Ok(value.into()),
            Value::LightUserData(pointer) => Ok(vm::Value::pointer(pointer.0 as *mut _)),
            Value::String(LuaString(handle))
            | Value::Table(Table(handle))
            | Value::Function(Function(handle))
            | Value::Thread(Thread(handle))
            | Value::UserData(AnyUserData(handle)) => handle.get(lua),
        }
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

impl LuaString {
    #[inline]
    pub(crate) fn raw(&self, lua: &State) -> Result<vm::Str> {
        Ok(self.0.get(lua)?.as_string().expect("a string's handle"))
    }

    /// The bytes.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.create_string(b"a\0b")?.as_bytes(&lua)?.len(), 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn as_bytes<'a>(&'a self, lua: &'a State) -> Result<&'a [u8]> {
        Ok(self.raw(lua)?.bytes())
    }

    /// The text. It fails unless the bytes are UTF-8.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.create_string("café")?.to_str(&lua)?, "café");
    /// assert!(lua.create_string(b"\xff")?.to_str(&lua).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn to_str<'a>(&'a self, lua: &'a State) -> Result<&'a str> {
        utf8(self.as_bytes(lua)?)
    }
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| Error::with_text(ErrorKind::Conversion, "string is not valid UTF-8"))
}

impl State {
    /// A string with these bytes.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let name = lua.create_string("moon")?;
    /// assert_eq!(lua.load("return #...").call::<i64>(name)?, 4);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_string(&mut self, bytes: impl AsRef<[u8]>) -> Result<LuaString> {
        let bytes = bytes.as_ref();
        let string = self.allocate(|vm| vm.new_string(bytes))?;
        Ok(LuaString(Handle::of_string(self, string)?))
    }

    /// What Lua's `tostring` gives. It may call `__tostring`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.tostring(&perilune::Value::Number(1e100))?.to_str(&lua)?, "1e+100");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn tostring(&mut self, value: &Value) -> Result<LuaString> {
        let raw = value.to_raw(self)?;
        self.running_code(|lua| {
            lua.collect_if_due()?;
            let text = lua.operate([], |vm| Ok(vm.to_display_string(raw)?.into()))?;
            lua.convert(text)
        })
    }

    /// The metatable of any value, whatever its `__metatable` field says.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let text = lua.load("'moon'").eval()?;
    /// assert!(lua.metatable_of(&text)?.is_some());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn metatable_of(&mut self, value: &Value) -> Result<Option<Table>> {
        self.convert(self.vm.metatable_of(value.to_raw(self)?).into())
    }

    /// What Lua's `==` gives. It may call `__eq`.
    ///
    /// ```
    /// # use perilune::Value;
    /// # let mut lua = perilune::Lua::new()?;
    /// assert!(lua.equals(&Value::Integer(1), &Value::Number(1.0))?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn equals(&mut self, left: &Value, right: &Value) -> Result<bool> {
        let (left, right) = (left.to_raw(self)?, right.to_raw(self)?);
        Ok(self.operate([], |vm| Ok(vm.equals(left, right)?.into()))?.is_truthy())
    }
}
