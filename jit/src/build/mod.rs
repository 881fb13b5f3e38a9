//! Builds a graph by interpreting bytecode abstractly, along the paths that the profile saw.
//!
//! The builder runs a function much as the interpreter would, but a register holds the nodes that
//! will compute its value, and the types that it may have. Where an instruction depends on something
//! unknown, the builder guesses from the profile and emits a *guard*, which leaves for the
//! interpreter if the guess is wrong; or else it *forks*, and builds both cases. It follows one *path*
//! at a time. Each path ends by going to some instruction, and waits there until all the paths that
//! lead to it can be joined.
//!
//! # Why types, inlining and escape analysis are one step
//!
//! Take `(a + b):length()`, where `__add` makes a table and sets its metatable. Only inlining `__add`
//! shows that the table is new. Only keeping it virtual shows which metatable it has, and so which
//! `length` is called. Only inlining that shows that the table never escapes, and that its fields are
//! floats. Separate passes would have to be repeated until none found more, over a graph that first
//! spelled out every case of every instruction. Going forwards through the program, each fact is known
//! just when the next decision needs it, and a case that it rules out is never built.
//!
//! # Why loops are built in rounds
//!
//! Going forwards fails in one place. A loop's header comes before its body, yet only the body tells
//! what varies, with which types, and which objects escape. To assume the worst would cost the
//! hottest code all its types. So the header assumes the best: that all stays as it entered. Where
//! the back edge disagrees, it leaves a *hint*, and the whole graph is built again; patching it would
//! not do, since everything after the header was decided by the wrong assumption. Hints only add
//! types and escapes, so the rounds converge, and a graph is kept only if every back edge agreed with
//! its header. After [`tuning::MAX_ROUNDS`], headers assume the worst of whatever still differs.
//!
//! # The parts
//!
//! Each imports only those above it.
//!
//! | Module | Type | What it knows |
//! |---|---|---|
//! | [`emit`] | `Emitter` | the graph so far, the current block, and how values lie in nodes and memory |
//! | [`heap`] | `Heap` | the live objects and profiles, and what the code depends on |
//! | [`state`] | `State` | what the interpreter's frames would hold here, and how to rebuild them |
//! | [`control`] | `Control` | the paths that wait, how they join, and what loops have shown |
//! | [`translate`] | `Builder` | what each instruction and library function means |
//!
//! To compile something more, start at [`translate`].

#![forbid(unsafe_code)]

mod control;
mod emit;
mod heap;
mod state;
mod translate;

pub use heap::{Analysis, Dependencies, fingerprint};

use crate::ir::{Graph, RuntimeAddresses};
use crate::tuning;
use control::Control;
use perilune_vm::{Proto, Vm};
use std::rc::Rc;

/// The rounds after which a graph is given up.
const LAST_ROUND: u32 = tuning::MAX_ROUNDS * 3;

/// What to compile.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Start {
    /// The whole function.
    Function,
    /// The loop that this instruction counts, entered from the top frame.
    Loop(usize),
}

/// A graph to build.
pub struct Request<'a> {
    pub proto: Proto,
    pub start: Start,
    /// The graph ends in exits once it has reached this [`Built::weight`].
    pub max_weight: usize,
    /// The analysis of a function; none if it cannot be compiled.
    pub analyse: &'a dyn Fn(Proto) -> Option<Rc<Analysis>>,
    pub runtime: RuntimeAddresses,
    /// The code is to count its instructions for a count hook.
    pub counts_instructions: bool,
    /// The graph is for baseline code, so it inlines little.
    pub is_baseline: bool,
    /// The word that the code counts down at each call and iteration, if it is to tell when it is hot.
    pub heat: Option<u64>,
}

/// A graph, and what must stay true for it to be right.
pub struct Built {
    pub graph: Graph,
    pub dependencies: Dependencies,
    /// The highest position that it uses.
    pub extent: u32,
    /// What the memory and the time for compiling it are about proportional to.
    pub weight: usize,
    /// A bit for each kind of bytecode that was translated.
    pub bytecodes: u128,
}

/// Builds the graph of a function, or of a loop at which the top frame stands. None if it cannot be
/// built.
pub fn build(vm: &mut Vm, request: &Request) -> Option<Built> {
    let analysis = (request.analyse)(request.proto)?;
    let mut control = Control::default();
    for round in 0..LAST_ROUND {
        control.start_round(round);
        let built = translate::translate(vm, request, analysis.clone(), &mut control);
        if vm.signals.is_stopped() {
            return None;
        }
        if !control.must_repeat() {
            return Some(built);
        }
    }
    None
}
