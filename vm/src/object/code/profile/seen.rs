//! The upper half of [`Insn::profile`](crate::code::Insn::profile). The lower half holds the tags of a load's or a
//! call's first result, of an equality's operands, or of a stored value.
#![allow(missing_docs)]

/// Arithmetic, order and numeric `for`: the types of the two operands.
pub const INT_INT: u32 = 1 << 16;
pub const FLOAT_FLOAT: u32 = 1 << 17;
pub const INT_FLOAT: u32 = 1 << 18;
pub const FLOAT_INT: u32 = 1 << 19;
/// Both were strings. For an equality, ones that had to be compared by their bytes.
pub const STRINGS: u32 = 1 << 20;
/// Indexing with a variable or integer key: within the array part, or for a store the border.
pub const ARRAY: u32 = 1 << 16;
/// A load that found nil in the array part, or a store that extended the border.
pub const EDGE: u32 = 1 << 17;
/// Any other integer key.
pub const OTHER_INT: u32 = 1 << 18;
/// A key that is neither integer nor string.
pub const OTHER_KEY: u32 = 1 << 19;
/// A key that was a float with an integer's value, and is counted among the integers too.
pub const FLOAT_KEY: u32 = 1 << 29;
/// Indexing with a variable key, and stepping `next`: a key was found in a slot, or in the hash part.
pub const IN_SLOTS: u32 = 1 << 30;
pub const IN_HASH: u32 = 1 << 31;
/// Length: the table was holey.
pub const HOLES: u32 = 1 << 17;
/// Indexing: the table had a metatable when that mattered.
pub const METATABLE: u32 = 1 << 22;
/// Calls and varargs: this bit shifted by the number of results, up to `MANY_RESULTS`.
pub const RESULTS: u32 = 1 << 16;
pub const MANY_RESULTS: usize = 4;
/// Anything: a metamethod, or an operand of an unusual type. For a call, a frameless form declined.
pub const OTHER: u32 = 1 << 21;
/// Tests and loops: the jump was taken, or was not.
pub const JUMPED: u32 = 1 << 23;
pub const FELL: u32 = 1 << 24;
/// Run at least once, for instructions that record nothing else.
pub const RUN: u32 = 1 << 25;
/// Set by the JIT: guards here failed although the profile had nothing new to tell.
pub const GENERIC: u32 = 1 << 26;
/// Set by the JIT on a loop's counter: a guard on entry failed, once or twice.
pub const HOISTED_BADLY: u32 = 1 << 27;
pub const NEVER_HOIST: u32 = 1 << 28;
/// Likewise: an array that it took as uniform was not.
pub const MIXED: u32 = 1 << 29;
