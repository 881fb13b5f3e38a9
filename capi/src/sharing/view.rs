//! A state's views of shared tables.
//!
//! A view is a frozen table of the VM's. Its hidden metatable holds the link to its snapshot, and a cache of the
//! entries that have been read. In the state that shared a table, the table itself becomes a view, whose cache
//! has all that it held.

use super::snapshot::{Borrowed, Item, Snapshot};
use super::vault::{self, Content, Own, Shared, Vault};
use perilune_vm::gc::OutOfMemory;
use perilune_vm::{Builtin, Result, Root, Table, Value, Vm};
use std::sync::Arc;

/// The elements of a view's metatable.
const LINK: i64 = 1;
const CACHE: i64 = 2;

static METAMETHODS: [Builtin; 4] = [
    Builtin::new("__index", index),
    Builtin::new("__newindex", |vm| Err(vm.frozen_error())),
    Builtin::new("__len", |vm| check_view(vm).and_then(|view| vm.ret(view.link.snapshot.length))),
    Builtin::new("__next", next),
];

struct Link {
    snapshot: Arc<Snapshot>,
    vault: Arc<Vault>,
    /// The address of the table that was shared.
    origin: usize,
    is_original: bool,
}

#[derive(Clone, Copy)]
struct View<'a> {
    link: &'a Link,
    cache: Table,
}

impl View<'_> {
    /// It lasts as long as the table does.
    fn of(table: Table) -> Option<Self> {
        let metatable = table.metatable().filter(|_| table.is_frozen())?;
        let link = metatable.get_int(LINK).as_userdata()?.host_value()?;
        Some(Self { link, cache: metatable.get_int(CACHE).as_table()? })
    }

    fn position_of(self, vm: &mut Vm, key: Value) -> Result<Option<usize>> {
        let known = known_objects(vm)?;
        let address = || {
            let origin = vm.raw_get(known, key);
            let own = self.link.is_original.then_some(key);
            Some(origin).filter(|origin| !origin.is_nil()).or(own).map(|value| value.bits() as usize)
        };
        Ok(Borrowed::of(key, address).and_then(|key| self.link.snapshot.position_of(key)))
    }

    fn value_of(self, vm: &mut Vm, item: Borrowed) -> Result<Value> {
        Ok(match item {
            Item::Bool(value) => value.into(),
            Item::Int(value) => value.into(),
            Item::Float(bits) => f64::from_bits(bits).into(),
            Item::Pointer(address) => pointer(address),
            Item::Builtin(builtin) => builtin.into(),
            Item::CFunction(address) => Value::c_function(address),
            Item::String(text) => vm.new_string(text)?.into(),
            Item::Object(address) => {
                let known = known_objects(vm)?;
                match vm.raw_get(known, pointer(address)) {
                    own if self.link.is_original && !own.is_nil() => own,
                    _ => local_form(vm, &self.link.vault, address)?,
                }
            }
        })
    }

    /// The value of a key, for which the snapshot has `item`.
    fn read(self, vm: &mut Vm, key: Value, item: Borrowed) -> Result<Value> {
        let mut value = vm.raw_get(self.cache, key);
        if value.is_nil() {
            value = self.value_of(vm, item)?;
            vm.raw_set(self.cache, key, value)?;
        }
        Ok(value)
    }
}

fn pointer(address: usize) -> Value {
    Value::pointer(std::ptr::with_exposed_provenance_mut(address))
}

/// The address of the table that a view stands for.
pub fn origin_of(table: Table) -> Option<usize> {
    View::of(table).map(|view| view.link.origin)
}

fn check_view<'a>(vm: &mut Vm) -> Result<View<'a>> {
    vm.arg(1).as_table().and_then(View::of).ok_or_else(|| vm.type_error(1, "shared table"))
}

fn index(vm: &mut Vm) -> Result<usize> {
    let view = check_view(vm)?;
    let key = vm.arg(2);
    let cached = vm.raw_get(view.cache, key);
    if !cached.is_nil() {
        return vm.ret(cached);
    }
    let value =
        vm.retrying(|vm| match view.position_of(vm, key)?.and_then(|at| view.link.snapshot.entry_at(at)) {
            Some((_, item)) => view.read(vm, key, item),
            None => Ok(Value::NIL),
        })?;
    vm.ret(value)
}

fn next(vm: &mut Vm) -> Result<usize> {
    let view = check_view(vm)?;
    let previous = vm.arg(2);
    vm.retrying(|vm| {
        let position = if previous.is_nil() {
            0
        } else {
            view.position_of(vm, previous)?.ok_or_else(|| vm.runtime_error("invalid key to 'next'"))? + 1
        };
        let Some((key, item)) = view.link.snapshot.entry_at(position) else { return Ok(0) };
        let key = view.value_of(vm, key)?;
        let value = view.read(vm, key, item)?;
        vm.push(key);
        vm.push(value);
        Ok::<_, perilune_vm::Throw>(2)
    })
}

/// What a state keeps for sharing.
#[derive(Default)]
struct Sharing {
    own: Own,
    known: Option<Root>,
}

