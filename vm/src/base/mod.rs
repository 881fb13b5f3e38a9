//! What needs no Lua object: how errors travel, signals, lists that may be refused memory, numerals.

pub mod aged_list;
pub mod error;
pub mod extensions;
pub mod list;
pub mod numeral;
pub mod panics;
pub mod signals;
