//! Keeping compiled frames across a yield.
//!
//! `coroutine.yield` in compiled code *parks* its activation: it copies the native frames to a [`Place`], and they
//! then return as if they had been materialised. A resume copies only the innermost one back, and each caller
//! when it is returned to. So a switch costs the same however deep the coroutine's calls are.
//!
//! Parked frames count as an activation of their thread, and are materialised whenever running frames would be.
//! So none outlasts a collection, or the code that it returns into.

mod place;

pub use place::Place;

use super::activation::Activation;
use super::area::SpillArea;
use super::calls;
use super::materialize::rebuild_chain;
use crate::arch::{Pair, Park, Suspension};
use crate::ir::convention;
use crate::{Jit, tuning};
use perilune_vm::tier::{IGNORED_AFTER_CALLS, Step};
use perilune_vm::{Result, Thread, Throw, Value, Vm};
use place::Running;

/// The places of a state. A suspended thread's `parked` is the address of its own. A place is freed only while all
/// are vacant, so a reference to one stays valid for as long as it is in use.
#[derive(Default)]
pub struct Parking {
    #[expect(clippy::vec_box, reason = "threads and activations point to their places")]
    places: Vec<Box<Place>>,
    vacant: Vec<*const Place>,
    /// What the places count for against the memory limit.
    size: usize,
}

#[inline(always)]
fn place_of<'a>(thread: Thread) -> Option<&'a Place> {
    // SAFETY: only this module sets the word, and the place is in use.
    unsafe { (thread.parked.get() as *const Place).as_ref() }
}

/// Notes that all the compiled frames of a thread are in this place, or that they no longer are.
#[inline(always)]
fn set_parked(thread: Thread, place: &Place, is_parked: bool) {
    place.thread.set(is_parked.then_some(thread));
    // SAFETY: this is what `place_of` expects.
    unsafe { thread.parked.set_unchecked(if is_parked { std::ptr::from_ref(place) as usize } else { 0 }) };
}

impl Parking {
    fn may_grow(&self, vm: &Vm) -> bool {
        self.size <= tuning::MAX_PARKED_TOTAL && vm.heap.headroom() >= tuning::COMPILING_HEADROOM
    }

    fn charge(&mut self, vm: &mut Vm, bytes: usize) {
        self.size += bytes;
        vm.heap.adjust_uncounted(bytes as isize);
    }

    /// A vacant place, unless that would take too much memory.
    fn occupy<'a>(&mut self, vm: &mut Vm) -> Option<&'a Place> {
        if self.vacant.is_empty() {
            if !self.may_grow(vm) {
                return None;
            }
            self.places.try_reserve(1).ok()?;
            self.vacant.try_reserve(self.places.len() + 1).ok()?;
            self.places.push(Box::new(Place::new()));
            self.vacant.push(&raw const **self.places.last()?);
            self.charge(vm, size_of::<Place>());
        }
        // SAFETY: it is one of the places, and now in use.
        self.vacant.pop().map(|place| unsafe { &*place })
    }

    fn vacate(&mut self, place: &Place) {
        place.clear();
        self.vacant.push(place);
    }

    /// The activation's place, or else a vacant one, with room for `words` more.
    ///
    /// # Safety
    /// As for [`Place::grow`].
    unsafe fn make_room<'a>(
        &mut self,
        vm: &mut Vm,
        own: Option<&'a Place>,
        words: usize,
    ) -> Option<&'a Place> {
        let place = own.or_else(|| self.occupy(vm))?;
        let old = place.capacity();
        if place.room() < words {
            let capacity = (old - place.room() + words).max(2 * old);
            let may_grow = self.may_grow(vm) && capacity <= tuning::MAX_PARKED_WORDS;
            // SAFETY: the caller's promise.
            if !may_grow || unsafe { place.grow(capacity) }.is_none() {
                if own.is_none() {
                    self.vacate(place);
                }
                return None;
            }
            self.charge(vm, (capacity - old) * size_of::<u64>());
        }
        Some(place)
    }

    fn is_vacant(&self) -> bool {
        self.vacant.len() == self.places.len()
    }

    /// Gives the memory back, if all places are vacant.
    pub fn shrink(&mut self, vm: &mut Vm) {
        if self.is_vacant() {
            vm.heap.adjust_uncounted(-(std::mem::take(self).size as isize));
        }
    }
}

impl Park for Parking {
    /// Calls `coroutine.yield`, which is in slot `func`, and parks the calling activation if it can.
    #[inline(always)]
    unsafe extern "C-unwind" fn park(
        vm: &mut Vm,
        func: *mut Value,
        count: usize,
        wanted: i64,
        suspension: *mut Suspension,
    ) -> Pair {
        // SAFETY: compiled code has published its area and called the trampoline. An activation's place is not
        // vacant, and the frames are measured against it.
        unsafe {
            let activation = calls::current(vm);
            vm.thread.top.set_unchecked(func.wrapping_add(1 + count));
            if let Some(place) = activation.place.as_ref()
                && can_park(vm)
                && let Some(running) = Running::alone(suspension, top_area(vm), place.area())
                && running.room() <= place.room()
            {
                return park_in(vm, activation, place, &running, func, wanted);
            }
            park_slowly(vm, func, count, wanted, suspension)
        }
    }
}

/// An outer activation of the thread has Rust frames above it, which a yield removes.
#[inline(always)]
fn can_park(vm: &Vm) -> bool {
    vm.thread.activations.get() == 1 && vm.can_yield_quickly()
}

