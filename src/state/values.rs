//! Between the VM's values and the host's: making handles, and reading through them.

use crate::handle::{Handle, Handles};
use crate::{
    AnyUserData, Error, ErrorKind, Function, LightUserData, LuaString, Result, State, Table, Thread, Value,
};
use perilune_vm::{self as vm, View, Vm, gc::OutOfMemory};

impl Handle {
    /// Roots `value`, which is not nil. This is not a safe point.
    #[inline]
    pub fn new(lua: &mut State, value: vm::Value) -> Result<Self, OutOfMemory> {
        let (handles, vm) = lua.ready_for_handle();
        handles.root(vm, value)
    }

    /// Roots `string` or one that equals it, so that equal strings have equal handles. This is not
    /// a safe point.
    #[inline]
    pub fn of_string(lua: &mut State, string: vm::Str) -> Result<Self, OutOfMemory> {
        if string.is_short() {
            let interned = lua.handles_and_vm().1.intern(string)?;
            return Self::new(lua, interned.into());
        }
        let (handles, vm) = lua.ready_for_handle();
        handles.root_long_string(vm, string)
    }

    /// The value, which stays alive as long as the handle and the state both do.
    #[inline]
    pub fn get(&self, lua: &State) -> Result<vm::Value> {
        lua.host().handles.value_of(self).ok_or_else(Error::wrong_state)
    }
}

impl State {
    /// Counts the memory of one more handle against the conversion in progress.
    #[inline(always)]
    fn ready_for_handle(&mut self) -> (&mut Handles, &mut Vm) {
        let (handles, vm) = self.handles_and_vm();
        if !handles.find_spare_node(vm) {
            std::hint::cold_path();
            self.count_block(Handles::NODE_SIZE);
        }
        self.handles_and_vm()
    }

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
}

impl Value {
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
    str::from_utf8(bytes).map_err(|_| utf8_error())
}

#[cold]
pub(crate) fn utf8_error() -> Error {
    Error::with_text(ErrorKind::Conversion, "string is not valid UTF-8")
}
