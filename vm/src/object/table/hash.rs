//! The hash part: entries in insertion order, chained from an array of buckets.
//!
//! A removed entry keeps its key and its place until the part is rebuilt, so a traversal can go on
//! from it, and a key that comes back keeps its position.

use super::Table;
use crate::object::shape::ShapeWord;
use crate::object::string::fold;
use crate::object::value::tag;
use crate::{Str, Value, Vm};
use perilune_gc::{OutOfMemory, rounded};
use std::cell::Cell;
use std::ptr::NonNull;

/// Ends a chain.
pub const END: u32 = u32::MAX;
/// Mixes a key that is no string.
pub const MULTIPLIER: u64 = 0xd6e8_feb8_6659_fd93;
/// The least capacity, but for the first part of a table that gets a string: many never get a second.
const MIN_CAPACITY: usize = 4;
const MAX_CAPACITY: usize = 1 << 30;
/// A part with fewer entries is rebuilt only when it is full.
const MIN_SHRUNK: usize = 64;
/// The key tag of a removed entry whose key has been collected.
const DEAD: u32 = 0;
/// The same for a string: an equal string, known by its hash, takes the place again.
const DEAD_STRING: u32 = 3;

/// One key and its value. It starts like a [`Value`].
#[repr(C)]
pub struct Entry {
    bits: Cell<u64>,
    tag: Cell<u32>,
    next: Cell<u32>,
    key_bits: Cell<u64>,
    key_tag: Cell<u32>,
    hash: Cell<u32>,
}

impl Entry {
    /// The value, nil once removed.
    #[inline(always)]
    pub fn value(&self) -> Value {
        // SAFETY: written from a value.
        unsafe { Value::from_parts(self.tag.get(), self.bits.get()) }
    }

    /// The key; nil if it has been collected.
    #[inline(always)]
    pub fn key(&self) -> Value {
        match self.key_tag.get() {
            DEAD | DEAD_STRING => Value::NIL,
            // SAFETY: written from a value, which the collector has not freed.
            tag => unsafe { Value::from_parts(tag, self.key_bits.get()) },
        }
    }

    #[inline(always)]
    fn set(&self, value: Value) {
        self.bits.set(value.bits());
        self.tag.set(value.tag());
    }

    /// The key, if it is a positive integer and has not been removed.
    #[inline]
    pub(crate) fn positive_key(&self) -> Option<i64> {
        self.key().as_int().filter(|&key| key > 0 && !self.value().is_nil())
    }
}

/// What a constructor has asked for; see [`super::resize`].
#[derive(Clone, Copy, Default)]
pub(super) struct Promise {
    listed: u32,
    room: u32,
}

impl Promise {
    /// The size of the array.
    pub fn listed(self) -> usize {
        self.listed as usize
    }

    /// The keys outside it that there is room for.
    pub fn room(self) -> usize {
        self.room as usize
    }
}

/// Entries follow this, and the buckets run downwards before it.
#[repr(C)]
pub struct HashHeader {
    /// One less than the number of buckets, which is twice the room for entries.
    mask: u32,
    used: Cell<u32>,
    seed: Seed,
    /// Every entry before this one is removed.
    first_live: Cell<u32>,
    /// How many of the used entries are removed.
    removed: Cell<u32>,
    /// The new keys still to come before the table may be rebalanced.
    rebalance_delay: Cell<u32>,
    promise: Cell<Promise>,
}

/// Offsets, for compiled code.
pub mod layout {
    use super::{Entry, HashHeader};
    use std::mem::offset_of;

    /// From the part, of one less than the number of buckets.
    pub const MASK: usize = offset_of!(HashHeader, mask);
    /// From the part, of the number of entries in use.
    pub const USED: usize = offset_of!(HashHeader, used);
    /// From the part, of its first entry.
    pub const ENTRIES: usize = size_of::<HashHeader>();
    /// From one entry to the next.
    pub const ENTRY_SIZE: usize = size_of::<Entry>();
    /// From an entry, of its key, which lies as a value does.
    pub const KEY: usize = offset_of!(Entry, key_bits);
}

