//! A target without a C API. Nothing calls C there, so nothing reaches these functions.

use super::Ending;

/// Whether there is a C API.
pub const IS_SUPPORTED: bool = false;
/// No entry point is ever given out, so any size will do.
pub const ENTRY_POINT_SIZE: usize = 1;

fn unsupported() -> ! {
    panic!("the C API is not supported on this target")
}

pub unsafe fn save_and_call(_: usize, _: usize, _: usize, _function: usize, _landing: *mut usize) -> Ending {
    unsupported()
}

pub unsafe fn restore_and_return(_landing: usize, _thrown: usize) -> ! {
    unsupported()
}

/// What a `va_list` points to. None can be made.
#[derive(Clone, Copy)]
pub enum Arguments {}

impl Arguments {
    pub unsafe fn next<T>(&mut self) -> T {
        match *self {}
    }

    pub unsafe fn next_float(&mut self) -> f64 {
        match *self {}
    }
}

macro_rules! variadic {
    ($name:ident($state:ty, $text:ty, ...) = $target:ident) => {
        // `$name` is left undefined.
        const _: () = _ = $target;
    };
}
pub(crate) use variadic;

macro_rules! entry_point_row {
    ($name:ident, $count:expr, $target:ident) => {
        extern "C-unwind" fn $name() {
            _ = $target;
            panic!("the C API is not supported on this target")
        }
    };
}
pub(crate) use entry_point_row;

/// Defines no symbols.
#[doc(hidden)]
#[macro_export]
macro_rules! define_symbols {
    ($version:literal $root:tt::$module:ident: $($name:ident)*) => {};
}
