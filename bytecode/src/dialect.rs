//! The versions of Lua, as data.
//!
//! Both compile to one instruction set. What differs is in [`Rules`], which the compiler, the chunk formats,
//! the libraries and a few slow paths read. Nothing else asks which version it runs.

use std::ops::Deref;

/// A version of Lua. It dereferences to its [`Rules`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Dialect {
    /// Lua 5.4.
    #[default]
    Lua54,
    /// Lua 5.5.
    Lua55,
}

impl Dialect {
    /// Every dialect, oldest first.
    pub const ALL: [Dialect; 2] = [Dialect::Lua54, Dialect::Lua55];

    /// The dialect with this [`name`](Rules::name). The error lists those that there are.
    pub fn named(name: &str) -> Result<Dialect, String> {
        Self::ALL.into_iter().find(|dialect| dialect.name == name).ok_or_else(|| {
            format!("unknown Lua version '{name}' (use {})", Self::ALL.map(|known| known.name).join(" or "))
        })
    }

    /// The dialect that `PERILUNE_LUA` names; the default if it is unset or empty.
    pub fn from_environment() -> Result<Dialect, String> {
        match std::env::var_os("PERILUNE_LUA").filter(|name| !name.is_empty()) {
            Some(name) => Self::named(&name.to_string_lossy()).map_err(|why| format!("PERILUNE_LUA: {why}")),
            None => Ok(Self::default()),
        }
    }

    /// What it dereferences to.
    #[inline]
    pub const fn rules(self) -> &'static Rules {
        match self {
            Dialect::Lua54 => &LUA_54,
            Dialect::Lua55 => &LUA_55,
        }
    }
}

impl Deref for Dialect {
    type Target = Rules;

    #[inline]
    fn deref(&self) -> &Rules {
        self.rules()
    }
}

/// All that differs between the versions.
#[derive(Debug)]
pub struct Rules {
    /// As in `--lua=5.4`, and in the default paths of modules.
    pub name: &'static str,
    /// What the names of its own environment variables end in.
    pub variable_suffix: &'static str,
}

const LUA_54: Rules = Rules { name: "5.4", variable_suffix: "_5_4" };

const LUA_55: Rules = Rules { name: "5.5", variable_suffix: "_5_5" };
