//! Shapes: which constant string keys a table has, and in which slots.
//!
//! Shapes form a tree, a child adding one key. A table's *shape word* is the index of its shape and
//! a few flags, so that one comparison tells an inline cache all it needs. Shapes are freed by major
//! collections when no table and no cache uses them.
//!
//! Records with many optional fields would make the tree grow with the data, by a branch for each
//! combination. So once it is large, a shape that would start yet another branch is *private*: it is
//! outside the tree, made afresh for each table, and does not keep its parent alive. Nothing that a
//! script can observe depends on which kind a table has.

use super::slot_cache::SlotCache;
use crate::base::list::{check_list_growth, reserve_one, try_collect};
use crate::{Str, Table};
use perilune_gc::OutOfMemory;
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

/// The most keys in a shape. Further ones go to the hash part.
pub const MAX_SLOTS: usize = 128;

/// A shape's index and a table's flags.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
#[repr(transparent)]
pub struct ShapeWord(pub u32);

impl ShapeWord {
    /// A new table's word.
    pub const EMPTY: ShapeWord = ShapeWord(0);
    /// Matches no table.
    pub const NONE: ShapeWord = ShapeWord(u32::MAX);
    /// The hash part may hold short strings, and takes every new one.
    pub const OPEN: u32 = 1;
    /// Compiled code may treat fields as constants.
    pub const WATCHED: u32 = 1 << 1;
    /// The table has a metatable.
    pub const HAS_META: u32 = 1 << 2;
    /// The table may have the key `__newindex`.
    pub const NEWINDEX: u32 = 1 << 3;
    /// The table may have the key `__eq`.
    pub const EQ: u32 = 1 << 4;
    /// The table may have the key `__len` or `__pairs`.
    pub const LEN_OR_PAIRS: u32 = 1 << 5;
    /// The table may have the key `__gc`, `__mode` or `__metatable`.
    pub const SPECIAL: u32 = 1 << 6;
    /// The flags take this many low bits.
    pub const FLAG_BITS: u32 = 7;
    /// No table's flag, but one of [`Vm::meta_keys`](crate::Vm::meta_keys): some table is frozen.
    pub const ANY_FROZEN: u32 = 1 << Self::FLAG_BITS;

    /// Whether any of `flags` is set.
    #[inline(always)]
    pub fn has(self, flags: u32) -> bool {
        self.0 & flags != 0
    }

    /// The index of the shape.
    #[inline(always)]
    pub fn index(self) -> usize {
        (self.0 >> Self::FLAG_BITS) as usize
    }

    /// This word with `flags` set.
    pub fn with(self, flags: u32) -> Self {
        Self(self.0 | flags)
    }

    /// This word with `flags` clear.
    pub fn without(self, flags: u32) -> Self {
        Self(self.0 & !flags)
    }

    /// This word once `key` has led to the shape with that index.
    fn extended(self, index: u32, key: Str) -> Self {
        Self(index << Self::FLAG_BITS | self.0 & ((1 << Self::FLAG_BITS) - 1) | Self::flag_of_key(key))
    }

    /// The flag that having `key` sets.
    #[inline(always)]
    pub fn flag_of_key(key: Str) -> u32 {
        if key.first_granule().starts_with(b"__") { Self::flag_of_reserved(key) } else { 0 }
    }

    #[inline(never)]
    fn flag_of_reserved(key: Str) -> u32 {
        match key.bytes().strip_prefix(b"__") {
            Some(b"newindex") => Self::NEWINDEX,
            Some(b"eq") => Self::EQ,
            Some(b"len" | b"pairs") => Self::LEN_OR_PAIRS,
            Some(b"gc" | b"mode" | b"metatable") => Self::SPECIAL,
            _ => 0,
        }
    }
}

/// The tree takes any shape until it has this many,
const MAX_SHARED: usize = 8192;
/// and afterwards those that are at most this many branches away from a first child.
const MAX_FORKS: u8 = 2;
/// The parent of a private shape.
const NO_PARENT: u32 = u32::MAX;

/// The keys of a chain of shapes. A child appends to its parent's if it is the first to, so a shape
/// ignores the slots from its own length on.
struct Keys {
    /// A hash table of one more than each key's slot. Zero is an empty bucket.
    buckets: Box<[Cell<u8>]>,
    /// Beyond a shape's own slots these may dangle.
    by_slot: Box<[Cell<Option<Str>>]>,
    count: Cell<u8>,
    /// How many shapes in the chain were not the first child of their parent.
    forks: u8,
}

