//! Keeping compiled frames across a yield.
//!
//! `coroutine.yield` in compiled code *parks* its activation: it copies the native frames and the
//! preserved registers aside, and the frames then return as if they had been materialised. The next
//! resume copies them back and goes on after the call. Until then they count as an activation of
//! their thread, and are materialised from the copy whenever live frames would be. So no copy
//! outlasts a collection, or the code that it returns into.
//!
//! Frames can move because only two words of each point into the native stack: the saved frame
//! pointer, and the [`convention::PARENT_WORD`] of the spill area.

use super::area::SpillArea;
use super::calls;
use super::materialize::rebuild_chain;
use crate::arch::{self, Pair, Park};
use crate::ir::convention;
use crate::{Jit, tuning};
use perilune_vm::tier::{Step, Tier};
use perilune_vm::{Result, Thread, Throw, Value, Vm};

/// The frames of one activation, or a vacant place that keeps its buffer.
#[derive(Default)]
struct Place {
    thread: Option<Thread>,
    /// The thread's frame that stands for them.
    frame_index: usize,
    /// The native stack, from what [`arch::yielding`] pushed up to the outermost return address.
    words: Vec<u64>,
    /// The address that the first word is right for, and there that of the innermost spill area.
    origin: u64,
    area: u64,
}

impl Place {
    /// The innermost spill area in the copy.
    ///
    /// # Safety
    /// The place must not be given to another thread, or freed, while the result is used.
    unsafe fn innermost_area(&self, jit: &Jit) -> SpillArea {
        let shift = (self.words.as_ptr() as u64).wrapping_sub(self.origin);
        // SAFETY: `park` copied frames that were making calls, and they go on only once they are restored.
        unsafe { SpillArea::in_copy(jit, self.area, shift) }.expect("a yield is a call")
    }
}

/// The parked activations of a state. A thread's `parked` is one more than the index of its own.
#[derive(Default)]
pub struct Parking {
    places: Vec<Place>,
    vacant: Vec<u32>,
    /// What the places count for against the memory limit.
    size: usize,
    /// Rises with each yield that ends up materialised, and falls with each that is resumed.
    waste: u32,
    /// Too many were materialised, so new code leaves before a yield.
    pub is_given_up: bool,
}

impl Parking {
    /// A vacant place with room for `length` words, unless that would take too much memory.
    #[inline]
    fn reserve(&mut self, vm: &mut Vm, length: usize) -> Option<u32> {
        match self.vacant.last() {
            Some(&index) if self.places[index as usize].words.capacity() >= length => self.vacant.pop(),
            _ => self.grow(vm, length),
        }
    }

    #[cold]
    fn grow(&mut self, vm: &mut Vm, length: usize) -> Option<u32> {
        if self.size > tuning::MAX_PARKED_TOTAL || vm.heap.headroom() < tuning::COMPILING_HEADROOM {
            return None;
        }
        let mut words = Vec::new();
        words.try_reserve_exact(length).ok()?;
        let mut added = words.capacity() * size_of::<u64>();
        if self.vacant.is_empty() {
            self.places.try_reserve(1).ok()?;
            self.vacant.try_reserve(self.places.len() + 1).ok()?;
            self.vacant.push(self.places.len() as u32);
            self.places.push(Place::default());
            added += size_of::<Place>();
        }
        let index = self.vacant.pop()?;
        added -=
            std::mem::replace(&mut self.places[index as usize].words, words).capacity() * size_of::<u64>();
        self.size += added;
        vm.heap.adjust_uncounted(added as isize);
        Some(index)
    }

    /// Vacates the place of `thread`, whose contents last until another thread is parked.
    #[inline]
    fn vacate(&mut self, thread: Thread) -> &mut Place {
        let index = thread.parked.take() - 1;
        self.vacant.push(index);
        let place = &mut self.places[index as usize];
        place.thread = None;
        place
    }

    fn is_vacant(&self) -> bool {
        self.vacant.len() == self.places.len()
    }

    /// Gives the buffers back, if all are vacant.
    pub fn shrink(&mut self, vm: &mut Vm) {
        if self.is_vacant() {
            vm.heap.adjust_uncounted(-(std::mem::take(self).size as isize));
        }
    }
}

