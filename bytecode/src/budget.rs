//! Allocation that fails with an error instead of aborting, within a limit.

use std::cell::Cell;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::hint::black_box;
use std::sync::Arc;

use crate::prototype::Bytes;

/// The limit was reached, or the allocator refused.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutOfMemory;

/// Counts the memory that loading one chunk takes.
///
/// Stable Rust cannot allocate an `Arc` fallibly. So before making one, the budget proves that
/// there is room by reserving and releasing a somewhat larger block, and then draws on the excess
/// until other allocations may have used it up.
pub(crate) struct Budget {
    remaining: Cell<usize>,
    proven: Cell<usize>,
}

/// How much more than it needs a probe asks for.
const PROBE_EXCESS: usize = 32 << 10;
/// An `Arc`'s counts and the allocator's own header.
const ARC_OVERHEAD: usize = 32;

impl Budget {
    pub fn new(limit: usize) -> Self {
        Budget { remaining: Cell::new(limit), proven: Cell::new(0) }
    }

    fn charge(&self, bytes: usize) -> Result<(), OutOfMemory> {
        self.remaining.set(self.remaining.get().checked_sub(bytes).ok_or(OutOfMemory)?);
        self.proven.set(self.proven.get().saturating_sub(bytes));
        Ok(())
    }

    fn prepare_arc(&self, size: usize) -> Result<(), OutOfMemory> {
        let size = size + ARC_OVERHEAD;
        if size > self.proven.get() && size <= self.remaining.get() {
            let mut probe = Vec::<u8>::new();
            probe.try_reserve_exact(size + PROBE_EXCESS).map_err(|_| OutOfMemory)?;
            drop(black_box(probe));
            self.proven.set(size + PROBE_EXCESS / 2);
        }
        self.charge(size)
    }

    pub fn share<T>(&self, value: T) -> Result<Arc<T>, OutOfMemory> {
        self.prepare_arc(size_of::<T>())?;
        Ok(Arc::new(value))
    }

    pub fn share_bytes(&self, bytes: &[u8]) -> Result<Bytes, OutOfMemory> {
        self.prepare_arc(bytes.len())?;
        Ok(Arc::from(bytes))
    }

    /// Makes room for exactly `extra` more items than `items` has capacity for.
    pub fn grow<T>(&self, items: &mut Vec<T>, extra: usize) -> Result<(), OutOfMemory> {
        self.charge(extra.saturating_mul(size_of::<T>()))?;
        items.try_reserve_exact(items.capacity() - items.len() + extra).map_err(|_| OutOfMemory)
    }

    #[cold]
    fn double<T>(&self, items: &mut Vec<T>, needed: usize) -> Result<(), OutOfMemory> {
        self.grow(items, items.capacity().max(needed).max(128usize.div_ceil(size_of::<T>())))
    }

    #[inline]
    pub fn push<T>(&self, items: &mut Vec<T>, item: T) -> Result<(), OutOfMemory> {
        if items.len() == items.capacity() {
            self.double(items, 1)?;
        }
        items.push(item);
        Ok(())
    }

    pub fn extend(&self, bytes: &mut Vec<u8>, more: &[u8]) -> Result<(), OutOfMemory> {
        if bytes.capacity() - bytes.len() < more.len() {
            self.double(bytes, more.len())?;
        }
        bytes.extend_from_slice(more);
        Ok(())
    }

    /// Gives back unused capacity.
    pub fn trim<T>(&self, items: &mut Vec<T>) {
        let unused = (items.capacity() - items.len()) * size_of::<T>();
        items.shrink_to_fit();
        self.remaining.set(self.remaining.get().saturating_add(unused));
    }

    /// Makes room for one more entry.
    #[inline]
    pub fn reserve_entry<K: Eq + Hash, V>(
        &self,
        map: &mut HashMap<K, V, impl BuildHasher>,
    ) -> Result<(), OutOfMemory> {
        if map.len() == map.capacity() {
            let extra = map.len().max(24);
            self.charge(extra * size_of::<(K, V)>())?;
            self.proven.set(0);
            map.try_reserve(extra).map_err(|_| OutOfMemory)?;
        }
        Ok(())
    }
}
