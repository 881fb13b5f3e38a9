//! What states have shared, found by address.
//!
//! Each state that shares has a vault. The process lists its addresses until it closes, since only so long are they
//! its own. A view holds on to the vault, so what has been cloned stays readable after that.

use super::snapshot::Snapshot;
use perilune_vm::bytecode::Prototype;
use perilune_vm::gc::OutOfMemory;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock};

/// A map by address. No code that can panic runs under its lock, so poison is ignored.
struct Addresses<T>(RwLock<FxHashMap<usize, T>>);

impl<T: Clone> Addresses<T> {
    const fn new() -> Self {
        Self(RwLock::new(FxHashMap::with_hasher(FxBuildHasher)))
    }

    fn get(&self, address: usize) -> Option<T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).get(&address).cloned()
    }

    fn change<R>(&self, change: impl FnOnce(&mut FxHashMap<usize, T>) -> R) -> R {
        change(&mut self.0.write().unwrap_or_else(PoisonError::into_inner))
    }

    fn insert(&self, address: usize, value: T) -> Result<(), OutOfMemory> {
        self.change(|map| {
            map.try_reserve(1).map_err(|_| OutOfMemory)?;
            map.insert(address, value);
            Ok(())
        })
    }
}

static VAULTS: Addresses<Arc<Vault>> = Addresses::new();

#[derive(Clone)]
pub enum Content {
    Table(Arc<Snapshot>),
    Function(Arc<Prototype>),
}

#[derive(Clone)]
pub enum Shared {
    /// Unlike an address, its serial number is never used again.
    Here { serial: i64, content: Content },
    /// One of this vault's tables holds a table that another state has shared.
    Elsewhere(Arc<Vault>),
}

pub struct Vault(Addresses<Shared>);

impl Vault {
    pub fn get(&self, address: usize) -> Option<Shared> {
        self.0.get(address)
    }
}

/// The vault of the open state that has shared the object at this address.
pub fn holding(address: usize) -> Option<Arc<Vault>> {
    VAULTS.get(address)
}

/// A number that no other shared object has.
pub fn next_serial() -> i64 {
    static LAST: AtomicI64 = AtomicI64::new(0);
    // Negative, so that a table keyed by these keeps no array.
    LAST.fetch_sub(1, Relaxed) - 1
}

/// A state's own vault.
pub struct Own(pub Arc<Vault>);

impl Default for Own {
    fn default() -> Self {
        Self(Arc::new(Vault(Addresses::new())))
    }
}

impl Own {
    pub fn publish(&self, address: usize, serial: i64, content: Content) -> Result<(), OutOfMemory> {
        self.0.0.insert(address, Shared::Here { serial, content })?;
        VAULTS.insert(address, self.0.clone())
    }

    pub fn refer(&self, address: usize, vault: &Arc<Vault>) -> Result<(), OutOfMemory> {
        if Arc::ptr_eq(vault, &self.0) {
            Ok(())
        } else {
            self.0.0.insert(address, Shared::Elsewhere(vault.clone()))
        }
    }

    /// Takes the state's addresses off the process's list. It must do so before its memory can be reused.
    pub fn withdraw(&self) {
        let own: Vec<_> = self.0.0.change(|shared| shared.keys().copied().collect());
        if own.is_empty() {
            return;
        }
        VAULTS.change(|vaults| {
            for address in own {
                if vaults.get(&address).is_some_and(|vault| Arc::ptr_eq(vault, &self.0)) {
                    vaults.remove(&address);
                }
            }
            vaults.shrink_to(2 * vaults.len());
        });
    }
}
