//! The heap as a graph with named edges, for a heap profile. Reading it changes nothing.
//!
//! It has the pointers that marking follows, and none of the weak ones.

use crate::object::handle::Object;
use crate::object::heap::Allocated;
use crate::{Closure, Gc, Kind, Proto, Table, Thread, Value, Vm};
use perilune_gc::Header;

/// A table with more entries than this under computed keys is taken for a collection, and not for a record.
const MAX_RECORD: usize = 32;

/// How one object refers to another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Edge<'a> {
    /// The value under a short string, in a table that is used as a record.
    Field(&'a [u8]),
    /// Any other value in a table.
    Element,
    /// A value that a table with weak keys keeps for as long as this key is alive.
    Ephemeron(HeapObject),
    /// A key of a table.
    Key,
    /// The metatable of a table or a userdata.
    Metatable,
    /// A user value of a userdata.
    UserValue,
    /// An upvalue. A native or stripped function has no names for them.
    Upvalue(Option<&'a [u8]>),
    /// A local variable of a thread.
    Local(&'a [u8]),
    /// Anything else on a thread's stack.
    Stack,
    /// The code of a function.
    Code,
    /// What scripts cannot tell from the object itself, such as a constant of some code.
    Part,
    /// The root that is the registry.
    Registry,
    /// The root that holds the values of the host's handles.
    Host,
    /// Any other root, such as the metatable of strings.
    Runtime,
}

/// Any object. It is valid until the next safe point, and so are the names in its edges.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct HeapObject(Gc<Header>);

impl HeapObject {
    /// The object that a value is, if that lies in the heap.
    pub fn of(value: impl Into<Value>) -> Option<Self> {
        value.into().as_object().filter(|object| !object.is_immortal()).map(Self)
    }

    /// Its identity.
    pub fn address(self) -> usize {
        self.0.address() as usize
    }

    /// A number that objects share if they are of one type and, for tables, have the same constant keys.
    pub fn form(self) -> u64 {
        let shape = if let Object::Table(table) = Object::of(self.0) { table.shape.get().0 } else { 0 };
        u64::from(shape) << 8 | Kind::of(&self.0) as u64
    }

    /// Its bytes, with those of what it alone owns: a table's parts, a thread's stacks, a function's instructions.
    pub fn size(self) -> usize {
        match Object::of(self.0) {
            Object::String(string) => string.allocation().size(),
            Object::Table(table) => {
                let parts = table.storage().into_iter().flatten();
                parts.chain([table.allocation()]).map(|part| part.size()).sum()
            }
            Object::Closure(closure) => closure.allocation().size(),
            Object::Native(native) => native.allocation().size(),
            Object::Userdata(userdata) => userdata.allocation().size() + userdata.weight(),
            Object::Thread(thread) => {
                let stacks: usize = thread.spans().into_iter().flatten().map(|span| span.len()).sum();
                thread.allocation().size() + stacks
            }
            Object::Upvalue(upvalue) => upvalue.allocation().size(),
            Object::Proto(proto) => proto.allocation().size() + proto.span().len(),
        }
    }
}

/// The edges that leave one object.
type Visit<'v, 'a> = &'v mut dyn FnMut(Edge<'a>, HeapObject);

fn visit_value<'a>(visit: Visit<'_, 'a>, edge: Edge<'a>, value: impl Into<Value>) {
    if let Some(object) = HeapObject::of(value) {
        visit(edge, object);
    }
}

impl Vm {
    /// Makes the graph complete, and gives its roots, the registry first. This is not a safe point.
    pub fn heap_roots(&mut self) -> Vec<(Edge<'static>, HeapObject)> {
        self.materialize_all_frames();
        if let Some(release_dropped_handles) = self.before_collection {
            release_dropped_handles(self);
        }
        let mut roots = Vec::new();
        let mut add = |edge, object| roots.push((edge, object));
        visit_value(&mut add, Edge::Registry, self.registry);
        visit_value(&mut add, Edge::Host, self.collector.roots.table);
        self.visit_roots(|_, root| visit_value(&mut add, Edge::Runtime, root));
        roots
    }

