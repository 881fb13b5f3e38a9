//! What the checks need of the operating system. Without Linux's `/proc` the meters fail with an error.

mod meter;
mod signal_stack;

pub use meter::{MemoryGauge, ThreadClock};
pub use signal_stack::SignalStack;
