//! Sets, which are tables whose keys have the value `true`.

use super::collections::{SMALLEST_HASH_MAP, SMALLEST_TREE_MAP, from_table, spend_spare_room};
use crate::convert::{FromLua, INTERNAL, Internal, IntoLua};
use crate::{Error, LuaType, Result, State, Table, Value};
use perilune_vm::{self as vm, View};
use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, Hash};

fn create_set<T: IntoLua>(lua: &mut State, members: impl IntoIterator<Item = T>) -> Result<Value> {
    lua.create_table_from(members.into_iter().map(|member| (member, true))).map(Value::Table)
}

/// Gives `add` the members of a set, or of a list, which is what people tend to write for one. A table is a
/// list if it has a first element that is not a boolean.
fn for_each_member<T: FromLua>(
    lua: &mut State,
    table: &Table,
    mut add: impl FnMut(&mut State, T) -> Result<()>,
) -> Result<()> {
    let raw = table.raw(lua)?;
    if matches!(raw.get_int(1).view(), View::Nil | View::Bool(_)) {
        return table.for_each(lua, |lua, member, is_in: bool| if is_in { add(lua, member) } else { Ok(()) });
    }
    lua.convert::<Vec<T>>(raw.into())?.into_iter().try_for_each(|member| add(lua, member))
}

fn set_or_list<T: FromLua>() -> LuaType {
    LuaType::union([LuaType::map(T::accepted_type(), LuaType::BOOLEAN), LuaType::list(T::accepted_type())])
}

impl<T: IntoLua, S> IntoLua for HashSet<T, S> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        create_set(lua, self)
    }

    fn produced_type() -> LuaType {
        LuaType::map(T::produced_type(), LuaType::BOOLEAN)
    }
}

impl<T: IntoLua> IntoLua for BTreeSet<T> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        create_set(lua, self)
    }

    fn produced_type() -> LuaType {
        HashSet::<T>::produced_type()
    }
}

/// Reads `{a = true, b = true}` or `{"a", "b"}`.
impl<T: FromLua + Eq + Hash, S: BuildHasher + Default> FromLua for HashSet<T, S> {
    from_table!(set_or_list::<T>(), |table, lua| {
        let mut set = Self::default();
        for_each_member(lua, &table, |lua, member| {
            spend_spare_room::<T, ()>(lua, set.len(), SMALLEST_HASH_MAP)?;
            set.try_reserve(1).map_err(|_| Error::out_of_memory())?;
            set.insert(member);
            Ok(())
        })?;
        Ok(set)
    });
}

/// Reads `{a = true, b = true}` or `{"a", "b"}`.
impl<T: FromLua + Ord> FromLua for BTreeSet<T> {
    from_table!(set_or_list::<T>(), |table, lua| {
        let mut set = Self::new();
        for_each_member(lua, &table, |lua, member| {
            spend_spare_room::<T, ()>(lua, set.len(), SMALLEST_TREE_MAP)?;
            set.insert(member);
            Ok(())
        })?;
        Ok(set)
    });
}
