//! Handles: pointers to collected objects.

use crate::{Closure, Native, Proto, Str, Table, Thread, Upvalue, Userdata};
use perilune_gc::Header;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::ptr::NonNull;

/// What an object's header says it is.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
#[allow(missing_docs)]
pub enum Kind {
    String,
    Table,
    Closure,
    Native,
    Userdata,
    Thread,
    Upvalue,
    Proto,
}

impl Kind {
    /// The header of a new object of this kind.
    pub(crate) const fn header(self) -> Header {
        Header::new(self as u8)
    }

    pub(crate) fn of(header: &Header) -> Self {
        use Kind::*;
        [String, Table, Closure, Native, Userdata, Thread, Upvalue, Proto][usize::from(header.kind & 7)]
    }
}

/// A pointer to a collected object, which starts with a header. It is valid as long as the crate's
/// rooting rule keeps the object alive. Objects change only through cells.
#[repr(transparent)]
pub struct Gc<T>(NonNull<T>);

impl<T> Gc<T> {
    /// # Safety
    /// `address` must be that of a live `T`.
    #[inline(always)]
    pub unsafe fn from_address(address: u64) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            // Without this, an `Option` of the handle is tested for null all the same.
            std::hint::assert_unchecked(address != 0);
            Self(NonNull::new_unchecked(address as usize as *mut T))
        }
    }

    /// The address, which is the object's identity.
    #[inline(always)]
    pub fn address(self) -> u64 {
        self.0.as_ptr() as usize as u64
    }

    /// The same object with its type forgotten.
    #[inline(always)]
    pub fn erase(self) -> Gc<Header> {
        Gc(self.0.cast())
    }

    #[inline(always)]
    pub(super) fn raw(self) -> NonNull<T> {
        self.0
    }

    /// The memory that follows the fixed part.
    #[inline(always)]
    pub(super) fn tail<U>(self) -> *mut U {
        self.0.as_ptr().wrapping_add(1).cast()
    }
}

impl<T> Deref for Gc<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the rooting rule.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Gc<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Gc<T> {}

impl<T> PartialEq for Gc<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Gc<T> {}

impl<T> Hash for Gc<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T> std::fmt::Debug for Gc<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// An object as what it is.
pub(crate) enum Object {
    String(Str),
    Table(Table),
    Closure(Closure),
    Native(Native),
    Userdata(Userdata),
    Thread(Thread),
    Upvalue(Upvalue),
    Proto(Proto),
}

impl Object {
    #[inline(always)]
    pub fn of(object: Gc<Header>) -> Self {
        let address = object.address();
        // SAFETY: the header says what the object is.
        unsafe {
            match Kind::of(&object) {
                Kind::String => Self::String(Gc::from_address(address)),
                Kind::Table => Self::Table(Gc::from_address(address)),
                Kind::Closure => Self::Closure(Gc::from_address(address)),
                Kind::Native => Self::Native(Gc::from_address(address)),
                Kind::Userdata => Self::Userdata(Gc::from_address(address)),
                Kind::Thread => Self::Thread(Gc::from_address(address)),
                Kind::Upvalue => Self::Upvalue(Gc::from_address(address)),
                Kind::Proto => Self::Proto(Gc::from_address(address)),
            }
        }
    }
}
