//! Internal to perilune: Lua 5.4 bytecode, its source compiler and binary chunks.
//!
//! Nothing here depends on the virtual machine. A [`Prototype`] is plain immutable data that
//! threads can share.

#![forbid(unsafe_code)]

mod budget;
pub mod chunk;
pub mod compiler;
mod error;
pub mod flow;
pub mod instruction;
pub mod listing;
pub mod names;
pub mod number;
pub mod numeral;
pub mod prototype;

pub use chunk::{SIGNATURE, dump, undump, verify};
pub use compiler::{CompileOptions, compile};
pub use error::CompileError;
pub use flow::{Captures, Flow, RegisterSet};
pub use instruction::{Event, Instruction, Op};
pub use names::Name;
pub use number::{ArithError, ArithOp, Number};
pub use prototype::{Bytes, Constant, Local, Prototype, UpvalueDesc, chunk_id};
