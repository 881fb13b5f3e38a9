//! What compiled code calls, and how its frames become the interpreter's. With `code_memory`, this
//! holds the crate's `unsafe`: its functions trust the addresses and values that compiled code
//! passes, which the builder has established by guards.
//!
//! # The calling convention
//!
//! A compiled function takes six words: its closure, the address just above its slot on the Lua
//! stack, the *argument word* (see [`convention`]), and the payloads of the first three arguments.
//! Other arguments are in their slots. It returns a *status word*, which holds the number of results
//! and the first one's tag, and that one's payload. Other results are in their slots. A status of
//! zero means that the frame has been materialised, so the caller must return zero in turn.
//!
//! Before a call that may need its frames, compiled code saves the values of the call's snapshot in
//! a *spill area* on the native stack, headed by the number of that snapshot, and points
//! [`Runtime::top_area`] at it. Each snapshot includes its caller's area, so they form a chain.

mod calls;
mod helpers;
mod materialize;
mod parking;
mod trampoline;
mod unwinding;

pub use calls::{Operation, enter, exit, interpret, refuse_entry};
pub use helpers::{Helper, allocate, table_barrier, upvalue_barrier};
pub use materialize::{Activation, Operand, Site, hidden_frames, is_on_top, materialize};
pub use parking::unpark;
pub use trampoline::preserving;
pub use unwinding::Unwinding;

use perilune_vm::Value;
use perilune_vm::bytecode::Op;
use perilune_vm::tier::Activations;
use std::cell::{Cell, RefCell};

/// The layout of the argument and status words, and of a spill area.
pub mod convention {
    /// Arguments whose tags fill the low 16-bit fields of the argument word; absent ones are nil.
    pub const IN_REGISTERS: usize = 3;
    /// Above them is the number of arguments.
    pub const COUNT_SHIFT: u32 = 48;
    pub const MAX_ARGUMENTS: usize = (1 << 15) - 1;
    /// The top bit marks a tail call.
    pub const TAIL: u64 = 1 << 63;
    /// The status word has the number of results above the tag.
    pub const RESULTS_SHIFT: u32 = 32;
    /// The word of the area in which code that makes calls keeps its caller's area, and nowhere else.
    pub const PARENT_WORD: usize = 3;
}

/// Two words returned in registers.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Pair(pub u64, pub u64);

impl Pair {
    /// The caller has been materialised; or, from a helper, the operation is declined.
    const NOTHING: Pair = Pair(0, 0);
}

impl From<Value> for Pair {
    fn from(value: Value) -> Self {
        Pair(value.tag().into(), value.bits())
    }
}

/// The words that compiled code and the runtime share.
pub struct Runtime {
    /// The spill area of the innermost compiled frame that is making a call; null if none is.
    pub top_area: Cell<*const u64>,
    /// The innermost run of compiled frames.
    activation: Cell<*const Activation>,
    /// The compiled frames of suspended coroutines.
    pub parking: RefCell<parking::Parking>,
    /// Iterations left before removed allocations are counted.
    pub elided: Cell<i64>,
    /// For fuzzing: guards to pass before one is made to fail.
    pub guards_to_pass: Cell<i64>,
    /// The second result of [`Helper::Next`].
    pub next_value: Cell<Value>,
    /// Where traversals have got to. Loops may share one, since it is only a hint.
    hints: [Cell<u64>; 16],
    /// A bit for each bytecode that has been compiled.
    pub built: Cell<u128>,
}

impl Runtime {
    pub fn new() -> Self {
        Self {
            top_area: Cell::new(std::ptr::null()),
            activation: Cell::new(std::ptr::null()),
            parking: RefCell::default(),
            elided: Cell::new(crate::tuning::ELIDED_ITERATIONS),
            guards_to_pass: Cell::new(i64::MAX),
            next_value: Cell::new(Value::NIL),
            hints: Default::default(),
            built: Cell::new(0),
        }
    }

    pub fn swap_activations(&self, Activations([activation, area]): Activations) -> Activations {
        let activation = self.activation.replace(activation as *const Activation);
        Activations([activation as usize, self.top_area.replace(area as *const u64) as usize])
    }

    pub fn hint_for(&self, site: u32) -> *const u64 {
        self.hints[site as usize % self.hints.len()].as_ptr()
    }

    pub fn note_built(&self, op: Op) {
        self.built.set(self.built.get() | 1 << op as u8);
    }
}
