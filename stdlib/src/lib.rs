//! The Lua standard libraries.
#![allow(missing_docs, clippy::should_implement_trait)]

pub mod packing;
pub mod pattern;
pub mod printf;
pub mod quicksort;
pub mod random;
pub mod sys;
pub mod unicode;