/// A pointer to a hash part, valid until its table next grows.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct HashPart(NonNull<HashHeader>);

impl HashPart {
    #[inline(always)]
    fn header<'a>(self) -> &'a HashHeader {
        // SAFETY: the part belongs to a live table.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.0.addr().get()
    }

    fn capacity(self) -> usize {
        (self.header().mask as usize).div_ceil(2)
    }

    fn size_for(capacity: usize) -> usize {
        rounded(capacity * 8 + size_of::<HashHeader>() + capacity * size_of::<Entry>())
    }

    pub(crate) fn storage(self) -> (NonNull<u8>, usize) {
        // SAFETY: the buckets are part of the same allocation.
        (unsafe { self.0.cast::<u8>().sub(self.capacity() * 8) }, Self::size_for(self.capacity()))
    }

    #[inline(always)]
    pub(crate) fn used(self) -> usize {
        self.header().used.get() as usize
    }

    /// The entries in use, removed ones included.
    #[inline(always)]
    pub(crate) fn entries<'a>(self) -> &'a [Entry] {
        // SAFETY: `used` entries follow the header.
        unsafe { std::slice::from_raw_parts(self.0.add(1).cast().as_ptr(), self.used()) }
    }

    #[inline(always)]
    fn bucket<'a>(self, hash: u32) -> &'a Cell<u32> {
        // SAFETY: the index is masked.
        unsafe { self.0.cast().sub((hash & self.header().mask) as usize + 1).as_ref() }
    }

    #[inline(always)]
    fn search<'a>(self, hash: u32, matches: impl Fn(&Entry) -> bool) -> Option<&'a Entry> {
        let mut index = self.bucket(hash).get();
        while index != END {
            // SAFETY: chains hold the indices of used entries.
            let entry = unsafe { self.entries().get_unchecked(index as usize) };
            if matches(entry) {
                return Some(entry);
            }
            index = entry.next.get();
        }
        None
    }

    #[inline(always)]
    pub(crate) fn find_interned<'a>(self, key: Str) -> Option<&'a Entry> {
        self.search(key.hash.get(), |entry| {
            entry.key_bits.get() == key.address() && entry.key_tag.get() == tag::STRING
        })
    }

    /// The entry of a key that is not an integral float.
    #[inline(always)]
    pub(crate) fn find<'a>(self, key: Value) -> Option<&'a Entry> {
        let bits = key_bits(key);
        let hash = self.hash_of(key);
        match key.as_string().filter(|key| !key.is_interned()) {
            Some(string) => self.find_by_bytes(string, hash),
            None => {
                self.search(hash, |entry| entry.key_bits.get() == bits && entry.key_tag.get() == key.tag())
            }
        }
    }

    /// The entry of a string that is not interned, and has this hash.
    #[inline]
    pub(super) fn find_by_bytes<'a>(self, key: Str, hash: u32) -> Option<&'a Entry> {
        let equal = |entry: &Entry| {
            entry.key().as_string().is_some_and(|other| other == key || other.has_same_bytes(key))
        };
        let found = self.search(hash, |entry| entry.hash.get() == hash && equal(entry));
        if found.is_some() || key.is_short() {
            return found;
        }
        self.find_dead_string(hash)
    }

    /// The removed entry of a string with this hash that has been collected.
    pub(super) fn find_dead_string<'a>(self, hash: u32) -> Option<&'a Entry> {
        self.search(hash, |entry| entry.hash.get() == hash && entry.key_tag.get() == DEAD_STRING)
    }

    #[inline(always)]
    fn hash_of(self, key: Value) -> u32 {
        let seed = self.header().seed.widened();
        match key.as_string() {
            Some(string) => string.hash_with(seed),
            // Only the bits above the mask are mixed. Keys that agree in those never collide and keep
            // their distance, so runs and strides suit the cache; any other two collide by chance alone.
            None => {
                let window = key_bits(key) & !u64::from(self.header().mask);
                let mixed = fold(window ^ seed, MULTIPLIER).wrapping_mul(seed | 1);
                ((mixed >> 32) as u32).wrapping_add(key_bits(key) as u32)
            }
        }
    }

