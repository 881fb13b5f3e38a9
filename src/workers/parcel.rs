//! Values on their way from one state to another.
//!
//! A parcel is a graph in flat lists, with indices for edges. So it can have cycles and shared parts, and neither
//! making, reading nor dropping it recurses.

use super::channel::Channel;
use perilune_vm::Builtin;
use perilune_vm::bytecode::Prototype;
use perilune_vm::gc::Share;
use std::ops::Range;
use std::sync::Arc;

/// Copying polls the limits once for this many values.
pub const VALUES_PER_POLL: usize = 4096;

/// A value.
#[derive(Clone, Copy)]
pub enum Item {
    Nil,
    Bool(bool),
    Int(i64),
    Float(f64),
    Pointer(usize),
    Builtin(&'static Builtin),
    /// By its index in [`Contents::objects`].
    Object(usize),
    /// The same, for a key that had a slot. It gets one again, so that the copy has the same order and speed.
    SlotKey(usize),
}

/// What has an identity. Ranges of bytes are in [`Contents::text`], and those of values in [`Contents::items`].
pub enum Object {
    String(Range<usize>),
    /// The first `elements` of `items` have the keys from 1 on. Keys and values follow in turn, and the metatable
    /// comes last.
    Table {
        items: Range<usize>,
        elements: usize,
        slots: usize,
    },
    /// With a range of [`Contents::captures`].
    Function(Arc<Prototype>, Range<usize>),
    Channel(Arc<Channel>),
    /// The receiver's own globals.
    Globals,
    /// The receiver's own module of this name, or a field of that.
    Import {
        module: Range<usize>,
        field: Option<Range<usize>>,
    },
}

/// An upvalue.
pub struct Variable {
    pub value: Item,
    /// Whether one of the parcel's functions may assign to it.
    pub is_assigned: bool,
}

#[derive(Default)]
pub struct Contents {
    /// The first of `items` are the values that were sent.
    pub count: usize,
    pub items: Vec<Item>,
    pub objects: Vec<Object>,
    pub variables: Vec<Variable>,
    /// For each upvalue of each function, its index in `variables`.
    pub captures: Vec<usize>,
    pub text: Vec<u8>,
}

impl Contents {
    /// The bytes that it takes.
    pub fn size(&self) -> usize {
        size_of::<Parcel>()
            + self.items.capacity() * size_of::<Item>()
            + self.objects.capacity() * size_of::<Object>()
            + self.variables.capacity() * size_of::<Variable>()
            + self.captures.capacity() * size_of::<usize>()
            + self.text.capacity()
    }
}

/// Some values, which count against the family's memory limit.
pub struct Parcel {
    pub contents: Contents,
    pub _share: Share,
}

impl Parcel {
    pub fn into_channels(self) -> impl Iterator<Item = Arc<Channel>> {
        self.contents.objects.into_iter().filter_map(|object| match object {
            Object::Channel(channel) => Some(channel),
            _ => None,
        })
    }
}
