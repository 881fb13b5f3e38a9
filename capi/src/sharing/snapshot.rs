//! The entries of one table, in a form that any thread can read.

use hashbrown::HashTable;
use perilune_vm::bytecode::number::float_to_int;
use perilune_vm::gc::OutOfMemory;
use perilune_vm::{Builtin, Value, View};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

/// A key or a value. `S` is the bytes of a string, owned or borrowed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Item<S> {
    Bool(bool),
    Int(i64),
    /// Its bits.
    Float(u64),
    Pointer(usize),
    Builtin(&'static Builtin),
    CFunction(usize),
    String(S),
    /// By the address that it has in the state which shared it. It may be shared later than its holder, or never.
    Object(usize),
}

pub type Borrowed<'a> = Item<&'a [u8]>;
type Owned = Item<Box<[u8]>>;

impl<'a> Borrowed<'a> {
    /// None for nil, and for an object to which `address` gives none.
    pub fn of(value: Value, address: impl FnOnce() -> Option<usize>) -> Option<Self> {
        Some(match value.view() {
            View::Nil => return None,
            View::Bool(value) => Self::Bool(value),
            View::Int(value) => Self::Int(value),
            View::Float(value) => Self::Float(value.to_bits()),
            View::Pointer(pointer) => Self::Pointer(pointer.expose_provenance()),
            View::Builtin(builtin) => Self::Builtin(builtin),
            View::CFunction(address) => Self::CFunction(address),
            View::String(string) => Self::String(string.bytes()),
            _ => Self::Object(address()?),
        })
    }

    /// The form that it has as a key.
    fn normalised(self) -> Self {
        let Self::Float(bits) = self else { return self };
        float_to_int(f64::from_bits(bits)).map_or(self, Self::Int)
    }

    fn to_owned(self) -> Result<Owned, OutOfMemory> {
        self.try_map(|text| {
            let mut copy = Vec::new();
            copy.try_reserve_exact(text.len()).map_err(|_| OutOfMemory)?;
            copy.extend_from_slice(text);
            Ok(copy.into())
        })
    }
}

impl<S> Item<S> {
    fn try_map<'a, T, E>(&'a self, change: impl FnOnce(&'a S) -> Result<T, E>) -> Result<Item<T>, E> {
        Ok(match *self {
            Self::Bool(value) => Item::Bool(value),
            Self::Int(value) => Item::Int(value),
            Self::Float(bits) => Item::Float(bits),
            Self::Pointer(address) => Item::Pointer(address),
            Self::Builtin(builtin) => Item::Builtin(builtin),
            Self::CFunction(address) => Item::CFunction(address),
            Self::String(ref text) => Item::String(change(text)?),
            Self::Object(address) => Item::Object(address),
        })
    }
}

fn borrow(item: &Owned) -> Borrowed<'_> {
    let Ok(borrowed) = item.try_map(|text| Ok::<_, std::convert::Infallible>(&**text));
    borrowed
}

#[derive(Default)]
pub struct Snapshot {
    /// The values of the keys from 1 on, as far as the traversal began with those.
    elements: Vec<Owned>,
    /// The other keys with their values, in order, and their indices by key.
    entries: Vec<(Owned, Owned)>,
    indices: HashTable<usize>,
    /// What `#` gave.
    pub length: i64,
}

impl Snapshot {
    /// Adds the next entry of a traversal.
    pub fn add(&mut self, key: Borrowed, value: Borrowed) -> Result<(), OutOfMemory> {
        if self.entries.is_empty() && key == Item::Int(self.elements.len() as i64 + 1) {
            self.elements.try_reserve(1).map_err(|_| OutOfMemory)?;
            self.elements.push(value.to_owned()?);
            return Ok(());
        }
        let Self { entries, indices, .. } = self;
        entries.try_reserve(1).map_err(|_| OutOfMemory)?;
        entries.push((key.to_owned()?, value.to_owned()?));
        let hash = |&index: &usize| FxBuildHasher.hash_one(borrow(&entries[index].0));
        indices.try_reserve(1, hash).map_err(|_| OutOfMemory)?;
        indices.insert_unique(FxBuildHasher.hash_one(key), entries.len() - 1, hash);
        Ok(())
    }

    /// The place of a key in the traversal.
    pub fn position_of(&self, key: Borrowed) -> Option<usize> {
        match key.normalised() {
            Item::Int(index) if (1..=self.elements.len() as i64).contains(&index) => Some(index as usize - 1),
            key => {
                let is_it = |&index: &usize| borrow(&self.entries[index].0) == key;
                Some(self.elements.len() + self.indices.find(FxBuildHasher.hash_one(key), is_it)?)
            }
        }
    }

    /// The key and the value at a place.
    pub fn entry_at(&self, position: usize) -> Option<(Borrowed<'_>, Borrowed<'_>)> {
        match position.checked_sub(self.elements.len()) {
            None => Some((Item::Int(position as i64 + 1), borrow(&self.elements[position]))),
            Some(index) => self.entries.get(index).map(|(key, value)| (borrow(key), borrow(value))),
        }
    }
}
