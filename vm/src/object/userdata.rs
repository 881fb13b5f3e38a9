//! Full userdata: raw blocks for C, and Rust values.

use crate::{Gc, Kind, Table, Value, Vm};
use perilune_gc::{GRANULE, Header, Heap, OutOfMemory, rounded};
use std::any::TypeId;
use std::cell::Cell;

/// How to recognise and drop a Rust value.
struct HostType {
    id: TypeId,
    drop: Option<unsafe fn(Userdata)>,
}

/// A userdata. Its user values follow it, and then its block.
#[repr(C, align(16))]
pub struct UserdataObject {
    header: Header,
    user_value_count: u16,
    pub(crate) meta: Cell<Option<Table>>,
    length: usize,
    host: Option<&'static HostType>,
}

/// A handle to a userdata.
pub type Userdata = Gc<UserdataObject>;

impl Userdata {
    /// The metatable.
    #[inline]
    pub fn metatable(self) -> Option<Table> {
        self.meta.get()
    }

    /// The block, which never moves and is aligned as the heap's source aligns.
    #[inline]
    pub fn data(self) -> *mut u8 {
        self.tail::<Value>().wrapping_add(self.user_value_count.into()).cast()
    }

    /// The size of the block.
    pub fn data_len(self) -> usize {
        self.length
    }

    /// Whether the block holds a Rust value, which C and libraries must not read as bytes.
    #[inline]
    pub fn is_host_value(self) -> bool {
        self.host.is_some()
    }

    /// The Rust value, if it is a `T`. The reference lasts as long as the userdata does.
    #[inline]
    pub fn host_value<'a, T: 'static>(self) -> Option<&'a T> {
        // SAFETY: `new_host_value` wrote a `T` there.
        self.host.filter(|host| host.id == TypeId::of::<T>()).map(|_| unsafe { &*self.place::<T>() })
    }

    #[inline]
    fn place<T>(self) -> *mut T {
        let data = self.data();
        data.wrapping_add(data.addr().wrapping_neg() % align_of::<T>()).cast()
    }

    pub(crate) fn user_values<'a>(self) -> &'a [Cell<Value>] {
        // SAFETY: they follow the object and are initialised.
        unsafe { std::slice::from_raw_parts(self.tail(), self.user_value_count.into()) }
    }

    /// User value `index`, counted from zero.
    pub fn user_value(self, index: usize) -> Option<Value> {
        self.user_values().get(index).map(Cell::get)
    }

    pub(crate) fn size(self) -> usize {
        object_size(self.length, self.user_value_count)
    }

    /// # Safety
    /// The userdata must be dead, and not dropped before.
    pub(crate) unsafe fn drop_host_value(self, heap: &mut Heap) {
        if let weight @ 1.. = self.weight() {
            heap.adjust_external(-(weight as isize));
        }
        if let Some(drop) = self.host.and_then(|host| host.drop) {
            // A panic must not leave the collector half way.
            // SAFETY: the caller's promise.
            crate::discarding_panics(|| unsafe { drop(self) });
        }
    }
}

fn object_size(length: usize, user_values: u16) -> usize {
    rounded(size_of::<UserdataObject>() + usize::from(user_values) * size_of::<Value>() + length)
}

impl Vm {
    /// A userdata with an uninitialised block of `length` bytes.
    pub fn new_userdata(&mut self, length: usize, user_values: u16) -> Result<Userdata, OutOfMemory> {
        self.new_userdata_of(length, user_values, None)
    }

    fn new_userdata_of(
        &mut self,
        length: usize,
        count: u16,
        host: Option<&'static HostType>,
    ) -> Result<Userdata, OutOfMemory> {
        if length > isize::MAX as usize / 2 {
            return Err(OutOfMemory);
        }
        let fixed = UserdataObject {
            header: Kind::Userdata.header(),
            user_value_count: count,
            meta: Cell::new(None),
            length,
            host,
        };
        // SAFETY: the size has room for the user values, which are set next. The block is lent by pointer.
        let userdata = unsafe { self.new_object(object_size(length, count), fixed) }?;
        for index in 0..usize::from(count) {
            // SAFETY: the object has room for them.
            unsafe { Value::NIL.write(userdata.tail::<Value>().add(index)) };
        }
        Ok(userdata)
    }

    /// A userdata that owns `value` and drops it when collected. `Drop` runs inside the collector
    /// and must not use the state.
    pub fn new_host_value<T: 'static>(
        &mut self,
        value: T,
        user_values: u16,
    ) -> Result<Userdata, OutOfMemory> {
        self.new_host_value_dropped_if(std::mem::needs_drop::<T>(), value, user_values)
    }

    /// As [`Vm::new_host_value`], for a value that may as yet own nothing. Unless `is_dropped`, the collector
    /// forgets it, which is cheaper, until it is given to [`Vm::drop_when_collected`].
    pub fn new_host_value_dropped_if<T: 'static>(
        &mut self,
        is_dropped: bool,
        value: T,
        user_values: u16,
    ) -> Result<Userdata, OutOfMemory> {
        unsafe fn drop_value<T>(userdata: Userdata) {
            // SAFETY: called once, on a dead userdata that holds a `T`.
            unsafe { userdata.place::<T>().drop_in_place() }
        }
        let host = const {
            &HostType {
                id: TypeId::of::<T>(),
                drop: if std::mem::needs_drop::<T>() { Some(drop_value::<T>) } else { None },
            }
        };
        let padding = if align_of::<T>() >= GRANULE { align_of::<T>() } else { 0 };
        let userdata = self.new_userdata_of(size_of::<T>() + padding, user_values, Some(host))?;
        if is_dropped {
            self.objects.owners.add(userdata)?;
        }
        // SAFETY: the block has aligned room for a `T`.
        unsafe { userdata.place::<T>().write(value) };
        Ok(userdata)
    }

    /// Has the collector drop the Rust value of `userdata` after all.
    ///
    /// # Safety
    /// It must have been made not to be dropped, and not have been given to this before.
    pub unsafe fn drop_when_collected(&mut self, userdata: Userdata) -> Result<(), OutOfMemory> {
        self.objects.owners.add(userdata)
    }

    /// Sets user value `index`, counted from zero; false if there is none.
    pub fn set_user_value(&mut self, userdata: Userdata, index: usize, value: Value) -> bool {
        self.barrier(userdata);
        userdata.user_values().get(index).map(|slot| slot.set(value)).is_some()
    }
}
