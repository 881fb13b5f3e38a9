//! Objects that must be told when they die, because they own memory outside the heap.

use super::mark::Object;
use crate::{Gc, Proto, Thread, Vm};
use perilune_gc::{Header, OutOfMemory};

/// A list whose young items are at its end, so that a minor collection skips the rest.
pub(crate) struct AgedList<T> {
    pub(super) items: Vec<T>,
    pub(super) first_young: usize,
    /// A sweep in progress has moved the survivors below `kept`, and has reached `seen`.
    kept: usize,
    seen: usize,
}

impl<T> Default for AgedList<T> {
    fn default() -> Self {
        Self { items: Vec::new(), first_young: 0, kept: 0, seen: 0 }
    }
}

impl<T: Copy> AgedList<T> {
    /// After this, the next `add` cannot fail.
    pub fn reserve(&mut self) -> Result<(), OutOfMemory> {
        crate::object::reserve_one(&mut self.items)
    }

    pub fn add(&mut self, item: T) -> Result<(), OutOfMemory> {
        crate::object::try_push(&mut self.items, item)
    }

    /// Every item, unless a sweep is in progress.
    pub(super) fn all(&self) -> &[T] {
        &self.items
    }

    /// Counts every item as old, and starts a sweep.
    pub(super) fn age(&mut self) {
        (self.first_young, self.kept, self.seen) = (self.items.len(), 0, 0);
    }

    /// Goes on with the sweep for `count` items; true when it is complete.
    fn sweep_old(&mut self, count: usize, mut survives: impl FnMut(T) -> bool) -> bool {
        let end = self.seen.saturating_add(count).min(self.first_young);
        for index in self.seen..end {
            if survives(self.items[index]) {
                self.items[self.kept] = self.items[index];
                self.kept += 1;
            }
        }
        self.seen = end;
        if end == self.first_young {
            self.items.drain(self.kept..end);
            (self.first_young, self.seen) = (self.kept, self.kept);
        }
        self.seen == self.first_young
    }

    fn sweep_young(&mut self, survives: impl FnMut(T) -> bool) {
        (self.kept, self.seen, self.first_young) = (self.first_young, self.first_young, self.items.len());
        self.sweep_old(usize::MAX, survives);
    }
}

pub(super) fn as_proto(owner: Gc<Header>) -> Option<Proto> {
    if let Object::Proto(proto) = Object::of(owner) { Some(proto) } else { None }
}

impl Vm {
    fn with_owners<T>(&mut self, sweep: impl FnOnce(&mut Vm, &mut AgedList<Gc<Header>>) -> T) -> T {
        let mut owners = std::mem::take(&mut self.collector.owners);
        let result = sweep(self, &mut owners);
        self.collector.owners = owners;
        result
    }

    pub(super) fn sweep_young_owners(&mut self) {
        self.with_owners(|vm, owners| owners.sweep_young(|owner| vm.keep_or_destroy(owner)));
    }

    pub(super) fn sweep_old_owners(&mut self, count: usize) -> bool {
        self.with_owners(|vm, owners| owners.sweep_old(count, |owner| vm.keep_or_destroy(owner)))
    }

    /// Every owner that has not been destroyed.
    pub(super) fn live_owners(owners: &AgedList<Gc<Header>>) -> impl Iterator<Item = Object> {
        owners.items[..owners.kept].iter().chain(&owners.items[owners.seen..]).map(|&owner| Object::of(owner))
    }

    /// Every thread that has not been destroyed.
    pub(crate) fn all_threads(&self) -> impl Iterator<Item = Thread> {
        let as_thread = |owner| if let Object::Thread(thread) = owner { Some(thread) } else { None };
        Self::live_owners(&self.collector.owners).filter_map(as_thread)
    }

    /// When the state is dropped.
    pub(crate) fn free_owners(&mut self) {
        self.with_owners(|vm, owners| {
            owners.items.drain(owners.kept..owners.seen);
            owners.items.drain(..).for_each(|owner| vm.destroy(owner));
        });
    }

    fn keep_or_destroy(&mut self, owner: Gc<Header>) -> bool {
        let survives = self.is_marked(owner);
        if !survives {
            self.destroy(owner);
        }
        survives
    }

    fn destroy(&mut self, owner: Gc<Header>) {
        // SAFETY: the object is dead, and leaves the list, so this happens once.
        unsafe {
            match Object::of(owner) {
                Object::Thread(thread) => thread.destroy(&mut self.heap),
                Object::Userdata(userdata) => userdata.drop_host_value(),
                Object::Proto(proto) => {
                    self.heap.adjust_admitted(-(proto.external_size() as isize));
                    proto.raw().drop_in_place();
                }
                _ => {}
            }
        }
    }
}