/// Counts a yield that is materialised after all.
fn note_waste(jit: &Jit) {
    let mut parking = jit.runtime.parking.borrow_mut();
    parking.waste = parking.waste.saturating_add(tuning::RESUMES_PER_WASTED_YIELD);
    if parking.waste / tuning::WASTE_PER_HOT_RUN > jit.thresholds().calls && !parking.is_given_up {
        parking.is_given_up = true;
        jit.retire_where(|compilation| compilation.yields);
    }
}

/// The word at an address in native frames, or in a copy of them.
#[inline(always)]
fn word_at(address: u64) -> *mut u64 {
    address as *mut u64
}

/// Copies of frames that lay `distance` lower now start at `first`, and their innermost spill area is
/// at `area`. Makes them point at each other.
///
/// # Safety
/// They must be a whole [`Place::words`], and writable.
#[inline]
unsafe fn relocate(first: *mut u64, mut area: u64, distance: u64) {
    // SAFETY: both chains have a link for each frame, and that of the areas ends with the outermost.
    unsafe {
        let mut saved_frame = first.add(arch::SAVED_FRAME_POINTER);
        loop {
            *saved_frame = (*saved_frame).wrapping_add(distance);
            let parent = word_at(area).add(convention::PARENT_WORD);
            if *parent == 0 {
                return;
            }
            *parent = (*parent).wrapping_add(distance);
            (saved_frame, area) = (word_at(*saved_frame), *parent);
        }
    }
}

/// The number of words from `first` up to the outermost frame's return address, if they are few
/// enough to copy at every yield.
///
/// # Safety
/// `first` must be what [`arch::yielding`] pushed, and `area` the spill area of its caller.
#[inline]
unsafe fn length_of_frames(first: *const u64, mut area: u64) -> Option<usize> {
    // SAFETY: as in `relocate`.
    unsafe {
        let mut saved_frame = first.add(arch::SAVED_FRAME_POINTER);
        loop {
            (saved_frame, area) = (word_at(*saved_frame), *word_at(area).add(convention::PARENT_WORD));
            let length = (saved_frame.addr() - first.addr()) / size_of::<u64>() + 1;
            if length > tuning::MAX_PARKED_WORDS {
                return None;
            } else if area == 0 {
                return Some(length);
            }
        }
    }
}

impl Park for Parking {
    /// Calls `coroutine.yield`, which is in slot `func`, and parks the calling activation if it can.
    /// [`arch::yielding`] says what the result means.
    unsafe extern "C-unwind" fn park(
        vm: &mut Vm,
        func: *mut Value,
        count: usize,
        wanted: i64,
        first: *const u64,
    ) -> Pair {
        // SAFETY: compiled code is calling.
        let jit = unsafe { Jit::of(vm) };
        let runtime = &jit.runtime;
        let thread = vm.thread;
        let (mut parking, area) = (runtime.parking.borrow_mut(), runtime.top_area.get() as u64);
        // SAFETY: compiled code has put the function and its arguments on this stack.
        unsafe { thread.top.set_unchecked(func.wrapping_add(1 + count)) };
        // An outer activation of the thread has Rust frames above it, which a yield removes.
        let is_alone = thread.activations.get() == 1;
        // SAFETY: compiled code has published its area and called the trampoline.
        let length =
            (is_alone && vm.can_yield_quickly()).then(|| unsafe { length_of_frames(first, area) }).flatten();
        let Some((length, index)) = length.and_then(|length| Some((length, parking.reserve(vm, length)?)))
        else {
            drop(parking);
            note_waste(jit);
            // SAFETY: these are the arguments that compiled code gave the trampoline.
            return unsafe { calls::call_value(vm, func, count, wanted) };
        };
        let place = &mut parking.places[index as usize];
        (place.thread, place.frame_index) = (Some(thread), thread.depth());
        (place.origin, place.area) = (first as u64, area);
        place.words.clear();
        // SAFETY: those words are the frames, and the place has room for them.
        unsafe {
            first.copy_to_nonoverlapping(place.words.as_mut_ptr(), length);
            place.words.set_len(length);
        }
        thread.parked.set(index + 1);
        vm.yield_quickly(thread.index_of(func), wanted as i32);
        // SAFETY: compiled code is calling.
        let activation = unsafe { calls::current(vm) };
        activation.end_parked(Err(Throw::Yield));
        // Returns through restored frames are all mispredicted, and restore nothing that is needed.
        // SAFETY: the area is that of a live frame.
        let skips =
            activation.is_resumed.get() && unsafe { *word_at(area).add(convention::PARENT_WORD) } != 0;
        if skips { Pair(0, first.wrapping_add(length) as u64) } else { Pair::NOTHING }
    }
}

