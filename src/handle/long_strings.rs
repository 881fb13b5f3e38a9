//! One object for all the handles to equal long strings.
//!
//! Handles are compared without their state, which may be running on another thread or be gone, so
//! they cannot read bytes and must compare addresses. Interning gives equal short strings one address.
//! This does the same for long ones, while they have handles.

use perilune_vm::{Str, Vm, gc::OutOfMemory};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};

/// A string that is compared by its bytes. It is rooted for as long as it is in the map.
#[derive(Clone, Copy)]
pub(super) struct Contents {
    string: Str,
    hash: u32,
}

impl Contents {
    pub fn of(vm: &Vm, string: Str) -> Self {
        Self { string, hash: vm.hash_of_string(string) }
    }
}

impl PartialEq for Contents {
    fn eq(&self, other: &Self) -> bool {
        self.string == other.string
            || (self.hash == other.hash && self.string.bytes() == other.string.bytes())
    }
}

impl Eq for Contents {}

impl Hash for Contents {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.hash.hash(state);
    }
}

/// The long strings that have handles, and the number of roots that each has.
#[derive(Default)]
pub(super) struct LongStrings(FxHashMap<Contents, usize>);

impl LongStrings {
    /// Counts a root, and gives the object that it must hold.
    pub fn acquire(&mut self, contents: Contents) -> Result<Str, OutOfMemory> {
        self.0.try_reserve(1).map_err(|_| OutOfMemory)?;
        let entry = self.0.entry(contents);
        let shared = entry.key().string;
        *entry.or_default() += 1;
        Ok(shared)
    }

    /// Stops counting a root. The string must not have been collected yet.
    pub fn release(&mut self, contents: Contents) {
        if let Entry::Occupied(mut entry) = self.0.entry(contents) {
            *entry.get_mut() -= 1;
            if *entry.get() == 0 {
                entry.remove();
            }
        }
    }
}
