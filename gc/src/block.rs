//! Blocks of small objects, and their bitmaps.

use std::cell::Cell;
use std::ptr::NonNull;

/// The unit of allocation, and the alignment of every object.
pub const GRANULE: usize = 16;
/// The largest size that lives in a block.
pub const MAX_SMALL: usize = 4096;
pub(crate) const BLOCK_SIZE: usize = 16 << 10;

pub(crate) const GRANULES: usize = BLOCK_SIZE / GRANULE;
const WORDS: usize = GRANULES / 64;
/// The bitmaps themselves take the first granules, and the address of the block's heap the next.
const OWNER_GRANULE: usize = size_of::<Bitmaps>() / GRANULE;
pub(crate) const FIRST_GRANULE: usize = OWNER_GRANULE + 1;

/// A bit is set for every granule that a marked object covers.
type Bitmaps = [[Cell<u64>; WORDS]; 2];

/// The aligned address of a block that the heap owns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Block(NonNull<u8>);

/// How much of a block is worth allocating in.
pub(crate) enum Occupancy {
    Empty,
    Partial,
    Full,
}

impl Block {
    /// # Safety
    /// `address` must lie in a block that stays mapped while the result is used.
    #[inline]
    pub unsafe fn containing(address: NonNull<u8>) -> Self {
        // SAFETY: the start of the block is in the same mapping as `address`.
        Self(unsafe { address.sub(address.addr().get() % BLOCK_SIZE) })
    }

    pub fn address(self, granule: usize) -> *mut u8 {
        self.0.as_ptr().wrapping_add(granule * GRANULE)
    }

    #[inline]
    fn bitmap(&self, which: usize) -> &[Cell<u64>; WORDS] {
        // SAFETY: every block starts with its bitmaps, which only the owning heap touches.
        unsafe { &self.0.cast::<Bitmaps>().as_ref()[which & 1] }
    }

    /// The address that its heap had when it took the block.
    pub fn owner(&self) -> &Cell<usize> {
        // SAFETY: that granule holds no object, and only the owning heap writes it.
        unsafe { &*self.address(OWNER_GRANULE).cast() }
    }

    pub fn clear(self, which: usize) {
        self.bitmap(which).iter().for_each(|word| word.set(0));
    }

    #[inline]
    pub fn is_covered(self, which: usize, address: NonNull<u8>) -> bool {
        let granule = address.addr().get() % BLOCK_SIZE / GRANULE;
        self.bitmap(which)[granule / 64].get() >> (granule % 64) & 1 != 0
    }

    /// Sets the bits of `size` bytes at `address`.
    #[inline]
    pub fn cover(self, which: usize, address: NonNull<u8>, size: usize) {
        let bitmap = self.bitmap(which);
        let granule = address.addr().get() % BLOCK_SIZE / GRANULE;
        let mut word = granule / 64;
        let mut shift = granule % 64;
        let mut left = size / GRANULE;
        loop {
            let count = left.min(64 - shift);
            let cell = &bitmap[word % WORDS];
            cell.set(cell.get() | u64::MAX >> (64 - count) << shift);
            left -= count;
            if left == 0 {
                return;
            }
            word += 1;
            shift = 0;
        }
    }

    /// The first granule at or after `from` whose bit, xor `flip`, is set.
    #[inline]
    fn find(self, which: usize, from: usize, flip: u64) -> usize {
        let bitmap = self.bitmap(which);
        let mut mask = u64::MAX << (from % 64);
        for (word, cell) in bitmap.iter().enumerate().skip(from / 64) {
            let bits = (cell.get() ^ flip) & mask;
            if bits != 0 {
                return word * 64 + bits.trailing_zeros() as usize;
            }
            mask = u64::MAX;
        }
        GRANULES
    }

    /// The first free run at or after granule `from` that holds `size` bytes.
    #[inline]
    pub fn next_run(self, which: usize, mut from: usize, size: usize) -> Option<(usize, usize)> {
        while from < GRANULES {
            let start = self.find(which, from, u64::MAX);
            from = self.find(which, start, 0);
            if (from - start) * GRANULE >= size {
                return Some((start, from));
            }
        }
        None
    }

    /// The bytes in the largest free run, or in the first that has `enough`.
    pub fn largest_hole(self, which: usize, enough: usize) -> usize {
        let mut largest = 0;
        let mut from = FIRST_GRANULE;
        while largest < enough
            && let Some((start, end)) = self.next_run(which, from, largest + GRANULE)
        {
            largest = (end - start) * GRANULE;
            from = end;
        }
        largest
    }

    /// Holes under four granules fit few objects, so they do not count as room.
    pub fn occupancy(self, which: usize) -> Occupancy {
        let mut any = 0;
        let mut room = 0;
        for word in self.bitmap(which) {
            let free = !word.get();
            let pairs = free & free >> 1;
            any |= word.get();
            room += (pairs & pairs >> 2).count_ones() as usize;
        }
        match any {
            0 => Occupancy::Empty,
            _ if room >= GRANULES / 8 => Occupancy::Partial,
            _ => Occupancy::Full,
        }
    }
}
