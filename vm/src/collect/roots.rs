//! Values that the host keeps alive.

use crate::{Table, Value, Vm};
use perilune_gc::OutOfMemory;

/// Keeps one value alive until it is given to [`Vm::unroot`].
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Root(pub u32);

/// The values live in an array, so a minor collection looks only at the new ones.
#[derive(Default)]
pub(super) struct Roots {
    /// Absent until the state is whole, and once it has closed.
    pub table: Option<Table>,
    /// The first free place, or zero. Each free place holds the next.
    free: u32,
}

impl Vm {
    /// Keeps a value alive. It must not be nil.
    #[inline]
    pub fn root(&mut self, value: Value) -> Result<Root, OutOfMemory> {
        let table = self.collector.roots.table.ok_or(OutOfMemory)?;
        let place = match self.collector.roots.free {
            0 => {
                self.set_int(table, table.raw_len() + 1, 0.into())?;
                table.border.get()
            }
            free => free,
        };
        self.collector.roots.free = table.get_int(place.into()).bits() as u32;
        self.store_element(table, place as usize - 1, value);
        Ok(Root(place))
    }

    /// The value that a root keeps.
    #[inline]
    pub fn rooted(&self, root: Root) -> Value {
        self.collector.roots.table.map_or(Value::NIL, |table| table.get_int(root.0.into()))
    }

    /// Lets go of a value. The root must not be used again.
    #[inline]
    pub fn unroot(&mut self, root: Root) {
        if let Some(table) = self.collector.roots.table {
            let next = std::mem::replace(&mut self.collector.roots.free, root.0);
            table.put_element(root.0 as usize - 1, i64::from(next).into());
        }
    }
}
