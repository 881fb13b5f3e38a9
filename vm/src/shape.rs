//! Shapes: which constant string keys a table has, and in which slots.
//!
//! Shapes form a tree, a child adding one key. A table's *shape word* is the index of its shape and
//! a few flags, so that one comparison tells an inline cache all it needs. Shapes are freed by major
//! collections when no table and no cache uses them.

use crate::Str;
use crate::object::try_push;
use perilune_gc::OutOfMemory;
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::rc::Rc;

/// The most keys in a shape. Further ones go to the hash part.
pub const MAX_SLOTS: usize = 128;

/// A shape's index and a table's flags.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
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

    /// The flag that having `key` sets.
    #[inline]
    pub fn flag_of_key(key: Str) -> u32 {
        match key.bytes().strip_prefix(b"__") {
            Some(b"newindex") => Self::NEWINDEX,
            Some(b"eq") => Self::EQ,
            Some(b"len" | b"pairs") => Self::LEN_OR_PAIRS,
            Some(b"gc" | b"mode" | b"metatable") => Self::SPECIAL,
            _ => 0,
        }
    }
}

#[derive(Clone, Copy)]
struct Place {
    /// The key's address, or zero. It is only compared: beyond a shape's own slots it may dangle.
    key: u64,
    slot: u32,
}

/// The keys of a chain of shapes. A child appends to its parent's if it is the first to, so a shape
/// ignores the slots from its own length on.
struct Keys {
    places: Box<[Cell<Place>]>,
    by_slot: Box<[Cell<Option<Str>>]>,
    count: Cell<usize>,
}

impl Keys {
    fn with_room(room: usize) -> Self {
        Self {
            places: vec![Cell::new(Place { key: 0, slot: u32::MAX }); room * 2].into(),
            by_slot: vec![Cell::new(None); room].into(),
            count: Cell::new(0),
        }
    }

    fn size(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.places) + size_of_val(&*self.by_slot)
    }

    fn append(&self, key: Str) {
        let (slot, mask) = (self.count.get(), self.places.len() - 1);
        let mut place = key.hash.get() as usize & mask;
        while self.places[place].get().key != 0 {
            place = (place + 1) & mask;
        }
        self.places[place].set(Place { key: key.address(), slot: slot as u32 });
        self.by_slot[slot].set(Some(key));
        self.count.set(slot + 1);
    }
}

struct Shape {
    /// `keys.places`, without the indirection.
    places: *const Cell<Place>,
    mask: u32,
    length: u32,
    keys: Rc<Keys>,
    parent: u32,
    /// The slot of `__index`, or `u8::MAX`.
    index_slot: u8,
    marked: bool,
}

impl Shape {
    fn new(keys: Rc<Keys>, parent: u32, index_slot: u8) -> Self {
        let (places, mask) = (keys.places.as_ptr(), keys.places.len() as u32 - 1);
        Self { places, mask, length: keys.count.get() as u32, keys, parent, index_slot, marked: false }
    }

    fn last_key(&self) -> Option<Str> {
        self.keys.by_slot[self.length.checked_sub(1)? as usize].get()
    }
}

/// What a shape and its transition cost.
const SHAPE_SIZE: usize = size_of::<Shape>() + 24;

/// All the shapes of a state.
pub struct Shapes {
    all: Vec<Shape>,
    free: Vec<u32>,
    transitions: FxHashMap<(u32, Str), u32>,
    /// Keys of new or newly marked shapes, which the collector has yet to mark.
    pub(crate) unmarked_keys: Vec<Str>,
    pub(crate) size: usize,
}

impl Shapes {
    pub(crate) fn new() -> Self {
        let root = Shape::new(Rc::new(Keys::with_room(1)), 0, u8::MAX);
        Self {
            all: vec![root],
            free: Vec::new(),
            transitions: FxHashMap::default(),
            unmarked_keys: Vec::new(),
            size: 0,
        }
    }

    #[inline(always)]
    fn get(&self, word: ShapeWord) -> &Shape {
        debug_assert!(word.index() < self.all.len());
        // SAFETY: words come from live tables and caches, whose shapes stay in the list.
        unsafe { self.all.get_unchecked(word.index()) }
    }

