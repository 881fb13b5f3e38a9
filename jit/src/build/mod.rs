//! Builds a trace graph by interpreting bytecode abstractly, along the paths that the profile saw.
//!
//! The builder follows one *path* at a time: a block and the [`State`] at its end. An instruction
//! may fork the path, and each fork ends by going to some instruction, where it waits until all that
//! lead there can be merged. Calls are inlined by building the callee in a frame of its own.
//!
//! Every guard resumes the interpreter at a point from which nothing observable has happened, so an
//! instruction must place its guards before its effects.

mod analysis;
mod arith;
mod base_case;
mod budget;
mod calls;
mod closures;
mod compare;
mod constants;
mod control;
mod elements;
mod emit;
mod entry;
mod fields;
mod instruction;
mod intrinsics;
mod loops;
mod merge;
mod numeric_for;
mod objects;
mod returns;
mod snapshots;
mod state;

pub use analysis::{Analysis, fingerprint};
pub use constants::Dependencies;

use crate::ir::{FrameKind, Graph, Id, RuntimeAddresses};
use crate::tuning;
use perilune_vm::{Proto, Vm};
use returns::Dest;
use rustc_hash::FxHashMap;
use state::{Path, State, Val};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

/// What to compile.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Start {
    /// The whole function.
    Function,
    /// The loop that this instruction counts, entered from the top frame.
    Loop(usize),
}

/// What the builder is told of the state's runtime.
pub struct Environment<'a> {
    pub runtime: RuntimeAddresses,
    /// A yield can park compiled frames, so code need not leave before it.
    pub parks_yields: bool,
    /// A bit for each bytecode that has been compiled.
    pub compiled_bytecodes: &'a Cell<u128>,
}

impl Environment<'_> {
    fn note_built(&self, op: perilune_vm::bytecode::Op) {
        self.compiled_bytecodes.update(|bits| bits | 1 << op as u8);
    }
}

/// A graph, and what must stay true for it to be right.
pub struct Built {
    pub graph: Graph,
    pub dependencies: Dependencies,
    /// The highest position that it uses.
    pub extent: u32,
    /// It calls `coroutine.yield`.
    pub yields: bool,
    /// See [`Builder::weight`].
    pub weight: usize,
}

/// A function being built, or an inlined `pcall` around one.
struct Frame {
    /// `Lua`'s fields are filled in per snapshot.
    kind: FrameKind,
    /// A `pcall` frame repeats these three of its caller.
    proto: Proto,
    analysis: Rc<Analysis>,
    closure: Val,
    func: u32,
    base: u32,
    /// The number of varargs, unless that is only known at run time.
    varargs: Option<u32>,
    /// Where its results go, in the frame below.
    dest: Dest,
    flags: u32,
    /// It has made a tail call, which is being built above it.
    replaced: bool,
    /// Only this way through it is built.
    base_case: Option<base_case::BaseCase>,
    /// The instruction being built, and the one at which a call that it makes returns.
    pc: usize,
    return_pc: usize,
    /// Identifies this place in the tree of inlined calls, from one round to the next.
    lineage: u64,
    caller: Option<u32>,
    /// Paths that wait at later instructions.
    waiting: BTreeMap<usize, Vec<Path>>,
    /// The loops being built, innermost last.
    loops: Vec<loops::Open>,
}

/// The four words that every snapshot starts with.
#[derive(Clone, Copy)]
struct Root {
    parent: Id,
    base: Id,
    entry: Id,
    arguments: Id,
}

struct Builder<'a> {
    vm: &'a mut Vm,
    environment: &'a Environment<'a>,
    analyse: &'a dyn Fn(Proto) -> Option<Rc<Analysis>>,
    start: Start,
    graph: Graph,
    dependencies: Dependencies,
    root: Root,
    frames: Vec<Frame>,
    /// The frame that the path is in. It is below the last while results are handed down.
    depth: usize,
    /// The path's block; none once it has ended.
    block: Option<usize>,
    state: State,
    origin: u32,
    extent: u32,
    /// It may recurse, or take long without a loop.
    polls_on_entry: bool,
    yields: bool,
    /// Where each virtual object was made, and whether any path allocates it.
    allocation_sites: Vec<u64>,
    allocated: Vec<bool>,
    /// The registers of a compiled loop's frame that it never writes.
    untouched: perilune_vm::bytecode::RegisterSet,
    hints: FxHashMap<u64, loops::Hints>,
    /// A loop turned out to differ from its hints, so this graph is wrong.
    must_repeat: bool,
    round: u32,
    /// The values in all snapshots and in all copies of the state.
    copied_values: usize,
    max_weight: usize,
}

/// Builds the graph of a function, or of a loop at which the top frame stands. It ends in exits once
/// it has reached `max_weight`.
pub fn build(
    vm: &mut Vm,
    environment: &Environment,
    analyse: &dyn Fn(Proto) -> Option<Rc<Analysis>>,
    proto: Proto,
    start: Start,
    max_weight: usize,
) -> Option<Built> {
    let (mut hints, analysis) = (FxHashMap::default(), analyse(proto)?);
    for round in 0..tuning::MAX_ROUNDS * 3 {
        let mut builder = Builder {
            vm,
            environment,
            analyse,
            start,
            graph: Graph::default(),
            dependencies: Dependencies::default(),
            root: Root { parent: Id(0), base: Id(0), entry: Id(0), arguments: Id(0) },
            frames: Vec::new(),
            depth: 0,
            block: None,
            state: State::default(),
            origin: 0,
            extent: 0,
            polls_on_entry: false,
            yields: false,
            allocation_sites: Vec::new(),
            allocated: Vec::new(),
            untouched: Default::default(),
            hints,
            must_repeat: false,
            round,
            copied_values: 0,
            max_weight,
        };
        builder.build_root(proto, analysis.clone());
        if builder.vm.signals.is_stopped() {
            return None;
        } else if !builder.must_repeat {
            let weight = builder.weight();
            let Builder { graph, dependencies, extent, yields, .. } = builder;
            // Entering and leaving at every yield costs more than interpreting a short way between two.
            let leaves = yields && !environment.parks_yields;
            let returns = graph.placed().any(|id| graph[id].op == crate::ir::Op::Return);
            let is_long = graph.origins.len() > tuning::MAX_UNENTERED_BETWEEN_YIELDS;
            let is_worth_entering = !leaves || returns || is_long || !graph.loops.is_empty();
            return is_worth_entering.then_some(Built { graph, dependencies, extent, yields, weight });
        }
        hints = builder.hints;
    }
    None
}
