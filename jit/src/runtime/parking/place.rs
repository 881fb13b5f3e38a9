//! Native frames that lie aside in the heap.
//!
//! A frame here runs from the address at which it goes on up to where it saved its caller's frame pointer. They
//! lie as on a stack, innermost first. A frame can move because only two of its words point into the native
//! stack, and here each has another meaning:
//!
//! - The saved frame pointer holds the length of the caller's frame, or zero.
//! - The [`PARENT_WORD`] of the spill area points to the caller's area in this place. It keeps that value when
//!   the frame runs again, so the chain of areas leads from running frames on into parked ones.

use crate::arch::{self, Pair, Suspension};
use crate::ir::convention::PARENT_WORD;
use perilune_vm::Thread;
use std::cell::Cell;
use std::ptr::null_mut;

const WORD: usize = size_of::<u64>();
/// The words below the innermost frame, which hold what it expects in the registers that its callee preserves.
const REGISTERS: usize = std::mem::offset_of!(Suspension, return_address) / WORD;

/// The parked frames of one activation, or a vacant place that keeps its memory.
pub struct Place {
    /// The thread, while all its frames are here, and the one of its own frames that stands for them.
    pub thread: Cell<Option<Thread>>,
    pub frame_index: Cell<usize>,
    /// The memory, which is filled from its end down.
    words: Cell<Box<[Cell<u64>]>>,
    start: Cell<*mut u64>,
    end: Cell<*mut u64>,
    /// The innermost frame, its length in words, and its area. Without one they are the end, zero and null.
    frame: Cell<*mut u64>,
    length: Cell<usize>,
    area: Cell<*mut u64>,
}

/// The frames of an activation that are on the native stack.
pub struct Running {
    /// The innermost one, where it saved its caller's frame pointer, and its area.
    frame: *mut u64,
    link: *mut u64,
    area: *mut u64,
    /// The number of frames, and of their words.
    count: usize,
    words: usize,
}

impl Running {
    /// The words that parking them takes.
    pub fn room(&self) -> usize {
        self.words + REGISTERS
    }

    /// The frame that is yielding, if its caller's area is `parked`.
    ///
    /// # Safety
    /// As for [`Running::measure`].
    #[inline(always)]
    pub unsafe fn alone(suspension: *mut Suspension, area: *mut u64, parked: *const u64) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe { (*area.add(PARENT_WORD) == parked as u64).then(|| Self::measure(suspension, area, parked)) }
    }

    /// Those from the one that is yielding out to the one whose caller's area is `parked`.
    ///
    /// # Safety
    /// `suspension` must be what [`arch::yielding`] has pushed, and `area` the spill area of its caller. The chain
    /// of areas must reach `parked`.
    #[inline(always)]
    pub unsafe fn measure(suspension: *mut Suspension, area: *mut u64, parked: *const u64) -> Self {
        // SAFETY: both chains have a link for each frame.
        unsafe {
            let frame = &raw mut (*suspension).return_address;
            let link = (*suspension).frame_pointer;
            let mut outermost = link;
            let mut parent = *area.add(PARENT_WORD) as *mut u64;
            let mut count = 1;
            while parent.cast_const() != parked {
                outermost = *outermost as *mut u64;
                parent = *parent.add(PARENT_WORD) as *mut u64;
                count += 1;
            }
            let words = (outermost.addr() - frame.addr()) / WORD + 1;
            Self { frame, link, area, count, words }
        }
    }
}

impl Place {
    pub fn new() -> Self {
        Self {
            thread: Cell::new(None),
            frame_index: Cell::new(0),
            words: Cell::default(),
            start: Cell::new(null_mut()),
            end: Cell::new(null_mut()),
            frame: Cell::new(null_mut()),
            length: Cell::new(0),
            area: Cell::new(null_mut()),
        }
    }

