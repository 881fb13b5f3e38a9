//! Keeps some address space out of the heap, because Rust aborts when a small allocation fails, and
//! because some of the heap's own allocations cannot report failure.

use crate::system::{Mapping, map};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const SPARE: usize = 6 << 20;
/// Growth between two checks that the spare room is still there.
const INTERVAL: usize = 1 << 20;

/// The bytes of all [`Reservation`]s in the process.
static RESERVED: AtomicUsize = AtomicUsize::new(0);

/// Whether the system would give `size` more bytes, beyond what is reserved.
fn is_available(size: usize) -> bool {
    map(size.saturating_add(RESERVED.load(Relaxed))).is_some()
}

/// Whether `size` bytes can be taken from the system without touching the spare room.
pub fn can_spare(size: usize) -> bool {
    is_available(size.saturating_add(SPARE))
}

/// Room that every heap leaves to work that would abort if it were refused memory.
pub struct Reservation(usize);

impl Reservation {
    /// None if the system does not have `size` bytes to spare.
    pub fn new(size: usize) -> Option<Self> {
        can_spare(size).then(|| {
            RESERVED.fetch_add(size, Relaxed);
            Self(size)
        })
    }

    /// Gives back all but `size` bytes.
    pub fn shrink_to(&mut self, size: usize) {
        let excess = self.0.saturating_sub(size);
        RESERVED.fetch_sub(excess, Relaxed);
        self.0 -= excess;
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        RESERVED.fetch_sub(self.0, Relaxed);
    }
}

/// Counts what the heap has taken from the system.
pub(crate) struct Account {
    taken: usize,
    /// The least taken since the last check. Others may use what the heap gives back, so growth
    /// from here needs a check, however large the heap once was.
    checked: usize,
    /// What may still be taken beside the heap without a check.
    admitted: usize,
}

impl Default for Account {
    fn default() -> Self {
        Self { taken: 0, checked: 0, admitted: INTERVAL / 2 }
    }
}

impl Account {
    pub fn taken(&self) -> usize {
        self.taken
    }

    /// Runs `allocate`, which takes `size` bytes, so that only a `forced` one can have the spare room.
    pub fn take<T>(&mut self, size: usize, forced: bool, allocate: impl FnOnce() -> Option<T>) -> Option<T> {
        let after = self.taken.checked_add(size)?;
        let mut held = None;
        if after > self.checked + INTERVAL && !forced {
            if can_spare(size.checked_add(INTERVAL)?) {
                self.checked = after;
            } else {
                // `malloc` may still have the memory in its free lists.
                held = Some(hold_spare_room()?);
            }
        }
        let memory = allocate()?;
        drop(held);
        self.taken = after;
        Some(memory)
    }

    /// Whether `size` bytes that someone else takes from `malloc` leave the spare room.
    pub fn admit(&mut self, size: usize) -> bool {
        if size > self.admitted {
            let Some(admitted) = [INTERVAL / 2, INTERVAL / 16].into_iter().find_map(|more| {
                let wanted = size.checked_add(more)?;
                (can_spare(wanted) || is_in_free_lists(wanted)).then_some(wanted)
            }) else {
                return false;
            };
            self.admitted = admitted;
        }
        self.admitted -= size;
        true
    }

    pub fn give_back(&mut self, size: usize) {
        self.taken = self.taken.saturating_sub(size);
        self.checked = self.checked.min(self.taken);
    }
}

pub(crate) fn is_half_left() -> bool {
    map(SPARE / 2).is_some()
}

fn is_in_free_lists(size: usize) -> bool {
    hold_spare_room().is_some_and(|_held| {
        let mut trial = Vec::<u8>::new();
        let is_given = trial.try_reserve_exact(size).is_ok();
        std::hint::black_box(trial);
        is_given
    })
}

/// Maps a half of the spare room, a quarter, and so on, which is about all that is left of it. None
/// while there is a reservation, whose owner may need that room at any moment.
#[cold]
fn hold_spare_room() -> Option<[Option<Mapping>; 7]> {
    let hold = |index| map(SPARE >> (index + 1));
    (RESERVED.load(Relaxed) == 0).then(|| std::array::from_fn(hold))
}
