//! What compiled code calls, and how its frames become the interpreter's.
//!
//! Its functions trust the addresses and values that compiled code passes, which the builder has
//! established by guards. [`convention`] says how they are passed.

mod activation;
mod area;
mod calls;
mod catching;
mod frames;
mod helpers;
mod materialize;
mod parking;
mod resuming;
mod unwinding;

pub use activation::is_on_top;
pub use calls::{enter, interpreter_entry};
pub use frames::{read as read_frames, read_innermost};
pub use materialize::materialize;
pub use parking::unpark;
pub use unwinding::show_to_unwinder;

use crate::arch;
use crate::ir::{RuntimeAddresses, convention};
use activation::Activation;
use perilune_vm::tier::Activations;
use perilune_vm::{Value, callee};
use std::cell::{Cell, RefCell};

/// The words that compiled code and the runtime share.
pub struct Runtime {
    /// The spill area of the innermost compiled frame that is making a call; null if none is. It is private
    /// because the runtime reads through it unchecked.
    top_area: Cell<*const u64>,
    /// The innermost run of compiled frames.
    activation: Cell<*const Activation>,
    /// The compiled frames of suspended coroutines.
    pub parking: RefCell<parking::Parking>,
    /// Iterations left before removed allocations are counted.
    pub elided: Cell<i64>,
    /// For fuzzing: guards to pass before one is made to fail.
    pub guards_to_pass: Cell<i64>,
    /// The second result of `Helper::Next`.
    pub next_value: Cell<Value>,
    /// Where traversals have got to. Loops may share one, since it is only a hint.
    hints: [Cell<u64>; convention::HINTS],
    /// They are read before anything else runs.
    scratch: [Cell<u64>; convention::SCRATCH_WORDS],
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
            scratch: [const { Cell::new(0) }; _],
            built: Cell::new(0),
        }
    }

    /// # Safety
    /// As for [`perilune_vm::Tier::swap_activations`].
    pub unsafe fn swap_activations(&self, Activations([activation, area]): Activations) -> Activations {
        let activation = self.activation.replace(activation as *const Activation);
        Activations([activation as usize, self.top_area.replace(area as *const u64) as usize])
    }

    /// What code for this runtime is built around.
    pub fn addresses(&self) -> RuntimeAddresses {
        RuntimeAddresses {
            top_area: self.top_area.as_ptr() as u64,
            elided: self.elided.as_ptr() as u64,
            next_value: self.next_value.as_ptr() as u64,
            hints: self.hints.as_ptr() as u64,
            scratch: self.scratch.as_ptr() as u64,
            refuse_entry: arch::stand_in!(calls::refuse_entry) as u64,
            exit: callee!("C-unwind" calls::exit[_, _, _]) as u64,
            allocate: callee!("C" helpers::allocate[_, _]) as u64,
            table_barrier: callee!("C" helpers::table_barrier[_, _, _, _]) as u64,
            upvalue_barrier: callee!("C" helpers::upvalue_barrier[_, _]) as u64,
            scan: callee!("C" helpers::scan[_, _, _]) as u64,
            preserving: arch::preserving as *const () as u64,
            helper: helpers::address,
        }
    }
}
