//! Binary chunks in PUC Lua's formats, in the host's byte order.
//!
//! ```text
//! chunk     header, upvalue count (byte), function
//! function  source, first line, last line, parameters (byte), vararg (byte), registers (byte),
//!           [instruction], [constant], [upvalue], [function],
//!           [line step (byte)], [pc, line], [name, start, end], [upvalue name]
//! ```
//!
//! `[x]` is a count and that many `x`. Counts, lines and positions are big-endian groups of seven bits.
//!
//! | | Lua 5.4 | Lua 5.5 |
//! |---|---|---|
//! | a group's top bit | is set in the last | is set in all others |
//! | string | its length plus one and its bytes, or zero for none | the same and a NUL; or zero and the number of an earlier one, which is zero for none |
//! | source | a function without one has its parent's | comes after the inner functions |
//! | vararg | 1 | 1, or 2 with a table |
//! | integer constant | eight bytes | groups, with the sign in the lowest bit |
//! | instructions | as they run | at a multiple of four bytes, and in [another encoding](recode) |
//! | `pc, line` | groups | four bytes each, at a multiple of four |

mod read;
mod recode;
mod verify;
mod write;

use crate::dialect::Dialect;

pub use read::{dialect_of, undump};
pub use recode::stored_word;
pub use verify::{MAX_DEPTH, VerifyError, verify};
pub use write::dump;

/// How every binary chunk starts.
pub const SIGNATURE: &[u8] = b"\x1bLua";

/// A part of the header, and the complaint for a chunk that has something else there.
type Field = (&'static [u8], &'static str);

/// What follows the signature and the version's number.
const INTRODUCTION: [Field; 2] = [(&[0], "format mismatch"), (b"\x19\x93\r\n\x1a\n", "corrupted chunk")];

/// The rest of the header, which shows how numbers are stored.
fn samples(dialect: Dialect) -> &'static [Field] {
    const LUA_54: &[Field] = &[
        (&[4], "Instruction size mismatch"),
        (&[8], "lua_Integer size mismatch"),
        (&[8], "lua_Number size mismatch"),
        (&0x5678i64.to_ne_bytes(), "integer format mismatch"),
        (&370.5f64.to_ne_bytes(), "float format mismatch"),
    ];
    const LUA_55: &[Field] = &[
        (&[4], "int size mismatch"),
        (&(-0x5678i32).to_ne_bytes(), "int format mismatch"),
        (&[4], "instruction size mismatch"),
        (&0x1234_5678u32.to_ne_bytes(), "instruction format mismatch"),
        (&[8], "Lua integer size mismatch"),
        (&(-0x5678i64).to_ne_bytes(), "Lua integer format mismatch"),
        (&[8], "Lua number size mismatch"),
        (&(-370.5f64).to_ne_bytes(), "Lua number format mismatch"),
    ];
    match dialect {
        Dialect::Lua54 => LUA_54,
        Dialect::Lua55 => LUA_55,
    }
}

/// The top bit of the last group of a number. The others have the opposite.
#[inline]
fn last_group_mark(dialect: Dialect) -> u8 {
    match dialect {
        Dialect::Lua54 => 0x80,
        Dialect::Lua55 => 0,
    }
}

/// What instructions and absolute lines are aligned to in Lua 5.5.
const ALIGNMENT: usize = 4;

/// The bits of the vararg byte in Lua 5.5.
mod varargs {
    pub const HIDDEN: u8 = 1;
    pub const IN_TABLE: u8 = 2;
}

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
