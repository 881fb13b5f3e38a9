//! Functions: built-ins, closures of Lua and of native code, and the protos that Lua's closures run.

mod builtin;
mod closure;
mod constants;
mod proto;

pub use builtin::{Builtin, Effects, Frameless, Intrinsic, Leaf, LeafType, NativeFn, Parameter, Writes};
pub use closure::{Closure, ClosureObject, Native, NativeObject, Upvalue, UpvalueObject};
pub use proto::{Constants, Proto, ProtoObject};