/// A weak table that gives each shared object one form in this state.
///
/// | Key | Value |
/// |---|---|
/// | a serial number | its form here |
/// | a form that is a clone | the address of its original |
/// | the address of a key of a table that this state has shared | that key |
fn known_objects(vm: &mut Vm) -> Result<Table, OutOfMemory> {
    if let Some(known) = vm.extension::<Sharing>().known.and_then(|root| vm.rooted(root).as_table()) {
        return Ok(known);
    }
    let known = vm.new_table()?;
    let metatable = vm.new_table()?;
    let mode = vm.literal("kv")?;
    vm.set_named(metatable, "__mode", mode)?;
    vm.set_table_metatable(known, Some(metatable))?;
    vm.extension::<Sharing>().known = Some(vm.root(known.into())?);
    Ok(known)
}

/// The hidden metatable of a new view.
fn new_metatable(vm: &mut Vm, link: Link, cache: Table) -> Result<Table, OutOfMemory> {
    // Freezing adds a field.
    let metatable = vm.new_table_with(2, METAMETHODS.len() + 1)?;
    let link = vm.new_host_value(link, 0)?;
    vm.set_int(metatable, LINK, link.into())?;
    vm.set_int(metatable, CACHE, cache.into())?;
    for function in &METAMETHODS {
        vm.set_named(metatable, function.name, function)?;
    }
    Ok(metatable)
}

/// This state's form of what has been shared at an address. This is not a safe point.
pub fn local_form(vm: &mut Vm, vault: &Arc<Vault>, address: usize) -> Result<Value> {
    let (serial, content) = match vault.get(address) {
        Some(Shared::Here { serial, content }) => (serial, content),
        Some(Shared::Elsewhere(other)) => return local_form(vm, &other, address),
        None => return Err(vm.error("attempt to read a value that has not been shared")),
    };
    let known = known_objects(vm)?;
    if !known.get_int(serial).is_nil() {
        return Ok(known.get_int(serial));
    }
    let form: Value = match content {
        Content::Function(source) => vm.instantiate(source, vm.globals())?.into(),
        Content::Table(snapshot) => {
            let view = vm.new_table()?;
            let cache = vm.new_table()?;
            let link = Link { snapshot, vault: vault.clone(), origin: address, is_original: false };
            let metatable = new_metatable(vm, link, cache)?;
            vm.freeze(view, metatable)?;
            view.into()
        }
    };
    vm.set_valid_key(known, form, pointer(address))?;
    vm.set_int(known, serial, form)?;
    Ok(form)
}

/// Shares a Lua function or a table of this state. A table that has a metatable is left as it is. This is not a
/// safe point, and a failure changes nothing that a script can see.
pub fn share(vm: &mut Vm, object: Value) -> Result<(), OutOfMemory> {
    let address = object.bits() as usize;
    if vault::holding(address).is_some() {
        return Ok(());
    }
    let (content, metatable) = match (object.as_closure(), object.as_table()) {
        (Some(function), _) => (Content::Function(function.proto.source.clone()), None),
        (_, Some(table)) if table.metatable().is_none() => {
            let (snapshot, metatable) = take_snapshot(vm, table)?;
            (Content::Table(snapshot), Some(metatable))
        }
        _ => return Ok(()),
    };
    let serial = vault::next_serial();
    let known = known_objects(vm)?;
    vm.set_int(known, serial, object)?;
    vm.root(object)?;
    vm.before_drop = Some(|vm| vm.extension::<Sharing>().own.withdraw());
    vm.extension::<Sharing>().own.publish(address, serial, content)?;
    match (object.as_table(), metatable) {
        (Some(table), Some(metatable)) => vm.freeze(table, metatable),
        _ => Ok(()),
    }
}

/// The snapshot of a table, and the metatable that makes the table a view of it.
fn take_snapshot(vm: &mut Vm, table: Table) -> Result<(Arc<Snapshot>, Table), OutOfMemory> {
    let known = known_objects(vm)?;
    let cache = vm.new_table()?;
    let mut snapshot = Snapshot::default();
    snapshot.length = table.raw_len();
    let mut previous = Value::NIL;
    let mut hint = 0;
    while let Ok(Some((key, value))) = vm.next_with_hint(table, previous, &mut hint) {
        previous = key;
        let key_item = item_for(vm, key)?;
        snapshot.add(key_item, item_for(vm, value)?)?;
        vm.set_valid_key(cache, key, value)?;
        if let Item::Object(address) = key_item {
            vm.set_valid_key(known, pointer(address), key)?;
        }
    }
    let snapshot = Arc::new(snapshot);
    let vault = vm.extension::<Sharing>().own.0.clone();
    let link =
        Link { snapshot: snapshot.clone(), vault, origin: table.address() as usize, is_original: true };
    Ok((snapshot, new_metatable(vm, link, cache)?))
}

/// A key or a value of a table that is being shared. A view in it stands for its original.
fn item_for<'a>(vm: &mut Vm, value: Value) -> Result<Borrowed<'a>, OutOfMemory> {
    let mut address = value.bits() as usize;
    if let Some(View { link, .. }) = value.as_table().and_then(View::of) {
        address = link.origin;
        vm.extension::<Sharing>().own.refer(address, &link.vault)?;
    }
    Ok(Borrowed::of(value, || Some(address)).expect("a table holds no nil"))
}
