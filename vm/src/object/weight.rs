//! Weights: userdata that stand for memory outside the heap, so that it counts for the limit and the pace.

use crate::{Userdata, Vm};
use perilune_gc::OutOfMemory;
use std::cell::Cell;

/// The content of a userdata that stands for memory outside the heap. That counts as part of the heap
/// until the userdata dies.
struct Weight(Cell<usize>);

/// Weights are refused beyond this total, so that no sum of sizes overflows.
const MAX_TOTAL: usize = isize::MAX as usize / 2;

impl Userdata {
    /// The memory outside the heap that it stands for; see [`Vm::new_weight`].
    pub(crate) fn weight(self) -> usize {
        self.host_value::<Weight>().map_or(0, |weight| weight.0.get())
    }
}

impl Vm {
    /// A userdata that stands for memory outside the heap, at first for none.
    pub fn new_weight(&mut self) -> Result<Userdata, OutOfMemory> {
        self.new_host_value_dropped_if(true, Weight(Cell::new(0)), 0)
    }

    /// Has `weight` stand for `bytes`, which are in use already and so may pass the limit. Gives whether that
    /// is more than before. It does nothing to any other userdata.
    pub fn set_weight(&mut self, weight: Userdata, bytes: usize) -> Result<bool, OutOfMemory> {
        let Some(Weight(counted)) = weight.host_value() else { return Ok(false) };
        if bytes > MAX_TOTAL.saturating_sub(self.heap.total().saturating_sub(counted.get())) {
            return Err(OutOfMemory);
        }
        let growth = bytes as isize - counted.replace(bytes) as isize;
        self.heap.adjust_external(growth);
        self.request_collection_if_due();
        Ok(growth > 0)
    }
}