    /// The spill area of the innermost frame; null if there is none.
    #[inline(always)]
    pub fn area(&self) -> *const u64 {
        self.area.get()
    }

    /// The words that are free.
    #[inline(always)]
    pub fn room(&self) -> usize {
        (self.frame.get().addr() - self.start.get().addr()) / WORD
    }

    /// The words in all.
    pub fn capacity(&self) -> usize {
        (self.end.get().addr() - self.start.get().addr()) / WORD
    }

    /// Forgets its frames.
    pub fn clear(&self) {
        self.thread.set(None);
        self.frame.set(self.end.get());
        self.length.set(0);
        self.area.set(null_mut());
    }

    /// Moves the frames to larger memory, if there is any.
    ///
    /// # Safety
    /// Unless it fails, the running frames that point into it must be parked before their chain is followed.
    pub unsafe fn grow(&self, capacity: usize) -> Option<()> {
        let used = self.capacity() - self.room();
        let mut words = Vec::new();
        words.try_reserve_exact(capacity).ok()?;
        words.resize(capacity, Cell::new(0));
        let old = self.words.replace(words.into_boxed_slice());
        // SAFETY: nothing else borrows the box. The frames fit, and their chain of areas lies within them.
        unsafe {
            let start = (*self.words.as_ptr()).as_ptr().cast::<u64>().cast_mut();
            let frame = start.add(capacity - used);
            // The registers below them are not needed, since running frames have theirs.
            if used > 0 {
                frame.copy_from_nonoverlapping(self.frame.get(), used);
            }
            let moved = |area: *mut u64| frame.add(area.offset_from_unsigned(self.frame.get()));
            let mut pointer = self.area.as_ptr();
            while !(*pointer).is_null() {
                *pointer = moved(*pointer);
                pointer = (*pointer).add(PARENT_WORD).cast();
            }
            self.start.set(start);
            self.end.set(start.add(capacity));
            self.frame.set(frame);
        }
        drop(old);
        Some(())
    }

    /// Copies running frames in, on top of their callers.
    ///
    /// # Safety
    /// They must have been measured against this place, and not have run since. There must be room for them.
    #[inline(always)]
    pub unsafe fn push(&self, running: &Running) {
        // SAFETY: the caller's promise. The copy has the same links as the frames.
        unsafe {
            let frame = self.frame.get().sub(running.words);
            frame.sub(REGISTERS).copy_from_nonoverlapping(running.frame.sub(REGISTERS), running.room());
            let copy_of = |word: *mut u64| frame.add(word.offset_from_unsigned(running.frame));
            let mut link = running.link;
            let mut area = running.area;
            for _ in 1..running.count {
                let outer_link = *link as *mut u64;
                let parent = *area.add(PARENT_WORD) as *mut u64;
                *copy_of(link) = outer_link.offset_from_unsigned(link) as u64;
                *copy_of(area).add(PARENT_WORD) = copy_of(parent) as u64;
                link = outer_link;
                area = parent;
            }
            *copy_of(link) = self.length.replace(running.link.offset_from_unsigned(running.frame) + 1) as u64;
            *copy_of(area).add(PARENT_WORD) = self.area.replace(copy_of(running.area)) as u64;
            self.frame.set(frame);
        }
    }

    /// Takes the innermost frame out, and returns into it with `results`. Gives what that frame returns.
    ///
    /// # Safety
    /// There must be one. Its code must be installed, and its activation the current one.
    #[inline(always)]
    pub unsafe fn run_innermost(&self, results: Pair) -> Pair {
        let frame = self.frame.get();
        let length = self.length.get();
        // SAFETY: the caller's promise. The trampoline has read the frame before anything is pushed over it.
        unsafe {
            self.frame.set(frame.add(length));
            self.length.set(*frame.add(length - 1) as usize);
            self.area.set(*self.area.get().add(PARENT_WORD) as *mut u64);
            arch::resuming(frame, length * WORD, results.1, results.0)
        }
    }
}
