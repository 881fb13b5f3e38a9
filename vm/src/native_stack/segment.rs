//! Native stacks of our own.

use super::{Bounds, stack_pointer};
use crate::object::try_push;
use perilune_gc::OutOfMemory;
use std::cell::{Cell, RefCell};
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
pub(super) struct Segment(usize);

impl Segment {
    pub fn bounds(self) -> Bounds {
        Bounds { low: self.0 + GUARD, high: self.0 + SIZE }
    }

    #[cfg(unix)]
    fn map() -> Option<Self> {
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
        // SAFETY: this makes a new mapping, and changes only that.
        unsafe {
            let start = libc::mmap(std::ptr::null_mut(), SIZE, access, kind, -1, 0);
            let segment = (start != libc::MAP_FAILED).then(|| Self(start.expose_provenance()))?;
            if libc::mprotect(start, GUARD, libc::PROT_NONE) != 0 {
                segment.unmap();
                return None;
            }
            Some(segment)
        }
    }

    #[cfg(not(unix))]
    fn map() -> Option<Self> {
        None
    }

    /// # Safety
    /// Nothing may run on the segment, or use it again.
    unsafe fn unmap(self) {
        #[cfg(unix)]
        // SAFETY: the caller's promise.
        unsafe {
            libc::munmap(std::ptr::with_exposed_provenance_mut(self.0), SIZE)
        };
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
    pub(super) fn take(&self) -> Result<Segment, OutOfMemory> {
        if !self.is_user.replace(true) {
            USERS.fetch_add(1, Ordering::Relaxed);
        }
        let segment = Segment::take_spare().or_else(Segment::map).ok_or(OutOfMemory)?;
        let noted = try_push(&mut self.in_use.borrow_mut(), segment);
        noted.inspect_err(|_| self.give_back(segment))?;
        Ok(segment)
    }

    /// The caller must have left the segment.
    pub(super) fn give_back(&self, segment: Segment) {
        let mut in_use = self.in_use.borrow_mut();
        if let Some(index) = in_use.iter().rposition(|&own| own == segment) {
            in_use.swap_remove(index);
        }
        let keep = |spare: &AtomicUsize| {
            spare.compare_exchange(0, segment.0, Ordering::Release, Ordering::Relaxed).is_ok()
        };
        if !SPARES.iter().any(keep) {
            // SAFETY: its one user has finished with it.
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
        if self.is_user.get() && USERS.fetch_sub(1, Ordering::Relaxed) == 1 {
            // SAFETY: a spare belongs to whoever has taken it.
            std::iter::from_fn(Segment::take_spare).for_each(|segment| unsafe { segment.unmap() });
        }
    }
}
