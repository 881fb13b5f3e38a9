//! The time that compiling may take: a share of the time since the state was made.

use crate::tuning;
use std::cell::Cell;
use std::time::{Duration, Instant};

/// One for each tier.
pub struct Budget {
    start: Instant,
    /// The time that earns nothing, and the percentage of the rest that may be spent.
    delay: Duration,
    share: u32,
    allowance: Duration,
    spent: Cell<Duration>,
}

impl Budget {
    pub fn for_baseline() -> Self {
        Self::new(Duration::from_millis(20_u32.into()), 20_u32)
    }

    pub fn for_optimising() -> Self {
        Self { allowance: Duration::from_millis(5_u32.into()), ..Self::new(Duration::ZERO, 25_u32) }
    }

    fn new(delay: Duration, share: u32) -> Self {
        Self { start: Instant::now(), delay, share, allowance: Duration::ZERO, spent: Cell::default() }
    }

    pub fn spend(&self, time: Duration) {
        self.spent.update(|spent| spent + time);
    }

    /// Whether more than `expected` is left.
    pub fn allows(&self, expected: Duration) -> bool {
        self.spent.get() + expected
            < self.allowance + self.start.elapsed().saturating_sub(self.delay) * self.share / 100
    }
}
