//! Counting the memory that a userdata's value holds outside the state.
//!
//! A userdata of such a type has one more user value: a *weight*, which the VM counts as part of the heap
//! until it dies with its owner.

use super::{UserDataMembers, slot_of};
use crate::{Error, Result, State};
use perilune_vm as vm;
use std::any::TypeId;
use std::rc::Rc;

/// The weight's place among the user values.
const WEIGHT: u16 = 1;

impl<T: 'static> UserDataMembers<T> {
    /// Declares how many bytes a value holds outside the state. They count as the state's own do: for its
    /// memory limit, for the pace of the collector, and in [`State::used_memory`].
    ///
    /// A value is measured when Lua gets it, and after each member or [`with_mut`](crate::AnyUserData::with_mut)
    /// that may have changed it. If it has grown past the limit by then, that call fails.
    ///
    /// ```
    /// # use perilune::{UserData, UserDataMembers};
    /// struct Image(Vec<u8>);
    ///
    /// impl UserData for Image {
    ///     fn register(members: &mut UserDataMembers<Self>) {
    ///         members.set_external_memory(|image| image.0.capacity());
    ///     }
    /// }
    /// let mut lua = perilune::Lua::builder().memory_limit(4 << 20).build()?;
    /// let _kept = lua.create_userdata(Image(vec![0; 3 << 20]))?;
    /// assert!(lua.create_userdata(Image(vec![0; 3 << 20])).is_err());
    /// # Ok::<(), perilune::Error>(())
    /// ```
    pub fn set_external_memory(&mut self, measure: impl Fn(&T) -> usize + Send + 'static) {
        self.measure =
            Some(Rc::new(move |raw| slot_of::<T>(raw).ok()?.try_borrow().ok()?.get().ok().map(&measure)));
    }
}

impl State {
    /// The number of user values that a userdata which owns a `T` needs.
    #[inline]
    pub(super) fn user_values_for<T: 'static>(&self) -> u16 {
        let measures = &self.host().types.measures;
        if !measures.is_empty() && measures.contains_key(&TypeId::of::<T>()) { WEIGHT + 1 } else { WEIGHT }
    }

    /// A safe point: gives a new userdata its weight, if it has a place for one.
    #[inline]
    pub(super) fn weigh<T: 'static>(&mut self, userdata: vm::Userdata) -> Result<()> {
        if userdata.user_value(WEIGHT.into()).is_none() {
            return Ok(());
        }
        self.pinning(userdata.into(), |lua| {
            let weight = lua.vm.retrying(|vm| vm.new_weight()).map_err(|_| Error::out_of_memory())?;
            lua.vm.set_user_value(userdata, WEIGHT.into(), weight.into());
            lua.measure(userdata.into(), TypeId::of::<T>())
        })
    }

    /// A safe point: brings the weight of the rooted `raw` up to date, if it has one.
    #[inline(always)]
    pub(super) fn reweigh<T: 'static>(&mut self, raw: vm::Value) -> Result<()> {
        if weight_of(raw).is_some() { self.measure(raw, TypeId::of::<T>()) } else { Ok(()) }
    }

    #[cold]
    fn measure(&mut self, raw: vm::Value, id: TypeId) -> Result<()> {
        let bytes = self.host().types.measures.get(&id).and_then(|measure| measure(raw));
        let Some((weight, bytes)) = weight_of(raw).zip(bytes) else { return Ok(()) };
        if self.vm.set_weight(weight, bytes)? && self.vm.heap.check_limit(1).is_err() {
            self.vm.collect_in_emergency();
            self.vm.heap.check_limit(1)?;
        }
        Ok(())
    }

    /// The value has left the userdata.
    pub(super) fn clear_weight(&mut self, raw: vm::Value) {
        if let Some(weight) = weight_of(raw) {
            // Only growth is ever refused.
            let _ = self.vm.set_weight(weight, 0);
        }
    }
}

#[inline(always)]
fn weight_of(raw: vm::Value) -> Option<vm::Userdata> {
    raw.as_userdata()?.user_value(WEIGHT.into())?.as_userdata()
}
