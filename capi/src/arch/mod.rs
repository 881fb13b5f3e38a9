//! All that the C API needs of the processor and its calling convention.
//!
//! A target gives a call that can be left by a jump, C's variadic arguments, a row of small entry
//! points, and the exported symbols. It also promises that a variadic function's first integers arrive
//! where fixed ones would. On any other target no C state can be made and no C module loaded.

#[cfg(all(target_arch = "x86_64", target_os = "linux", target_pointer_width = "64"))]
#[path = "x86_64_linux.rs"]
mod target;
#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_pointer_width = "64")))]
#[path = "unsupported.rs"]
mod target;

pub use target::{Arguments, ENTRY_POINT_SIZE, IS_SUPPORTED, restore_and_return, save_and_call};
pub(crate) use target::{entry_point_row, variadic};

/// How a [`save_and_call`] ended.
#[repr(C)]
pub struct Ending {
    /// What the function returned, if it did.
    pub value: usize,
    /// What [`restore_and_return`] was given, or else zero.
    pub thrown: usize,
}
