//! Sequences and maps, which are copied to and from tables.

use crate::convert::{FromLua, INTERNAL, Internal, IntoLua};
use crate::state::BLOCK_OVERHEAD;
use crate::{Error, LuaType, Result, State, Table, Value};
use perilune_vm as vm;
use std::borrow::Cow;
use std::collections::{BTreeMap, BinaryHeap, HashMap, LinkedList, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::Arc;

macro_rules! into_sequence {
    ($([$($generics:tt)*] $type:ty, |$value:ident| $elements:expr;)*) => {$(
        impl<$($generics)*> IntoLua for $type {
            fn into_lua(self, lua: &mut State) -> Result<Value> {
                let $value = self;
                lua.create_sequence_from($elements).map(Value::Table)
            }

            fn produced_type() -> LuaType {
                LuaType::list(T::produced_type())
            }
        }
    )*};
}

into_sequence! {
    [T: IntoLua] Vec<T>, |vector| vector;
    [T: IntoLua] VecDeque<T>, |queue| queue;
    [T: IntoLua] LinkedList<T>, |list| list;
    [T: IntoLua] Box<[T]>, |slice| slice;
    [T: IntoLua + Ord] BinaryHeap<T>, |heap| heap.into_sorted_vec();
    [T: IntoLua, const N: usize] [T; N], |array| array;
    [T: IntoLua + Clone] &[T], |slice| slice.iter().cloned();
    [T: IntoLua + Clone] Cow<'_, [T]>, |slice| slice.into_owned();
    [T: IntoLua + Clone] Rc<[T]>, |slice| slice.iter().cloned();
    [T: IntoLua + Clone] Arc<[T]>, |slice| slice.iter().cloned();
}

impl<K: IntoLua, V: IntoLua, S> IntoLua for HashMap<K, V, S> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_table_from(self).map(Value::Table)
    }

    fn produced_type() -> LuaType {
        LuaType::map(K::produced_type(), V::produced_type())
    }
}

impl<K: IntoLua, V: IntoLua> IntoLua for BTreeMap<K, V> {
    fn into_lua(self, lua: &mut State) -> Result<Value> {
        lua.create_table_from(self).map(Value::Table)
    }

    fn produced_type() -> LuaType {
        HashMap::<K, V>::produced_type()
    }
}

/// Implements [`FromLua`] from a conversion of a table, which has one tally.
macro_rules! from_table {
    ($type:expr, |$table:ident, $lua:ident| $body:block) => {
        fn accepted_type() -> LuaType {
            $type
        }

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

pub(super) use from_table;

/// Reads the keys from 1 to the raw length, so a hole is an error unless `T` accepts `nil`.
impl<T: FromLua> FromLua for Vec<T> {
    from_table!(LuaType::list(T::accepted_type()), |table, lua| {
        let raw = table.raw(lua)?;
        let length = raw.raw_len() as usize;
        let mut items = lua.spend_on_vector(length)?;
        for index in 1..=length as i64 {
            items.push(lua.convert(raw.get_int(index)).map_err(|error| error.under(index.into()))?);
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

    fn accepted_type() -> LuaType {
        Vec::<T>::accepted_type()
    }
}

macro_rules! from_vector {
    ($([$($bound:ident)?] $type:ty, $extra_words:literal;)*) => {$(
        impl<T: FromLua $(+ $bound)?> FromLua for $type {
            fn from_lua(value: Value, lua: &mut State) -> Result<Self> {
                let items = Vec::<T>::from_lua(value, lua)?;
                lua.spend(items.len().saturating_mul($extra_words * size_of::<usize>()))?;
                Ok(items.into_iter().collect())
            }

            fn accepted_type() -> LuaType {
                Vec::<T>::accepted_type()
            }
        }
    )*};
}

// The number is the words that each element takes beside itself: a node has two links, and is a block.
from_vector! {
    [] VecDeque<T>, 0;
    [] LinkedList<T>, 4;
    [] Box<[T]>, 0;
    [] Rc<[T]>, 0;
    [] Arc<[T]>, 0;
    [Ord] BinaryHeap<T>, 0;
}

/// The entries that each kind of map makes room for when it gets its first.
pub(super) const SMALLEST_HASH_MAP: usize = 4;
pub(super) const SMALLEST_TREE_MAP: usize = 11;

/// Counts the spare room that a map of `length` entries gains with another, which the traversal has
/// counted. Past its `smallest` size, either kind of map may be half empty.
pub(super) fn spend_spare_room<K, V>(lua: &mut State, length: usize, smallest: usize) -> Result<()> {
    let entry = size_of::<(K, V)>();
    lua.spend(if length == 0 { (smallest - 1) * entry + BLOCK_OVERHEAD } else { entry })
}

impl<K: FromLua + Eq + Hash, V: FromLua, S: BuildHasher + Default> FromLua for HashMap<K, V, S> {
    from_table!(LuaType::map(K::accepted_type(), V::accepted_type()), |table, lua| {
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
    from_table!(LuaType::map(K::accepted_type(), V::accepted_type()), |table, lua| {
        let mut map = Self::new();
        table.for_each(lua, |lua, key, value| {
            spend_spare_room::<K, V>(lua, map.len(), SMALLEST_TREE_MAP)?;
            map.insert(key, value);
            Ok(())
        })?;
        Ok(map)
    });
}
