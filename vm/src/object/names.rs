//! The strings and the registry keys that every state has.

use crate::{Str, Type};
use perilune_bytecode::Event;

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

/// The registry's key for the globals.
pub const REGISTRY_GLOBALS: i64 = 2;