impl Keys {
    fn with_room(room: usize, forks: u8) -> Result<Self, OutOfMemory> {
        let buckets = try_collect(room * 2, |_| Ok(Cell::new(0)))?;
        let by_slot = try_collect(room, |_| Ok(Cell::new(None)))?;
        Ok(Self { buckets, by_slot, count: Cell::new(0), forks })
    }

    const fn size_for(room: usize) -> usize {
        // The `Rc`'s counts, and the allocator's overhead for three blocks.
        const OVERHEAD: usize = 48;
        size_of::<Self>() + OVERHEAD + room * (2 + size_of::<Str>())
    }

    fn append(&self, key: Str) {
        let slot = self.count.get();
        let mask = self.buckets.len() - 1;
        let mut bucket = key.hash.get() as usize & mask;
        while self.buckets[bucket].get() != 0 {
            bucket = (bucket + 1) & mask;
        }
        self.buckets[bucket].set(slot + 1);
        self.by_slot[usize::from(slot)].set(Some(key));
        self.count.set(slot + 1);
    }
}

/// Offsets, for compiled code.
pub mod layout {
    use super::Shape;
    use std::mem::offset_of;

    /// From one shape to the next.
    pub const SIZE: usize = size_of::<Shape>();
    /// Of the address of the keys, by slot.
    pub const KEYS: usize = offset_of!(Shape, by_slot);
    /// Of the number of slots, a byte that three more follow.
    pub const LENGTH: usize = offset_of!(Shape, length);
}

#[repr(C)]
pub(super) struct Shape {
    /// The two lists of `keys`, without the indirection.
    buckets: *const Cell<u8>,
    by_slot: *const Cell<Option<Str>>,
    keys: Rc<Keys>,
    parent: u32,
    length: u8,
    mask: u8,
    /// The slot of `__index`, or `u8::MAX`.
    index_slot: u8,
    marked: bool,
}

impl Shape {
    fn new(keys: Rc<Keys>, parent: u32, index_slot: u8) -> Self {
        Self {
            buckets: keys.buckets.as_ptr(),
            by_slot: keys.by_slot.as_ptr(),
            mask: (keys.buckets.len() - 1) as u8,
            length: keys.count.get(),
            keys,
            parent,
            index_slot,
            marked: false,
        }
    }

    fn own_keys(&self) -> &[Cell<Option<Str>>] {
        &self.keys.by_slot[..self.length.into()]
    }

    /// The slot of the interned `key`.
    #[inline(always)]
    pub fn slot_of(&self, key: Str) -> Option<usize> {
        self.search(key.hash.get(), |own| own == key)
    }

    /// The slot of the key that has this hash and `is_equal`.
    #[inline(always)]
    pub fn search(&self, hash: u32, is_equal: impl Fn(Str) -> bool) -> Option<usize> {
        let mut at = hash as u8 & self.mask;
        loop {
            // SAFETY: `at` is masked, and `keys` keeps the buckets alive.
            let slot = unsafe { (*self.buckets.add(at.into())).get() }.wrapping_sub(1);
            // Later keys never come before a shape's own in a probe, so one of them ends it too.
            if slot >= self.length {
                return None;
            }
            // SAFETY: the slot is the shape's.
            if unsafe { (*self.by_slot.add(slot.into())).get() }.is_some_and(&is_equal) {
                return Some(slot.into());
            }
            at = at.wrapping_add(1) & self.mask;
        }
    }

    /// The slot of `__index`.
    #[inline(always)]
    pub fn index_slot(&self) -> Option<usize> {
        Some(self.index_slot).filter(|&slot| slot != u8::MAX).map(usize::from)
    }

    /// The number of slots.
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.length.into()
    }

    /// The key of a slot.
    #[inline(always)]
    pub fn key_at(&self, slot: usize) -> Option<Str> {
        // SAFETY: the slot is the shape's.
        (slot < self.length()).then(|| unsafe { (*self.by_slot.add(slot)).get() })?
    }
}

/// The most that adding one shape adds to [`Shapes::size`].
pub(crate) const MAX_SHAPE_SIZE: usize = size_of::<Shape>() + Keys::size_for(MAX_SLOTS);