    pub(crate) fn index_of(self, entry: &Entry) -> usize {
        (std::ptr::from_ref(entry).addr() - self.entries().as_ptr().addr()) / size_of::<Entry>()
    }

    /// The index of the first entry that is not removed. Repeated calls are cheap.
    pub(crate) fn first_live(self) -> usize {
        let start = self.header().first_live.get() as usize;
        let first = start + self.entries()[start..].iter().take_while(|entry| entry.value().is_nil()).count();
        self.header().first_live.set(first as u32);
        first
    }

    #[inline(always)]
    fn append(self, key_tag: u32, key_bits: u64, hash: u32, value: Value) {
        let index = self.used();
        assert!(index < self.capacity());
        let entry = Entry {
            bits: Cell::new(value.bits()),
            tag: Cell::new(value.tag()),
            next: Cell::new(self.bucket(hash).replace(index as u32)),
            key_bits: Cell::new(key_bits),
            key_tag: Cell::new(key_tag),
            hash: Cell::new(hash),
        };
        // SAFETY: there is room for this entry.
        unsafe { self.0.add(1).cast::<Entry>().add(index).write(entry) };
        self.header().used.set(index as u32 + 1);
    }

    fn live_entries<'a>(self) -> impl Iterator<Item = &'a Entry> {
        self.entries().iter().filter(|entry| !entry.value().is_nil())
    }

    pub(super) fn live_count(self) -> usize {
        self.used() - self.header().removed.get() as usize
    }

    /// Removes one of the entries.
    #[inline]
    pub(crate) fn remove(self, entry: &Entry) {
        if entry.tag.replace(tag::NIL) != tag::NIL {
            self.header().removed.update(|removed| removed + 1);
        }
    }

    /// Removes one of the entries and forgets its key, which is about to be freed.
    pub(crate) fn remove_with_key(self, entry: &Entry) {
        self.remove(entry);
        entry.key_tag.set(if entry.key_tag.get() == tag::STRING { DEAD_STRING } else { DEAD });
    }

    pub(super) fn has_removed(self) -> bool {
        self.header().removed.get() > 0
    }

    /// Whether it is full, or large and mostly removed, so that the next new key must rebuild it.
    #[inline]
    pub(super) fn needs_rebuilding(self) -> bool {
        self.used() == self.capacity() || (self.used() >= MIN_SHRUNK && self.live_count() < self.used() / 8)
    }

    pub(super) fn bounds_length(self) -> bool {
        self.header().seed.bounds_length()
    }

    pub(super) fn delays_rebalancing(self) -> bool {
        self.header().rebalance_delay.get() > 0
    }

    pub(super) fn delay_rebalancing(self, keys: usize) {
        self.header().rebalance_delay.set(keys as u32);
    }

    fn promise(self, table: Table, count: usize) {
        let room = count.min(MAX_CAPACITY).next_power_of_two() as u32;
        self.header().promise.set(Promise { listed: table.capacity.get(), room });
    }

    pub(super) fn withdraw_promise(self) {
        self.header().promise.take();
    }
}

impl Table {
    /// The entries of its hash part, removed ones included.
    #[inline(always)]
    pub(crate) fn hash_entries<'a>(self) -> &'a [Entry] {
        self.hash.get().map_or(&[], HashPart::entries)
    }

    /// The hash part, and in it the entry that `key` has or had until it was removed.
    #[inline(always)]
    pub(crate) fn entry_of<'a>(self, key: Value) -> Option<(HashPart, &'a Entry)> {
        let hash = self.hash.get()?;
        Some((hash, hash.find(key)?))
    }

    pub(super) fn promise(self) -> Option<Promise> {
        Some(self.hash.get()?.header().promise.get()).filter(|promise| promise.room > 0)
    }
}

