//! One heap's share of all that the heaps of an engine allocate.
//!
//! A nursery repays its memory only in a heap that fills it often. So all the nurseries have one budget, and each
//! gets the share of it that it has lately had of the allocation. A lone heap, or a busy one among idle ones, gets all
//! that it can use. A thousand that take turns get little each. No clock is read, so runs still repeat.

/// What the nurseries may take together.
const ALL_NURSERIES: u64 = 16 << 20;
/// The allocation that counts as recent.
const WINDOW: u64 = 64 << 20;

#[derive(Default)]
pub(crate) struct Crowd {
    /// What all heaps had allocated at this one's last collection.
    clock: u64,
    /// The recent allocation: this heap's, and that of all.
    own: u64,
    all: u64,
}

impl Crowd {
    /// Notes that this heap has allocated `bytes` more, which brings all heaps to `clock`. Gives its share of the budget.
    pub fn nursery_after(&mut self, bytes: usize, clock: u64) -> usize {
        let elapsed = clock.saturating_sub(std::mem::replace(&mut self.clock, clock));
        self.own += bytes as u64;
        self.all = (self.all + elapsed).max(self.own).max(1);
        if self.all > WINDOW {
            self.own = (u128::from(self.own) * u128::from(WINDOW) / u128::from(self.all)) as u64;
            self.all = WINDOW;
        }
        (ALL_NURSERIES * self.own / self.all) as usize
    }
}
