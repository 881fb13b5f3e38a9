//! Terminated copies of the names in prototypes, which last as long as what they were taken from.

use perilune_vm::bytecode::{Bytes, Prototype};
use perilune_vm::{Closure, Vm};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ffi::c_char;
use std::sync::{Arc, Weak};

/// A `T` for each living `Owner`. The weak pointer keeps an address from being reused.
struct Attached<Owner: ?Sized, T> {
    by_address: FxHashMap<usize, (Weak<Owner>, T)>,
    prune_at: usize,
}

impl<Owner: ?Sized, T> Default for Attached<Owner, T> {
    fn default() -> Self {
        Self { by_address: FxHashMap::default(), prune_at: 0 }
    }
}

impl<Owner: ?Sized, T> Attached<Owner, T> {
    fn get(&mut self, owner: &Arc<Owner>, make: impl FnOnce() -> T) -> &mut T {
        if self.by_address.len() > self.prune_at {
            self.by_address.retain(|_, (owner, _)| owner.strong_count() > 0);
            self.prune_at = self.by_address.len() * 2 + 16;
        }
        &mut self
            .by_address
            .entry(Arc::as_ptr(owner).addr())
            .or_insert_with(|| (Arc::downgrade(owner), make()))
            .1
    }
}

fn terminated(text: &[u8]) -> Box<[u8]> {
    [text, b"\0"].concat().into()
}

/// The name of the chunk that `function` is from. A long one is copied once for the whole chunk.
pub fn source(vm: &mut Vm, function: Closure, source: &Bytes) -> *const c_char {
    let Some(shared) = source.allocation() else { return name(vm, Some(function), source) };
    vm.extension::<Attached<[u8], Box<[u8]>>>().get(shared, || terminated(source)).as_ptr().cast()
}

/// A name found in `function`; with none, one of the VM's few fixed names.
pub fn name(vm: &mut Vm, function: Option<Closure>, name: &[u8]) -> *const c_char {
    type Names = FxHashSet<Box<[u8]>>;
    let names = match function {
        Some(function) => {
            vm.extension::<Attached<Prototype, Names>>().get(&function.proto.source, Names::default)
        }
        None => vm.extension::<Names>(),
    };
    let name = terminated(name);
    let address = names.get(&name).unwrap_or(&name).as_ptr();
    // A set keeps the copy that it has.
    names.insert(name);
    address.cast()
}
