//! Native stacks of our own.

use super::{Bounds, stack_pointer};
use crate::base::list::try_push;
use crate::{Vm, arch, system};
use perilune_gc::OutOfMemory;
use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Address space, of which only the pages that get used are resident.
const SIZE: usize = 2 << 20;
/// No page is larger.
const GUARD: usize = 64 << 10;

/// The addresses of unused segments, or zero. States share them, since few need one at a time. There
/// is no lock, which a `fork` could leave held.
static SPARES: [AtomicUsize; 4] = [const { AtomicUsize::new(0) }; _];
/// The states that have used a segment. The last one unmaps the spares, so that the library can be unloaded.
static USERS: AtomicUsize = AtomicUsize::new(0);

/// The address of a mapping of [`SIZE`] bytes, whose lowest ones fault.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Segment(usize);

impl Segment {
    fn bounds(self) -> Bounds {
        Bounds { low: self.0 + GUARD, high: self.0 + SIZE }
    }

    fn map() -> Option<Self> {
        system::map_stack(SIZE, GUARD).map(Self)
    }

    /// # Safety
    /// Nothing may run on the segment, or use it again.
    unsafe fn unmap(self) {
        // SAFETY: the caller's promise.
        unsafe { system::unmap_stack(self.0, SIZE) };
    }

    fn take_spare() -> Option<Self> {
        SPARES.iter().map(|spare| spare.swap(0, Ordering::Acquire)).find(|&start| start != 0).map(Self)
    }
}

/// The segments that a state's calls are on. A host may abandon a call, and then closing the state
/// frees its segment.
#[derive(Default)]
pub(crate) struct Segments {
    in_use: RefCell<Vec<Segment>>,
    is_user: Cell<bool>,
}

impl Segments {
    fn take(&self) -> Result<Segment, OutOfMemory> {
        if !self.is_user.replace(true) {
            USERS.fetch_add(1, Ordering::Relaxed);
        }
        let segment = Segment::take_spare().or_else(Segment::map).ok_or(OutOfMemory)?;
        let noted = try_push(&mut self.in_use.borrow_mut(), segment);
        // SAFETY: nobody has been given it.
        noted.inspect_err(|_| unsafe { self.give_back(segment) })?;
        Ok(segment)
    }

    /// # Safety
    /// The segment must have come from [`Segments::take`]. Nothing may run on it, or use it again.
    unsafe fn give_back(&self, segment: Segment) {
        let mut in_use = self.in_use.borrow_mut();
        if let Some(index) = in_use.iter().rposition(|&own| own == segment) {
            in_use.swap_remove(index);
        }
        let keep = |spare: &AtomicUsize| {
            spare.compare_exchange(0, segment.0, Ordering::Release, Ordering::Relaxed).is_ok()
        };
        if !SPARES.iter().any(keep) {
            // SAFETY: the caller's promise.
            unsafe { segment.unmap() };
        }
    }
}

impl Drop for Segments {
    fn drop(&mut self) {
        let in_use = self.in_use.get_mut();
        // A C function may close its own state before it ends the process. It is then still running
        // on these, with the frames that called it.
        if !in_use.iter().any(|segment| segment.bounds().contains(stack_pointer())) {
            // SAFETY: their calls have been abandoned, since the state is gone.
            in_use.drain(..).for_each(|segment| unsafe { segment.unmap() });
        }
        // The last user must see every spare that the others have left.
        if self.is_user.get() && USERS.fetch_sub(1, Ordering::AcqRel) == 1 {
            // SAFETY: a spare belongs to whoever has taken it.
            std::iter::from_fn(Segment::take_spare).for_each(|segment| unsafe { segment.unmap() });
        }
    }
}

/// The use of a segment. It gives it back, also when a panic or the end of the thread unwinds.
pub(super) struct Lease<V: Deref<Target = Vm>> {
    vm: V,
    segment: Segment,
}

impl<V: Deref<Target = Vm>> Lease<V> {
    pub fn take(vm: V) -> Result<Self, OutOfMemory> {
        let segment = vm.exec.segments.take()?;
        Ok(Self { vm, segment })
    }

    pub fn bounds(&self) -> Bounds {
        self.segment.bounds()
    }

    /// Runs `body` on the segment.
    pub fn run<T>(&mut self, body: impl FnOnce(&mut V) -> T) -> Result<T, OutOfMemory> {
        let Segment(start) = self.segment;
        let mut body = Some(body);
        let mut result = None;
        let mut run = || result = body.take().map(|body| body(&mut self.vm));
        // SAFETY: the segment is mapped and is ours alone until the lease ends.
        unsafe { arch::call_on_stack(start..start + SIZE, &mut run) };
        result.ok_or(OutOfMemory)
    }
}

impl<V: Deref<Target = Vm>> Drop for Lease<V> {
    fn drop(&mut self) {
        // SAFETY: only `run` uses the segment, and that has left it.
        unsafe { self.vm.exec.segments.give_back(self.segment) };
    }
}
