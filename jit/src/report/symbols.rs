//! Names for the addresses in a graph, for `--jit-dump=PASS`.

use super::printable;
use crate::build::{Built, Request};
use crate::ir::{Class, Place, RuntimeAddresses, Symbol, Symbols, convention};
use perilune_vm::function::{ProtoObject, UpvalueObject};
use perilune_vm::shape::ShapeWord;
use perilune_vm::thread::ThreadObject;
use perilune_vm::value::tag;
use perilune_vm::{Str, Type, Value, Vm};
use std::mem::offset_of;

/// The bytes of a string that its name shows.
const SHOWN_BYTES: usize = 24;

fn spelled(string: Str) -> String {
    printable(&string.bytes()[..string.len().min(SHOWN_BYTES)])
}

/// The names of what a graph that has just been built refers to.
pub fn symbols(vm: &Vm, request: &Request, built: &Built) -> Symbols {
    let mut symbols = Symbols::default();
    name_state(&mut symbols, vm, &request.runtime);
    symbols.addresses.extend(request.heat.map(|heat| (heat, Symbol::Named("heat".into()))));
    for &object in &built.dependencies.objects {
        let value = Value::of_object(object);
        let symbol = match (value.as_string(), value.tag()) {
            (Some(string), _) => {
                symbols.keys.insert(Place::key_of(string.address()), spelled(string));
                Symbol::Named(format!("{:?}", spelled(string)))
            }
            (_, tag::TABLE) => Symbol::Numbered("table"),
            (_, tag::CLOSURE) => Symbol::Numbered("closure"),
            _ => Symbol::Numbered("object"),
        };
        symbols.addresses.insert(object.address(), symbol);
        // Code reads a closed upvalue by the address of its value.
        if value.is_nil() {
            let variable = object.address() + offset_of!(UpvalueObject, closed) as u64;
            symbols.addresses.insert(variable, Symbol::Numbered("variable"));
        }
    }
    let virtual_shapes = built.graph.snapshots.iter().flat_map(|snapshot| &snapshot.map.objects);
    let virtual_shapes = virtual_shapes.filter_map(|(_, layout, _)| layout.shape());
    for shape in built.dependencies.shapes.iter().copied().chain(virtual_shapes) {
        name_shape(&mut symbols, vm, shape);
    }
    symbols
}

fn name_state(symbols: &mut Symbols, vm: &Vm, runtime: &RuntimeAddresses) {
    let state = &raw const *vm as u64;
    let named = [
        (state + offset_of!(Vm, thread) as u64, "thread"),
        (state + offset_of!(Vm, stack.limit) as u64, "native_stack_limit"),
        (&raw const vm.steps_left as u64, "steps_left"),
        (&raw const vm.type_metatables[Type::String as usize] as u64, "string_metatable"),
        (vm.characters.as_ptr() as u64, "characters"),
        (&raw const *vm.signals as u64, "signals"),
        (vm.shapes.first_address() as u64, "shapes"),
        (state, "vm"),
        (runtime.top_area, "top_area"),
        (runtime.elided, "elided"),
        (runtime.next_value, "next_value"),
        (runtime.refuse_entry, "refuse_entry"),
    ];
    let hints = (0..convention::HINTS as u32).map(|index| (runtime.hint_for(index), "hint"));
    for (address, name) in named.into_iter().chain(hints) {
        symbols.addresses.insert(address, Symbol::Named(name.into()));
    }
    symbols.fields.insert((Class::RawWord, offset_of!(ThreadObject, limit) as i32), "limit");
    symbols.fields.insert((Class::Fixed, offset_of!(ProtoObject, entry) as i32), "entry");
}

/// A shape is its keys, and then its flags if it has any.
fn name_shape(symbols: &mut Symbols, vm: &Vm, shape: ShapeWord) {
    if shape == ShapeWord::NONE {
        return;
    }
    let mut names = Vec::new();
    for key in (0..).map_while(|slot| vm.shapes.key_at(shape, slot)) {
        symbols.keys.insert(Place::key_of(key.address()), spelled(key));
        names.push(spelled(key));
    }
    let flags = shape.0 & ((1 << ShapeWord::FLAG_BITS) - 1);
    let flags = if flags == 0 { String::new() } else { format!("+{flags}") };
    symbols.shapes.insert(shape.0, format!("{{{}}}{flags}", names.join(" ")));
}
