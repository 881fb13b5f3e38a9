//! Sequences and maps, which are copied to and from tables.

use crate::convert::{FromLua, INTERNAL, Internal, IntoLua};
use crate::state::BLOCK_OVERHEAD;
use crate::{Error, Result, State, Table, Value};
use perilune_vm as vm;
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

/// Implements [`FromLua`] from a conversion of a table, which has one tally.
macro_rules! from_table {
    (|$table:ident, $lua:ident| $body:block) => {
        fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
            lua.convert(value.to_raw(lua)?)
        }

        fn from_raw(raw: vm::Value, lua: &mut State, _: Internal) -> Result<Self> {
            lua.converting(|$lua| {
                let $table = Table::from_raw(raw, $lua, INTERNAL)?;
                $body
            })
        }
    };
}

/// Reads the keys from 1 to the raw length, so a hole is an error unless `T` accepts `nil`.
impl<T: FromLua> FromLua for Vec<T> {
    from_table!(|table, lua| {
        let raw = table.raw(lua)?;
        let length = raw.raw_len() as usize;
        let mut items = lua.spend_on_vector(length)?;
        for index in 1..=length {
            items.push(lua.convert(raw.get_int(index as i64))?);
            lua.check_stop()?;
        }
        Ok(items)
    });
}

impl<T: FromLua, const N: usize> FromLua for [T; N] {
    fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
        Vec::from_lua(value, lua)?
            .try_into()
            .map_err(|items: Vec<T>| Error::mismatch(&format!("{N} elements"), &items.len().to_string()))
    }
}

/// The entries that each kind of map makes room for when it gets its first.
const SMALLEST_HASH_MAP: usize = 4;
const SMALLEST_TREE_MAP: usize = 11;

/// Counts the spare room that a map of `length` entries gains with another, which the traversal has
/// counted. Past its `smallest` size, either kind of map may be half empty.
fn spend_spare_room<K, V>(lua: &mut State, length: usize, smallest: usize) -> Result<()> {
    let entry = size_of::<(K, V)>();
    lua.spend(if length == 0 { (smallest - 1) * entry + BLOCK_OVERHEAD } else { entry })
}

impl<K: FromLua + Eq + Hash, V: FromLua, S: BuildHasher + Default> FromLua for HashMap<K, V, S> {
    from_table!(|table, lua| {
        let mut map = Self::default();
        table.for_each(lua, |lua, key, value| {
            spend_spare_room::<K, V>(lua, map.len(), SMALLEST_HASH_MAP)?;
            map.try_reserve(1).map_err(|_| Error::out_of_memory())?;
            map.insert(key, value);
            Ok(())
        })?;
        Ok(map)
    });
}

impl<K: FromLua + Ord, V: FromLua> FromLua for BTreeMap<K, V> {
    from_table!(|table, lua| {
        let mut map = Self::new();
        table.for_each(lua, |lua, key, value| {
            spend_spare_room::<K, V>(lua, map.len(), SMALLEST_TREE_MAP)?;
            map.insert(key, value);
            Ok(())
        })?;
        Ok(map)
    });
}
