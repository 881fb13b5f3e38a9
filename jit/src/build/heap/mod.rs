//! Knowledge of the heap: what the builder reads from the running state.
//!
//! A graph is built on the script's own thread, while the script stands still and nothing is
//! collected. So the builder may look at live objects, but the code runs later, and may rely on what
//! was seen in only three ways:
//!
//! - A [`Profile`] is a guess, which a guard must check.
//! - An object's address may be a constant. The code keeps no object alive, so the [`Heap`] lists each
//!   among the [`Dependencies`], and its death discards the code.
//! - A field or an upvalue may be a constant under a *watchpoint*: the VM reports a change, which
//!   discards the code. A method here that gives such an answer also sets the watchpoint.
//!
//! A constant node holds only an address. To read one back as an object, the heap looks it up among
//! those that it has handed out, so no mistake elsewhere can make it follow a number as a pointer.

mod analysis;
mod base_case;
mod constants;
mod profile;
mod watchpoints;

pub use analysis::{Analysis, writes_in};
pub use base_case::BaseCase;
pub use profile::{CallProfile, Profile, ResultCounts, fingerprint};

use crate::build::emit::Emitter;
use crate::ir::{Class, Id};
use perilune_vm::bytecode::{Dialect, Event};
use perilune_vm::debug::AllocationSites;
use perilune_vm::gc::Header;
use perilune_vm::shape::ShapeWord;
use perilune_vm::{Closure, Gc, Names, Proto, Str, Table, Type, Upvalue, Value, Vm};
use rustc_hash::FxHashSet;
use std::mem::offset_of;

/// What compiled code refers to. It keeps none of it alive.
#[derive(Default)]
pub struct Dependencies {
    /// The death of any of these discards the code.
    pub objects: FxHashSet<Gc<Header>>,
    /// So does a change reported under any of these addresses.
    pub watched: FxHashSet<u64>,
    pub shapes: FxHashSet<ShapeWord>,
}

impl Dependencies {
    /// The bytes that it holds.
    pub fn size(&self) -> usize {
        size_of::<Self>()
            + (self.objects.capacity() + self.watched.capacity() + self.shapes.capacity()) * size_of::<u64>()
    }
}

/// The running state, as one graph sees it.
pub struct Heap<'a> {
    vm: &'a mut Vm,
    dependencies: Dependencies,
    constants: constants::Constants,
}

impl<'a> Heap<'a> {
    pub fn new(vm: &'a mut Vm) -> Self {
        Self { vm, dependencies: Dependencies::default(), constants: Default::default() }
    }

    pub fn finish(self) -> Dependencies {
        self.dependencies
    }

    /// Whether the host has asked the script to stop.
    pub fn is_stopped(&self) -> bool {
        self.vm.signals.is_stopped()
    }

    /// Whether a profiler is running, which names a library function by its frame.
    pub fn is_sampled(&self) -> bool {
        self.vm.sampler.is_some()
    }

    /// The record of allocations, if the state keeps one.
    pub fn allocation_sites(&mut self) -> Option<&mut AllocationSites> {
        self.vm.allocation_sites.as_deref_mut()
    }

    pub fn dialect(&self) -> Dialect {
        self.vm.dialect
    }

    /// The strings that the VM keeps for itself.
    pub fn names(&self) -> &Names {
        &self.vm.names
    }

    pub fn hash_seed(&self) -> u64 {
        self.vm.hash_seed()
    }

    pub fn event_name(&self, event: Event) -> Str {
        self.vm.names.events[event as usize]
    }
}

/// What is so at this moment, and needs a guard.
impl Heap<'_> {
    /// A register of the interpreter's top frame.
    pub fn current_register(&self, register: usize) -> Value {
        self.vm.thread.get(self.vm.base() + register)
    }

    pub fn current_field(&self, table: Table, key: Str) -> Value {
        self.vm.get_str(table, key)
    }

    pub fn current_shape(&self, table: Table) -> ShapeWord {
        table.shape.get()
    }

    pub fn current_metatable(&self, table: Table) -> Option<Table> {
        table.metatable()
    }

    /// The metatable of strings, and the address of the word that holds it.
    pub fn string_metatable(&self) -> (Option<Table>, *const Option<Table>) {
        let place = &self.vm.type_metatables[Type::String as usize];
        (*place, place)
    }

    /// A function's closure, if it has had only one.
    pub fn sole_closure(&self, proto: Proto) -> Option<Closure> {
        proto.sole_closure.get()
    }

    /// A constant upvalue that all of a function's many closures have had. Closures that are made often
    /// still share their module's variables, `_ENV` above all.
    pub fn shared_upvalue(&self, proto: Proto, index: usize) -> Option<Upvalue> {
        let shared = proto.shared_upvalues.get()?[index].get()?;
        (shared.is_constant() && proto.closure_count.get() > 1).then_some(shared)
    }

    /// Compiled code does not count the closures that it makes, so the function counts as having many.
    pub fn note_closures_made(&mut self, proto: Proto) {
        proto.closure_count.set(proto.closure_count.get().max(2));
        proto.sole_closure.set(None);
    }
}

/// Shapes, which never change.
impl Heap<'_> {
    pub fn slot_of(&self, shape: ShapeWord, key: Str) -> Option<usize> {
        self.vm.shapes.slot_of(shape, key)
    }

    pub fn key_at(&self, shape: ShapeWord, slot: usize) -> Option<Str> {
        self.vm.shapes.key_at(shape, slot)
    }

    /// Some helper is going to search shapes for a constant key.
    pub fn start_caching_slots(&mut self) {
        self.vm.shapes.start_caching();
    }

    pub fn slot_count(&self, shape: ShapeWord) -> usize {
        self.vm.shapes.length(shape)
    }

    /// The shape that a store under a new key leads to. None if the key gets no slot, or names a
    /// metamethod that no table has had yet, since that would break a watchpoint.
    pub fn child_shape(&mut self, shape: ShapeWord, key: Str) -> Option<ShapeWord> {
        if ShapeWord::flag_of_key(key) & !self.vm.meta_keys != 0 {
            return None;
        }
        let child = self.vm.child_shape(shape, key).ok()??;
        self.dependencies.shapes.insert(child);
        Some(child)
    }
}

/// The addresses of the VM's own words.
impl Heap<'_> {
    pub fn vm_address(&self, emit: &mut Emitter) -> Id {
        emit.address(&raw const *self.vm)
    }

    /// Loads the address of the running thread.
    pub fn running_thread(&self, emit: &mut Emitter) -> Id {
        let vm = self.vm_address(emit);
        emit.load_raw(Class::RawWord, vm, offset_of!(Vm, thread))
    }

    pub fn signals_address(&self, emit: &mut Emitter) -> Id {
        emit.address(&raw const *self.vm.signals)
    }

    /// Holds the address of the first shape.
    pub fn shapes_address(&self, emit: &mut Emitter) -> Id {
        emit.address(self.vm.shapes.first_address())
    }

    /// The cache of strings of one byte.
    pub fn characters_address(&self, emit: &mut Emitter) -> Id {
        emit.address(self.vm.characters.as_ptr())
    }

    /// The steps left, if they are being counted.
    pub fn steps_address(&self, emit: &mut Emitter) -> Option<Id> {
        self.vm.counts_steps().then(|| emit.address(&raw const self.vm.steps_left))
    }
}
