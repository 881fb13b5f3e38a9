//! Introspection of frames and functions, for error messages, the debug library and the C API.
//!
//! There are two ways to a frame. [`crate::Vm::frame_views`] tells its function and line, and leaves compiled
//! code running. [`crate::Vm::frame_at_level`] first materialises compiled frames, and gives an index in
//! [`crate::Thread::frames`], by which its variables can be reached too. Nothing here runs Lua code.

mod frames;
mod sites;
mod traceback;
mod variables;

pub use frames::{current_line, function_of_frame, name_of_call, name_of_frame, short_source};
pub(crate) use frames::{name_of_callee, running_position};
pub use sites::{AllocationSites, Site, SiteId};
pub(crate) use variables::name_among;
pub use variables::{find_local, upvalue, upvalue_id};
