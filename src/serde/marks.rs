//! What stands in Lua for the distinctions that it does not make by itself.

use crate::{Result, State, Table, UserData, UserDataMembers, Value};
use perilune_vm as vm;

/// What a table stands for, as told by its metatable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mark {
    Sequence,
    Map,
    /// A `Some` whose content, the first element, would be taken for `None`.
    Some,
}

impl State {
    pub(super) fn mark(&mut self, table: &Table, mark: Mark) -> Result<()> {
        let metatable = match self.host().marks[mark as usize].clone() {
            Some(metatable) => metatable,
            None => {
                // Scripts share it, so none may change it.
                let fresh = self.create_table_from([("__metatable", false)])?;
                self.host_mut().marks[mark as usize].get_or_insert(fresh).clone()
            }
        };
        table.set_metatable(self, Some(&metatable))
    }

    pub(super) fn mark_of(&self, table: vm::Table) -> Option<Mark> {
        let metatable = table.metatable()?;
        let is_own = |mark: &Mark| {
            self.host().marks[*mark as usize]
                .as_ref()
                .is_some_and(|own| own.raw(self).is_ok_and(|own| own == metatable))
        };
        [Mark::Sequence, Mark::Map, Mark::Some].into_iter().find(is_own)
    }
}

impl Table {
    /// Has serde take the table for a sequence even if it is empty or has holes, as long as its keys are
    /// positive integers. The mark is a metatable, which replaces any other, and which scripts cannot change.
    ///
    /// ```
    /// # let mut lua = perilune::Lua::new()?;
    /// let list = lua.create_table()?;
    /// list.mark_as_sequence(&mut lua)?;
    /// assert_eq!(serde_json::to_string(&lua.serializable(&list)).unwrap(), "[]");
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn mark_as_sequence(&self, lua: &mut State) -> Result<()> {
        lua.one_call(|lua| lua.mark(self, Mark::Sequence))
    }
}

/// An integer that is beyond Lua's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WideInteger {
    Positive(u128),
    Negative(i128),
}

impl UserData for WideInteger {
    fn register(members: &mut UserDataMembers<Self>) {
        members.set_name("wide integer");
        members.bind("__tostring", |this: &Self| match this {
            Self::Positive(value) => value.to_string(),
            Self::Negative(value) => value.to_string(),
        });
        members.bind("__eq", |lua: &mut State, left: Value, right: Value| {
            let read = |value: &Value| Some(*crate::userdata::peek::<Self>(lua, value.to_raw(lua).ok()?)?);
            read(&left) == read(&right)
        });
    }
}
