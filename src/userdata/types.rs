//! The metatable of each userdata type, which is made when a state first meets the type.

use super::{UserData, UserDataMembers};
use crate::{Result, State, Table, Value};
use perilune_vm as vm;
use std::any::TypeId;

/// Marks a type as failed unless its filling finishes, even in a panic.
struct Attempt<'a> {
    lua: &'a mut State,
    id: TypeId,
    has_finished: bool,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        let types = &mut self.lua.host_mut().types;
        if !self.has_finished {
            types.failed.extend(types.registered.remove_entry(&self.id));
        }
    }
}

impl State {
    /// A safe point.
    #[inline]
    pub(super) fn metatable_for<T: UserData>(&mut self) -> Result<vm::Table> {
        match self.host().types.registered.get(&TypeId::of::<T>()) {
            Some(metatable) => metatable.raw(self),
            None => self.register_type(TypeId::of::<T>(), UserDataMembers::<T>::fill_metatable),
        }
    }

    #[cold]
    fn register_type(&mut self, id: TypeId, fill: fn(&mut State, &Table) -> Result<()>) -> Result<vm::Table> {
        // The host's code is about to be given the state.
        self.start_spending()?;
        // This may run a finalizer that makes a value of the type, so the maps are read afterwards.
        let fresh = self.create_table()?;
        if let Some(metatable) = self.host().types.registered.get(&id) {
            return metatable.raw(self);
        }
        let types = &mut self.host_mut().types;
        let metatable = types.failed.remove(&id).unwrap_or(fresh);
        // It is listed while still empty, since a member may itself be of the type.
        types.registered.insert(id, metatable.clone());
        let mut attempt = Attempt { lua: self, id, has_finished: false };
        metatable.for_each(attempt.lua, |lua, left_over: Value, _: bool| {
            metatable.raw_set(lua, left_over, Value::Nil)
        })?;
        fill(attempt.lua, &metatable)?;
        attempt.has_finished = true;
        metatable.raw(attempt.lua)
    }
}
