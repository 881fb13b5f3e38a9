//! perilune's virtual machine. Internal: nothing here is a stable interface.
//!
//! # The rooting rule
//!
//! [`Value`] and the handles in it ([`Str`], [`Table`] and so on) are bare pointers. **Allocation
//! never collects.** The collector runs only at safe points: inside any call of Lua code or of a
//! function value (so also in any operation that may use a metamethod), and in
//! [`Vm::collect_if_due`], [`Vm::collect`], [`Vm::collect_step`], [`Vm::retrying`] and
//! [`Vm::retrying_with`]. A handle, or a slice borrowed from one, that is used after a safe point
//! must be reachable meanwhile: from a Lua stack, the registry or a root. Objects never move, so that
//! is all it takes.
//!
//! Native functions are described in [`native`].

pub mod builtins;
mod call;
mod close;
pub mod code;
mod collect;
pub mod constructor;
pub mod context;
mod coroutine;
pub mod debug;
mod error;
mod fault;
pub mod function;
mod hook;
mod internal;
mod interner;
mod interp;
mod interrupt;
pub mod leaf;
mod load;
pub mod members;
pub mod native;
mod native_call;
pub mod native_stack;
pub mod numeral;
mod object;
mod operators;
mod panics;
pub mod profile;
mod protect;
pub mod shape;
mod state;
pub mod string;
pub mod table;
pub mod thread;
pub mod tier;
mod userdata;
pub mod value;

pub use call::{Begun, Continuation, MULTI};
pub use collect::{Collection, Liveness, Root};
pub use coroutine::{CoroutineStatus, Resumed};
pub use error::{MAX_QUOTED, MessageParts, Result, Status, Throw};
pub use function::{Builtin, Closure, Intrinsic, Native, NativeFn, Proto, Upvalue};
pub use hook::{Hook, HookEvent, HookFn};
pub use interrupt::{Activity, Signals, Stop, TopFrame};
pub use native_call::Called;
pub use native_stack::MAX_NESTING;
pub use object::{Gc, Kind};
pub use operators::compare_strings;
pub use panics::discarding_panics;
pub use perilune_bytecode as bytecode;
pub use perilune_gc as gc;
pub use state::{Names, Options, REGISTRY_GLOBALS, REGISTRY_MAIN_THREAD, Vm, WarnFn};
pub use string::Str;
pub use table::Table;
pub use thread::Thread;
pub use userdata::Userdata;
pub use value::{Type, Value, View};
