//! Copying values out of a state.
//!
//! The walk is breadth first, and runs neither Lua code nor the collector. So an object's address identifies it
//! throughout.

use super::content_of;
use super::family::Member;
use super::parcel::{Contents, Item, Object, Parcel, VALUES_PER_POLL, Variable};
use perilune_vm::bytecode::flow::assigns_upvalue;
use perilune_vm::bytecode::naming::upvalue_name;
use perilune_vm::gc::Share;
use perilune_vm::table::{HASH_POSITION, SLOT_POSITION};
use perilune_vm::{Closure, Result, Str, Table, Throw, Value, View, Vm};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The steps of a path that a message shows, and the bytes of each name in it.
const MAX_SHOWN_STEPS: usize = 8;
const MAX_SHOWN_NAME: usize = 60;

/// What a message calls the value with an index among those that are sent.
pub type Naming<'a> = &'a dyn Fn(usize) -> String;

/// A safe point: copies the values in some slots of the running stack.
pub fn pack(vm: &mut Vm, slots: Range<usize>, naming: Naming) -> Result<Parcel> {
    let memory = Member::of(vm).family(vm).memory.clone();
    vm.retrying(|vm| {
        let packer = Packer {
            vm,
            naming,
            contents: Contents::default(),
            origins: Vec::new(),
            objects: FxHashMap::default(),
            variables: FxHashMap::default(),
            modules: None,
            share: memory.share(0),
            admitted: 0,
        };
        packer.pack(slots.clone())
    })
}

/// Where a value was found. Each `usize` but the first is the index of an object.
#[derive(Clone, Copy)]
enum Place {
    Sent(usize),
    Under(usize, Value),
    KeyOf(usize),
    MetatableOf(usize),
    UpvalueOf(usize, u8),
}

struct Packer<'a> {
    vm: &'a mut Vm,
    naming: Naming<'a>,
    contents: Contents,
    /// For each object: its original, and where that was first found.
    origins: Vec<(Value, Place)>,
    /// The indices of what has been seen, by address.
    objects: FxHashMap<u64, usize>,
    variables: FxHashMap<u64, usize>,
    /// The names of the loaded modules, by address. Made on first need.
    modules: Option<FxHashMap<u64, Str>>,
    share: Share,
    /// The bytes that the limit has allowed so far.
    admitted: usize,
}

fn push<T>(list: &mut Vec<T>, item: T) -> Result<usize> {
    list.try_reserve(1).map_err(|_| Throw::Memory)?;
    list.push(item);
    Ok(list.len() - 1)
}

fn remember<T>(seen: &mut FxHashMap<u64, T>, address: u64, what: T) -> Result<()> {
    seen.try_reserve(1).map_err(|_| Throw::Memory)?;
    seen.entry(address).or_insert(what);
    Ok(())
}

/// The entries of a table that have strings as keys.
fn named_entries(vm: &Vm, table: Table) -> impl Iterator<Item = (Str, Value)> {
    vm.entries(table).filter_map(|(key, value)| Some((key.as_string()?, value)))
}

fn shown_name(name: &[u8]) -> String {
    String::from_utf8_lossy(&name[..name.len().min(MAX_SHOWN_NAME)]).into()
}

