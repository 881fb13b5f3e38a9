//! Running Lua code: calls, errors, coroutines, metamethods, hooks and the interpreter.
//!
//! These call one another, as Lua's semantics do. Start at [`call`], whose *driver* runs frames until a
//! given one has returned. Collections start here too, at the safe points, since they run finalizers.

mod c_api;
pub mod call;
mod close;
pub mod context;
pub mod coroutine;
mod fault;
mod finalize;
mod frozen;
mod hook;
mod index;
mod interp;
pub mod interrupt;
pub(crate) mod last_look;
mod metamethod;
pub mod native_call;
pub mod native_stack;
mod operators;
mod protect;
pub mod raise;
pub mod safe_point;
mod stack;
pub(crate) mod switch;

pub use c_api::CApi;

use crate::{Status, Value};
use native_stack::Segments;

/// This room's part of a state.
pub(crate) struct Execution {
    /// Nested calls from Rust into Lua.
    nesting: u32,
    counts_steps: bool,
    /// The error that is being raised.
    error: (Status, Value),
    /// The message handler has already seen that error.
    is_error_handled: bool,
    segments: Segments,
}

impl Execution {
    pub fn new(counts_steps: bool) -> Self {
        Self {
            nesting: 0,
            counts_steps,
            error: (Status::Runtime, Value::NIL),
            is_error_handled: false,
            segments: Segments::default(),
        }
    }

    /// The value of the error that is being raised, which is a root.
    pub fn error_value(&self) -> Value {
        self.error.1
    }
}
