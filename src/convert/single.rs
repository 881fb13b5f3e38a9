//! Numbers, strings, handles and options.

use super::{FromLua, INTERNAL, Internal, IntoLua};
use crate::handle::Handle;
use crate::state::{BLOCK_OVERHEAD, utf8};
use crate::{
    AnyUserData, Error, ErrorKind, Function, LightUserData, LuaString, LuaType, Result, State, Table, Thread,
    Value,
};
use perilune_vm::numeral;
use perilune_vm::{self as vm, value::tag};
use std::borrow::Cow;

/// Implements [`IntoLua`] from its unrooted form.
macro_rules! into_lua {
    ($type:ty: $lua_type:ident, is_plain: $is_plain:literal, |$value:ident, $lua:pat_param| $body:expr) => {
        impl IntoLua for $type {
            #[inline]
            fn into_lua(self, lua: &mut State) -> Result<Value> {
                let raw = IntoLua::into_raw(self, lua, INTERNAL)?;
                Value::from_raw(lua, raw)
            }

            fn produced_type() -> LuaType {
                LuaType::$lua_type
            }

            #[inline(always)]
            fn into_raw(self, $lua: &mut State, _: Internal) -> Result<vm::Value> {
                let $value = self;
                $body
            }

            #[inline(always)]
            fn is_plain_into(_: Internal) -> bool {
                $is_plain
            }
        }
    };
}

/// Implements [`FromLua`] from its unrooted form. Unless it says otherwise, it is plain and no copy.
macro_rules! from_lua {
    ($type:ty: $lua_type:ident, |$raw:ident, $lua:pat_param| $body:expr) => {
        from_lua!($type: $lua_type, is_copy: false, is_plain: true, |$raw, $lua| $body);
    };
    (
        $type:ty: $lua_type:ident, is_copy: $is_copy:literal, is_plain: $is_plain:literal,
        |$raw:ident, $lua:pat_param| $body:expr
    ) => {
        impl FromLua for $type {
            #[inline]
            fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
                lua.convert(value.to_raw(lua)?)
            }

            fn accepted_type() -> LuaType {
                LuaType::$lua_type
            }

            #[inline(always)]
            fn from_raw($raw: vm::Value, $lua: &mut State, _: Internal) -> Result<Self> {
                $body
            }

            #[inline(always)]
            fn is_copy(_: Internal) -> bool {
                $is_copy
            }

            #[inline(always)]
            fn is_plain_from(_: Internal) -> bool {
                $is_plain
            }
        }
    };
}

pub(super) use {from_lua, into_lua};

#[cold]
fn mismatch(expected: &str, raw: vm::Value) -> Error {
    Error::mismatch(expected, raw.type_of().name())
}

#[cold]
fn out_of_range(value: &dyn std::fmt::Display, target: &str) -> Error {
    Error::with_text(ErrorKind::Conversion, format_args!("{value} is out of range for {target}"))
}

#[cold]
fn coerce_to_integer(raw: vm::Value) -> Result<i64> {
    let number = raw.to_number().ok_or_else(|| mismatch("number", raw))?;
    number
        .to_int()
        .ok_or_else(|| Error::with_text(ErrorKind::Conversion, "number has no integer representation"))
}

#[cold]
fn coerce_to_float(raw: vm::Value) -> Result<f64> {
    raw.to_float().ok_or_else(|| mismatch("number", raw))
}

macro_rules! integers {
    ($($type:ident)*) => {$(
        into_lua!($type: INTEGER, is_plain: true, |value, _| match i64::try_from(value) {
            Ok(integer) => Ok(integer.into()),
            Err(_) => Err(out_of_range(&{ value }, "a Lua integer")),
        });
        from_lua!($type: INTEGER, |raw, _| {
            let integer = raw.as_int().map_or_else(|| coerce_to_integer(raw), Ok)?;
            $type::try_from(integer).map_err(|_| out_of_range(&{ integer }, stringify!($type)))
        });
    )*};
}

integers!(i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize);

into_lua!(f64: NUMBER, is_plain: true, |value, _| Ok(value.into()));
into_lua!(f32: NUMBER, is_plain: true, |value, _| Ok(f64::from(value).into()));
from_lua!(f64: NUMBER, |raw, _| match (raw.as_float(), raw.as_int()) {
    (Some(float), _) => Ok(float),
    (_, Some(integer)) => Ok(integer as f64),
    _ => coerce_to_float(raw),
});
from_lua!(f32: NUMBER, |raw, lua| Ok(lua.convert::<f64>(raw)? as f32));

into_lua!(bool: BOOLEAN, is_plain: true, |value, _| Ok(value.into()));
from_lua!(bool: BOOLEAN, |raw, _| Ok(raw.is_truthy()));

#[inline]
pub(super) fn new_string(lua: &mut State, bytes: &[u8]) -> Result<vm::Value> {
    Ok(lua.allocate(|vm| vm.new_string(bytes))?.into())
}

impl IntoLua for &str {
    #[inline]
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_string(self).map(Value::String)
    }

    fn produced_type() -> LuaType {
        LuaType::STRING
    }

    #[inline(always)]
    fn into_raw(self, lua: &mut State, _: Internal) -> Result<vm::Value> {
        new_string(lua, self.as_bytes())
    }

    #[inline(always)]
    fn is_name(_: Internal) -> bool {
        true
    }

    #[inline(always)]
    fn as_name(&self, _: Internal) -> Option<&str> {
        Some(self)
    }
}

