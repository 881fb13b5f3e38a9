//! The time that optimising may take: a share of the time since the state was made.

use crate::tuning;
use std::cell::Cell;
use std::time::{Duration, Instant};

pub struct Budget {
    start: Instant,
    spent: Cell<Duration>,
}

impl Budget {
    pub fn new() -> Self {
        Self { start: Instant::now(), spent: Cell::default() }
    }

    pub fn spend(&self, time: Duration) {
        self.spent.update(|spent| spent + time);
    }

    /// Whether there is time for optimising a unit whose baseline graph has this weight.
    pub fn allows(&self, weight: usize) -> bool {
        let expected = Duration::from_nanos(weight as u64 * u64::from(2000_u32));
        self.spent.get() + expected <= self.start.elapsed() * 25_u32 / 100
    }
}
