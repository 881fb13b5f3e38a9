//! The metatable of each userdata type, which is made when a state first meets the type.

use super::{Foreign, UserData, UserDataMembers, metatable};
use crate::typing::Shape;
use crate::{LuaType, Result, State, Table, Value};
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
        if !self.has_finished {
            self.lua.unregister_type(self.id);
        }
    }
}

type Fill<'a> = Box<dyn FnOnce(&mut State, &Table) -> Result<()> + 'a>;

impl State {
    /// A safe point.
    #[inline]
    pub(super) fn metatable_for<T: UserData>(&mut self) -> Result<vm::Table> {
        self.metatable_with(TypeId::of::<T>(), T::register)
    }

    /// A safe point: the metatable that is listed under `id`, or else one with the members of `register`.
    #[inline]
    pub(super) fn metatable_with<T: 'static>(
        &mut self,
        id: TypeId,
        register: impl FnOnce(&mut UserDataMembers<T>),
    ) -> Result<vm::Table> {
        if let Some(metatable) = self.host().types.registered.get(&id) {
            return metatable.raw(self);
        }
        let fill = move |lua: &mut State, table: &Table| {
            let mut members = UserDataMembers::new(lua);
            register(&mut members);
            if let Some(measure) = members.measure {
                lua.host_mut().types.measures.insert(TypeId::of::<T>(), measure);
            }
            metatable::fill(lua, table, id, members.declared)
        };
        self.register_type(id, Box::new(fill))
    }

    /// Has the next use of a type fill its metatable afresh.
    pub(super) fn unregister_type(&mut self, id: TypeId) {
        let types = &mut self.host_mut().types;
        if let Some(metatable) = types.registered.remove(&id) {
            types.failed.insert(id, metatable);
        }
    }

    #[cold]
    fn register_type(&mut self, id: TypeId, fill: Fill<'_>) -> Result<vm::Table> {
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
        let class = types.classes.get(&id).cloned();
        let mut attempt = Attempt { lua: self, id, has_finished: false };
        for table in class.iter().chain([&metatable]) {
            table.set_metatable(attempt.lua, None)?;
            table.for_each(attempt.lua, |lua, left_over: Value, _: bool| {
                table.raw_set(lua, left_over, Value::Nil)
            })?;
        }
        fill(attempt.lua, &metatable)?;
        attempt.has_finished = true;
        metatable.raw(attempt.lua)
    }
}

impl LuaType {
    /// The class of a userdata type, with the members that it registers.
    ///
    /// ```
    /// # use perilune::LuaType;
    /// struct Token;
    /// impl perilune::UserData for Token {}
    ///
    /// let token_or_name = LuaType::union([LuaType::userdata::<Token>(), LuaType::STRING]);
    /// ```
    pub fn userdata<T: UserData>() -> Self {
        Self(Shape::UserData(|lua| {
            let metatable = lua.metatable_for::<T>()?;
            lua.convert(metatable.into()).map(Some)
        }))
    }

    /// The class of a type that may be foreign, if the state has met it by the time that it is written.
    pub(super) fn any_userdata<T: 'static>() -> Self {
        Self(Shape::UserData(|lua| {
            let ids = [TypeId::of::<T>(), TypeId::of::<Foreign<T>>()];
            Ok(ids.iter().find_map(|id| lua.host().types.registered.get(id)).cloned())
        }))
    }
}
