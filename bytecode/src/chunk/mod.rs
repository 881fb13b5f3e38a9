//! Binary chunks in Lua 5.4's format, in the host's byte order.
//!
//! ```text
//! chunk     header, upvalue count (byte), function
//! function  source, first line, last line, parameters (byte), vararg (byte), registers (byte),
//!           [instruction], [constant], [upvalue], [function],
//!           [line step (byte)], [pc, line], [name, start, end], [upvalue name]
//! ```
//!
//! `[x]` is a count and that many `x`. Counts, lines and positions are big-endian groups of seven
//! bits, with the top bit set in the last. A string is its length plus one and its bytes, or zero
//! for none; a function without a source has its parent's.

mod read;
mod verify;
mod write;

pub use read::undump;
pub use verify::{MAX_DEPTH, VerifyError, verify};
pub use write::dump;

/// How every binary chunk starts.
pub const SIGNATURE: &[u8] = b"\x1bLua";

/// The fields of the header, each with the complaint for a chunk that has something else there.
const HEADER: [(&[u8], &str); 9] = [
    (SIGNATURE, "not a binary chunk"),
    (&[0x54], "version mismatch"),
    (&[0], "format mismatch"),
    (b"\x19\x93\r\n\x1a\n", "corrupted chunk"),
    (&[4], "Instruction size mismatch"),
    (&[8], "lua_Integer size mismatch"),
    (&[8], "lua_Number size mismatch"),
    (&0x5678i64.to_ne_bytes(), "integer format mismatch"),
    (&370.5f64.to_ne_bytes(), "float format mismatch"),
];

/// The first byte of a constant.
mod tag {
    pub const NIL: u8 = 0x00;
    pub const FALSE: u8 = 0x01;
    pub const TRUE: u8 = 0x11;
    pub const INT: u8 = 0x03;
    pub const FLOAT: u8 = 0x13;
    pub const SHORT_STRING: u8 = 0x04;
    pub const LONG_STRING: u8 = 0x14;
}

/// The line step of an instruction whose line is in the list of absolute ones.
const ABSOLUTE_LINE: i8 = i8::MIN;
