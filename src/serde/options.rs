//! Choosing how much a conversion keeps, and what it does with what it cannot convert.

/// How serde converts; see [`State::to_value_with`](crate::State::to_value_with).
///
/// The default gives plain tables, as a script would write them, and refuses what it cannot read.
///
/// ```
/// use perilune::{Fallback, SerdeOptions};
///
/// const FOR_LOGS: SerdeOptions = SerdeOptions::new().unsupported(Fallback::Skip).sort_keys(true);
/// # let mut lua = perilune::Lua::new()?;
/// let value: perilune::Value = lua.load("{b = 1, run = print, a = 2}").eval()?;
/// let json = serde_json::to_string(&lua.serializable_with(&value, FOR_LOGS)).unwrap();
/// assert_eq!(json, r#"{"a":2,"b":1}"#);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[must_use]
pub struct SerdeOptions {
    pub(super) keeps_null: bool,
    pub(super) marks_tables: bool,
    pub(super) keeps_wide_integers: bool,
    pub(super) unsupported: Fallback,
    pub(super) cycles: Fallback,
    pub(super) sorts_keys: bool,
    pub(super) max_depth: u32,
}

/// What becomes of a Lua value that serde cannot be given.
///
/// ```
/// use perilune::{Fallback, SerdeOptions};
///
/// # let mut lua = perilune::Lua::new()?;
/// let value = lua.load("{1, print, 3}").eval()?;
/// let options = SerdeOptions::new().unsupported(Fallback::Null);
/// assert_eq!(lua.from_value_with::<Vec<Option<u8>>>(value, options)?, [Some(1), None, Some(3)]);
/// # Ok::<(), perilune::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[non_exhaustive]
pub enum Fallback {
    /// The conversion fails.
    Error,
    /// The element or the entry is left out. A value that is in no table becomes null.
    Skip,
    /// It becomes null. An entry that has it as its key is left out.
    Null,
}

impl Default for SerdeOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl SerdeOptions {
    /// The default.
    ///
    /// ```
    /// assert_eq!(perilune::SerdeOptions::new(), Default::default());
    /// ```
    pub const fn new() -> Self {
        Self {
            keeps_null: false,
            marks_tables: false,
            keeps_wide_integers: false,
            unsupported: Fallback::Error,
            cycles: Fallback::Error,
            sorts_keys: false,
            max_depth: 128,
        }
    }

    /// Options with which a value comes back equal: [null](Self::keep_null), [marks](Self::mark_tables),
    /// [wide integers](Self::keep_wide_integers), and as much [depth](Self::max_depth) as there can be.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let json = serde_json::json!({"list": [], "map": {}, "holes": [null, 1.0, null], "id": u64::MAX});
    /// let value = lua.to_value_with(&json, perilune::SerdeOptions::lossless())?;
    /// assert_eq!(lua.from_value::<serde_json::Value>(value)?, json);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn lossless() -> Self {
        Self::new().keep_null(true).mark_tables(true).keep_wide_integers(true).max_depth(u32::MAX)
    }

    /// Towards Lua: `None` and `()` become [`LightUserData::NULL`](crate::LightUserData::NULL), which a table
    /// can hold. A `Some` of that becomes a marked table with it as the one element.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let list = lua.to_value_with(&[Some(1), None], perilune::SerdeOptions::new().keep_null(true))?;
    /// assert_eq!(lua.load("return #...").call::<usize>(list)?, 2);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn keep_null(self, keeps_null: bool) -> Self {
        Self { keeps_null, ..self }
    }

    /// Towards Lua: sequences are [marked](crate::Table::mark_as_sequence), and so are maps that could be taken
    /// for one.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let empty = lua.to_value_with(&[0; 0], perilune::SerdeOptions::new().mark_tables(true))?;
    /// assert!(lua.from_value::<serde_json::Value>(empty)?.is_array());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn mark_tables(self, marks_tables: bool) -> Self {
        Self { marks_tables, ..self }
    }

    /// Towards Lua: an integer beyond Lua's becomes a userdata, which has `tostring` and `==`, and is no error.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let id = lua.to_value_with(&u64::MAX, perilune::SerdeOptions::new().keep_wide_integers(true))?;
    /// assert_eq!(lua.load("return tostring(...)").call::<String>(id)?, "18446744073709551615");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn keep_wide_integers(self, keeps_wide_integers: bool) -> Self {
        Self { keeps_wide_integers, ..self }
    }

    /// From Lua: what becomes of a function, a coroutine or a userdata.
    ///
    /// ```
    /// # use perilune::{Fallback, SerdeOptions};
    /// # let mut lua = perilune::Lua::new()?;
    /// let value = lua.load("{1, print, 3}").eval()?;
    /// assert_eq!(lua.from_value_with::<Vec<u8>>(value, SerdeOptions::new().unsupported(Fallback::Skip))?, [1, 3]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn unsupported(self, unsupported: Fallback) -> Self {
        Self { unsupported, ..self }
    }

    /// From Lua: what becomes of a table where it is met within itself. One that is only shared is repeated.
    ///
    /// ```
    /// # use perilune::{Fallback, SerdeOptions};
    /// # let mut lua = perilune::Lua::new()?;
    /// let value = lua.load("local t = {} t.me = t return t").eval()?;
    /// let json: serde_json::Value = lua.from_value_with(value, SerdeOptions::new().cycles(Fallback::Null))?;
    /// assert_eq!(json.to_string(), r#"{"me":null}"#);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn cycles(self, cycles: Fallback) -> Self {
        Self { cycles, ..self }
    }

    /// From Lua: a map gives its booleans, its numbers and its strings in rising order, and then any other
    /// keys. The default is the order of `next`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let table: perilune::Table = lua.load("{y = 1, x = 2}").eval()?;
    /// let sorted = lua.serializable_with(&table, perilune::SerdeOptions::new().sort_keys(true));
    /// assert_eq!(serde_json::to_string(&sorted).unwrap(), r#"{"x":2,"y":1}"#);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn sort_keys(self, sorts_keys: bool) -> Self {
        Self { sorts_keys, ..self }
    }

    /// In either direction: how deeply tables may nest. The default is 128. Whatever this is, a conversion
    /// fails once it has used 512 KB of native stack.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert!(lua.to_value_with(&[[1]], perilune::SerdeOptions::new().max_depth(1)).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub const fn max_depth(self, max_depth: u32) -> Self {
        Self { max_depth, ..self }
    }

    pub(super) fn too_deep(self) -> String {
        format!("tables nest more than {} deep, or in a cycle", self.max_depth)
    }
}