/// All the shapes of a state.
pub struct Shapes {
    all: Vec<Shape>,
    /// Where `all` starts.
    first: *const Shape,
    transitions: FxHashMap<(u32, Str), u32>,
    /// These two have room for every shape, so that a collection needs no memory for them.
    free: Vec<u32>,
    /// Newly marked shapes, whose keys the collector has yet to mark.
    unscanned: Vec<u32>,
    /// Made when an instruction first needs it.
    cache: Option<SlotCache>,
    /// The bytes in live shapes.
    pub(crate) size: usize,
}

impl Shapes {
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        let root = Shape::new(Rc::new(Keys::with_room(1, 0)?), 0, u8::MAX);
        let unscanned = Vec::with_capacity(1);
        let all = vec![root];
        Ok(Self {
            first: all.as_ptr(),
            all,
            transitions: FxHashMap::default(),
            free: Vec::new(),
            unscanned,
            cache: None,
            size: 0,
        })
    }

    /// The word that holds the address of the first shape.
    pub fn first_address(&self) -> *const usize {
        (&raw const self.first).cast()
    }

    /// The bytes that are held beside [`Shapes::size`].
    pub(crate) fn overhead(&self) -> usize {
        // A map that grows holds its old table and its new one for a moment.
        let transitions = self.transitions.capacity() * 3 * size_of::<((u32, Str), u32)>();
        let cache = self.cache.as_ref().map_or(0, |_| SlotCache::SIZE);
        cache + transitions + self.free.len() * size_of::<Shape>() + self.all.len() * 2 * size_of::<u32>()
    }

    #[inline(always)]
    fn get(&self, word: ShapeWord) -> &Shape {
        &self.all[word.index()]
    }

    /// The shape of a table. Unlike any word, a table's own needs no check.
    #[inline(always)]
    pub(super) fn of(&self, table: Table) -> &Shape {
        let index = table.shape.get().index();
        debug_assert!(index < self.all.len());
        // SAFETY: a table is only given the words of shapes, and the list never shrinks.
        unsafe { self.all.get_unchecked(index) }
    }

    /// The slot of an interned key that the program spells out, in the shape of a table.
    #[inline(always)]
    pub(super) fn cached_slot_of(&self, table: Table, key: Str) -> Option<usize> {
        let search = || self.of(table).slot_of(key);
        match &self.cache {
            Some(cache) => cache.slot_of(table.shape.get().index(), key, search),
            None => search(),
        }
    }

    /// The same, if the cache has the answer.
    #[inline(always)]
    pub(super) fn recall_slot(&self, table: Table, key: Str) -> Option<Option<usize>> {
        self.cache.as_ref()?.recall(table.shape.get().index(), key)
    }

    /// Notes that some instruction does not list the shapes that it sees.
    pub fn start_caching(&mut self) {
        if self.cache.is_none() {
            self.cache = SlotCache::new().ok();
        }
    }

    /// The slot of `key`.
    #[inline]
    pub fn slot_of(&self, word: ShapeWord, key: Str) -> Option<usize> {
        self.get(word).slot_of(key)
    }

    /// The number of slots.
    #[inline(always)]
    pub fn length(&self, word: ShapeWord) -> usize {
        self.get(word).length()
    }

    /// The key of a slot.
    #[inline]
    pub fn key_at(&self, word: ShapeWord, slot: usize) -> Option<Str> {
        self.get(word).key_at(slot)
    }

    /// Whether a table with this word gives a new constant key a slot.
    pub(crate) fn takes_keys(&self, word: ShapeWord) -> bool {
        !word.has(ShapeWord::OPEN) && self.length(word) < MAX_SLOTS
    }

    /// The word after adding `key`, if the tree has that shape.
    pub(crate) fn find_child(&self, word: ShapeWord, key: Str) -> Option<ShapeWord> {
        if self.get(word).parent == NO_PARENT {
            return None;
        }
        Some(word.extended(*self.transitions.get(&(word.index() as u32, key))?, key))
    }

    /// Makes the shape that adds `key` to one that takes keys, and gives its word.
    pub(crate) fn add_child(&mut self, word: ShapeWord, key: Str) -> Result<ShapeWord, OutOfMemory> {
        self.reserve()?;
        let old = &self.all[word.index()];
        let length = usize::from(old.length);
        let is_first = length > 0 && old.length == old.keys.count.get();
        let keys = if is_first && length < old.keys.by_slot.len() {
            old.keys.clone()
        } else {
            let room = (length + 1).next_power_of_two().max(4);
            let keys = Keys::with_room(room, old.keys.forks + u8::from(!is_first))?;
            for key in old.own_keys().iter().filter_map(Cell::get) {
                keys.append(key);
            }
            self.size += Keys::size_for(room);
            Rc::new(keys)
        };
        keys.append(key);
        let is_private =
            old.parent == NO_PARENT || (self.transitions.len() >= MAX_SHARED && keys.forks > MAX_FORKS);
        let parent = if is_private { NO_PARENT } else { word.index() as u32 };
        let index_slot = if key.bytes() == b"__index" { old.length } else { old.index_slot };
        let shape = Shape::new(keys, parent, index_slot);
        let index = self.place(shape);
        if !is_private {
            self.transitions.insert((parent, key), index);
        }
        Ok(word.extended(index, key))
    }

    /// Makes a private shape of distinct interned keys in one step, with `room` for more, and gives its word.
    pub(crate) fn add_private(&mut self, own: &[Str], room: usize) -> Result<ShapeWord, OutOfMemory> {
        assert!((1..=room).contains(&own.len()) && room <= MAX_SLOTS);
        self.reserve()?;
        let room = room.next_power_of_two();
        let keys = Keys::with_room(room, 0)?;
        for &key in own {
            keys.append(key);
        }
        self.size += Keys::size_for(room);
        let index_slot =
            own.iter().position(|key| key.bytes() == b"__index").map_or(u8::MAX, |slot| slot as u8);
        let index = self.place(Shape::new(Rc::new(keys), NO_PARENT, index_slot));
        Ok(own.iter().fold(ShapeWord::EMPTY, |word, &key| word.extended(index, key)))
    }

    /// Lists a shape, for which room has been reserved, and gives its index.
    fn place(&mut self, shape: Shape) -> u32 {
        let index = self.free.pop().unwrap_or(self.all.len() as u32);
        match self.all.get_mut(index as usize) {
            Some(free) => *free = shape,
            None => self.all.push(shape),
        }
        self.size += size_of::<Shape>();
        index
    }

    /// Makes room in every list for one more shape.
    fn reserve(&mut self) -> Result<(), OutOfMemory> {
        let count = self.all.len() + 1;
        reserve_one(&mut self.all)?;
        self.first = self.all.as_ptr();
        if self.transitions.len() == self.transitions.capacity() {
            check_list_growth(self.overhead())?;
        }
        let reserved = (self.transitions.try_reserve(1))
            .and(self.free.try_reserve(count - self.free.len()))
            .and(self.unscanned.try_reserve(count - self.unscanned.len()));
        if reserved.is_ok() && count < ShapeWord::NONE.index() { Ok(()) } else { Err(OutOfMemory) }
    }

    /// Keeps a shape through the next major collection.
    #[inline(always)]
    pub fn mark(&mut self, word: ShapeWord) {
        if !self.get(word).marked {
            self.mark_chain(word.index() as u32);
        }
    }

    fn mark_chain(&mut self, mut index: u32) {
        while index != NO_PARENT && !std::mem::replace(&mut self.all[index as usize].marked, true) {
            self.unscanned.push(index);
            index = self.all[index as usize].parent;
        }
    }

    /// A newly marked shape, and the slots whose keys its parent does not keep alive.
    pub(crate) fn pop_unscanned(&mut self) -> Option<(ShapeWord, Range<usize>)> {
        let word = ShapeWord(self.unscanned.pop()? << ShapeWord::FLAG_BITS);
        let length = self.length(word);
        Some((word, if self.get(word).parent == NO_PARENT { 0 } else { length.saturating_sub(1) }..length))
    }

    pub(crate) fn unmark_all(&mut self) {
        self.unscanned.clear();
        self.all.iter_mut().for_each(|shape| shape.marked = false);
    }

    /// Frees the unmarked shapes.
    pub(crate) fn sweep(&mut self) {
        self.cache.iter().for_each(SlotCache::clear);
        let root = self.all[0].keys.clone();
        for (index, shape) in self.all.iter_mut().enumerate().filter(|(_, shape)| !shape.marked) {
            let Some(key) = shape.own_keys().last().and_then(Cell::get) else { continue };
            if shape.parent != NO_PARENT {
                self.transitions.remove(&(shape.parent, key));
            }
            let dead = std::mem::replace(shape, Shape::new(root.clone(), 0, u8::MAX));
            let keys = Rc::into_inner(dead.keys).map_or(0, |keys| Keys::size_for(keys.by_slot.len()));
            self.size -= size_of::<Shape>() + keys;
            self.free.push(index as u32);
        }
    }
}

const _: () = assert!(size_of::<Shape>() == 32);
