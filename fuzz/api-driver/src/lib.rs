//! Drives perilune's Rust API from raw bytes, with the collector under stress and verifying.
//!
//! The bytes choose a sequence of operations. Each is applied to a state and to a model, and
//! [`run`] panics if the two differ, or if a Rust value is dropped while reachable or not at all.

#![forbid(unsafe_code)]

mod model;
mod operations;

use arbitrary::Unstructured;

/// The most operations in one run.
const MAX_OPERATIONS: usize = 2000;

/// Runs the operations that `bytes` stand for, and gives their number.
///
/// # Panics
/// If perilune has a fault.
pub fn run(bytes: &[u8]) -> usize {
    let mut driver = operations::Driver::new(Unstructured::new(bytes));
    let count = (0..MAX_OPERATIONS).take_while(|_| driver.step()).count();
    driver.finish();
    count
}
