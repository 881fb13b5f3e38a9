//! Tables: their fields, going through them, and their conversions to and from collections.

mod collections;
mod sets;
mod traversal;

use crate::convert::INTERNAL;
use crate::handle::Handle;
use crate::{FromLua, FromLuaMulti, IntoLua, IntoLuaMulti, Result, State, Table};
use perilune_vm as vm;

/// Room is made ahead for at most this many elements, since an iterator's hint may be wrong.
const MAX_PRESIZE: usize = 1 << 16;

impl State {
    /// An empty table.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.create_table()?.raw_len(&lua)?, 0);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn create_table(&mut self) -> Result<Table> {
        self.create_table_with(0, 0)
    }

    #[inline]
    pub(crate) fn create_table_with(&mut self, elements: usize, fields: usize) -> Result<Table> {
        let table = self.allocate(|vm| vm.new_table_with(elements.min(MAX_PRESIZE), fields))?;
        Ok(Table(Handle::new(self, table.into())?))
    }

    /// A table with these keys and values.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let size = lua.create_table_from([("width", 80), ("height", 24)])?;
    /// assert_eq!(size.get::<i64>(&mut lua, "height")?, 24);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_table_from<K: IntoLua, V: IntoLua>(
        &mut self,
        entries: impl IntoIterator<Item = (K, V)>,
    ) -> Result<Table> {
        let entries = entries.into_iter();
        let fields = if K::is_name(INTERNAL) { entries.size_hint().0 } else { 0 };
        self.giving(|lua| {
            let table = lua.create_table_with(0, fields)?;
            for (key, value) in entries {
                table.raw_set(lua, key, value)?;
                lua.spend(0)?;
            }
            Ok(table)
        })
    }

    /// A table with these values under the keys from 1 up.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let squares = lua.create_sequence_from((1..=4).map(|n| n * n))?;
    /// assert_eq!(squares.get::<i64>(&mut lua, 3)?, 9);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn create_sequence_from<V: IntoLua>(&mut self, values: impl IntoIterator<Item = V>) -> Result<Table> {
        let values = values.into_iter();
        self.giving(|lua| {
            let table = lua.create_table_with(values.size_hint().0, 0)?;
            let raw = table.raw(lua)?;
            for (value, index) in values.zip(1i64..) {
                let value = value.into_raw(lua, INTERNAL)?;
                lua.store(raw, index.into(), value, false)?;
                lua.spend(0)?;
            }
            Ok(table)
        })
    }
}

impl Table {
    #[inline(always)]
    pub(crate) fn raw(&self, lua: &State) -> Result<vm::Table> {
        Ok(self.0.get(lua)?.as_table().expect("a table's handle"))
    }

    /// `table[key]`. It may call `__index`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let table: perilune::Table = lua.load("setmetatable({}, {__index = {size = 3}})").eval()?;
    /// assert_eq!(table.get::<i64>(&mut lua, "size")?, 3);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn get<V: FromLua>(&self, lua: &mut State, key: impl IntoLua) -> Result<V> {
        lua.index(self.raw(lua)?.into(), key)
    }

    /// `table[key] = value`. It may call `__newindex`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let frozen: perilune::Table = lua.load("setmetatable({}, {__newindex = error})").eval()?;
    /// assert!(frozen.set(&mut lua, "size", 3).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn set(&self, lua: &mut State, key: impl IntoLua, value: impl IntoLua) -> Result<()> {
        lua.assign(self.raw(lua)?.into(), key, value)
    }

    /// `rawget(table, key)`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let table: perilune::Table = lua.load("setmetatable({}, {__index = {size = 3}})").eval()?;
    /// assert_eq!(table.raw_get::<Option<i64>>(&mut lua, "size")?, None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn raw_get<V: FromLua>(&self, lua: &mut State, key: impl IntoLua) -> Result<V> {
        let table = self.raw(lua)?;
        lua.with_key(
            key,
            V::is_plain_from(INTERNAL),
            #[inline(always)]
            move |lua, key| lua.convert_under(key, lua.vm.raw_get(table, key)),
        )
    }

    /// `rawset(table, key, value)`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let frozen: perilune::Table = lua.load("setmetatable({}, {__newindex = error})").eval()?;
    /// frozen.raw_set(&mut lua, "size", 3)?;
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn raw_set<K: IntoLua>(&self, lua: &mut State, key: K, value: impl IntoLua) -> Result<()> {
        lua.assign_raw(self.raw(lua)?, key, value)
    }

    /// `#table`. It may call `__len`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let table: perilune::Table = lua.load("setmetatable({}, {__len = function() return 9 end})").eval()?;
    /// assert_eq!(table.len(&mut lua)?, 9);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn len(&self, lua: &mut State) -> Result<i64> {
        let table = self.raw(lua)?;
        if table.metatable().is_none() {
            return Ok(table.raw_len());
        }
        let length = lua.operate([], |vm| vm.length(table.into()))?;
        lua.convert(length)
    }

    /// `rawlen(table)`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.create_sequence_from(["a", "b"])?.raw_len(&lua)?, 2);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn raw_len(&self, lua: &State) -> Result<usize> {
        Ok(self.raw(lua)?.raw_len() as usize)
    }

    /// `table[#table + 1] = value`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let list = lua.create_sequence_from(["a"])?;
    /// list.push(&mut lua, "b")?;
    /// assert_eq!(list.get::<String>(&mut lua, 2)?, "b");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn push(&self, lua: &mut State, value: impl IntoLua) -> Result<()> {
        lua.one_call(|lua| {
            let length = self.len(lua)?;
            self.set(lua, length.wrapping_add(1), value)
        })
    }

    /// The metatable, whatever its `__metatable` field says.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// assert_eq!(lua.create_table()?.metatable(&mut lua)?, None);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn metatable(&self, lua: &mut State) -> Result<Option<Table>> {
        lua.convert(self.raw(lua)?.metatable().into())
    }

    /// Sets or removes the metatable.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let (globals, environment) = (lua.globals()?, lua.create_table()?);
    /// let inherit = lua.create_table_from([("__index", globals)])?;
    /// environment.set_metatable(&mut lua, Some(&inherit))?;
    /// assert_eq!(environment.get::<String>(&mut lua, "_VERSION")?, "Lua 5.4");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_metatable(&self, lua: &mut State, metatable: Option<&Table>) -> Result<()> {
        let table = self.raw(lua)?;
        let metatable = metatable.map(|table| table.raw(lua)).transpose()?;
        Ok(lua.vm.set_table_metatable(table, metatable)?)
    }

    /// `table:name(arguments)`.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let ship: perilune::Table = lua.load("{fuel = 9, left = function(s, n) return s.fuel - n end}").eval()?;
    /// assert_eq!(ship.call_method::<i64>(&mut lua, "left", 2)?, 7);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn call_method<R: FromLuaMulti>(
        &self,
        lua: &mut State,
        name: &str,
        arguments: impl IntoLuaMulti,
    ) -> Result<R> {
        lua.call_method(self.0.get(lua)?, name, arguments)
    }
}