/// The yield in slot `func` of the current thread has returned: goes on with the parked frames.
#[inline]
pub fn unpark(jit: &Jit, vm: &mut Vm, func: u32) -> Result<Step> {
    let (runtime, thread) = (&jit.runtime, vm.thread);
    let (frame_index, length) = {
        let place = &runtime.parking.borrow().places[thread.parked.get() as usize - 1];
        (place.frame_index, place.words.len())
    };
    let is_quiet = vm.signals.pending() & !calls::IGNORED_AFTER_CALLS == 0 && !thread.has_exact_hook();
    if !is_quiet || !calls::can_enter(vm) || frame_index != thread.depth() {
        vm.materialize_frames(thread);
        return Ok(Step::Returned(func));
    }
    calls::run(jit, vm, |vm| {
        // SAFETY: `restore` fills that many words with frames, whose code is still installed.
        unsafe { arch::resuming(vm, func as usize, length * size_of::<u64>(), restore) }
    })
}

/// Copies the current thread's parked frames to `first`, and gives the results of their yield.
///
/// # Safety
/// [`unpark`] must be calling, through the trampoline, which has made room for them there.
unsafe extern "C" fn restore(vm: &mut Vm, func: usize, first: *mut u64) -> Pair {
    // SAFETY: only a `Jit` unparks.
    let mut parking = unsafe { Jit::of(vm) }.runtime.parking.borrow_mut();
    let thread = vm.thread;
    // SAFETY: `unpark` has made an activation for the frames.
    unsafe { calls::current(vm) }.is_resumed.set(true);
    parking.waste = parking.waste.saturating_sub(1);
    let place = parking.vacate(thread);
    let distance = (first as u64).wrapping_sub(place.origin);
    // SAFETY: the trampoline has made room for them.
    unsafe {
        first.copy_from_nonoverlapping(place.words.as_ptr(), place.words.len());
        if distance != 0 {
            relocate(first, place.area.wrapping_add(distance), distance);
        }
    }
    calls::results_in(thread, func)
}

/// If `thread` has parked frames: the index of the frame that stands for them, and their innermost area.
///
/// # Safety
/// While the result is used, the thread must stay parked.
pub(super) unsafe fn parked_frames(jit: &Jit, thread: Thread) -> Option<(usize, SpillArea)> {
    let index = thread.parked.get().checked_sub(1)?;
    let place = &jit.runtime.parking.borrow().places[index as usize];
    // SAFETY: the caller's promise.
    Some((place.frame_index, unsafe { place.innermost_area(jit) }))
}

/// Materialises the parked frames of one thread, or of all.
pub(super) fn materialize(jit: &Jit, vm: &mut Vm, only: Option<Thread>) {
    let parking = &jit.runtime.parking;
    let indices = match only.map(|thread| thread.parked.get() as usize) {
        Some(parked) => parked.saturating_sub(1)..parked,
        None if parking.borrow().is_vacant() => 0..0,
        None => 0..parking.borrow().places.len(),
    };
    for index in indices {
        let mut parking = parking.borrow_mut();
        let Some(thread) = parking.places[index].thread else { continue };
        let place = parking.vacate(thread);
        let frame_index = place.frame_index;
        // SAFETY: no thread is parked before the frames have been rebuilt.
        let area = unsafe { place.innermost_area(jit) };
        drop(parking);
        thread.activations.set(thread.activations.get() - 1);
        rebuild_chain(jit, vm, thread, frame_index, area, drop);
        note_waste(jit);
    }
}