#[inline(always)]
fn key_bits(key: Value) -> u64 {
    if key.is(tag::EMPTY) { 0 } else { key.bits() }
}

/// The seed of a state's hashes, cut to what a hash part has room for. `#` has only the table at hand, and the header has
/// no spare byte, so the lowest bit also says whether the dialect bounds the length.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(in crate::object) struct Seed(u32);

impl Seed {
    /// Without a `chosen` one, hashes differ from run to run.
    pub fn new(chosen: Option<u64>, bounds_length: bool) -> Self {
        let bits = match chosen {
            Some(seed) => fold(seed ^ 0x243f_6a88_85a3_08d3, 0x9e37_79b9_7f4a_7c15),
            None => std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0u8),
        } as u32;
        // Either way it is not zero.
        Self(if bounds_length { (bits | 2) & !1 } else { bits | 1 })
    }

    fn bounds_length(self) -> bool {
        self.0 & 1 == 0
    }

    #[inline(always)]
    pub fn widened(self) -> u64 {
        u64::from(self.0).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

impl Vm {
    /// The seed of every hash part's own hashes.
    pub fn hash_seed(&self) -> u64 {
        self.objects.seed
    }

    /// The hash by which tables find `string`. It is read the first time, and keeps it.
    #[inline(always)]
    pub fn hash_of_string(&self, string: Str) -> u32 {
        string.hash_with(self.objects.seed)
    }

    /// The hash part's share of [`Vm::overwrite_interned`].
    #[inline(always)]
    pub(super) fn overwrite_hashed(&mut self, table: Table, key: Str, value: Value) -> bool {
        let Some(hash) = table.hash.get() else { return false };
        let Some(entry) = hash.find_interned(key).filter(|entry| !entry.value().is_nil()) else {
            return false;
        };
        self.store_entry(table, hash, entry, key.into(), value);
        true
    }

    /// Stores under a key that belongs neither in the array nor in a slot, and is interned if it can be.
    #[inline]
    pub(super) fn set_hashed(&mut self, table: Table, key: Value, value: Value) -> Result<(), OutOfMemory> {
        if self.overwrite_entry(table, key, value) { Ok(()) } else { self.add_hashed(table, key, value) }
    }

    /// The same for an interned string.
    #[inline(always)]
    pub(super) fn set_open(&mut self, table: Table, key: Str, value: Value) -> Result<(), OutOfMemory> {
        let found = table.hash.get().and_then(|hash| Some((hash, hash.find_interned(key)?)));
        let Some((hash, entry)) = found else { return self.add_open(table, key, value) };
        self.restore_entry(table, hash, entry, key.into(), value);
        Ok(())
    }

    /// Stores under an interned string that has no entry, unless it is one whose key has died with its weak value.
    #[inline(always)]
    fn add_open(&mut self, table: Table, key: Str, value: Value) -> Result<(), OutOfMemory> {
        let has_removed = table.hash.get().is_some_and(HashPart::has_removed);
        if has_removed && self.retake_entry(table, key, value) {
            return Ok(());
        }
        self.add_hashed(table, key.into(), value)
    }

    #[inline(never)]
    fn retake_entry(&mut self, table: Table, key: Str, value: Value) -> bool {
        // Another string may have had the same hash, and so the shape may lack the flags that this one needs.
        let has_flags = table.shape.get().has(ShapeWord::OPEN) && ShapeWord::flag_of_key(key) == 0;
        let Some(hash) = table.hash.get().filter(|_| has_flags) else { return false };
        let Some(entry) = hash.find_dead_string(key.hash.get()) else { return false };
        self.restore_entry(table, hash, entry, key.into(), value);
        true
    }

    /// Stores under such a key, which has no entry.
    #[inline(never)]
    fn add_hashed(&mut self, table: Table, key: Value, value: Value) -> Result<(), OutOfMemory> {
        if value.is_nil() {
            return Ok(());
        }
        self.before_new_key(table, key)?;
        self.insert_hashed(table, key, value)
    }

    /// Stores in the entry that `key` has, or had until it was removed; false if there is none.
    #[inline(always)]
    pub(super) fn overwrite_entry(&mut self, table: Table, key: Value, value: Value) -> bool {
        let Some((hash, entry)) = table.entry_of(key) else { return false };
        self.restore_entry(table, hash, entry, key, value);
        true
    }

    /// Replaces the value of an integer by one that is not nil; none unless it is present in the hash part.
    #[inline(always)]
    pub(crate) fn overwrite_hashed_int(&mut self, table: Table, key: i64, value: Value) -> Option<()> {
        let (hash, entry) = table.entry_of(key.into()).filter(|(_, entry)| !entry.value().is_nil())?;
        self.store_entry(table, hash, entry, key.into(), value);
        Some(())
    }

    /// Stores in an entry that may have been removed.
    #[inline(always)]
    fn restore_entry(&mut self, table: Table, hash: HashPart, entry: &Entry, key: Value, value: Value) {
        if entry.value().is_nil() && !value.is_nil() {
            let header = hash.header();
            entry.key_bits.set(key_bits(key));
            entry.key_tag.set(key.tag());
            header.first_live.update(|first| first.min(hash.index_of(entry) as u32));
            header.removed.update(|removed| removed - 1);
            self.hash_barrier(table, key, key);
        }
        self.store_entry(table, hash, entry, key, value);
    }

    #[inline(always)]
    fn store_entry(&mut self, table: Table, hash: HashPart, entry: &Entry, key: Value, value: Value) {
        if value.is_nil() {
            return hash.remove(entry);
        }
        entry.set(value);
        self.hash_barrier(table, key, value);
    }

    /// Adds a key that has no entry.
    #[inline(always)]
    pub(super) fn insert_hashed(
        &mut self,
        table: Table,
        key: Value,
        value: Value,
    ) -> Result<(), OutOfMemory> {
        let hash = match table.hash.get().filter(|hash| !hash.needs_rebuilding()) {
            Some(hash) => hash,
            None if table.hash.get().is_none() && key.is(tag::STRING) => self.rebuild_hash(table, 1)?,
            None => self.reserve_hash(table, 1)?,
        };
        if let Some(short) = key.as_string().filter(|key| key.is_short()) {
            let flag = ShapeWord::flag_of_key(short);
            self.note_meta_keys(flag);
            table.shape.set(table.shape.get().with(ShapeWord::OPEN | flag));
        }
        hash.header().rebalance_delay.update(|rebalance_delay| rebalance_delay.saturating_sub(1));
        self.append_hashed(table, hash, key, value);
        Ok(())
    }

    /// Adds a key to the table's part, which has room for it.
    #[inline(always)]
    pub(super) fn append_hashed(&mut self, table: Table, hash: HashPart, key: Value, value: Value) {
        hash.append(key.tag(), key_bits(key), hash.hash_of(key), value);
        self.hash_barrier(table, key, key);
        self.hash_barrier(table, key, value);
    }

    /// Records that a new table is to take `count` keys outside its array before that is resized.
    pub fn promise_keys(&mut self, table: Table, count: usize) -> Result<(), OutOfMemory> {
        self.reserve_hash(table, 1).map(|hash| hash.promise(table, count))
    }

    /// The same, and makes room for them at once.
    pub fn reserve_keys(&mut self, table: Table, count: usize) -> Result<(), OutOfMemory> {
        self.reserve_hash(table, count).map(|hash| hash.promise(table, count))
    }

    /// Drops the removed entries, or the whole part if that leaves none.
    pub(super) fn compact_hash(&mut self, table: Table) {
        let Some(hash) = table.hash.get() else { return };
        if hash.live_count() > 0 {
            // Without memory for a new part, the old one serves.
            let _ = self.reserve_hash(table, 0);
            return;
        }
        let (memory, size) = hash.storage();
        table.hash.set(None);
        // SAFETY: only the table knew the part.
        unsafe { self.heap.release(memory, size) };
    }

    #[inline(always)]
    fn hash_barrier(&mut self, table: Table, key: Value, stored: Value) {
        if table.header.has(perilune_gc::Header::ARMED) && stored.as_object().is_some() {
            self.report_hash_store(table, key, stored);
        }
    }

    /// Rebuilds the hash part without its removed entries, with room for `more`. A quarter or more
    /// is left free, so that churn in a full table rebuilds it rarely.
    pub(super) fn reserve_hash(&mut self, table: Table, more: usize) -> Result<HashPart, OutOfMemory> {
        let live = table.hash.get().map_or(0, HashPart::live_count);
        self.rebuild_hash(table, (live + live / 3 + more).next_power_of_two().max(MIN_CAPACITY))
    }

    /// `capacity` is a power of two that holds the entries which are not removed.
    fn rebuild_hash(&mut self, table: Table, capacity: usize) -> Result<HashPart, OutOfMemory> {
        let old = table.hash.get();
        if capacity > MAX_CAPACITY {
            return Err(OutOfMemory);
        }
        let storage = self.new_storage(table, HashPart::size_for(capacity))?;
        let header = HashHeader {
            mask: (capacity * 2 - 1) as u32,
            used: Cell::new(0),
            seed: self.objects.table_seed,
            first_live: Cell::new(0),
            removed: Cell::new(0),
            rebalance_delay: old.map_or(0, |old| old.header().rebalance_delay.get()).into(),
            promise: table.promise().unwrap_or_default().into(),
        };
        // SAFETY: the storage is fresh, and holds the buckets, the header and the entries.
        let new = unsafe {
            storage.write_bytes(END as u8, capacity * 8);
            let new = storage.add(capacity * 8).cast();
            new.write(header);
            HashPart(new)
        };
        table.hash.set(Some(new));
        if let Some(old) = old {
            for entry in old.live_entries() {
                // Only a string's hash is the same at every size.
                let key = entry.key();
                let hash = if key.is(tag::STRING) { entry.hash.get() } else { new.hash_of(key) };
                new.append(key.tag(), entry.key_bits.get(), hash, entry.value());
            }
            let (memory, size) = old.storage();
            // SAFETY: only the table knew the old part.
            unsafe { self.heap.release(memory, size) };
        }
        Ok(new)
    }
}

const _: () = assert!(size_of::<Entry>() == 32 && size_of::<HashHeader>() == 32);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Options;

    const KEYS: i64 = 4000;

    /// The mean number of entries that a lookup visits, over a table of these keys in many states.
    fn visits(key: impl Fn(i64) -> Value) -> f64 {
        const STATES: u64 = 16;
        let visited = Cell::new(0u32);
        for seed in 0..STATES {
            let mut vm = Vm::new(Options { seed: Some(seed), ..Options::default() }).unwrap();
            let table = vm.new_table().unwrap();
            for index in 1..=KEYS {
                vm.set_hashed(table, key(index), index.into()).unwrap();
            }
            let part = table.hash.get().unwrap();
            for index in 1..=KEYS {
                let found = part.search(part.hash_of(key(index)), |entry| {
                    visited.set(visited.get() + 1);
                    entry.key_bits.get() == key(index).bits()
                });
                assert_eq!(found.unwrap().value().as_int(), Some(index));
            }
        }
        f64::from(visited.get()) / KEYS as f64 / STATES as f64
    }

    #[test]
    fn a_run_of_integers_never_collides() {
        assert_eq!(visits(|index| (-index).into()), 1.0);
    }

    #[test]
    fn regular_keys_keep_chains_short() {
        let powers = (0..51).map(|bits| 1i64 << bits);
        for stride in powers.flat_map(|power| [power, power + 1]).chain([7, 100, 1000, 8191, 86_400]) {
            let line = visits(|index| (index * stride).into());
            let grid = visits(|index| (index / 64 * stride.max(64) + index % 64).into());
            let floats = visits(|index| (index as f64 / stride as f64 + 0.3).into());
            assert!(line.max(grid).max(floats) < 1.6, "stride {stride}: {line}, {grid}, {floats}");
        }
    }
}
