//! Tables.

use crate::convert::INTERNAL;
use crate::handle::Handle;
use crate::{Error, FromLua, FromLuaMulti, IntoLua, IntoLuaMulti, Result, State, Value};
use perilune_vm::{self as vm, Vm};

/// Room is made ahead for at most this many elements, since an iterator's hint may be wrong.
const MAX_PRESIZE: usize = 1 << 16;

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
        let mut entries = entries.into_iter();
        let table =
            self.create_table_with(0, if K::is_name(INTERNAL) { entries.size_hint().0 } else { 0 })?;
        entries.try_for_each(|(key, value)| table.raw_set(self, key, value))?;
        Ok(table)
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
        let table = self.create_table_with(values.size_hint().0, 0)?;
        values.zip(1i64..).try_for_each(|(value, index)| table.raw_set(self, index, value))?;
        Ok(table)
    }

    /// `object[key]`, for an object that is rooted.
    #[inline(always)]
    pub(crate) fn index<V: FromLua>(&mut self, object: vm::Value, key: impl IntoLua) -> Result<V> {
        let key = key.into_raw(self, INTERNAL)?;
        let direct = object.as_table().and_then(|table| {
            Some(self.vm.raw_get(table, key)).filter(|value| !value.is_nil() || table.metatable().is_none())
        });
        let value = direct.map_or_else(|| self.index_absent(object, key), Ok)?;
        self.convert(value)
    }

    #[inline(never)]
    fn index_absent(&mut self, object: vm::Value, key: vm::Value) -> Result<vm::Value> {
        self.operate([key], |vm| vm.index_absent(object, key))
    }

    /// Converts a key and a value. Neither result is rooted.
    #[inline(always)]
    fn entry(&mut self, key: impl IntoLua, value: impl IntoLua) -> Result<(vm::Value, vm::Value)> {
        let key = key.into_raw(self, INTERNAL)?;
        let value = match key.as_object() {
            Some(_) => self.vm.pinning(key, |vm| value.into_raw(State::of(vm), INTERNAL)),
            None => value.into_raw(self, INTERNAL),
        };
        Ok((key, value?))
    }

    /// `object[key] = value`, for an object that is rooted.
    #[inline(always)]
    pub(crate) fn assign<K: IntoLua>(
        &mut self,
        object: vm::Value,
        key: K,
        value: impl IntoLua,
    ) -> Result<()> {
        let (key, value) = self.entry(key, value)?;
        match object.as_table().filter(|table| table.metatable().is_none()) {
            Some(table) => self.store(table, key, value, K::is_name(INTERNAL)),
            None => self.assign_with_metatable(object, key, value, K::is_name(INTERNAL)),
        }
    }

    #[inline(never)]
    fn assign_with_metatable(
        &mut self,
        object: vm::Value,
        key: vm::Value,
        value: vm::Value,
        is_name: bool,
    ) -> Result<()> {
        let assign = |vm: &mut Vm| match key.as_string().filter(|_| is_name) {
            Some(name) => vm.set_index_constant(object, name, value),
            None => vm.set_index(object, key, value),
        };
        self.operate([key, value], |vm| assign(vm).map(|()| vm::Value::NIL)).map(drop)
    }

    /// A raw store into a rooted table.
    #[inline(always)]
    fn store(&mut self, table: vm::Table, key: vm::Value, value: vm::Value, is_name: bool) -> Result<()> {
        if key.is_nil() || key.as_float().is_some_and(f64::is_nan) {
            return Err(Error::runtime(if key.is_nil() {
                "table index is nil"
            } else {
                "table index is NaN"
            }));
        }
        let store = move |vm: &mut Vm| match key.as_string().filter(|_| is_name) {
            Some(name) => vm.set_constant_key(table, name, value),
            None => vm.set_valid_key(table, key, value),
        };
        if store(&mut self.vm).is_err() {
            self.collect_except(key, value);
            store(&mut self.vm)?;
        }
        Ok(())
    }

    #[cold]
    fn collect_except(&mut self, key: vm::Value, value: vm::Value) {
        self.vm.pinning(key, |vm| vm.pinning(value, Vm::collect_in_emergency));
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
        let (table, key) = (self.raw(lua)?, key.into_raw(lua, INTERNAL)?);
        lua.convert(lua.vm.raw_get(table, key))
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
        let table = self.raw(lua)?;
        let (key, value) = lua.entry(key, value)?;
        lua.store(table, key, value, K::is_name(INTERNAL))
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
        let length = self.len(lua)?;
        self.set(lua, length.wrapping_add(1), value)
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
        let (table, metatable) = (self.raw(lua)?, metatable.map(|table| table.raw(lua)).transpose()?);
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

    /// Calls `visit` with each key and value, in the order of `next`. As in Lua, it may change or
    /// clear the fields that exist, but must not add any.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let prices = lua.create_table_from([("tea", 2), ("cake", 3)])?;
    /// prices.for_each(&mut lua, |lua, name: String, price: i64| prices.set(lua, name, 2 * price))?;
    /// assert_eq!(prices.get::<i64>(&mut lua, "cake")?, 6);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    #[inline]
    pub fn for_each<K: FromLua, V: FromLua>(
        &self,
        lua: &mut State,
        mut visit: impl FnMut(&mut State, K, V) -> Result<()>,
    ) -> Result<()> {
        let (table, mut key, mut hint) = (self.raw(lua)?, vm::Value::NIL, 0);
        while let Some((next, value)) = next_entry(&lua.vm, table, key, &mut hint)? {
            key = next;
            lua.vm.pinning(key, |vm| {
                let lua = State::of(vm);
                let value = lua.convert(value)?;
                let key = lua.convert(key)?;
                visit(lua, key, value)
            })?;
        }
        Ok(())
    }

    /// The keys and values, in the order of `next`. To use the state meanwhile, see
    /// [`Table::for_each`].
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let table: perilune::Table = lua.load("{x = 1, y = 2}").eval()?;
    /// let pairs = table.pairs(&mut lua).collect::<perilune::Result<Vec<(char, u8)>>>()?;
    /// assert_eq!(pairs, [('x', 1), ('y', 2)]);
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn pairs<'a, K: FromLua, V: FromLua>(
        &self,
        lua: &'a mut State,
    ) -> impl Iterator<Item = Result<(K, V)>> + use<'a, K, V> {
        let (table, mut last, mut hint) = (self.clone(), Some(Value::Nil), 0);
        let mut step = move || {
            let Some(key) = last.take() else { return Ok(None) };
            let entry = next_entry(&lua.vm, table.raw(lua)?, key.to_raw(lua)?, &mut hint)?;
            let Some((key, value)) = entry else { return Ok(None) };
            last = Some(Value::from_raw(lua, key)?);
            let value = lua.convert(value)?;
            Ok(Some((lua.convert(key)?, value)))
        };
        std::iter::from_fn(move || step().transpose())
    }
}

#[inline(always)]
fn next_entry(
    vm: &Vm,
    table: vm::Table,
    key: vm::Value,
    hint: &mut u64,
) -> Result<Option<(vm::Value, vm::Value)>> {
    vm.next_with_hint(table, key, hint).map_err(|_| Error::runtime("invalid key to 'next'"))
}
