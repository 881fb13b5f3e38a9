//! `PERILUNE_GC=verify`: an independent walk of the heap, just before anything is freed.
//!
//! It follows weak pointers too, since dead ones have been cleared by then. Whatever it reaches
//! must be marked, and so must its memory. A missing barrier fails here, at the first collection
//! that it affects.

use crate::object::handle::Object;
use crate::object::heap::Allocated;
use crate::object::shape::ShapeWord;
use crate::{Gc, Table, Value, Vm};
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
                pending.extend(self.children(object).into_iter().map(|child| (child, Some(object))));
            }
        }
    }

    fn children(&self, object: Gc<Header>) -> Vec<Gc<Header>> {
        let (mut values, mut objects): (Vec<Value>, _) = (Vec::new(), Vec::new());
        match Object::of(object) {
            Object::String(string) => objects.extend(
                string.holders().into_iter().flatten().map(Gc::erase).chain(string.lender().map(Gc::erase)),
            ),
            Object::Table(table) => values = self.verify_table(table),
            Object::Closure(closure) => {
                objects.push(closure.proto.erase());
                objects.extend(closure.upvalues().iter().map(|upvalue| upvalue.get().erase()));
            }
            Object::Native(native) => values.extend(native.upvalues().iter().map(|value| value.get())),
            Object::Userdata(userdata) => {
                values.push(userdata.metatable().into());
                values.extend(userdata.user_values().iter().map(|value| value.get()));
            }
            Object::Thread(thread) => {
                values.extend((0..thread.valid_slots()).map(|slot| thread.get(slot)));
                objects.extend(
                    thread
                        .frames()
                        .iter()
                        .filter(|frame| frame.is_lua())
                        .map(|frame| frame.closure().erase()),
                );
                objects.extend(thread.open_upvalues().iter().map(|upvalue| upvalue.erase()));
            }
            Object::Upvalue(upvalue) => values.push(upvalue.get()),
            Object::Proto(proto) => {
                values.extend(&*proto.constants);
                values.push(proto.sole_closure.get().into());
                values.push(proto.internal_caller.get().into());
                objects.extend(proto.children.iter().map(|child| child.erase()));
            }
        }
        objects.extend(values.into_iter().filter_map(Value::as_object));
        objects
    }

    fn verify_table(&self, table: Table) -> Vec<Value> {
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
        let mut values = vec![table.metatable().into()];
        for index in 0..table.capacity.get() as usize {
            let value = table.element(index);
            let is_in_place = !table.is_dense() || value.is_nil() == (index >= border as usize);
            assert!(is_in_place, "heap verifier: {table:?} has a hole");
            values.push(value);
        }
        for field in table.fields(&self.shapes) {
            values.extend([field.key(&self.shapes).into(), field.get()]);
        }
        values.extend(entries.iter().flat_map(|entry| [entry.key(), entry.value()]));
        values
    }
}
