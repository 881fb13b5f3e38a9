//! The extra arguments of a function as a table, which has them from 1 on and their number under `n`.

use crate::{Table, Value, Vm};
use perilune_gc::OutOfMemory;

/// The largest `n` that `...` accepts.
const MAX_COUNT: i64 = i32::MAX as i64 / 2;

impl Vm {
    /// A new vararg table.
    pub fn pack_varargs(&mut self, values: &[Value]) -> Result<Table, OutOfMemory> {
        let table = self.new_table_with(values.len(), 1)?;
        self.set_constant_key(table, self.names.count, (values.len() as i64).into())?;
        self.set_list(table, 0, values)?;
        Ok(table)
    }

    /// How many values `...` takes from a vararg table. None if a script has put something unfit there.
    pub fn count_varargs(&self, table: Table) -> Option<usize> {
        let count = self.get_str(table, self.names.count).as_int()?;
        (0..=MAX_COUNT).contains(&count).then_some(count as usize)
    }

    /// What the table of these values would have under `key`.
    pub fn look_up_vararg(&self, values: &[Value], key: Value) -> Value {
        match key.as_integer_key() {
            Some(key) => {
                usize::try_from(key.wrapping_sub(1)).ok().and_then(|index| values.get(index)).copied().into()
            }
            None if key.raw_equals(self.names.count.into()) => (values.len() as i64).into(),
            None => Value::NIL,
        }
    }
}
