//! Conversions between numbers and text, with `.` as the decimal point.
//!
//! That is right for source code in any locale. A running program goes through the VM's module of
//! the same name, which supplies the locale's point.

mod read;
mod write;

pub use read::{parse, parse_with_point};
pub use write::{MAX_POINT, Numeral, format};

/// `value / 2^shift`, with ties going to the even neighbour.
fn shift_to_nearest(value: u128, shift: u32) -> u64 {
    let just_under_half = (1 << (shift - 1)) - 1;
    ((value + just_under_half + (value >> shift & 1)) >> shift) as u64
}
