//! One shape, and the list of keys that it shares with the others of its chain.
//!
//! A child appends to its parent's list if it is the first to, so a shape ignores the slots from its own length on.
//! Records with optional fields may have a list each, so a list is one allocation and a shape has one pointer.

use super::{MAX_SLOTS, NO_PARENT};
use crate::Str;
use perilune_gc::OutOfMemory;
use std::alloc::{Layout, alloc, dealloc};
use std::cell::Cell;
use std::ptr::NonNull;

/// With this much room the buckets fill a word, so the keys after them are aligned.
const MIN_ROOM: usize = 4;
const NO_SLOT: u8 = u8::MAX;
/// The holders of a list that states share, and so may not write to.
const UNCOUNTED: u32 = u32::MAX;

/// The keys follow this, by slot. Before it, twice as many buckets run downwards: a hash table of one more than each
/// key's slot, in which zero is an empty bucket.
#[repr(C, align(8))]
struct Header {
    /// The shapes that have this list, or [`UNCOUNTED`].
    holders: Cell<u32>,
    room: u8,
    count: Cell<u8>,
    /// How many shapes in the chain were not the first child of their parent.
    forks: u8,
}

/// A counted pointer to the first key of a list. Beyond a shape's own slots the keys may dangle.
#[repr(transparent)]
struct Keys(NonNull<Str>);

impl Keys {
    /// An empty list with room for at least `room` keys.
    fn new(room: usize, forks: u8) -> Result<Self, OutOfMemory> {
        assert!(room <= MAX_SLOTS);
        let room = room.next_power_of_two().max(MIN_ROOM);
        let header = Header { holders: Cell::new(1), room: room as u8, count: Cell::new(0), forks };
        // SAFETY: the layout is not empty, and has the buckets, the header and the keys, in that order.
        unsafe {
            let start = NonNull::new(alloc(Self::layout_for(room))).ok_or(OutOfMemory)?;
            start.write_bytes(0, 2 * room);
            let place = start.add(2 * room).cast::<Header>();
            place.write(header);
            Ok(Self(place.add(1).cast()))
        }
    }

    fn layout_for(room: usize) -> Layout {
        Layout::array::<u64>(Self::bytes_for(room) / size_of::<u64>()).expect("a list is small")
    }

    const fn bytes_for(room: usize) -> usize {
        size_of::<Header>() + room * (2 + size_of::<Str>())
    }

    /// The same with the allocator's own word.
    const fn size_for(room: usize) -> usize {
        Self::bytes_for(room) + size_of::<usize>()
    }

    fn header(&self) -> &Header {
        // SAFETY: it stands before the keys, and this holder keeps it alive.
        unsafe { self.0.cast::<Header>().sub(1).as_ref() }
    }

    fn is_counted(&self) -> bool {
        self.header().holders.get() != UNCOUNTED
    }

    fn room(&self) -> usize {
        self.header().room.into()
    }

    /// What selects a bucket.
    fn mask(&self) -> u8 {
        (2 * self.room() - 1) as u8
    }

    /// # Safety
    /// `index` must be at most the mask.
    #[inline(always)]
    unsafe fn bucket(&self, index: u8) -> &Cell<u8> {
        // SAFETY: the caller's promise.
        unsafe { self.0.cast::<Cell<u8>>().sub(size_of::<Header>() + 1 + usize::from(index)).as_ref() }
    }

    fn append(&self, key: Str) {
        let slot = self.header().count.get();
        assert!(usize::from(slot) < self.room());
        let mask = self.mask();
        let mut index = key.hash.get() as u8 & mask;
        // SAFETY: the index is masked, and there is room for the slot, which no shape has yet.
        unsafe {
            while self.bucket(index).get() != 0 {
                index = index.wrapping_add(1) & mask;
            }
            self.bucket(index).set(slot + 1);
            self.0.add(slot.into()).write(key);
        }
        self.header().count.set(slot + 1);
    }
}

impl Clone for Keys {
    fn clone(&self) -> Self {
        if self.is_counted() {
            // There are far fewer shapes than this can count.
            self.header().holders.update(|holders| holders + 1);
        }
        Self(self.0)
    }
}

impl Drop for Keys {
    fn drop(&mut self) {
        if !self.is_counted() {
            return;
        }
        self.header().holders.update(|holders| holders - 1);
        if self.header().holders.get() == 0 {
            let room = self.room();
            // SAFETY: this was its last holder, and the allocation starts with the buckets.
            unsafe {
                dealloc(
                    self.0.cast::<u8>().sub(size_of::<Header>() + 2 * room).as_ptr(),
                    Self::layout_for(room),
                )
            };
        }
    }
}

/// The keys of a library table, which the shapes of many states point to.
pub(in crate::object) struct SharedKeys(Shape);