    /// The slot of `key`.
    #[inline(always)]
    pub fn slot_of(&self, word: ShapeWord, key: Str) -> Option<usize> {
        let shape = self.get(word);
        let mut at = key.hash.get() & shape.mask;
        loop {
            // SAFETY: `at` is masked, and `keys` keeps the places alive.
            let place = unsafe { (*shape.places.add(at as usize)).get() };
            if place.key == key.address() || place.key == 0 {
                return (place.slot < shape.length).then_some(place.slot as usize);
            }
            at = (at + 1) & shape.mask;
        }
    }

    /// The slot of `__index`.
    #[inline(always)]
    pub fn index_slot(&self, word: ShapeWord) -> Option<usize> {
        Some(self.get(word).index_slot).filter(|&slot| slot != u8::MAX).map(usize::from)
    }

    /// The number of slots.
    #[inline(always)]
    pub fn length(&self, word: ShapeWord) -> usize {
        self.get(word).length as usize
    }

    /// The key of a slot.
    #[inline]
    pub fn key_at(&self, word: ShapeWord, slot: usize) -> Option<Str> {
        let shape = self.get(word);
        shape.keys.by_slot[..shape.length as usize].get(slot)?.get()
    }

    /// The word after adding `key`, which the shape must lack; `None` if it takes no more keys.
    pub(crate) fn child(&mut self, word: ShapeWord, key: Str) -> Result<Option<ShapeWord>, OutOfMemory> {
        if word.has(ShapeWord::OPEN) || self.length(word) == MAX_SLOTS {
            return Ok(None);
        }
        let parent = word.index() as u32;
        let index = match self.transitions.get(&(parent, key)) {
            Some(&index) => index,
            None => self.add(parent, key)?,
        };
        let flags = word.0 & ((1 << ShapeWord::FLAG_BITS) - 1) | ShapeWord::flag_of_key(key);
        Ok(Some(ShapeWord(index << ShapeWord::FLAG_BITS | flags)))
    }

    fn add(&mut self, parent: u32, key: Str) -> Result<u32, OutOfMemory> {
        if self.all.len() >= ShapeWord::NONE.index() {
            return Err(OutOfMemory);
        }
        self.transitions.try_reserve(1).and(self.all.try_reserve(1)).map_err(|_| OutOfMemory)?;
        try_push(&mut self.unmarked_keys, key)?;
        let old = &self.all[parent as usize];
        let length = old.length as usize;
        let keys = if length > 0 && length == old.keys.count.get() && length < old.keys.by_slot.len() {
            old.keys.clone()
        } else {
            let keys = Keys::with_room((length + 1).next_power_of_two().max(4));
            old.keys.by_slot[..length].iter().filter_map(Cell::get).for_each(|key| keys.append(key));
            self.size += keys.size();
            Rc::new(keys)
        };
        keys.append(key);
        let index_slot = if key.bytes() == b"__index" { length as u8 } else { old.index_slot };
        let shape = Shape::new(keys, parent, index_slot);
        let index = self.free.pop().unwrap_or(self.all.len() as u32);
        match self.all.get_mut(index as usize) {
            Some(free) => *free = shape,
            None => self.all.push(shape),
        }
        self.transitions.insert((parent, key), index);
        self.size += SHAPE_SIZE;
        Ok(index)
    }

    /// Keeps a shape through the next major collection.
    #[inline(always)]
    pub fn mark(&mut self, word: ShapeWord) {
        if !self.get(word).marked {
            self.mark_chain(word.index());
        }
    }

    fn mark_chain(&mut self, mut index: usize) {
        while !std::mem::replace(&mut self.all[index].marked, true) {
            self.unmarked_keys.extend(self.all[index].last_key());
            index = self.all[index].parent as usize;
        }
    }

    pub(crate) fn unmark_all(&mut self) {
        self.all.iter_mut().for_each(|shape| shape.marked = false);
    }

    /// Frees the unmarked shapes.
    pub(crate) fn sweep(&mut self) {
        let root = self.all[0].keys.clone();
        for (index, shape) in self.all.iter_mut().enumerate().filter(|(_, shape)| !shape.marked) {
            let Some(key) = shape.last_key() else { continue };
            self.transitions.remove(&(shape.parent, key));
            let dead = std::mem::replace(shape, Shape::new(root.clone(), 0, u8::MAX));
            self.size -= SHAPE_SIZE + Rc::into_inner(dead.keys).map_or(0, |keys| keys.size());
            // A shape that cannot be listed is only not reused.
            let _ = try_push(&mut self.free, index as u32);
        }
    }
}
