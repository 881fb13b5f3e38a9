//! Introspection of frames and functions, for error messages, the debug library and the C API.
//!
//! A frame is named by its index in [`crate::Thread::frames`]. Get one from
//! [`crate::Vm::frame_at_level`], which first materialises compiled frames. Nothing here runs Lua code.

mod frames;
mod traceback;
mod variables;

pub(crate) use frames::name_of_callee;
pub use frames::{current_line, function_of_frame, name_of_frame, short_source};
pub use variables::{find_local, upvalue, upvalue_id};
