//! Objects that must be told when they die, because they own memory outside the heap.

use super::handle::Object;
use crate::base::aged_list::AgedList;
use crate::{Gc, Proto, Thread};
use perilune_gc::{Header, Heap, OutOfMemory};

/// Every proto and thread, and each userdata whose Rust value needs dropping.
#[derive(Default)]
pub(crate) struct Owners(AgedList<Gc<Header>>);

impl Owners {
    /// After this, the next `add` cannot fail.
    pub(super) fn reserve(&mut self) -> Result<(), OutOfMemory> {
        self.0.reserve()
    }

    /// Lists an object that has just been made.
    pub(super) fn add<T>(&mut self, owner: Gc<T>) -> Result<(), OutOfMemory> {
        self.0.add(owner.erase())
    }

    pub fn count(&self) -> usize {
        self.0.items.len()
    }

    /// Every owner that has not been destroyed.
    pub fn iter(&self) -> impl Iterator<Item = Object> {
        self.0.iter().map(Object::of)
    }

    pub fn threads(&self) -> impl Iterator<Item = Thread> {
        self.iter().filter_map(|owner| if let Object::Thread(thread) = owner { Some(thread) } else { None })
    }

    pub fn protos(&self) -> impl Iterator<Item = Proto> {
        self.iter().filter_map(|owner| if let Object::Proto(proto) = owner { Some(proto) } else { None })
    }

    /// Counts every owner as old, for the major collection that is starting.
    pub fn begin_major(&mut self) {
        self.0.age();
    }

    /// With marking complete: destroys the young owners that are unmarked.
    pub fn sweep_young(&mut self, heap: &mut Heap) {
        self.0.sweep_young(|owner| keep_or_destroy(owner, heap));
    }

    /// The same for the next `count` old ones; true when all have been seen.
    pub fn sweep_old(&mut self, heap: &mut Heap, count: usize) -> bool {
        self.0.sweep_old(count, |owner| keep_or_destroy(owner, heap))
    }

    /// Destroys them all, when the state is dropped.
    pub fn destroy_all(&mut self, heap: &mut Heap) {
        for owner in std::mem::take(&mut self.0).iter() {
            // SAFETY: every object dies with its state, and this one has left the list.
            unsafe { destroy(owner, heap) };
        }
    }
}

fn keep_or_destroy(owner: Gc<Header>, heap: &mut Heap) -> bool {
    let survives = heap.is_marked(&owner);
    if !survives {
        // SAFETY: marking has not reached it, and the sweep takes it off the list.
        unsafe { destroy(owner, heap) };
    }
    survives
}

/// # Safety
/// The object must be dead, and not destroyed before.
unsafe fn destroy(owner: Gc<Header>, heap: &mut Heap) {
    // SAFETY: the caller's promise.
    unsafe {
        match Object::of(owner) {
            Object::Thread(thread) => thread.destroy(heap),
            Object::Userdata(userdata) => userdata.drop_host_value(heap),
            Object::Proto(proto) => {
                heap.adjust_admitted(-(proto.external_size() as isize));
                proto.raw().drop_in_place();
            }
            _ => {}
        }
    }
}
