//! Copying values into a state.
//!
//! Modules are loaded first, since that runs Lua code. After that nothing collects, so the new objects need no
//! roots. All are made empty before any is filled, which lets them refer to each other.

use super::channel;
use super::parcel::{Contents, Item, Object, VALUES_PER_POLL};
use perilune_vm::bytecode::Prototype;
use perilune_vm::{MessageParts, Proto, Result, Table, Throw, Upvalue, Value, Vm};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

/// The slots beyond the values that this and its callers may use.
const SPARE_SLOTS: usize = 8;

/// A safe point: pushes the values of a parcel, and gives their number.
pub fn unpack(vm: &mut Vm, contents: &Contents) -> Result<usize> {
    vm.reserve(contents.count + SPARE_SLOTS, "too many values from another state")?;
    let imports = load_imports(vm, contents)?;
    let unpacker = vm.retrying_with([imports.into()], |vm| {
        let mut unpacker = Unpacker { contents, objects: Vec::new(), variables: Vec::new() };
        unpacker.make_objects(vm, imports)?;
        unpacker.fill_objects(vm)?;
        Ok::<_, Throw>(unpacker)
    })?;
    for &item in &contents.items[..contents.count] {
        vm.push(unpacker.value_of(item));
    }
    vm.collect_if_due();
    Ok(contents.count)
}

/// A safe point: what `require` gives for a name.
pub fn require(vm: &mut Vm, name: &[u8]) -> Result<Value> {
    let require = vm.literal("require")?;
    let require = vm.index(vm.globals(), require.into())?;
    vm.push(require);
    let name = vm.new_string(name)?;
    vm.push(name);
    vm.call(1, 1)?;
    Ok(vm.pop())
}

/// A safe point: a table of the parcel's imports by their indices, if it has any. It is not rooted.
fn load_imports(vm: &mut Vm, contents: &Contents) -> Result<Option<Table>> {
    if !contents.objects.iter().any(|object| matches!(object, Object::Import { .. })) {
        return Ok(None);
    }
    let imports = vm.retrying(Vm::new_table)?;
    vm.pinning(imports.into(), |vm| {
        for (object, index) in contents.objects.iter().zip(0..) {
            let Object::Import { module, field } = object else { continue };
            let module = &contents.text[module.clone()];
            let mut value = require(vm, module)?;
            if let Some(field) = field.clone().map(|field| &contents.text[field]) {
                value = value.as_table().map_or(Ok(Value::NIL), |table| vm.get_field(table, field))?;
                if value.is_nil() {
                    let parts =
                        [b"cannot receive field '", field, b"', which module '", module, b"' lacks here"];
                    return Err(vm.error(parts.to_message()));
                }
            }
            vm.set_int(imports, index, value)?;
        }
        Ok(Some(imports))
    })
}

struct Unpacker<'a> {
    contents: &'a Contents,
    objects: Vec<Value>,
    variables: Vec<Upvalue>,
}

fn poll(vm: &mut Vm, turn: usize) -> Result<()> {
    if turn % VALUES_PER_POLL == VALUES_PER_POLL - 1 { vm.poll_limits() } else { Ok(()) }
}

impl Unpacker<'_> {
    fn value_of(&self, item: Item) -> Value {
        match item {
            Item::Nil => Value::NIL,
            Item::Bool(value) => value.into(),
            Item::Int(value) => value.into(),
            Item::Float(value) => value.into(),
            Item::Pointer(address) => Value::pointer(std::ptr::with_exposed_provenance_mut(address)),
            Item::Builtin(builtin) => builtin.into(),
            Item::Object(index) | Item::SlotKey(index) => self.objects[index],
        }
    }

    fn make_objects(&mut self, vm: &mut Vm, imports: Option<Table>) -> Result<()> {
        let Contents { objects, variables, captures, text, .. } = self.contents;
        self.objects.try_reserve_exact(objects.len()).map_err(|_| Throw::Memory)?;
        self.variables.try_reserve_exact(variables.len()).map_err(|_| Throw::Memory)?;
        for variable in variables {
            let flags = if variable.is_assigned { Upvalue::ASSIGNED } else { 0 };
            self.variables.push(vm.new_upvalue(Value::NIL, flags)?);
        }
        let mut protos = FxHashMap::default();
        for (index, object) in objects.iter().enumerate() {
            poll(vm, index)?;
            let value = match object {
                Object::String(bytes) => vm.new_uninterned(&text[bytes.clone()])?.into(),
                Object::Table { elements, slots, .. } => vm.new_table_with(*elements, *slots)?.into(),
                Object::Function(source, own) => {
                    let proto = proto_for(vm, source, &mut protos)?;
                    vm.new_closure(proto, |_, number| Ok(self.variables[captures[own.start + number]]))?
                        .into()
                }
                Object::Channel(channel) => channel::handle_of(vm, channel)?,
                Object::Globals => vm.globals(),
                Object::Import { .. } => imports.map(|imports| imports.get_int(index as i64)).into(),
            };
            self.objects.push(value);
        }
        Ok(())
    }

    fn fill_objects(&self, vm: &mut Vm) -> Result<()> {
        for (variable, &upvalue) in self.contents.variables.iter().zip(&self.variables) {
            vm.assign_upvalue(upvalue, self.value_of(variable.value));
        }
        let tables =
            self.contents.objects.iter().zip(&self.objects).filter_map(|(object, made)| match object {
                Object::Table { items, elements, .. } => Some((made.as_table()?, items.clone(), *elements)),
                _ => None,
            });
        let items = &self.contents.items;
        for (table, own, elements) in tables.clone() {
            for (at, key) in own.clone().take(elements).zip(1..) {
                poll(vm, at)?;
                vm.set_int(table, key, self.value_of(items[at]))?;
            }
            for at in (own.start + elements..own.end - 1).step_by(2) {
                poll(vm, at / 2)?;
                let key = self.value_of(items[at]);
                let value = self.value_of(items[at + 1]);
                match (items[at], key.as_string()) {
                    (Item::SlotKey(_), Some(key)) => vm.set_constant_key(table, key, value)?,
                    // An import may have turned out to be nil.
                    _ => vm.raw_set(table, key, value)?,
                }
            }
        }
        // Last, since a metatable must have its `__gc` by then.
        for (table, own, _) in tables {
            if let Some(metatable) = self.value_of(items[own.end - 1]).as_table() {
                vm.set_table_metatable(table, Some(metatable))?;
            }
        }
        Ok(())
    }
}

/// Closures of one function stay so.
fn proto_for(
    vm: &mut Vm,
    source: &Arc<Prototype>,
    made: &mut FxHashMap<*const Prototype, Proto>,
) -> Result<Proto> {
    made.try_reserve(1).map_err(|_| Throw::Memory)?;
    Ok(match made.entry(Arc::as_ptr(source)) {
        Entry::Occupied(known) => *known.get(),
        Entry::Vacant(place) => *place.insert(vm.adopt_prototype(source.clone())?),
    })
}