into_lua!(String: STRING, is_plain: false, |text, lua| new_string(lua, text.as_bytes()));
into_lua!(&String: STRING, is_plain: false, |text, lua| new_string(lua, text.as_bytes()));
into_lua!(Box<str>: STRING, is_plain: false, |text, lua| new_string(lua, text.as_bytes()));
into_lua!(Cow<'_, str>: STRING, is_plain: false, |text, lua| new_string(lua, text.as_bytes()));
into_lua!(char: STRING, is_plain: false, |letter, lua| new_string(lua, letter.encode_utf8(&mut [0; 4]).as_bytes()));

/// Has `copy` copy the bytes of a string or a number, which count against the limits.
#[inline]
pub(super) fn with_bytes<T>(lua: &mut State, raw: vm::Value, copy: impl Fn(&[u8]) -> Result<T>) -> Result<T> {
    let dialect = lua.vm.dialect;
    let mut counted = |bytes: &[u8]| {
        if lua.has_limits() {
            lua.spend(bytes.len() + BLOCK_OVERHEAD)?;
        }
        copy(bytes)
    };
    match (raw.as_string(), raw.as_number()) {
        (Some(string), _) => counted(string.bytes()),
        (_, Some(number)) => counted(&numeral::format(number, dialect)),
        _ => Err(mismatch("string", raw)),
    }
}

fn to_string(lua: &mut State, raw: vm::Value) -> Result<String> {
    with_bytes(lua, raw, |bytes| {
        let mut copy = String::new();
        copy.try_reserve_exact(bytes.len()).map_err(|_| Error::out_of_memory())?;
        copy.push_str(utf8(bytes)?);
        Ok(copy)
    })
}

/// A string, or the one that a number stands for. The result is not rooted.
#[inline]
pub(crate) fn as_lua_string(lua: &mut State, raw: vm::Value) -> Result<vm::Str> {
    match (raw.as_string(), raw.as_number()) {
        (Some(string), _) => Ok(string),
        (_, Some(number)) => lua.allocate(|vm| vm.number_to_string(number)),
        _ => Err(mismatch("string", raw)),
    }
}

from_lua!(String: STRING, is_copy: true, is_plain: true, |raw, lua| to_string(lua, raw));
from_lua!(Box<str>: STRING, is_copy: true, is_plain: true, |raw, lua| Ok(to_string(lua, raw)?.into()));
from_lua!(char: STRING, |raw, lua| to_string(lua, raw)?.parse().map_err(|_| mismatch("one character", raw)));
from_lua!(LuaString: STRING, is_copy: false, is_plain: false, |raw, lua| {
    let string = as_lua_string(lua, raw)?;
    Ok(LuaString(Handle::of_string(lua, string)?))
});

macro_rules! handles {
    ($($type:ident $tag:ident $($name:literal)?,)*) => {$(
        into_lua!($type: $tag, is_plain: true, |handle, lua| handle.0.get(lua));
        into_lua!(&$type: $tag, is_plain: true, |handle, lua| handle.0.get(lua));
        $(from_lua!($type: $tag, |raw, lua| {
            if raw.is(tag::$tag) { Ok($type(Handle::new(lua, raw)?)) } else { Err(mismatch($name, raw)) }
        });)?
    )*};
}

handles! {
    LuaString STRING,
    Table TABLE "table",
    Function FUNCTION "function",
    Thread THREAD "thread",
    AnyUserData USERDATA "userdata",
}

into_lua!(Value: ANY, is_plain: true, |value, lua| value.to_raw(lua));
into_lua!(&Value: ANY, is_plain: true, |value, lua| value.to_raw(lua));
from_lua!(Value: ANY, |raw, lua| Value::from_raw(lua, raw));

into_lua!(LightUserData: USERDATA, is_plain: true, |pointer, lua| Value::LightUserData(pointer).to_raw(lua));
from_lua!(LightUserData: USERDATA, |raw, lua| match Value::from_raw(lua, raw)? {
    Value::LightUserData(pointer) => Ok(pointer),
    _ => Err(mismatch("light userdata", raw)),
});

impl<T: IntoLua> IntoLua for Option<T> {
    #[inline]
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        self.map_or(Ok(Value::Nil), |value| value.into_lua(lua))
    }

    fn produced_type() -> LuaType {
        LuaType::union([T::produced_type(), LuaType::NIL])
    }

    #[inline]
    fn into_raw(self, lua: &mut State, _: Internal) -> Result<vm::Value> {
        self.map_or(Ok(vm::Value::NIL), |value| value.into_raw(lua, INTERNAL))
    }
}

impl<T: FromLua> FromLua for Option<T> {
    const IS_GUARD: bool = T::IS_GUARD;

    fn accepted_type() -> LuaType {
        LuaType::union([T::accepted_type(), LuaType::NIL])
    }

    #[inline]
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        lua.convert(value.to_raw(lua)?)
    }

    #[inline]
    fn from_raw(raw: vm::Value, lua: &mut State, _: Internal) -> Result<Self> {
        (!raw.is_nil()).then(|| lua.convert(raw)).transpose()
    }

    #[inline(always)]
    fn is_copy(_: Internal) -> bool {
        T::is_copy(INTERNAL)
    }

    #[inline(always)]
    fn is_plain_from(_: Internal) -> bool {
        T::is_plain_from(INTERNAL)
    }
}
