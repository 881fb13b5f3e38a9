//! Times Lua programs on perilune, PUC Lua and LuaJIT, side by side, as whole processes.
//!
//! [`suite`] finds the programs and [`engines`] the implementations. [`measure`] runs each on
//! each, and [`report`] and [`chart`] present the [`results`]. [`in_rust`] has the limit for some
//! workloads. Only Unix can measure.

pub mod chart;
pub mod engines;
pub mod in_rust;
pub mod measure;
mod process;
pub mod report;
pub mod results;
pub mod suite;
mod system;

pub use process::Sample;

/// A result whose error is a message for the user.
pub type Result<T> = std::result::Result<T, String>;
