//! Allocation that fails with an error instead of aborting, within a limit.

use std::cell::Cell;
use std::hint::black_box;
use std::mem;
use std::sync::Arc;

use hashbrown::HashTable;
use smallvec::SmallVec;

/// A list that needs no allocation for a single item. Every chunk has just one upvalue, and many small
/// functions just one variable or constant.
pub type ShortList<T> = SmallVec<[T; 1]>;

/// The limit was reached, or the allocator refused.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OutOfMemory;

type Result<T = ()> = std::result::Result<T, OutOfMemory>;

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
/// This much needs no proof, since the heap leaves the process far more for small allocations.
const TAKEN_ON_TRUST: usize = 8 << 10;
/// An `Arc`'s counts and the allocator's own header.
pub(crate) const ARC_OVERHEAD: usize = 32;
/// Items that take this many bytes are moved within their memory rather than copied to new memory.
const TOO_LARGE_TO_COPY: usize = 64 << 10;

impl Budget {
    pub fn new(limit: usize) -> Self {
        Budget { remaining: Cell::new(limit), proven: Cell::new(TAKEN_ON_TRUST) }
    }

    /// Starts counting for another chunk.
    pub fn restart(&self, limit: usize) {
        self.remaining.set(limit);
        self.proven.set(TAKEN_ON_TRUST);
    }

    #[inline]
    fn charge(&self, bytes: usize) -> Result {
        self.remaining.set(self.remaining.get().checked_sub(bytes).ok_or(OutOfMemory)?);
        self.proven.set(self.proven.get().saturating_sub(bytes));
        Ok(())
    }

    #[inline]
    fn refund(&self, bytes: usize) {
        self.remaining.set(self.remaining.get().saturating_add(bytes));
    }

    fn prepare_arc(&self, size: usize) -> Result {
        let size = size + ARC_OVERHEAD;
        if size > self.proven.get() && size <= self.remaining.get() {
            let mut probe = Vec::<u8>::new();
            probe.try_reserve_exact(size + PROBE_EXCESS).map_err(|_| OutOfMemory)?;
            drop(black_box(probe));
            self.proven.set(size + PROBE_EXCESS / 2);
        }
        self.charge(size)
    }

    pub fn share<T>(&self, value: T) -> Result<Arc<T>> {
        self.prepare_arc(size_of::<T>())?;
        Ok(Arc::new(value))
    }

    pub fn share_bytes(&self, bytes: &[u8]) -> Result<Arc<[u8]>> {
        self.prepare_arc(bytes.len())?;
        Ok(Arc::from(bytes))
    }

    /// Makes room for exactly `extra` more items than `items` has capacity for.
    #[inline]
    pub fn grow<T>(&self, items: &mut Vec<T>, extra: usize) -> Result {
        self.charge(extra.saturating_mul(size_of::<T>()))?;
        items.try_reserve_exact(items.capacity() - items.len() + extra).map_err(|_| OutOfMemory)
    }

    #[cold]
    fn double<T>(&self, items: &mut Vec<T>, needed: usize) -> Result {
        self.grow(items, items.capacity().max(needed).max(128usize.div_ceil(size_of::<T>())))
    }

    /// Makes room for `count` more items than `items` has.
    #[inline]
    pub fn reserve<T>(&self, items: &mut Vec<T>, count: usize) -> Result {
        if items.capacity() - items.len() < count { self.double(items, count) } else { Ok(()) }
    }

    #[inline]
    pub fn push<T>(&self, items: &mut Vec<T>, item: T) -> Result {
        self.reserve(items, 1)?;
        items.push(item);
        Ok(())
    }

    #[inline]
    pub fn extend<T: Copy>(&self, items: &mut Vec<T>, more: &[T]) -> Result {
        self.reserve(items, more.len())?;
        items.extend_from_slice(more);
        Ok(())
    }

    #[inline]
    pub fn collect<T>(&self, source: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
        let size = source.len().saturating_mul(size_of::<T>());
        // The allocation that cannot report failure is much the quicker, and most vectors are tiny.
        let mut items = if size < self.proven.get() {
            self.charge(size)?;
            Vec::with_capacity(source.len())
        } else {
            let mut items = Vec::new();
            self.grow(&mut items, source.len())?;
            items
        };
        items.extend(source);
        Ok(items)
    }

    #[inline]
    pub fn collect_short<T>(&self, mut source: impl ExactSizeIterator<Item = T>) -> Result<ShortList<T>> {
        if source.len() > 1 {
            return self.collect(source).map(ShortList::from_vec);
        }
        Ok(source.next().map_or_else(ShortList::new, |only| [only].into()))
    }

    /// Removes the items from `start` on, and gives them with no room to spare.
    #[inline]
    pub fn split_off<T>(&self, items: &mut Vec<T>, start: usize) -> Result<Vec<T>> {
        if size_of_val(&items[start..]) < TOO_LARGE_TO_COPY.max(size_of_val(&items[..start])) {
            return self.collect(items.drain(start..));
        }
        self.split_off_in_place(items, start)
    }

    #[cold]
    fn split_off_in_place<T>(&self, items: &mut Vec<T>, start: usize) -> Result<Vec<T>> {
        let head = self.collect(items.drain(..start))?;
        self.trim(items);
        Ok(mem::replace(items, head))
    }

    /// Converts many items, giving back their memory as the results come to need theirs.
    pub fn convert<T, U>(&self, mut items: Vec<T>, mut convert: impl FnMut(T) -> U) -> Result<Vec<U>> {
        let mut results = Vec::new();
        self.grow(&mut results, items.len())?;
        // Only its end can be cut from an allocation. An eighth at a time is linear even if that moves it.
        while !items.is_empty() {
            let kept = items.len() / 8 * 7;
            results.extend(items.drain(kept..).rev().map(&mut convert));
            self.trim(&mut items);
        }
        results.reverse();
        Ok(results)
    }

    /// Puts `tail` after `items`.
    pub fn append<T: Copy>(&self, items: &mut Vec<T>, mut tail: Vec<T>) -> Result {
        if size_of_val(&*tail) < TOO_LARGE_TO_COPY.max(size_of_val(&**items)) {
            self.extend(items, &tail)?;
        } else {
            self.extend(&mut tail, items)?;
            tail.rotate_right(items.len());
            mem::swap(items, &mut tail);
        }
        self.free(tail);
        Ok(())
    }

    /// Gives back unused capacity.
    pub fn trim<T>(&self, items: &mut Vec<T>) {
        self.refund((items.capacity() - items.len()) * size_of::<T>());
        items.shrink_to_fit();
    }

    pub fn free<T>(&self, items: Vec<T>) {
        self.refund(items.capacity() * size_of::<T>());
    }

    /// Makes room for one more entry.
    #[inline]
    pub fn reserve_entry<T>(&self, table: &mut HashTable<T>, hash: impl Fn(&T) -> u64) -> Result {
        if table.len() == table.capacity() { self.double_table(table, hash) } else { Ok(()) }
    }

    #[cold]
    fn double_table<T>(&self, table: &mut HashTable<T>, hash: impl Fn(&T) -> u64) -> Result {
        const LEAST_ENTRIES: usize = 28;
        let before = table.allocation_size();
        // Both tables exist while the entries move.
        self.charge((2 * before).max(2 * LEAST_ENTRIES * size_of::<T>()))?;
        table.try_reserve(table.len().max(LEAST_ENTRIES), hash).map_err(|_| OutOfMemory)?;
        self.refund(before);
        Ok(())
    }

    pub fn free_table<T>(&self, table: HashTable<T>) {
        self.refund(table.allocation_size());
    }
}
