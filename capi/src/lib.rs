//! Lua's C API on perilune's VM. Internal: the stable interface is the C one.
//!
//! The functions have the manual's names and meanings, but no symbols: those would take over the
//! calls meant for another Lua in the same program. [`export_symbols!`] gives them symbols.
//!
//! `abi` has C's types, `access` what all the functions share, and `jump` says how errors and yields
//! leave C. On a target that `arch` does not know there are no symbols, and C modules cannot be loaded.
//!
//! Only C, or `unsafe` code, can come by a state or by one of the pointers in `abi`, and it promises
//! to use them as the manual says. A function that needs more of its arguments is `unsafe`.

#![allow(non_snake_case, reason = "the manual's names")]

// What the functions are built on.
mod abi;
mod access;
mod arch;
mod exports;
mod host;
mod jump;
mod loader;
mod record;
mod system;
mod texts;
mod thunks;

// The functions, which the manual documents.
#[allow(missing_docs)]
mod auxiliary;
#[allow(missing_docs)]
mod buffer;
#[allow(missing_docs)]
mod calls;
#[allow(missing_docs)]
mod checks;
#[allow(missing_docs)]
mod chunks;
#[allow(missing_docs)]
mod code_cache;
#[allow(missing_docs)]
mod collector;
#[allow(missing_docs)]
mod debug;
#[allow(missing_docs)]
mod external;
#[allow(missing_docs)]
mod format;
#[allow(missing_docs)]
mod functions;
#[allow(missing_docs)]
mod hooks;
#[allow(missing_docs)]
mod jit;
#[allow(missing_docs)]
mod libraries;
#[allow(missing_docs)]
mod operators;
#[allow(missing_docs)]
mod sharing;
#[allow(missing_docs)]
mod stack;
#[allow(missing_docs)]
mod state;
#[allow(missing_docs)]
mod tables;
#[allow(missing_docs)]
mod values;

mod interfaces;

pub use loader::allow_c_modules;

#[doc(hidden)]
pub use interfaces::{either, lua54, lua55};
