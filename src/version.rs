//! Which version of Lua a state runs.

use crate::{Error, ErrorKind, Result};
use perilune_vm::bytecode::Dialect;
use std::fmt;

/// A version of Lua: its language, libraries, messages and binary chunks.
///
/// ```
/// use perilune::{Lua, LuaVersion};
///
/// let mut lua = Lua::builder().lua_version(LuaVersion::Lua55).build()?;
/// assert_eq!(lua.lua_version().to_string(), "5.5");
/// assert_eq!("5.4".parse::<LuaVersion>()?, LuaVersion::default());
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug, Default)]
#[non_exhaustive]
pub enum LuaVersion {
    /// Lua 5.4.
    #[default]
    Lua54,
    /// Lua 5.5.
    Lua55,
}

impl std::str::FromStr for LuaVersion {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::parsed(Dialect::named(name))
    }
}

impl fmt::Display for LuaVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.dialect().name)
    }
}

impl LuaVersion {
    /// The version that `PERILUNE_LUA` names; 5.4 if it is unset or empty. It fails for any other name.
    ///
    /// ```
    /// println!("Lua {}", perilune::LuaVersion::from_environment()?);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn from_environment() -> Result<Self> {
        Self::parsed(Dialect::from_environment())
    }

    fn parsed(dialect: Result<Dialect, String>) -> Result<Self> {
        dialect.map(Self::of).map_err(|message| Error::with_text(ErrorKind::Configuration, message))
    }

    pub(crate) fn of(dialect: Dialect) -> Self {
        match dialect {
            Dialect::Lua54 => Self::Lua54,
            Dialect::Lua55 => Self::Lua55,
        }
    }

    /// The rules of this version, for the command.
    #[doc(hidden)]
    pub fn dialect(self) -> Dialect {
        match self {
            Self::Lua54 => Dialect::Lua54,
            Self::Lua55 => Dialect::Lua55,
        }
    }
}
