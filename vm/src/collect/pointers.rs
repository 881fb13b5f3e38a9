//! All the pointers in an object, weak ones too. Marking has its own, quicker, walk.

use crate::object::handle::Object;
use crate::{Gc, Table, Thread, Value, Vm};
use perilune_gc::Header;

impl Vm {
    /// Gives `visit` every object that `object` points to.
    pub(super) fn visit_pointers(&self, object: Gc<Header>, mut visit: impl FnMut(Gc<Header>)) {
        let mut visit_value = |value: Value| {
            if let Some(object) = value.as_object() {
                visit(object);
            }
        };
        match Object::of(object) {
            Object::String(string) => {
                string.holders().into_iter().flatten().map(Gc::erase).for_each(&mut visit);
                if let Some(lender) = string.lender() {
                    visit(lender.erase());
                }
            }
            Object::Table(table) => self.visit_table_values(table, visit_value),
            Object::Closure(closure) => {
                visit(closure.proto.erase());
                closure.upvalues().iter().for_each(|upvalue| visit(upvalue.get().erase()));
            }
            Object::Native(native) => native.upvalues().iter().for_each(|value| visit_value(value.get())),
            Object::Userdata(userdata) => {
                visit_value(userdata.metatable().into());
                userdata.user_values().iter().for_each(|value| visit_value(value.get()));
            }
            Object::Thread(thread) => visit_thread_pointers(thread, visit),
            Object::Upvalue(upvalue) => visit_value(upvalue.get()),
            Object::Proto(proto) => {
                proto.constants.iter().copied().for_each(&mut visit_value);
                visit_value(proto.sole_closure.get().into());
                visit_value(proto.internal_caller.get().into());
                proto.children.iter().for_each(|child| visit(child.erase()));
            }
        }
    }

    fn visit_table_values(&self, table: Table, mut visit: impl FnMut(Value)) {
        visit(table.metatable().into());
        for index in 0..table.capacity.get() as usize {
            visit(table.element(index));
        }
        for field in table.fields(&self.shapes) {
            visit(field.key(&self.shapes).into());
            visit(field.get());
        }
        for entry in table.hash_entries() {
            visit(entry.key());
            visit(entry.value());
        }
    }
}

fn visit_thread_pointers(thread: Thread, mut visit: impl FnMut(Gc<Header>)) {
    (0..thread.valid_slots()).filter_map(|slot| thread.get(slot).as_object()).for_each(&mut visit);
    for frame in thread.frames().iter().filter(|frame| frame.is_lua()) {
        visit(frame.closure().erase());
    }
    for upvalue in thread.open_upvalues().iter() {
        visit(upvalue.erase());
    }
}
