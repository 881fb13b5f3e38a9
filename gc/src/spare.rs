//! Keeps some address space out of the heap, because Rust aborts when a small allocation fails, and
//! because some of the heap's own allocations cannot report failure.

use memmap2::MmapMut;

const SPARE: usize = 6 << 20;
/// Growth between two checks that the spare room is still there.
const INTERVAL: usize = 1 << 20;

/// Counts what the heap has taken from the system.
#[derive(Default)]
pub(crate) struct Account {
    taken: usize,
    /// The least taken since the last check. Others may use what the heap gives back, so growth
    /// from here needs a check, however large the heap once was.
    checked: usize,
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
            if MmapMut::map_anon(size.checked_add(SPARE + INTERVAL)?).is_ok() {
                self.checked = after;
            } else {
                // `malloc` may still have the memory in its free lists.
                held = Some(hold_spare_room());
            }
        }
        let memory = allocate()?;
        drop(held);
        self.taken = after;
        Some(memory)
    }

    pub fn give_back(&mut self, size: usize) {
        self.taken = self.taken.saturating_sub(size);
        self.checked = self.checked.min(self.taken);
    }
}

pub(crate) fn is_half_left() -> bool {
    MmapMut::map_anon(SPARE / 2).is_ok()
}

/// Maps a half of the spare room, a quarter, and so on, which is about all that is left of it.
#[cold]
fn hold_spare_room() -> [Option<MmapMut>; 7] {
    std::array::from_fn(|index| MmapMut::map_anon(SPARE >> (index + 1)).ok())
}
