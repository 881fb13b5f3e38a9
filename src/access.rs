//! Reading and writing the fields of tables and userdata.

use crate::convert::INTERNAL;
use crate::{Error, FromLua, IntoLua, Result, State};
use perilune_vm::{self as vm, Vm};

impl State {
    /// Converts `key` and passes it to `access`, unrooted, as one call.
    ///
    /// If neither the key nor the value runs code, at most one metamethod does, and that is a call by
    /// itself. So the commonest accesses pay nothing for the limits.
    #[inline(always)]
    pub(crate) fn with_key<K: IntoLua, T>(
        &mut self,
        key: K,
        is_value_plain: bool,
        access: impl FnOnce(&mut State, vm::Value) -> Result<T>,
    ) -> Result<T> {
        let name = key.as_name(INTERNAL).filter(|_| is_value_plain && !self.is_collection_due());
        if let Some(Ok(name)) = name.map(|name| self.vm.new_string(name)) {
            return access(self, name.into());
        }
        let whole = move |lua: &mut State| {
            let key = key.into_raw(lua, INTERNAL)?;
            access(lua, key)
        };
        if is_value_plain && K::is_plain_into(INTERNAL) {
            whole(self)
        } else if is_value_plain && K::is_name(INTERNAL) {
            std::hint::cold_path();
            self.one_call_out_of_line(whole)
        } else {
            self.one_call(whole)
        }
    }

    /// `object[key]`, for an object that is rooted.
    #[inline(always)]
    pub(crate) fn index<V: FromLua>(&mut self, object: vm::Value, key: impl IntoLua) -> Result<V> {
        self.with_key(
            key,
            V::is_plain_from(INTERNAL),
            #[inline(always)]
            move |lua, key| {
                let direct = object.as_table().and_then(|table| {
                    Some(lua.vm.raw_get(table, key))
                        .filter(|value| !value.is_nil() || table.metatable().is_none())
                });
                match direct {
                    Some(value) => lua.convert_under(key, value),
                    None => lua.index_absent(object, key),
                }
            },
        )
    }

    #[inline(never)]
    fn index_absent<V: FromLua>(&mut self, object: vm::Value, key: vm::Value) -> Result<V> {
        self.pinning(key, |lua| {
            let value = lua.operate([], |vm| vm.index_absent(object, key))?;
            lua.convert_under(key, value)
        })
    }

    /// Converts the value that a table has under `key`, which an error names. Neither need be rooted.
    #[inline(always)]
    pub(crate) fn convert_under<V: FromLua>(&mut self, key: vm::Value, value: vm::Value) -> Result<V> {
        // A plain conversion is a safe point only when it is stopped, and then the key is not read.
        if V::is_plain_from(INTERNAL) {
            return self.convert(value).map_err(|error| error.under(key));
        }
        self.pinning(key, |lua| lua.convert(value).map_err(|error| error.under(key)))
    }

    /// As [`State::with_key`], with a `value` too. Neither is rooted.
    #[inline(always)]
    fn with_entry<V: IntoLua>(
        &mut self,
        key: impl IntoLua,
        value: V,
        store: impl FnOnce(&mut State, vm::Value, vm::Value) -> Result<()>,
    ) -> Result<()> {
        self.with_key(
            key,
            V::is_plain_into(INTERNAL),
            #[inline(always)]
            move |lua, key| {
                let value = if V::is_plain_into(INTERNAL) || key.as_object().is_none() {
                    value.into_raw(lua, INTERNAL)?
                } else {
                    lua.pinning(key, |lua| value.into_raw(lua, INTERNAL))?
                };
                store(lua, key, value)
            },
        )
    }

    /// `object[key] = value`, for an object that is rooted.
    #[inline(always)]
    pub(crate) fn assign<K: IntoLua, V: IntoLua>(
        &mut self,
        object: vm::Value,
        key: K,
        value: V,
    ) -> Result<()> {
        self.with_entry(
            key,
            value,
            #[inline(always)]
            move |lua, key, value| match object.as_table().filter(|table| table.metatable().is_none()) {
                Some(table) => lua.store(table, key, value, K::is_name(INTERNAL)),
                None => lua.assign_with_metatable(object, key, value, K::is_name(INTERNAL)),
            },
        )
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

    /// `rawset(table, key, value)`, for a table that is rooted.
    #[inline(always)]
    pub(crate) fn assign_raw<K: IntoLua, V: IntoLua>(
        &mut self,
        table: vm::Table,
        key: K,
        value: V,
    ) -> Result<()> {
        self.with_entry(
            key,
            value,
            #[inline(always)]
            move |lua, key, value| lua.store(table, key, value, K::is_name(INTERNAL)),
        )
    }

    /// A raw store into a rooted table.
    #[inline(always)]
    pub(crate) fn store(
        &mut self,
        table: vm::Table,
        key: vm::Value,
        value: vm::Value,
        is_name: bool,
    ) -> Result<()> {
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
        self.vm.retrying_with([key, value], store).map_err(|_| Error::out_of_memory())
    }
}