impl Packer<'_> {
    fn pack(mut self, slots: Range<usize>) -> Result<Parcel> {
        self.contents.count = slots.len();
        for (index, slot) in slots.enumerate() {
            self.add(self.vm.thread.get(slot), Place::Sent(index))?;
        }
        let mut index = 0;
        while let Some(&(original, _)) = self.origins.get(index) {
            match (&self.contents.objects[index], original.view()) {
                (Object::Table { .. }, View::Table(table)) => self.fill_table(index, table)?,
                (Object::Function(..), View::Closure(closure)) => self.fill_function(index, closure)?,
                _ => {}
            }
            index += 1;
        }
        self.admit(0)?;
        self.share.set(self.contents.size());
        Ok(Parcel { contents: self.contents, _share: self.share })
    }

    /// Holds all that the walk has taken, and `more` bytes, to the memory limit.
    fn admit(&mut self, more: usize) -> Result<()> {
        let seen = self.objects.capacity() + self.variables.capacity();
        let working =
            self.origins.capacity() * size_of::<(Value, Place)>() + seen * size_of::<(u64, usize)>();
        let size = self.contents.size() + working + more;
        if size > self.admitted {
            self.vm.heap.admit(size - self.admitted)?;
            self.admitted = size;
            self.share.set(size);
        }
        Ok(())
    }

    fn add(&mut self, value: Value, place: Place) -> Result<()> {
        let item = self.item_for(value, place)?;
        self.add_item(item)
    }

    fn add_item(&mut self, item: Item) -> Result<()> {
        if push(&mut self.contents.items, item)? % VALUES_PER_POLL == VALUES_PER_POLL - 1 {
            self.vm.poll_limits()?;
            self.admit(0)?;
        }
        Ok(())
    }

    fn add_text(&mut self, string: Str) -> Result<Range<usize>> {
        let start = self.contents.text.len();
        if string.len() > self.contents.text.capacity() - start {
            self.admit(string.len())?;
            self.contents.text.try_reserve(string.len()).map_err(|_| Throw::Memory)?;
        }
        self.contents.text.extend_from_slice(string.bytes());
        Ok(start..self.contents.text.len())
    }

    fn item_for(&mut self, value: Value, place: Place) -> Result<Item> {
        Ok(match value.view() {
            View::Nil => Item::Nil,
            View::Bool(value) => Item::Bool(value),
            View::Int(value) => Item::Int(value),
            View::Float(value) => Item::Float(value),
            View::Pointer(pointer) => Item::Pointer(pointer.expose_provenance()),
            View::Builtin(builtin) => Item::Builtin(builtin),
            _ => Item::Object(self.index_of(value, place)?),
        })
    }

    fn index_of(&mut self, value: Value, place: Place) -> Result<usize> {
        if let Some(&index) = self.objects.get(&value.bits()) {
            return Ok(index);
        }
        let object = self.object_for(value)?.ok_or_else(|| self.refuse(value, place))?;
        let index = push(&mut self.contents.objects, object)?;
        push(&mut self.origins, (value, place))?;
        remember(&mut self.objects, value.bits(), index)?;
        Ok(index)
    }

    /// None if it cannot be sent. A table or a function is filled when the walk reaches it.
    fn object_for(&mut self, value: Value) -> Result<Option<Object>> {
        if let Some(string) = value.as_string() {
            return Ok(Some(Object::String(self.add_text(string)?)));
        } else if let Some(channel) = content_of(value) {
            return Ok(Some(Object::Channel(channel)));
        } else if value.is_identical(self.vm.globals()) {
            return Ok(Some(Object::Globals));
        } else if let Some(name) = self.module_name(value)? {
            return Ok(Some(Object::Import { module: self.add_text(name)?, field: None }));
        }
        Ok(match value.view() {
            View::Table(_) => Some(Object::Table { items: 0..0, elements: 0, slots: 0 }),
            View::Closure(closure) => Some(Object::Function(closure.proto.source.clone(), 0..0)),
            View::Thread(_) => None,
            _ => match self.find_in_modules(value)? {
                Some((module, field)) => Some(Object::Import {
                    module: self.add_text(module)?,
                    field: Some(self.add_text(field)?),
                }),
                None => None,
            },
        })
    }

    fn loaded_modules(&mut self) -> Result<Option<Table>> {
        Ok(self.vm.get_named(self.vm.registry, perilune_stdlib::LOADED)?.as_table())
    }

    fn module_name(&mut self, value: Value) -> Result<Option<Str>> {
        if self.modules.is_none() {
            let mut modules = FxHashMap::default();
            if let Some(loaded) = self.loaded_modules()? {
                let objects =
                    named_entries(self.vm, loaded).filter(|(_, module)| module.as_object().is_some());
                for (name, module) in objects {
                    remember(&mut modules, module.bits(), name)?;
                }
            }
            self.modules = Some(modules);
        }
        Ok(self.modules.as_ref().and_then(|modules| modules.get(&value.bits()).copied()))
    }

    /// The module and the field that hold a native function or a userdata. Of the globals only `require` counts,
    /// since the receiver has none that a script or the host has added.
    fn find_in_modules(&mut self, value: Value) -> Result<Option<(Str, Str)>> {
        let Some(loaded) = self.loaded_modules()? else { return Ok(None) };
        let vm = &*self.vm;
        let mut modules = named_entries(vm, loaded).take_while(|_| !vm.signals.is_stopped());
        Ok(modules.find_map(|(name, module)| {
            let is_globals = module.is_identical(vm.globals());
            let is_it = |&(field, own): &(Str, Value)| {
                own.is_identical(value) && (!is_globals || field.bytes() == b"require")
            };
            Some((name, named_entries(vm, module.as_table()?).find(is_it)?.0))
        }))
    }

    fn fill_table(&mut self, index: usize, table: Table) -> Result<()> {
        let start = self.contents.items.len();
        let mut elements = 0;
        let mut slots = 0;
        let mut key = Value::NIL;
        let mut position = 0;
        while let Ok(Some((next, value))) = self.vm.next_with_hint(table, key, &mut position) {
            key = next;
            let has_only_elements = self.contents.items.len() == start + elements;
            if has_only_elements && key.as_int() == Some(elements as i64 + 1) {
                elements += 1;
            } else if (SLOT_POSITION..HASH_POSITION).contains(&position) {
                slots += 1;
                let key = self.index_of(key, Place::KeyOf(index))?;
                self.add_item(Item::SlotKey(key))?;
            } else {
                self.add(key, Place::KeyOf(index))?;
            }
            self.add(value, Place::Under(index, key))?;
        }
        self.add(table.metatable().into(), Place::MetatableOf(index))?;
        self.contents.objects[index] =
            Object::Table { items: start..self.contents.items.len(), elements, slots };
        Ok(())
    }

    fn fill_function(&mut self, index: usize, closure: Closure) -> Result<()> {
        let source = closure.proto.source.clone();
        let start = self.contents.captures.len();
        for (upvalue, number) in closure.upvalues().iter().map(|upvalue| upvalue.get()).zip(0..=u8::MAX) {
            let variable = match self.variables.get(&upvalue.address()) {
                Some(&variable) => variable,
                None => {
                    let value = self.item_for(upvalue.get(), Place::UpvalueOf(index, number))?;
                    let variable =
                        push(&mut self.contents.variables, Variable { value, is_assigned: false })?;
                    remember(&mut self.variables, upvalue.address(), variable)?;
                    variable
                }
            };
            self.contents.variables[variable].is_assigned |= assigns_upvalue(&source, number.into());
            push(&mut self.contents.captures, variable)?;
        }
        self.contents.objects[index] = Object::Function(source, start..self.contents.captures.len());
        self.vm.check_stop()?;
        self.admit(0)
    }

    /// The error for a value that cannot be sent.
    #[cold]
    fn refuse(&mut self, value: Value, place: Place) -> Throw {
        if let Err(stop) = self.vm.check_stop() {
            return stop;
        }
        let kind = match value.view() {
            View::Thread(_) => "coroutine".into(),
            _ if value.is_function() => "native function that is in no module".into(),
            _ => format!("{} value", shown_name(self.vm.type_name_of(value))),
        };
        let places = std::iter::successors(Some(place), |&place| match place {
            Place::Sent(_) => None,
            Place::Under(holder, _)
            | Place::KeyOf(holder)
            | Place::MetatableOf(holder)
            | Place::UpvalueOf(holder, _) => Some(self.origins[holder].1),
        });
        let mut steps = Vec::new();
        for (depth, place) in places.enumerate() {
            if depth < MAX_SHOWN_STEPS || matches!(place, Place::Sent(_)) {
                steps.push(self.describe(place));
            } else if depth == MAX_SHOWN_STEPS {
                steps.push("...".into());
            }
        }
        self.vm.error(format!("cannot send a {kind} ({})", steps.join(" of ")))
    }

    fn describe(&self, place: Place) -> String {
        match place {
            Place::Sent(index) => (self.naming)(index),
            Place::Under(_, key) => match key.view() {
                View::String(name) => format!("field '{}'", shown_name(name.bytes())),
                View::Int(index) => format!("element {index}"),
                _ => "a value".into(),
            },
            Place::KeyOf(_) => "a key".into(),
            Place::MetatableOf(_) => "the metatable".into(),
            Place::UpvalueOf(holder, number) => {
                let closure = self.origins[holder].0.as_closure().expect("only a closure has upvalues");
                format!("upvalue '{}'", shown_name(upvalue_name(&closure.proto.source, number.into())))
            }
        }
    }
}
