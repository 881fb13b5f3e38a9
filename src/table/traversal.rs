//! Going through a table's keys and values.
//!
//! The conversions of one traversal share one budget. The host's code between them is outside it.

use crate::convert::INTERNAL;
use crate::handle::Handle;
use crate::state::Budget;
use crate::{Error, ErrorKind, FromLua, Result, State, Table};
use perilune_vm::{self as vm, Vm};

impl Table {
    /// Calls `visit` with each key and value, in the order of `next`. As in Lua, it may change or
    /// clear the fields that exist, but must not add any.
    ///
    /// All its conversions share one budget of steps and time. What `visit` does is not part of it.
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
        let table = self.raw(lua)?;
        let mut key = vm::Value::NIL;
        let mut hint = 0;
        let mut budget = lua.host().meter.per_call;
        while let Some((next, value)) = next_entry(&lua.vm, table, key, &mut hint)? {
            key = next;
            lua.pinning(key, |lua| {
                let (key, value) = lua.convert_entry(key, value, &mut budget, &mut 0)?;
                visit(lua, key, value)
            })?;
        }
        Ok(())
    }

    /// The keys and values, in the order of `next`. To use the state meanwhile, see
    /// [`Table::for_each`].
    ///
    /// All its conversions share one budget of steps and time. Their copies count together against
    /// the memory limit, as if they were collected; those of `for_each` count one entry at a time.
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
        let table = self.clone();
        // The key to go on from is nil at first, and absent after the end.
        let mut last = Some(vm::Value::NIL);
        let mut last_root = None;
        let mut hint = 0;
        let mut budget = lua.host().meter.per_call;
        let mut copied = 0;
        let mut step = move || {
            let Some(key) = last.take() else { return Ok(None) };
            let entry = next_entry(&lua.vm, table.raw(lua)?, key, &mut hint)?;
            let Some((key, value)) = entry else { return Ok(None) };
            if key.as_object().is_some() {
                last_root.replace(Handle::new(lua, key)?);
            }
            last = Some(key);
            let entry = lua.convert_entry(key, value, &mut budget, &mut copied);
            // A stop ends the traversal, as it would any other call.
            if entry.as_ref().is_err_and(|error| matches!(error.kind(), ErrorKind::Stopped(_))) {
                last = None;
            }
            entry.map(Some)
        };
        std::iter::from_fn(move || step().transpose())
    }
}

impl State {
    /// Converts a rooted key and its value, for a traversal that has `budget` left and has made
    /// `copied` bytes of copies.
    #[inline]
    fn convert_entry<K: FromLua, V: FromLua>(
        &mut self,
        key: vm::Value,
        value: vm::Value,
        budget: &mut Budget,
        copied: &mut usize,
    ) -> Result<(K, V)> {
        // If the traversal is itself part of a conversion, the entry is likely to be kept.
        self.spend(size_of::<(K, V)>())?;
        let convert = |lua: &mut State| {
            let value = lua.convert(value).map_err(|error| error.under(key))?;
            Ok((lua.convert(key).map_err(|error| error.of_key(key))?, value))
        };
        if K::is_copy(INTERNAL) || V::is_copy(INTERNAL) {
            self.open_call(Some(budget), |lua| lua.converting_more(copied, convert))
        } else if !(K::is_plain_from(INTERNAL) && V::is_plain_from(INTERNAL)) {
            self.open_call(Some(budget), convert)
        } else {
            convert(self)
        }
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