impl SharedKeys {
    /// The keys are distinct and interned.
    pub fn new(keys: &[Str]) -> Result<Self, OutOfMemory> {
        assert!(!keys.is_empty());
        let shape = Shape::of_keys(keys)?;
        shape.keys.header().holders.set(UNCOUNTED);
        Ok(Self(shape))
    }

    /// A private shape of these keys.
    ///
    /// # Safety
    /// It must be dropped before this is.
    pub(super) unsafe fn shape(&self) -> Shape {
        self.0.clone()
    }
}

impl Drop for SharedKeys {
    fn drop(&mut self) {
        self.0.keys.header().holders.set(1);
    }
}

/// Offsets, for compiled code.
pub mod layout {
    use super::Shape;
    use std::mem::offset_of;

    /// From one shape to the next.
    pub const SIZE: usize = size_of::<Shape>();
    /// Of the address of the keys, by slot.
    pub const KEYS: usize = offset_of!(Shape, keys);
    /// Of the number of slots, a byte that three more follow.
    pub const LENGTH: usize = offset_of!(Shape, length);
}

/// Its length is at most the count of its list, and its mask is the list's.
#[derive(Clone)]
#[repr(C)]
pub(in crate::object) struct Shape {
    keys: Keys,
    pub(super) parent: u32,
    length: u8,
    mask: u8,
    /// The slot of `__index`, or `NO_SLOT`.
    index_slot: u8,
    pub(super) marked: bool,
}

impl Shape {
    /// The most that [`Shape::own_size`] gives.
    pub(super) const MAX_SIZE: usize = size_of::<Self>() + Keys::size_for(MAX_SLOTS);

    /// A private shape of these distinct keys.
    pub(super) fn of_keys(own: &[Str]) -> Result<Self, OutOfMemory> {
        let keys = Keys::new(own.len(), 0)?;
        for &key in own {
            keys.append(key);
        }
        let index_slot = own.iter().position(|key| key.bytes() == b"__index");
        Ok(Self::with_all(keys, index_slot.map_or(NO_SLOT, |slot| slot as u8)))
    }

    /// A private shape that has one more key.
    pub(super) fn child(&self, key: Str) -> Result<Self, OutOfMemory> {
        let is_first = self.length > 0 && self.length == self.keys.header().count.get();
        let keys = if is_first && self.length() < self.keys.room() && self.keys.is_counted() {
            self.keys.clone()
        } else {
            let keys = Keys::new(self.length() + 1, self.forks() + u8::from(!is_first))?;
            for own in (0..self.length()).filter_map(|slot| self.key_at(slot)) {
                keys.append(own);
            }
            keys
        };
        keys.append(key);
        Ok(Self::with_all(keys, if key.bytes() == b"__index" { self.length } else { self.index_slot }))
    }

    fn with_all(keys: Keys, index_slot: u8) -> Self {
        let length = keys.header().count.get();
        Self { mask: keys.mask(), keys, parent: NO_PARENT, length, index_slot, marked: false }
    }

    /// How many shapes in its chain were not the first child of their parent.
    pub(super) fn forks(&self) -> u8 {
        self.keys.header().forks
    }

    /// The bytes that dropping it would free.
    pub(super) fn own_size(&self) -> usize {
        let is_alone = self.keys.header().holders.get() == 1;
        size_of::<Self>() + if is_alone { Keys::size_for(self.keys.room()) } else { 0 }
    }

    /// The slot of the interned `key`.
    #[inline(always)]
    pub fn slot_of(&self, key: Str) -> Option<usize> {
        self.search(key.hash.get(), |own| own == key)
    }

    /// The slot of the key that has this hash and `is_equal`.
    #[inline(always)]
    pub fn search(&self, hash: u32, is_equal: impl Fn(Str) -> bool) -> Option<usize> {
        let mut index = hash as u8 & self.mask;
        loop {
            // SAFETY: the index is masked.
            let slot = usize::from(unsafe { self.keys.bucket(index) }.get()).wrapping_sub(1);
            // Later keys never come before a shape's own in a probe, so one of them ends it as an empty bucket does.
            if is_equal(self.key_at(slot)?) {
                return Some(slot);
            }
            index = index.wrapping_add(1) & self.mask;
        }
    }

    /// The slot of `__index`.
    #[inline(always)]
    pub fn index_slot(&self) -> Option<usize> {
        Some(self.index_slot).filter(|&slot| slot != NO_SLOT).map(usize::from)
    }

    /// The number of slots.
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.length.into()
    }

    /// The key that it adds to its parent's.
    pub(super) fn last_key(&self) -> Option<Str> {
        self.key_at(self.length().checked_sub(1)?)
    }

    /// The key of a slot.
    #[inline(always)]
    pub fn key_at(&self, slot: usize) -> Option<Str> {
        // SAFETY: the slot is the shape's, so it has been appended.
        (slot < self.length()).then(|| unsafe { self.keys.0.add(slot).read() })
    }
}

const _: () = assert!(size_of::<Shape>() == 16 && size_of::<Header>() == 8);
