//! Strings that need not be UTF-8: bytes, paths, and the strings of C and of the system.

use super::single::{from_lua, into_lua, new_string, with_bytes};
use super::{FromLua, INTERNAL, Internal, IntoLua};
use crate::state::utf8_error;
use crate::{Error, ErrorKind, LuaType, Result, State, Value, system};
use perilune_vm as vm;
use std::borrow::Cow;
use std::ffi::{CStr, CString, OsStr, OsString};
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};

/// Bytes that are a string in Lua, where a `Vec<u8>` is a table. It dereferences to one.
///
/// ```
/// use perilune::ByteString;
///
/// # let mut lua = perilune::Lua::new()?;
/// let reversed: ByteString = lua.load("return (...):reverse()").call(ByteString(vec![0xff, 0]))?;
/// assert_eq!(*reversed, [0, 0xff]);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct ByteString(pub Vec<u8>);

impl Deref for ByteString {
    type Target = Vec<u8>;

    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for ByteString {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

impl AsRef<[u8]> for ByteString {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl<B: Into<Vec<u8>>> From<B> for ByteString {
    fn from(bytes: B) -> Self {
        Self(bytes.into())
    }
}

impl std::fmt::Debug for ByteString {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "b\"{}\"", self.escape_ascii())
    }
}

fn to_bytes(lua: &mut State, raw: vm::Value) -> Result<Vec<u8>> {
    with_bytes(lua, raw, |bytes| {
        let mut copy = Vec::new();
        copy.try_reserve_exact(bytes.len()).map_err(|_| Error::out_of_memory())?;
        copy.extend_from_slice(bytes);
        Ok(copy)
    })
}

pub(crate) fn os_text(bytes: &[u8]) -> Result<&OsStr> {
    system::os_text(bytes).ok_or_else(utf8_error)
}

fn to_os_string(lua: &mut State, raw: vm::Value) -> Result<OsString> {
    with_bytes(lua, raw, |bytes| os_text(bytes).map(OsStr::to_owned))
}

fn new_os_string(lua: &mut State, text: &OsStr) -> Result<vm::Value> {
    new_string(lua, system::os_bytes(text).ok_or_else(utf8_error)?)
}

into_lua!(ByteString: STRING, is_plain: false, |bytes, lua| new_string(lua, &bytes));
into_lua!(&ByteString: STRING, is_plain: false, |bytes, lua| new_string(lua, bytes));
from_lua!(ByteString: STRING, is_copy: true, is_plain: true, |raw, lua| to_bytes(lua, raw).map(ByteString));

into_lua!(CString: STRING, is_plain: false, |text, lua| new_string(lua, text.as_bytes()));
into_lua!(&CStr: STRING, is_plain: false, |text, lua| new_string(lua, text.to_bytes()));
from_lua!(CString: STRING, is_copy: true, is_plain: true, |raw, lua| {
    CString::new(to_bytes(lua, raw)?).map_err(|_| Error::with_text(ErrorKind::Conversion, "string contains zeros"))
});

macro_rules! system_strings {
    ($($owned:ident $borrowed:ident,)*) => {$(
        into_lua!($owned: STRING, is_plain: false, |text, lua| new_os_string(lua, text.as_ref()));
        into_lua!(&$owned: STRING, is_plain: false, |text, lua| new_os_string(lua, text.as_ref()));
        into_lua!(&$borrowed: STRING, is_plain: false, |text, lua| new_os_string(lua, text.as_ref()));
        into_lua!(Cow<'_, $borrowed>: STRING, is_plain: false, |text, lua| new_os_string(lua, (*text).as_ref()));
        from_lua!($owned: STRING, is_copy: true, is_plain: true, |raw, lua| Ok(to_os_string(lua, raw)?.into()));
    )*};
}

system_strings! {
    OsString OsStr,
    PathBuf Path,
}
