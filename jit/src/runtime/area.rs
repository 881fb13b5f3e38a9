//! Spill areas: where a compiled frame keeps the values of its snapshot, during a call or at an exit.

use crate::Jit;
use crate::ir::{Snapshot, SnapshotMap};
use crate::lower::{Operand, SnapshotSite};
use std::cell::Cell;

/// One compiled frame's area, with the site that knows its layout.
#[derive(Clone, Copy)]
pub struct SpillArea {
    /// It is part of the frame's code, which only a collection frees.
    site: *const SnapshotSite,
    words: *const u64,
    scratch: *const Cell<u64>,
}

impl SpillArea {
    /// None for a null address.
    ///
    /// # Safety
    /// Code of `jit` must have filled the area. While the result is used, that frame and its compiled
    /// callers must not go on, and nothing may collect.
    #[inline]
    pub unsafe fn at(jit: &Jit, words: *const u64) -> Option<Self> {
        if words.is_null() {
            return None;
        }
        // SAFETY: compiled code heads an area with the numbers of itself and of the site.
        let header = unsafe { words.read() };
        let site =
            jit.with_code((header >> 32) as usize, |code| &raw const code.sites[header as u32 as usize]);
        Some(Self { site, words, scratch: jit.runtime.scratch.as_ptr() })
    }

    pub fn address(&self) -> *const u64 {
        self.words
    }

    /// The index of the frame's code.
    #[inline]
    pub fn code_index(&self) -> usize {
        // SAFETY: as when the area was found.
        (unsafe { self.words.read() } >> 32) as usize
    }

    #[inline(always)]
    fn site(&self) -> &SnapshotSite {
        // SAFETY: nothing has collected since the area was found.
        unsafe { &*self.site }
    }

    #[inline]
    pub fn map(&self) -> &SnapshotMap {
        &self.site().map
    }

    /// One of the snapshot's values. If it is a virtual object, the error is its index in the map.
    #[inline(always)]
    pub fn word(&self, index: u32) -> Result<u64, usize> {
        match self.site().operands.get(index as usize) {
            Operand::Constant(bits) => Ok(bits),
            // SAFETY: compiled code has stored this word of its area.
            Operand::Spilled(slot) => Ok(unsafe { self.words.add(slot as usize).read() }),
            // SAFETY: only the site of an exit names one, and the runtime outlives its code.
            Operand::Scratch(index) => Ok(unsafe { &*self.scratch.add(index as usize) }.get()),
            Operand::Object(index) => Err(index as usize),
        }
    }

    /// One of the words that every snapshot starts with, such as [`Snapshot::BASE`].
    #[inline]
    pub fn fixed_word(&self, index: usize) -> u64 {
        self.word(index as u32).expect("it is no object")
    }

    /// The area of the compiled caller, if there is one.
    #[inline]
    pub fn parent(&self, jit: &Jit) -> Option<Self> {
        // SAFETY: the promise for this area covers its callers.
        unsafe { Self::at(jit, self.fixed_word(Snapshot::PARENT) as *const u64) }
    }

    /// This area and those of its callers, innermost first.
    #[inline]
    pub fn chain(self, jit: &Jit) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |area| area.parent(jit))
    }
}