/// # Safety
/// Compiled code must be calling.
#[inline(always)]
unsafe fn top_area(vm: &Vm) -> *mut u64 {
    // SAFETY: the caller's promise.
    unsafe { Jit::of(vm) }.runtime.top_area.get().cast_mut()
}

/// For a first yield, one from several frames, or one that needs more room.
///
/// # Safety
/// As for [`Park::park`].
#[inline(never)]
unsafe extern "C-unwind" fn park_slowly(
    vm: &mut Vm,
    func: *mut Value,
    count: usize,
    wanted: i64,
    suspension: *mut Suspension,
) -> Pair {
    // SAFETY: as in `park`. A new place is empty, and the frames are parked as soon as there is room.
    unsafe {
        if can_park(vm) {
            let activation = calls::current(vm);
            let own = activation.place.as_ref();
            let running =
                Running::measure(suspension, top_area(vm), own.map_or(std::ptr::null(), Place::area));
            let place = Jit::of(vm).runtime.parking.borrow_mut().make_room(vm, own, running.room());
            if let Some(place) = place {
                place.frame_index.set(activation.frame_index);
                return park_in(vm, activation, place, &running, func, wanted);
            }
        }
        calls::call_value(vm, func, count, wanted)
    }
}

/// # Safety
/// As for [`Place::push`].
#[inline(always)]
unsafe fn park_in(
    vm: &mut Vm,
    activation: &Activation,
    place: &Place,
    running: &Running,
    func: *mut Value,
    wanted: i64,
) -> Pair {
    let thread = vm.thread;
    vm.yield_quickly(thread.index_of(func), wanted as i32);
    set_parked(thread, place, true);
    activation.end_parked(Err(Throw::Yield));
    // SAFETY: the caller's promise.
    unsafe { place.push(running) };
    Pair::NOTHING
}

/// The place of a thread's parked frames, if they would be on top at this `depth`, and the state's signals, memory
/// and native stack let them go on.
#[inline(always)]
pub(super) fn ready_place<'a>(vm: &Vm, thread: Thread, depth: usize) -> Option<&'a Place> {
    let place = place_of(thread)?;
    let is_quiet = vm.signals.pending() & !IGNORED_AFTER_CALLS == 0;
    (place.frame_index.get() == depth && is_quiet && calls::can_enter(vm)).then_some(place)
}

/// The yield in slot `func` of the current thread has returned: goes on with the parked frames, if it may.
pub fn unpark(jit: &Jit, vm: &mut Vm, func: u32) -> Result<Step> {
    let thread = vm.thread;
    if let Some(place) = ready_place(vm, thread, thread.depth()).filter(|_| !thread.has_exact_hook()) {
        // SAFETY: the place is the current thread's, and the results are those on its stack.
        return unsafe { run_parked(jit, vm, place, calls::results_in(thread, func as usize)) };
    }
    vm.materialize_frames(thread);
    Ok(Step::Returned(func))
}

/// The same, given their [`ready_place`] and the results of the yield.
///
/// # Safety
/// The place must hold the current thread's frames, and the results must be as a call returns them.
#[inline(always)]
pub(super) unsafe fn run_parked(jit: &Jit, vm: &mut Vm, place: &Place, mut results: Pair) -> Result<Step> {
    let thread = vm.thread;
    set_parked(thread, place, false);
    // SAFETY: at each turn there is a frame, which has been neither materialised nor parked again. The place is
    // vacated only below, and the words are those that the last frame has returned.
    let step = unsafe {
        calls::run(jit, vm, place, |_| {
            loop {
                results = place.run_innermost(results);
                if results.0 == 0 || place.area().is_null() {
                    return results;
                }
                // The second result's payload has not been kept, so the caller must look in its slot.
                results.0 &= !((convention::TAG_MASK as u64) << convention::SECOND_TAG_SHIFT);
            }
        })
    };
    if place.thread.get().is_some() {
        return Err(Throw::Yield);
    }
    jit.runtime.parking.borrow_mut().vacate(place);
    step
}

/// If `thread` has parked frames: the index of the frame that stands for them, and their innermost area.
///
/// # Safety
/// While the result is used, the thread must stay parked.
pub(super) unsafe fn parked_frames(jit: &Jit, thread: Thread) -> Option<(usize, SpillArea)> {
    let place = place_of(thread)?;
    // SAFETY: the caller's promise.
    Some((place.frame_index.get(), unsafe { SpillArea::at(jit, place.area()) }?))
}

/// Materialises the parked frames of one suspended thread, or of all.
pub(super) fn materialize(jit: &Jit, vm: &mut Vm, only: Option<Thread>) {
    let parking = &jit.runtime.parking;
    let mut materialize = |thread: Thread| {
        let Some(place) = place_of(thread) else { return };
        // SAFETY: the place stays as it is until the frames have been rebuilt.
        let (frame_index, area) = unsafe { parked_frames(jit, thread) }.expect("a yield is a call");
        set_parked(thread, place, false);
        thread.activations.set(thread.activations.get() - 1);
        rebuild_chain(jit, vm, thread, frame_index, area, drop);
        parking.borrow_mut().vacate(place);
    };
    if let Some(thread) = only {
        return materialize(thread);
    }
    let count = if parking.borrow().is_vacant() { 0 } else { parking.borrow().places.len() };
    for index in 0..count {
        let thread = parking.borrow().places[index].thread.get();
        if let Some(thread) = thread {
            materialize(thread);
        }
    }
}
