//! All that the command needs of the operating system: new files, signals and timers.

#[cfg(unix)]
#[path = "unix.rs"]
mod target;
#[cfg(not(unix))]
#[path = "portable.rs"]
mod target;

pub use perilune_stdlib::path_of_bytes as path;
pub use target::{
    end_by, is_executable, new_file, raise_tick, set_alarm, set_interrupt_handler,
    set_last_interrupt_handler, set_termination_handler, set_tick_handler, set_tick_interval,
};

/// Whether an executable still runs when a byte of it has been changed. On macOS that would break its signature.
pub const CAN_MARK_EXECUTABLES: bool = !cfg!(target_vendor = "apple");

/// It is told the signal's number.
pub type Handler = extern "C" fn(std::ffi::c_int);

/// It runs on the thread that a tick has interrupted, and is told where.
pub type TickHandler = unsafe fn(crate::arch::Registers);
