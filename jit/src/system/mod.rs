//! All that depends on the operating system: describing code to its unwinder.
//!
//! Each system has an `UnwindTable`, which is made along with a piece of code and may append to it.

#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(not(windows), path = "dwarf.rs")]
mod unwinder;

pub use unwinder::UnwindTable;
