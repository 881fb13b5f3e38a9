//! `PERILUNE_GC=verify`: an independent walk of the heap, just before anything is freed.
//!
//! It follows weak pointers too, since dead ones have been cleared by then. Whatever it reaches
//! must be marked, and so must its memory. A missing barrier fails here, at the first collection
//! that it affects.

use crate::object::handle::Object;
use crate::object::heap::Allocated;
use crate::object::shape::ShapeWord;
use crate::{Gc, Table, Vm};
use perilune_gc::Header;
use rustc_hash::FxHashSet;

impl Vm {
    pub(super) fn verify_heap(&mut self) {
        let mut pending = Vec::new();
        self.visit_roots(|_, root| pending.extend(root.as_object().map(|root| (root, None))));
        pending.extend(self.collector.to_finalize.iter().filter_map(|due| Some((due.as_object()?, None))));
        let mut seen = FxHashSet::default();
        while let Some((object, parent)) = pending.pop() {
            if seen.insert(object) {
                let describe = |object: Gc<Header>| (crate::Kind::of(&object), object);
                assert!(
                    self.is_marked(object),
                    "heap verifier: {:?} is unmarked, and reached from {:?}",
                    describe(object),
                    parent.map(describe)
                );
                if let Object::Table(table) = Object::of(object) {
                    self.verify_table(table);
                }
                self.visit_pointers(object, |child| pending.push((child, Some(object))));
            }
        }
    }

    fn verify_table(&self, table: Table) {
        for memory in table.storage().into_iter().flatten().chain([table.allocation()]) {
            assert!(self.is_kept(memory), "heap verifier: {table:?} has unmarked storage");
        }
        let shape = table.shape.get();
        let border = table.border.get();
        assert_eq!(
            shape.has(ShapeWord::HAS_META),
            table.metatable().is_some(),
            "heap verifier: {table:?} has a wrong shape"
        );
        let entries = table.hash_entries();
        let is_outside = !table.is_dense() || entries.iter().all(|entry| entry.positive_key().is_none());
        assert!(border <= table.capacity.get() && is_outside, "heap verifier: {table:?} has a wrong border");
        for index in 0..table.capacity.get() as usize {
            let is_in_place =
                !table.is_dense() || table.element(index).is_nil() == (index >= border as usize);
            assert!(is_in_place, "heap verifier: {table:?} has a hole");
        }
    }
}
