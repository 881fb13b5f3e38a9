//! The runs of compiled frames that are on native stacks.

use super::Runtime;
use super::area::SpillArea;
use super::parking::Place;
use crate::Jit;
use crate::code::Code;
use perilune_vm::tier::{Activations, Step};
use perilune_vm::{Result, Thread, Vm};
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::rc::Rc;

/// A run of compiled frames that call each other directly. The outermost one stands in the thread's
/// frames, as the interpreter pushed it; the rest are in no list until they are materialised.
pub struct Activation {
    previous: *const Activation,
    /// The innermost spill area of the previous activation.
    previous_area: *const u64,
    pub(super) thread: Thread,
    /// The thread's frame that stands for it.
    pub(super) frame_index: usize,
    abandoned: Cell<bool>,
    /// If its frames have been parked, where the outer ones still are; else null.
    pub(super) place: *const Place,
    /// Its inner frames are returning as if abandoned, to one that catches an error.
    pub(super) is_catching: Cell<bool>,
    /// What the interpreter does once an abandoned activation has returned.
    pub(super) outcome: Cell<Result<Step>>,
    /// The code that abandoned frames have yet to return through.
    pinned: RefCell<Option<SmallVec<[Rc<Code>; 2]>>>,
}

impl Activation {
    #[inline]
    pub(super) fn new(runtime: &Runtime, thread: Thread, place: *const Place) -> Self {
        Self {
            previous: runtime.activation.get(),
            // SAFETY: a cell's pointer is valid. One wide load of both words would wait for the caller's store.
            previous_area: unsafe { runtime.top_area.as_ptr().read_volatile() },
            thread,
            frame_index: thread.frames().len() - 1,
            abandoned: Cell::new(false),
            place,
            is_catching: Cell::new(false),
            outcome: Cell::new(Ok(Step::Continue)),
            pinned: RefCell::default(),
        }
    }

    #[inline]
    pub(super) fn is_abandoned(&self) -> bool {
        self.abandoned.get()
    }

    /// Notes that it no longer has frames outside the thread's.
    #[inline]
    pub(super) fn release(&self) {
        if !self.abandoned.replace(true) {
            self.thread.activations.set(self.thread.activations.get() - 1);
        }
    }

    /// Has it end with `outcome`, while the thread goes on counting its frames, which are parked.
    #[inline]
    pub(super) fn end_parked(&self, outcome: Result<Step>) {
        self.abandoned.set(true);
        self.outcome.set(outcome);
    }

    pub(super) fn pin(&self, code: Rc<Code>) {
        self.pinned.borrow_mut().get_or_insert_default().push(code);
    }

    #[inline]
    pub(super) fn leave(&self, runtime: &Runtime) {
        self.release();
        runtime.activation.set(self.previous);
        runtime.top_area.set(self.previous_area);
    }
}

/// An activation that still has compiled frames.
pub(super) struct Live<'a> {
    pub activation: &'a Activation,
    /// That of its innermost frame that is making a call.
    pub area: Option<SpillArea>,
}

/// The current context's innermost activation, if that is live. It is valid as those of [`live`] are.
pub(super) fn innermost(jit: &Jit) -> Option<Live<'_>> {
    // SAFETY: as in `live`.
    let activation = unsafe { jit.runtime.activation.get().as_ref() }.filter(|own| !own.is_abandoned())?;
    // SAFETY: likewise.
    Some(Live { activation, area: unsafe { SpillArea::at(jit, jit.runtime.top_area.get()) } })
}

/// The live activations of one thread, or of all, in every context. A thread's innermost comes first.
///
/// They stay valid until compiled code runs again, which is what the borrow of `jit` stands for.
pub(super) fn live<'a>(jit: &'a Jit, vm: &Vm, only: Option<Thread>) -> SmallVec<[Live<'a>; 4]> {
    // SAFETY: activations are locals of calls in progress, and unlink themselves.
    let link =
        |activation: *const Activation, area: *const u64| Some((unsafe { activation.as_ref() }?, area));
    let of_context = |innermost| {
        std::iter::successors(innermost, |(inner, _): &(&Activation, _)| {
            link(inner.previous, inner.previous_area)
        })
    };
    let current = link(jit.runtime.activation.get(), jit.runtime.top_area.get());
    let suspended = vm
        .contexts
        .suspended_activations()
        .map(|Activations([activation, area])| link(activation as *const Activation, area as *const u64));
    let unparked = |thread: Thread| thread.activations.get() - u32::from(thread.parked.get() != 0);
    let mut found: SmallVec<[Live; 4]> = std::iter::once(current)
        .chain(suspended)
        .flat_map(of_context)
        .filter(|(activation, _)| {
            !activation.is_abandoned() && only.is_none_or(|thread| thread == activation.thread)
        })
        .take(only.map_or(usize::MAX, |thread| unparked(thread) as usize))
        // SAFETY: an activation that is not abandoned is within the call for which it published its area.
        .map(|(activation, area)| Live { activation, area: unsafe { SpillArea::at(jit, area) } })
        .collect();
    found.sort_unstable_by_key(|live| Reverse(live.activation.frame_index));
    found
}

/// See [`perilune_vm::tier::Tier::is_running`].
pub fn is_on_top(jit: &Jit, thread: Thread) -> bool {
    // SAFETY: as in `live`.
    unsafe { jit.runtime.activation.get().as_ref() }.is_some_and(|activation| {
        !activation.is_abandoned() && activation.thread == thread && activation.frame_index == thread.depth()
    })
}
