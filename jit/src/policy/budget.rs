//! The time that compiling may take: a share of the state's age.
//!
//! Most runs that are young end soon, before any code could repay its making. So the share starts at nothing
//! and grows, at first with the square of the age. Code that has been seen to run hot earns more.

use crate::tuning;
use std::cell::Cell;
use std::time::{Duration, Instant};

/// One for each tier.
pub struct Budget {
    start: Instant,
    /// The share that an old state may spend, and the age at which it may spend half of that.
    share: f64,
    ramp: Duration,
    /// What may be spent beside the share.
    allowance: Cell<Duration>,
    spent: Cell<Duration>,
}

impl Budget {
    pub fn for_baseline() -> Self {
        Self::new(tuning::BASELINE_SHARE, tuning::BASELINE_RAMP, Duration::ZERO)
    }

    pub fn for_optimising() -> Self {
        Self::new(tuning::OPTIMISING_SHARE, Duration::ZERO, tuning::OPTIMISING_ALLOWANCE)
    }

    fn new(share: f64, ramp: Duration, allowance: Duration) -> Self {
        Self { start: Instant::now(), share, ramp, allowance: allowance.into(), spent: Cell::default() }
    }

    /// The state's age.
    pub fn age(&self) -> Duration {
        self.start.elapsed()
    }

    pub fn credit(&self, time: Duration) {
        self.allowance.update(|allowance| allowance.saturating_add(time));
    }

    pub fn spend(&self, time: Duration) {
        self.spent.update(|spent| spent + time);
    }

    /// Whether more than `expected` is left.
    pub fn allows(&self, expected: Duration) -> bool {
        self.allows_at(self.age(), expected)
    }

    /// The same for one of so many states, which on average has run for its share of its age.
    pub fn allows_among(&self, states: usize, expected: Duration) -> bool {
        self.allows_at(self.age().div_f64(states.max(1) as f64), expected)
    }

    fn allows_at(&self, age: Duration, expected: Duration) -> bool {
        let youth = self.ramp.div_duration_f64(age.max(Duration::from_nanos(1)));
        let maturity = 1.0 / (1.0 + youth * youth);
        self.spent.get() + expected < self.allowance.get() + age.mul_f64(self.share * maturity)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn the_share_is_half_at_the_end_of_the_ramp() {
        let budget = Budget::new(0.5, 100 * MS, Duration::ZERO);
        assert!(!budget.allows_at(Duration::ZERO, Duration::ZERO));
        assert!(budget.allows_at(100 * MS, 24 * MS) && !budget.allows_at(100 * MS, 26 * MS));
    }

    #[test]
    fn a_debt_is_worked_off_at_the_share() {
        let budget = Budget::new(0.25, Duration::ZERO, 5 * MS);
        assert!(budget.allows_at(Duration::ZERO, 4 * MS));
        budget.spend(15 * MS);
        assert!(!budget.allows_at(43 * MS, MS) && budget.allows_at(45 * MS, MS));
        budget.credit(MS);
        assert!(budget.allows_at(43 * MS, MS));
    }
}