    /// Gives `visit` all that an object keeps alive. If it `is_namespace`, as the table of globals is, its
    /// fields are named however many there are.
    pub fn visit_edges<'a>(&'a self, object: HeapObject, is_namespace: bool, visit: Visit<'_, 'a>) {
        match Object::of(object.0) {
            Object::String(string) => {
                for holder in string.holders().into_iter().flatten() {
                    visit_value(visit, Edge::Part, holder);
                }
                visit_value(visit, Edge::Part, string.lender());
            }
            Object::Table(table) => self.visit_table_edges(table, is_namespace, visit),
            Object::Closure(closure) => visit_closure_edges(closure, visit),
            Object::Native(native) => {
                for value in native.upvalues() {
                    visit_value(visit, Edge::Upvalue(None), value.get());
                }
            }
            Object::Userdata(userdata) => {
                visit_value(visit, Edge::Metatable, userdata.metatable());
                for value in userdata.user_values() {
                    visit_value(visit, Edge::UserValue, value.get());
                }
            }
            Object::Thread(thread) => visit_thread_edges(thread, visit),
            Object::Upvalue(upvalue) => visit_value(visit, Edge::Part, upvalue.get()),
            Object::Proto(proto) => {
                for &constant in proto.constants.iter() {
                    visit_value(visit, Edge::Part, constant);
                }
                for child in &proto.children {
                    visit(Edge::Part, HeapObject(child.erase()));
                }
                visit_value(visit, Edge::Part, proto.internal_caller.get());
            }
        }
    }

    fn visit_table_edges<'a>(&self, table: Table, is_namespace: bool, visit: Visit<'_, 'a>) {
        visit_value(visit, Edge::Metatable, table.metatable());
        let weakness = self.weakness(table);
        // Strings are values, and never leave a weak table.
        let can_die = |value: Value| HeapObject::of(value).filter(|_| value.as_string().is_none());
        let mut visit_entry = |key: Value, value: Value, is_named: bool| {
            let weak_key = can_die(key).filter(|_| weakness.keys);
            let name = key.as_string().filter(|name| is_named && name.is_short());
            let edge = name.map_or(Edge::Element, |name| Edge::Field(name.bytes()));
            if !(weakness.values && can_die(value).is_some()) {
                visit_value(visit, weak_key.map_or(edge, Edge::Ephemeron), value);
            }
            if weak_key.is_none() && !value.is_nil() {
                visit_value(visit, Edge::Key, key);
            }
        };
        for index in 0..table.capacity.get() as usize {
            visit_entry(Value::NIL, table.element(index), false);
        }
        for field in table.fields(&self.shapes) {
            visit_entry(field.key(&self.shapes).into(), field.get(), true);
        }
        let entries = table.hash_entries();
        for entry in entries {
            visit_entry(entry.key(), entry.value(), is_namespace || entries.len() <= MAX_RECORD);
        }
    }
}

fn visit_closure_edges<'a>(closure: Closure, visit: Visit<'_, 'a>) {
    visit(Edge::Code, HeapObject(closure.proto.erase()));
    for (upvalue, description) in closure.upvalues().iter().zip(&closure.proto.prototype().upvalues) {
        visit(Edge::Upvalue(description.name.as_deref()), HeapObject(upvalue.get().erase()));
    }
}

fn visit_thread_edges<'a>(thread: Thread, visit: Visit<'_, 'a>) {
    let mut height = thread.height();
    for (index, frame) in thread.frames().iter().enumerate().filter(|(_, frame)| frame.is_lua()) {
        let proto: Proto = frame.closure().proto;
        let names = (1..).map_while(|n| proto.prototype().local_name(n, frame.current_pc()));
        let base = frame.base.get() as usize;
        for (name, slot) in names.zip(base..thread.valid_slots()) {
            // The hidden variables of a loop have names in brackets.
            let edge = if name.starts_with(b"(") { Edge::Stack } else { Edge::Local(name) };
            visit_value(visit, edge, thread.get(slot));
        }
        visit_value(visit, Edge::Stack, frame.closure());
        // A running function has no top: its other registers hold leftovers. Without names, any may be a variable.
        if index == thread.depth() {
            height = if proto.source.lines.get(0).is_some() { base } else { frame.end() };
        }
    }
    for slot in 0..height {
        visit_value(visit, Edge::Stack, thread.get(slot));
    }
    for upvalue in thread.open_upvalues().iter() {
        visit(Edge::Stack, HeapObject(upvalue.erase()));
    }
}
