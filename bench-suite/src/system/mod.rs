//! What measuring a process needs of the operating system.

#[cfg(unix)]
mod unix;
#[cfg(not(unix))]
mod unsupported;

#[cfg(unix)]
pub use unix::{await_exit, prepare_to_measure, reap};
#[cfg(not(unix))]
pub use unsupported::{await_exit, prepare_to_measure, reap};

/// For linking a Lua whose C modules find the API among the executable's symbols.
pub const LUA_LINK_ARGUMENTS: &[&str] =
    if cfg!(target_os = "linux") { &["-lm", "-rdynamic", "-ldl"] } else { &["-lm", "-rdynamic"] };

/// A process that has ended, and what it used.
pub struct Ended {
    pub status: std::process::ExitStatus,
    /// User and system time of all threads.
    pub cpu_seconds: f64,
    /// The largest resident size.
    pub peak_bytes: u64,
}
