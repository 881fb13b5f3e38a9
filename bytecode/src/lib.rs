//! Internal to perilune: Lua's bytecode, its source compiler and binary chunks.
//!
//! Nothing here depends on the virtual machine. A [`Prototype`] is plain immutable data that
//! threads can share.

#![forbid(unsafe_code)]

mod budget;
mod bytes;
pub mod chunk;
pub mod compiler;
pub mod dialect;
mod error;
pub mod flow;
pub mod instruction;
mod lines;
pub mod listing;
pub mod naming;
mod notes;
pub mod number;
pub mod numeral;
pub mod prototype;
mod symbols;
pub mod text;
pub mod unicode;

pub use budget::ShortList;
pub use bytes::Bytes;
pub use chunk::{SIGNATURE, dump, undump, verify};
pub use compiler::{CompileOptions, Compiler, Pieces, Source, compile};
pub use dialect::Dialect;
pub use error::CompileError;
pub use flow::{Captures, Flow, RegisterSet};
pub use instruction::{Event, Instruction, Op};
pub use lines::Lines;
pub use naming::Name;
pub use notes::Notes;
pub use number::{ArithError, ArithOp, Number};
pub use prototype::{Constant, Local, Prototype, UpvalueDesc, chunk_id, chunk_id_parts};
