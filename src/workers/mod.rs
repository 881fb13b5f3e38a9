//! The module `perilune.workers`: states on threads of their own, which send each other copies of values.
//!
//! | File | Holds |
//! |---|---|
//! | `family` | what a state shares with its workers and theirs, and how limits and stops reach them |
//! | `worker` | one worker: its thread, its outcome and its handle |
//! | `parcel`, `pack`, `unpack` | values between two states |
//! | `channel`, `select`, `map` | the rest of what scripts see |
//! | `wait` | blocking so that a stop still gets through |
//!
//! The functions are written on the VM itself, since a handle for each copied value would cost more than the copy.

mod channel;
mod family;
mod map;
mod pack;
mod parcel;
mod select;
mod unpack;
mod wait;
mod worker;

use perilune_vm::{Builtin, Result, Table, Value, Vm};

/// What `require` knows it by.
const NAME: &[u8] = b"perilune.workers";

static LOADER: Builtin = Builtin::new("workers loader", |vm| {
    let module = new_function_table(vm, FUNCTIONS)?;
    vm.ret(module)
});

static FUNCTIONS: &[Builtin] = &[
    Builtin::new("workers.spawn", worker::spawn),
    Builtin::new("workers.channel", channel::new),
    Builtin::new("workers.select", select::select),
    Builtin::new("workers.map", map::map),
    Builtin::new("workers.cores", |vm| vm.ret(map::cores() as i64)),
    Builtin::new("workers.traceback", worker::traceback),
];

/// The loader of the module, if `name` is its name.
fn find_loader(name: &[u8]) -> Option<&'static Builtin> {
    (name == NAME).then_some(&LOADER)
}

/// A table that has each function under the last part of its name.
fn new_function_table(vm: &mut Vm, functions: &'static [Builtin]) -> Result<Table> {
    let table = vm.new_table_with(0, functions.len())?;
    for function in functions {
        let name = function.name.rsplit('.').next().unwrap_or(function.name);
        vm.set_field(table, name, function)?;
    }
    Ok(table)
}

/// The registry's table of this name, which `make` gives the first time. This is not a safe point.
fn registered(vm: &mut Vm, name: &'static str, make: impl FnOnce(&mut Vm) -> Result<Table>) -> Result<Table> {
    if let Some(table) = vm.get_named(vm.registry, name)?.as_table() {
        return Ok(table);
    }
    let table = make(vm)?;
    vm.set_named(vm.registry, name, table)?;
    Ok(table)
}

/// The registry's table of this name, which has this `__mode`.
fn weak_table(vm: &mut Vm, name: &'static str, mode: &'static str) -> Result<Table> {
    registered(vm, name, |vm| {
        let table = vm.new_table()?;
        let metatable = vm.new_table()?;
        let mode = vm.literal(mode)?;
        vm.set_named(metatable, "__mode", mode)?;
        vm.set_table_metatable(table, Some(metatable))?;
        Ok(table)
    })
}

/// A type of userdata.
struct Class {
    /// Its name in messages, and its metatable's in the registry.
    name: &'static str,
    methods: &'static [Builtin],
    metamethods: &'static [Builtin],
}

impl Class {
    /// A userdata that owns `content`. This is not a safe point.
    fn instance<T: 'static>(&self, vm: &mut Vm, content: T) -> Result<Value> {
        let metatable = registered(vm, self.name, |vm| {
            let metatable = new_function_table(vm, self.metamethods)?;
            let methods = new_function_table(vm, self.methods)?;
            let name = vm.literal(self.name)?;
            vm.set_named(metatable, "__index", methods)?;
            vm.set_named(metatable, "__name", name)?;
            Ok(metatable)
        })?;
        let instance = vm.new_host_value(content, 0)?.into();
        vm.set_metatable(instance, Some(metatable))?;
        Ok(instance)
    }

    /// The content of the first argument, which must be of this type.
    fn check_self<T: Clone + 'static>(&self, vm: &mut Vm) -> Result<T> {
        content_of(vm.arg(1)).ok_or_else(|| vm.type_error(1, self.name))
    }
}

/// The content of a userdata, if it is a `T`.
fn content_of<T: Clone + 'static>(value: Value) -> Option<T> {
    value.as_userdata()?.host_value().cloned()
}

/// Pushes `nil` and the reason why an operation did not happen.
fn push_refusal(vm: &mut Vm, reason: &'static str) -> Result<usize> {
    let reason = vm.literal(reason)?;
    vm.push(Value::NIL);
    vm.push(reason);
    Ok(2)
}
