//! The passes over a finished graph. Types, inlining and escape analysis are decided earlier, by
//! the builder, because each feeds the others.

mod alias;
mod barriers;
mod dead;
mod divide;
mod hoist;
mod number;
mod phis;
mod ranges;
mod simplify;
mod split;
#[cfg(test)]
mod tests;

pub use simplify::{Emit, simplify};

use crate::ir::Graph;

/// A pass and its name.
pub type Pass = (&'static str, fn(&mut Graph));

/// Hoisting comes first, because numbering turns a guard that it can decide into an anchor, which
/// would hold loads in their loop.
pub const PASSES: [Pass; 11] = [
    ("phis", phis::run),
    ("hoist", hoist::run),
    ("number", number::run),
    ("phis", phis::run),
    ("hoist", hoist::run),
    ("ranges", ranges::run),
    ("divide", divide::run),
    ("split", split::run),
    ("number", number::run),
    ("barriers", barriers::run),
    ("dead", dead::run),
];
