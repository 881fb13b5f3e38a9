//! The strings and the registry keys that every state has.

use crate::{Str, Type, Vm};
use perilune_bytecode::Event;
use perilune_gc::OutOfMemory;

/// Strings that the VM and the libraries use often. They are never collected.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Names {
    /// By [`Event`].
    pub events: [Str; Event::ALL.len()],
    /// By [`Type`].
    pub types: [Str; Type::ALL.len()],
    pub empty: Str,
    /// `n`, the key of a vararg table's count.
    pub count: Str,
    pub integer: Str,
    pub float: Str,
    /// `__metatable`, and likewise the next three.
    pub metatable: Str,
    pub name: Str,
    pub pairs: Str,
    pub tostring: Str,
    pub out_of_memory: Str,
    /// What `nil` becomes as an error, unless it stays.
    pub nil_error: Option<Str>,
}

impl Names {
    /// What a state has until [`Vm::make_names`].
    pub(crate) fn filled_with(placeholder: Str) -> Self {
        Self {
            events: [placeholder; _],
            types: [placeholder; _],
            empty: placeholder,
            count: placeholder,
            integer: placeholder,
            float: placeholder,
            metatable: placeholder,
            name: placeholder,
            pairs: placeholder,
            tostring: placeholder,
            out_of_memory: placeholder,
            nil_error: None,
        }
    }

    /// The texts of those that an image can hold.
    pub(crate) fn tiny_texts() -> impl Iterator<Item = &'static str> {
        let others = ["", "n", "integer", "float", "__metatable", "__name", "__pairs", "__tostring"];
        Event::ALL.map(Event::name).into_iter().chain(Type::ALL.map(Type::name)).chain(others)
    }

    /// Every one of them. The pattern has no `..`, so that a new name cannot be left out of the roots.
    pub(crate) fn all(&self) -> impl Iterator<Item = Str> + use<> {
        let Self {
            events,
            types,
            empty,
            count,
            integer,
            float,
            metatable,
            name,
            pairs,
            tostring,
            out_of_memory,
            nil_error,
        } = *self;
        events.into_iter().chain(types).chain(nil_error).chain([
            empty,
            count,
            integer,
            float,
            metatable,
            name,
            pairs,
            tostring,
            out_of_memory,
        ])
    }
}

impl Vm {
    pub(crate) fn make_names(&mut self) -> Result<(), OutOfMemory> {
        for event in Event::ALL {
            self.names.events[event as usize] = self.new_string(event.name())?;
        }
        for kind in Type::ALL {
            self.names.types[kind as usize] = self.new_string(kind.name())?;
        }
        self.names = Names {
            empty: self.new_string("")?,
            count: self.new_string("n")?,
            nil_error: self.dialect.runtime.nil_error.map(|text| self.new_string(text)).transpose()?,
            integer: self.new_string("integer")?,
            float: self.new_string("float")?,
            metatable: self.new_string("__metatable")?,
            name: self.new_string("__name")?,
            pairs: self.new_string("__pairs")?,
            tostring: self.new_string("__tostring")?,
            out_of_memory: self.new_string("not enough memory")?,
            ..self.names
        };
        Ok(())
    }
}

/// The registry's key for the globals.
pub const REGISTRY_GLOBALS: i64 = 2;
