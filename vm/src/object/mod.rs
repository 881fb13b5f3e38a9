//! The objects of a state: how each lies in memory, and all that is done to one without running Lua code.
//!
//! This room owns the raw memory. Nothing in it calls a function, raises an error or collects: an
//! operation either succeeds, or gives [`OutOfMemory`](perilune_gc::OutOfMemory). Its few calls of later
//! rooms are listed in the crate's overview.

pub mod code;
pub mod function;
pub mod handle;
pub mod heap;
pub mod image;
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

use image::Image;
use owners::Owners;
use std::sync::Arc;
use string::Interner;
use table::hash::Seed;
use watch::Watches;

/// This room's part of a state.
pub(crate) struct Objects {
    /// Of every hash: `table_seed`, widened.
    seed: u64,
    /// What a hash part keeps of it.
    table_seed: Seed,
    /// Collections that have freed memory, wrapping.
    pub collections: u32,
    /// Some frames may have no level; see [`crate::Vm::new_internal_caller`].
    pub has_internal_functions: bool,
    pub strings: Interner,
    pub literals: string::Literals,
    pub owners: Owners,
    watches: Watches,
    /// The shapes point into it, and so come earlier among the fields of the state.
    image: Arc<Image>,
}

impl Objects {
    pub fn new(image: Arc<Image>) -> Self {
        Self {
            seed: image.seed.widened(),
            table_seed: image.seed,
            collections: 0,
            has_internal_functions: false,
            strings: Interner::of(image.strings().iter().map(|string| string.handle())),
            literals: Default::default(),
            owners: Owners::default(),
            watches: Watches::for_image(&image),
            image,
        }
    }
}
