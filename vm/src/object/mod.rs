//! The objects of a state: how each lies in memory, and all that is done to one without running Lua code.
//!
//! This room owns the raw memory. Nothing in it calls a function, raises an error or collects: an
//! operation either succeeds, or gives [`OutOfMemory`](perilune_gc::OutOfMemory). Its few calls of later
//! rooms are listed in the crate's overview.

pub mod code;
pub mod function;
pub mod handle;
pub mod heap;
pub mod members;
mod metatable;
pub mod names;
pub mod owners;
pub mod sealed;
pub mod shape;
mod slot_cache;
pub mod string;
pub mod table;
pub mod thread;
pub mod userdata;
pub mod value;
mod varargs;
pub mod watch;
mod weight;

use owners::Owners;
use string::Interner;

/// This room's part of a state.
pub(crate) struct Objects {
    /// Of every hash: `table_seed`, widened.
    seed: u64,
    /// What a hash part keeps of it.
    table_seed: u32,
    /// Collections that have freed memory, wrapping.
    pub collections: u32,
    /// Some frames may have no level; see [`crate::Vm::new_internal_caller`].
    pub has_internal_functions: bool,
    pub strings: Interner,
    pub literals: string::Literals,
    pub owners: Owners,
}

impl Objects {
    /// Without a `seed`, hashes differ from run to run.
    pub fn new(seed: Option<u64>, bounds_length: bool) -> Self {
        let seed = match seed {
            Some(seed) => string::fold(seed ^ 0x243f_6a88_85a3_08d3, 0x9e37_79b9_7f4a_7c15),
            None => std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0u8),
        };
        let table_seed = table::hash::table_seed(seed, bounds_length);
        Self {
            seed: table::hash::widen(table_seed),
            table_seed,
            collections: 0,
            has_internal_functions: false,
            strings: Interner::new(),
            literals: Default::default(),
            owners: Owners::default(),
        }
    }
}
