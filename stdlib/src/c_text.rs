//! Text as C sees it.

use std::ffi::CString;

pub use perilune_vm::bytecode::text::until_nul;

/// A copy of the part of `bytes` that C would see. It is cut far past the longest path, name or
/// command that the system accepts.
pub fn c_string(bytes: &[u8]) -> CString {
    CString::new(until_nul(&bytes[..bytes.len().min(perilune_vm::MAX_QUOTED)])).unwrap_or_default()
}

/// C's `isspace`, in the C locale.
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}
