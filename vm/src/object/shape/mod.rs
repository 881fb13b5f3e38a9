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

mod keys;
mod word;

pub(super) use keys::SharedKeys;
pub use keys::layout;
pub use word::ShapeWord;

use super::slot_cache::SlotCache;
use crate::base::list::{check_list_growth, reserve_one};
use crate::{Str, Table};
use keys::Shape;
use perilune_gc::OutOfMemory;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most keys in a shape. Further ones go to the hash part.
pub const MAX_SLOTS: usize = 128;

/// The tree takes any shape until it has this many,
const MAX_SHARED: usize = 8192;
/// and afterwards those that are at most this many branches away from a first child.
const MAX_FORKS: u8 = 2;
/// The parent of a private shape.
const NO_PARENT: u32 = u32::MAX;

/// The most that adding one shape adds to [`Shapes::size`].
pub(crate) const MAX_SHAPE_SIZE: usize = Shape::MAX_SIZE;

/// All the shapes of a state.
pub struct Shapes {
    all: Vec<Shape>,
    /// Where `all` starts.
    first: *const Shape,
    /// From parents and keys to the children that do not come right after their parent in `all`. Most do, since a
    /// table tends to get its keys one after another.
    transitions: FxHashMap<(u32, Str), u32>,
    /// The shapes in the tree, without its root.
    shared: usize,
    /// The first free place in `all`, or zero. Each holds a copy of the root, whose parent is the next.
    free: u32,
    free_count: usize,
    /// Newly marked shapes, whose keys the collector has yet to mark. It has room for every shape, so that a
    /// collection needs no memory for it.
    unscanned: Vec<u32>,
    /// Made when an instruction first needs it.
    cache: Option<SlotCache>,
    /// The bytes in live shapes.
    pub(crate) size: usize,
}

impl Shapes {
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        let mut root = Shape::of_keys(&[])?;
        root.parent = 0;
        let unscanned = Vec::with_capacity(1);
        let all = vec![root];
        Ok(Self {
            first: all.as_ptr(),
            all,
            transitions: FxHashMap::default(),
            shared: 0,
            free: 0,
            free_count: 0,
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
        cache + transitions + self.free_count * size_of::<Shape>() + self.all.len() * size_of::<u32>()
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
        let parent = word.index() as u32;
        let is_child = |next: &Shape| next.parent == parent && next.last_key() == Some(key);
        let is_next = self.all.get(word.index() + 1).is_some_and(is_child);
        let child = if is_next { parent + 1 } else { *self.transitions.get(&(parent, key))? };
        Some(word.extended(child, key))
    }

    /// Makes the shape that adds `key` to one that takes keys, and gives its word. The child of a marked shape is
    /// born marked, which spares the collector the keys that they share, so the caller must mark `key`.
    pub(crate) fn add_child(&mut self, word: ShapeWord, key: Str) -> Result<ShapeWord, OutOfMemory> {
        self.reserve()?;
        let old = self.get(word);
        let mut shape = old.child(key)?;
        let is_private = old.parent == NO_PARENT || (self.shared >= MAX_SHARED && shape.forks() > MAX_FORKS);
        let parent = if is_private { NO_PARENT } else { word.index() as u32 };
        shape.parent = parent;
        shape.marked = old.marked;
        let index = self.place(shape);
        self.shared += usize::from(!is_private);
        if !is_private && index != parent + 1 {
            self.transitions.insert((parent, key), index);
        }
        Ok(word.extended(index, key))
    }

    /// Makes a private shape of an image's keys, and gives its word.
    ///
    /// # Safety
    /// `keys` must outlive these shapes.
    pub(super) unsafe fn add_private(&mut self, keys: &SharedKeys) -> Result<ShapeWord, OutOfMemory> {
        self.reserve()?;
        // SAFETY: the caller's promise.
        let index = self.place(unsafe { keys.shape() });
        let shape = &self.all[index as usize];
        let keys = (0..shape.length()).filter_map(|slot| shape.key_at(slot));
        Ok(keys.fold(ShapeWord::EMPTY, |word, key| word.extended(index, key)))
    }

    /// Lists a shape, for which room has been reserved, and gives its index.
    fn place(&mut self, shape: Shape) -> u32 {
        self.size += shape.own_size();
        let index = self.free;
        if index == 0 {
            self.all.push(shape);
            return self.all.len() as u32 - 1;
        }
        self.free = std::mem::replace(&mut self.all[index as usize], shape).parent;
        self.free_count -= 1;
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
        let reserved =
            (self.transitions.try_reserve(1)).and(self.unscanned.try_reserve(count - self.unscanned.len()));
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

    /// Frees the unmarked shapes. Their places are reused in rising order, so that children again follow their parents.
    pub(crate) fn sweep(&mut self) {
        self.cache.iter().for_each(SlotCache::clear);
        let root = self.all[0].clone();
        for (index, shape) in self.all.iter_mut().enumerate().rev().filter(|(_, shape)| !shape.marked) {
            // Only the root and the free places have no key.
            let Some(key) = shape.last_key() else { continue };
            if shape.parent != NO_PARENT {
                self.transitions.remove(&(shape.parent, key));
                self.shared -= 1;
            }
            self.size -= shape.own_size();
            *shape = root.clone();
            shape.parent = std::mem::replace(&mut self.free, index as u32);
            self.free_count += 1;
        }
    }
}
