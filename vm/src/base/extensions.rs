//! Data of the layers above the VM, found by its type.

use std::any::{Any, TypeId};
use std::rc::Rc;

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

/// One value of working memory, which is found without a search. Unlike an extension it is counted, so that it can be
/// used beside the state, and may be let go at any time.
#[derive(Default)]
pub(crate) struct Companion(Option<(TypeId, Rc<dyn Any>)>);

impl Companion {
    /// The `T`, made on first use. There can be no other.
    #[inline(always)]
    fn get<T: Default + 'static>(&mut self) -> *const T {
        match &self.0 {
            Some((id, value)) if *id == TypeId::of::<T>() => Rc::as_ptr(value).cast(),
            _ => self.make(),
        }
    }

    #[cold]
    fn make<T: Default + 'static>(&mut self) -> *const T {
        assert!(self.0.is_none(), "a state has one companion");
        Rc::as_ptr(&self.0.insert((TypeId::of::<T>(), Rc::new(T::default()))).1).cast()
    }

    /// The same, with a count.
    #[inline(always)]
    pub fn share<T: Default + 'static>(&mut self) -> Rc<T> {
        let value = self.get::<T>();
        // SAFETY: the pointer is that of a live `Rc` that was made for a `T`.
        unsafe {
            Rc::increment_strong_count(value);
            Rc::from_raw(value)
        }
    }
}
