//! Frozen tables: read-only views of data that lies outside the state.
//!
//! Such a table is empty, and has a metatable that no script can see or change. So ordinary reads and writes find
//! its `__index`, `__newindex` and `__len`, at no cost to other tables. Raw access would find nothing, so each way
//! to it asks [`Table::is_frozen`] and then comes here, where it does what ordinary access does. `next` calls the
//! metatable's `__next`. Compiled code asks only once the state has a frozen table.

use crate::object::shape::ShapeWord;
use crate::{Result, Table, Throw, Value, Vm};
use perilune_gc::{Header, OutOfMemory};

impl Vm {
    /// Empties a table and freezes it. `metatable` must have those four functions. A failure changes nothing.
    pub fn freeze(&mut self, table: Table, metatable: Table) -> Result<(), OutOfMemory> {
        // Compiled code leaves alone the tables whose metatable may have a `__mode`.
        self.set_named(metatable, "__mode", false)?;
        self.set_table_metatable(table, Some(metatable))?;
        let mut key = Value::NIL;
        let mut hint = 0;
        while let Ok(Some((next, _))) = self.next_with_hint(table, key, &mut hint) {
            key = next;
            self.set_valid_key(table, key, Value::NIL).expect("removing a key takes no memory");
        }
        table.erase().set(Header::FROZEN);
        self.note_meta_keys(ShapeWord::ANY_FROZEN);
        Ok(())
    }

    /// The error for a write to a frozen table.
    #[cold]
    pub fn frozen_error(&mut self) -> Throw {
        self.error("attempt to change a shared table")
    }

    /// Raises that error if the value is a frozen table.
    #[inline(always)]
    pub fn check_unfrozen(&mut self, value: impl Into<Value>) -> Result<()> {
        if value.into().as_table().is_some_and(Table::is_frozen) { Err(self.frozen_error()) } else { Ok(()) }
    }

    /// The metatable that a script may see.
    #[inline]
    pub fn visible_metatable(&self, value: Value) -> Option<Table> {
        self.metatable_of(value).filter(|_| !value.as_table().is_some_and(Table::is_frozen))
    }

    /// A safe point: `rawget`, for any table.
    pub fn raw_index(&mut self, table: Table, key: Value) -> Result<Value> {
        if table.is_frozen() { self.index_absent(table.into(), key) } else { Ok(self.raw_get(table, key)) }
    }

    /// A safe point: `rawlen`, for any table.
    pub fn raw_length(&mut self, table: Table) -> Result<i64> {
        Ok(if table.is_frozen() { self.length(table.into())?.as_int().unwrap_or(0) } else { table.raw_len() })
    }

    /// A safe point: what `next` does where [`Vm::next`] has failed. The results are not rooted.
    #[cold]
    pub fn next_or_fail(&mut self, table: Table, key: Value) -> Result<Option<(Value, Value)>> {
        let Some(metatable) = table.metatable().filter(|_| table.is_frozen()) else {
            return Err(self.runtime_error("invalid key to 'next'"));
        };
        self.ensure_slots(self.thread.height() + 3)?;
        let name = self.literal("__next")?;
        for value in [self.get_str(metatable, name), table.into(), key] {
            self.thread.push(value);
        }
        self.call(2, 2)?;
        let value = self.thread.pop();
        let key = self.thread.pop();
        Ok((!key.is_nil()).then_some((key, value)))
    }
}
