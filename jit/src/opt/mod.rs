//! The passes over a finished graph. Types, inlining and escape analysis are decided earlier, by
//! the builder, because each feeds the others.

mod addresses;
mod alias;
mod barriers;
mod dead;
mod divide;
mod hoist;
mod loops;
mod narrow;
mod number;
mod phis;
mod ranges;
mod select;
mod simplify;
mod split;
mod strips;
#[cfg(test)]
mod tests;
mod uniform;

pub use simplify::{Emit, simplify};

use crate::ir::Graph;
use crate::ir::verify::{Removes, Stage};

/// A pass, and what the verifier holds it to.
#[derive(Clone, Copy)]
pub struct Pass {
    pub name: &'static str,
    pub run: fn(&mut Graph),
    pub removes: Removes,
    pub leaves: Stage,
}

/// A pass that comes when nothing moves any more.
const fn late(name: &'static str, run: fn(&mut Graph), removes: Removes) -> Pass {
    Pass { name, run, removes, leaves: Stage::Final }
}

const fn pass(name: &'static str, run: fn(&mut Graph), removes: Removes) -> Pass {
    Pass { name, run, removes, leaves: Stage::Optimising }
}

/// For baseline code. The others would take longer than they save.
pub const BASELINE_PASSES: [Pass; 2] =
    [pass("divide", divide::run, Removes::Nothing), pass("barriers", barriers::run, Removes::Barriers)];

/// The passes over loops that nothing later relies on, so that a user may leave them out.
pub const OPTIONAL_PASSES: [&str; 7] =
    ["uniform", "bounds", "select", "vectorise", "unroll", "narrow", "addresses"];

/// Hoisting comes first, because numbering turns a guard that it can decide into an anchor, which
/// would hold loads in their loop.
pub const PASSES: [Pass; 20] = [
    pass("phis", phis::run, Removes::Nothing),
    pass("hoist", hoist::run, Removes::Nothing),
    pass("number", number::run, Removes::Stores),
    pass("phis", phis::run, Removes::Nothing),
    pass("uniform", uniform::run, Removes::Stores),
    pass("bounds", hoist::run_with_bounds, Removes::Nothing),
    pass("ranges", ranges::run, Removes::Nothing),
    pass("divide", divide::run, Removes::Nothing),
    pass("rotations", narrow::prove_rotations, Removes::Nothing),
    pass("split", split::run, Removes::Nothing),
    pass("number", number::run, Removes::Stores),
    pass("barriers", barriers::run, Removes::Barriers),
    late("dead", dead::run, Removes::Initialisers),
    late("select", select::run, Removes::Nothing),
    late("vectorise", strips::vector::run, Removes::NothingBesideCopies),
    late("unroll", strips::unroll::run, Removes::NothingBesideCopies),
    late("number", strips::number, Removes::Stores),
    late("narrow", narrow::run, Removes::Nothing),
    late("addresses", addresses::run, Removes::Nothing),
    late("dead", dead::run, Removes::Initialisers),
];
