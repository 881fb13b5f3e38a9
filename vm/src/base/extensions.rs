//! Data of the layers above the VM, found by its type.

use std::any::{Any, TypeId};

/// At most one value of each type.
#[derive(Default)]
pub(crate) struct Extensions(Vec<(TypeId, Box<dyn Any>)>);

impl Extensions {
    /// The `T`, made on first use. Library functions ask on each call, so this makes no virtual call.
    #[inline(always)]
    pub fn get<T: Default + 'static>(&mut self) -> &mut T {
        let known = self.0.iter().position(|(id, _)| *id == TypeId::of::<T>());
        let index = known.unwrap_or_else(|| self.add::<T>());
        // SAFETY: the box beside this type's id holds this type.
        unsafe { &mut *std::ptr::from_mut::<dyn Any>(&mut *self.0[index].1).cast() }
    }

    #[cold]
    fn add<T: Default + 'static>(&mut self) -> usize {
        self.0.push((TypeId::of::<T>(), Box::new(T::default())));
        self.0.len() - 1
    }
}
