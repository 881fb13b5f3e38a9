//! Sequences and maps, which are copied to and from tables.

use super::{FromLua, IntoLua};
use crate::{Error, Result, State, Table, Value};
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

impl<T: IntoLua> IntoLua for Vec<T> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_sequence_from(self).map(Value::Table)
    }
}

impl<T: IntoLua, const N: usize> IntoLua for [T; N] {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_sequence_from(self).map(Value::Table)
    }
}

impl<T: IntoLua + Clone> IntoLua for &[T] {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_sequence_from(self.iter().cloned()).map(Value::Table)
    }
}

impl<K: IntoLua, V: IntoLua, S> IntoLua for HashMap<K, V, S> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_table_from(self).map(Value::Table)
    }
}

impl<K: IntoLua, V: IntoLua> IntoLua for BTreeMap<K, V> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_table_from(self).map(Value::Table)
    }
}

/// Reads the keys from 1 to the raw length, so a hole is an error unless `T` accepts `nil`.
impl<T: FromLua> FromLua for Vec<T> {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        let table = Table::from_lua(value, lua)?;
        let length = table.raw_len(lua)?;
        let mut items = Vec::new();
        items.try_reserve_exact(length).map_err(|_| Error::out_of_memory())?;
        for index in 1..=length {
            items.push(table.raw_get(lua, index)?);
        }
        Ok(items)
    }
}

impl<T: FromLua, const N: usize> FromLua for [T; N] {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        Vec::from_lua(value, lua)?
            .try_into()
            .map_err(|items: Vec<T>| Error::mismatch(&format!("{N} elements"), &items.len().to_string()))
    }
}

impl<K: FromLua + Eq + Hash, V: FromLua, S: BuildHasher + Default> FromLua for HashMap<K, V, S> {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        let mut map = Self::default();
        Table::from_lua(value, lua)?.for_each(lua, |_, key, value| {
            map.try_reserve(1).map_err(|_| Error::out_of_memory())?;
            map.insert(key, value);
            Ok(())
        })?;
        Ok(map)
    }
}

impl<K: FromLua + Ord, V: FromLua> FromLua for BTreeMap<K, V> {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        Table::from_lua(value, lua)?.pairs(lua).collect()
    }
}
