//! All that the command needs of the operating system: new files, Ctrl-C and the profiler's ticks.

#[cfg(unix)]
#[path = "unix.rs"]
mod target;
#[cfg(not(unix))]
#[path = "portable.rs"]
mod target;

pub use perilune_stdlib::path_of_bytes as path;
pub use target::{
    new_ordinary_file, raise_tick, set_interrupt_handler, set_tick_handler, set_tick_interval, thread_time,
};

/// It runs on the thread that a tick has interrupted, and is told where.
pub type TickHandler = unsafe fn(crate::arch::Registers);
