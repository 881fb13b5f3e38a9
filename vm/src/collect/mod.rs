//! The collector: tracing, sweeping and their pace. `perilune_gc` states the invariant. Nothing here runs
//! Lua code: the safe points in `exec` start each collection, and run the finalizers afterwards.
//!
//! A minor collection marks from the roots, the grey list and the logged stores, and frees what is
//! young and unmarked. A major one runs in steps, during which there are no minor ones:
//!
//! 1. `Marking`: each step rescans the roots and marks a bounded amount. Those that run out of work
//!    sift the weak entries that may have died, clear those that did, and then revive what has a finalizer. The
//!    last does what is left of that, which is all of it if the lists are short.
//! 2. `Sweeping`: dead strings, large objects and owners of outside memory leave their lists.
//!    Nothing has been reused yet, so dead objects can still be read. A minor collection ends it.
//! 3. `Releasing`: blocks are refiled, and empty ones go back to the system. It lasts until the last
//!    finalizer has run.

mod barrier;
mod cold;
mod cycle;
mod finalizable;
mod footprint;
pub mod graph;
mod mark;
mod pace;
mod pointers;
mod roots;
mod verify;
mod weak;

pub(crate) use roots::Pins;
pub use roots::Root;

use crate::base::aged_list::AgedList;
use crate::{Result, Table, Value, Vm};
use perilune_gc::{Mode, OutOfMemory, Pacer};
use std::collections::VecDeque;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
enum Phase {
    Idle,
    Marking,
    Sweeping,
    Releasing,
}

pub(crate) struct Collector {
    phase: Phase,
    pacer: Pacer,
    /// `collectgarbage("stop")` is in force.
    stopped: bool,
    /// A finalizer is running, the state is closing, or it is not yet whole.
    pub is_disabled: bool,
    /// Memory has run out since the last full collection.
    ran_out_of_memory: bool,
    /// The last finalizers have been queued, and no object gets one any more.
    is_closing: bool,
    stress: bool,
    verify: bool,
    /// Chunks loaded since the last collection.
    young_chunks: usize,

    /// The heap's size when the major collection began, and after the last step or collection.
    size_at_start: usize,
    size_at_step: usize,
    size_after_minor: usize,
    /// The work that `collectgarbage("step")` has asked of the major collection so far.
    requested_work: usize,
    review: cold::Review,

    finalizable: AgedList<Value>,
    /// Dead objects whose finalizers have yet to run.
    to_finalize: VecDeque<Value>,
    revival: finalizable::Revival,
    /// Stores of unmarked values into large marked arrays.
    logged: Vec<(Table, u32)>,
    /// Large tables that are partly scanned.
    slices: Vec<mark::Slice>,
    weak: weak::Pending,

    roots: roots::Roots,
}

impl Collector {
    pub fn new(stress: bool, verify: bool) -> Self {
        Self {
            phase: Phase::Idle,
            pacer: Pacer::default(),
            stopped: false,
            is_disabled: true,
            is_closing: false,
            ran_out_of_memory: false,
            stress,
            verify,
            young_chunks: 0,

            size_at_start: 0,
            size_at_step: 0,
            size_after_minor: 0,
            requested_work: 0,
            review: cold::Review::default(),

            finalizable: AgedList::default(),
            to_finalize: VecDeque::new(),
            revival: finalizable::Revival::NotBegun,
            logged: Vec::new(),
            slices: Vec::new(),
            weak: weak::Pending::default(),

            roots: roots::Roots::default(),
        }
    }

    /// Sets the mode and returns the previous one.
    pub fn replace_mode(&mut self, mode: Mode) -> Mode {
        std::mem::replace(&mut self.pacer.mode, mode)
    }

    /// Whether it is between collections, and free to start one.
    fn is_waiting(&self) -> bool {
        self.phase == Phase::Idle && !self.stopped && !self.is_disabled
    }

    #[inline(always)]
    pub fn is_in_major(&self) -> bool {
        matches!(self.phase, Phase::Marking | Phase::Sweeping)
    }
}

impl Vm {
    pub(crate) fn start_collector(&mut self) -> Result<(), OutOfMemory> {
        self.collector.roots.table = Some(self.new_table()?);
        self.collector.is_disabled = false;
        self.schedule_collection();
        Ok(())
    }
}
