//! Objects that must be told when they die, because they own memory outside the heap.

use super::handle::Object;
use crate::base::aged_list::AgedList;
use crate::{Gc, Kind, Proto, Thread, Value};
use perilune_gc::{Header, Heap, OutOfMemory};

#[derive(Default)]
pub(crate) struct Owners {
    /// Every thread. They are apart so that their frames can be found quickly.
    threads: AgedList<Gc<Header>>,
    /// Every proto, and each userdata whose Rust value needs dropping.
    others: AgedList<Gc<Header>>,
}

impl Owners {
    fn lists(&mut self) -> [&mut AgedList<Gc<Header>>; 2] {
        [&mut self.threads, &mut self.others]
    }

    /// After this, the next `add` cannot fail.
    pub(super) fn reserve(&mut self) -> Result<(), OutOfMemory> {
        self.threads.reserve().and(self.others.reserve())
    }

    /// Lists an object that has just been made.
    pub(super) fn add<T>(&mut self, owner: Gc<T>) -> Result<(), OutOfMemory> {
        let owner = owner.erase();
        if Kind::of(&owner) == Kind::Thread { self.threads.add(owner) } else { self.others.add(owner) }
    }

    pub fn count(&self) -> usize {
        self.threads.items.len() + self.others.items.len()
    }

    /// Every owner that has not been destroyed.
    pub fn iter(&self) -> impl Iterator<Item = Object> {
        self.threads.iter().chain(self.others.iter()).map(Object::of)
    }

    pub fn threads(&self) -> impl Iterator<Item = Thread> {
        self.threads.iter().filter_map(|owner| Value::of_object(owner).as_thread())
    }

    pub fn protos(&self) -> impl Iterator<Item = Proto> {
        let others = self.others.iter().map(Object::of);
        others.filter_map(|owner| if let Object::Proto(proto) = owner { Some(proto) } else { None })
    }

    /// Counts every owner as old, for the major collection that is starting.
    pub fn begin_major(&mut self) {
        for list in self.lists() {
            list.age();
        }
    }

    /// With marking complete: destroys the young owners that are unmarked.
    pub fn sweep_young(&mut self, heap: &mut Heap) {
        for list in self.lists() {
            list.sweep_young(|owner| keep_or_destroy(owner, heap));
        }
    }

    /// The same for the next `count` old ones; true when all have been seen.
    pub fn sweep_old(&mut self, heap: &mut Heap, count: usize) -> bool {
        self.lists().into_iter().all(|list| list.sweep_old(count, |owner| keep_or_destroy(owner, heap)))
    }

    /// Destroys them all, when the state is dropped.
    pub fn destroy_all(&mut self, heap: &mut Heap) {
        let Self { threads, others } = std::mem::take(self);
        for owner in threads.iter().chain(others.iter()) {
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
