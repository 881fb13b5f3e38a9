//! The calling convention between compiled functions, and the addresses that they are built around.
//!
//! A compiled function takes six words: its closure, the address just above its slot on the Lua
//! stack, the *argument word*, and the payloads of the first three arguments. Other arguments are in
//! their slots. It returns a *status word*, which holds the number of results and the first one's tag,
//! and that one's payload. Other results are in their slots. Optimised code also gives the second in
//! registers, so that its caller need not wait for memory: the tag in the status word, and the payload in
//! a third word. A status of zero means that the frame has been materialised, so the caller must return
//! zero in turn.
//!
//! Before a call that may need its frames, compiled code saves the values of the call's snapshot in
//! a *spill area* on the native stack, headed by the number of that snapshot, and stores the area's
//! address at [`RuntimeAddresses::top_area`]. Each snapshot includes its caller's area, so they form a
//! chain.

use super::Helper;

/// The words that a compiled function takes.
pub const WORDS: usize = 6;
/// A tag's field in the argument word or the status word.
pub const TAG_BITS: u32 = 16;
pub const TAG_MASK: i64 = (1 << TAG_BITS) - 1;
/// Arguments whose tags fill the low fields of the argument word; absent ones are nil.
pub const IN_REGISTERS: usize = 3;
/// Above them is the number of arguments.
pub const COUNT_SHIFT: u32 = 48;
pub const MAX_ARGUMENTS: usize = (1 << 15) - 1;
/// The top bit marks a tail call.
pub const TAIL: u64 = 1 << 63;
/// The status word has the tags of the first two results, and the number of results above them.
/// The second tag is zero if that result is only in its slot, or absent.
pub const SECOND_TAG_SHIFT: u32 = TAG_BITS;
pub const RESULTS_SHIFT: u32 = 32;
/// The word of the area in which code that makes calls keeps its caller's area, and nowhere else.
pub const PARENT_WORD: usize = 1;
/// The words at [`RuntimeAddresses::hints`].
pub const HINTS: usize = 16;

/// The words at [`RuntimeAddresses::scratch`].
pub const SCRATCH_WORDS: usize = 64;

/// Where one state's runtime has the words and the functions that compiled code uses.
#[derive(Clone, Copy)]
pub struct RuntimeAddresses {
    /// Holds the spill area of the innermost compiled frame that is making a call.
    pub top_area: u64,
    /// Holds the iterations left before removed allocations are counted.
    pub elided: u64,
    /// Holds the second result of [`Helper::Next`].
    pub next_value: u64,
    /// Words that say where traversals have got to.
    pub hints: u64,
    /// Words in which exits and cold calls pass values, which then need no room in every frame.
    pub scratch: u64,
    /// Takes over a call that a compiled function cannot start.
    pub refuse_entry: u64,
    /// Takes the state, the spill area and a guard's number, and returns in place of the function.
    pub exit: u64,
    /// The slow paths of `Op::Alloc`, `Op::Barrier` and `Op::UpvalueBarrier`.
    pub allocate: u64,
    pub table_barrier: u64,
    pub upvalue_barrier: u64,
    /// That of `Op::IsUniform`.
    pub scan: u64,
    /// Calls a C function and keeps every register.
    pub preserving: u64,
    pub helper: fn(Helper) -> u64,
}

impl RuntimeAddresses {
    /// The hint for one traversal. Loops may share one, since it is only a hint.
    pub fn hint_for(&self, origin: u32) -> u64 {
        self.hints + (origin as usize % HINTS * size_of::<u64>()) as u64
    }
}
