//! Control and data flow within one verified function, for the interpreter and the JIT.
//!
//! The analyses iterate over basic blocks with one bit per register, so they take time close to
//! linear in the size of the code.

mod blocks;
mod captures;
mod effects;
mod loops;
mod origins;
mod register_set;
mod scopes;

use std::collections::TryReserveError;
use std::sync::Arc;

pub use captures::{Captures, assigns_upvalue};
pub use effects::{captured_by, reads, successors, writes};
pub use origins::origin;
pub use register_set::RegisterSet;

use crate::instruction::Op;
use crate::prototype::Prototype;
use blocks::Blocks;
use loops::Loop;

type Result<T> = std::result::Result<T, TryReserveError>;

fn filled<T: Clone>(value: T, len: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len)?;
    items.resize(len, value);
    Ok(items)
}

fn push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    items.try_reserve(1)?;
    items.push(item);
    Ok(())
}

/// Liveness, open upvalues and loops of a function.
#[derive(Debug)]
pub struct Flow {
    blocks: Blocks,
    /// For each block.
    open: Vec<RegisterSet>,
    /// For each instruction.
    live: Vec<RegisterSet>,
    /// By descending header.
    loops: Vec<Loop>,
}

impl Flow {
    /// Analyses a function.
    ///
    /// # Panics
    /// If memory runs out, which [`Flow::try_new`] reports instead.
    pub fn new(proto: &Prototype) -> Flow {
        Flow::try_new(proto).expect("not enough memory to analyse a function")
    }

    /// The analysis that all the holders of a prototype share. None if memory runs out.
    pub fn shared(proto: &Prototype) -> Option<Arc<Flow>> {
        proto.notes.analysis(|| Flow::try_new(proto))
    }

    /// Analyses a function, unless memory runs out.
    pub fn try_new(proto: &Prototype) -> Result<Flow> {
        let blocks = Blocks::new(proto)?;
        let open = blocks.until_closed(proto, |pc| captured_by(proto, pc))?;
        let live = liveness(proto, &blocks, &open)?;
        let loops = loops::find(proto)?;
        Ok(Flow { blocks, open, live, loops })
    }

    /// The registers whose values may matter on entry to `pc`.
    ///
    /// Locals in scope, registers that may have an open upvalue and pending to-be-closed
    /// variables always do. A call keeps every register below its callee alive, and a conditional
    /// write does not end the life of the value before it.
    pub fn live_in(&self, pc: usize) -> RegisterSet {
        self.live[pc]
    }

    /// The registers that may have an open upvalue on entry to `pc`.
    pub fn open_in(&self, pc: usize) -> RegisterSet {
        self.open[self.blocks.containing(pc)]
    }

    /// For the target of a backward edge, the last instruction of its loop.
    ///
    /// That is the last one that jumps back, or a later one if an inner loop would stick out:
    /// any two loops are nested or apart.
    pub fn loop_end(&self, header_pc: usize) -> Option<usize> {
        let index = self.loops.binary_search_by(|other| header_pc.cmp(&other.header)).ok()?;
        Some(self.loops[index].end)
    }
}

fn liveness(proto: &Prototype, blocks: &Blocks, open: &[RegisterSet]) -> Result<Vec<RegisterSet>> {
    let mut live = needed_at(proto, blocks, open)?;
    blocks.settle(true, |block, queue| {
        let start = blocks.range(block).start;
        let before = live[start];
        let mut after = RegisterSet::EMPTY;
        for next in blocks.successors(block) {
            after |= live[blocks.range(next).start];
        }
        for pc in blocks.range(block).rev().filter(|&pc| !effects::is_suffix(proto.code[pc])) {
            live[pc] |= after - effects::kills(proto, pc);
            after = live[pc];
        }
        if live[start] != before {
            for earlier in blocks.predecessors(block) {
                queue.add(earlier);
            }
        }
    })?;
    for pc in (1..live.len()).filter(|&pc| effects::is_suffix(proto.code[pc])) {
        live[pc] = live[pc - 1];
    }
    Ok(live)
}

/// The registers that are live at each instruction whatever comes after it.
fn needed_at(proto: &Prototype, blocks: &Blocks, open: &[RegisterSet]) -> Result<Vec<RegisterSet>> {
    let to_close = blocks.until_closed(proto, |pc| effects::marked_to_close(proto, pc))?;
    let mut needed = scopes::locals(proto, blocks)?;
    for block in 0..blocks.len() {
        for pc in blocks.range(block) {
            let instruction = proto.code[pc];
            let callee = match instruction.op() {
                Op::Call | Op::TailCall => instruction.a(),
                Op::TForCall => instruction.a() + proto.dialect.generic_for.variables,
                _ => 0,
            };
            let held = RegisterSet::below(callee.min(proto.max_stack.into()));
            needed[pc] |= reads(proto, pc) | held | open[block] | to_close[block];
        }
    }
    Ok(needed)
}
