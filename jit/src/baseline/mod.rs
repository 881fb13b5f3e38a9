//! From a graph to machine code in one walk: the baseline tier.
//!
//! Cranelift takes milliseconds for a function, and a large program has hundreds that are warm and few that
//! are hot. This takes the same graphs, and gives code with the same convention and side tables, in a small
//! part of that time. It gives up only the quality of register allocation:
//!
//! - A value gets a register when it is made or used, and the one that has been idle longest makes way.
//! - A value that is in no register is in its own word of the spill area, which nothing else ever takes.
//! - The first jump to a block decides where the block finds its values, and later jumps conform. Cold blocks
//!   are emitted last, so they are the ones that conform.
//! - Nothing stays in a register across a call, or around a loop that does not change it.
//!
//! By the last rule a loop's back edge needs only the header's parameters, so one backward walk finds what
//! is live.

#![forbid(unsafe_code)]

mod calls;
mod conditions;
mod edges;
mod exits;
mod liveness;
mod memory;
mod nodes;
mod registers;

use crate::arch::assembler::{self, Assembler, Label};
use crate::ir::{End, Graph, Id};
use crate::lower::{Guard, Linkage, SnapshotSite};
use crate::tuning;
use liveness::Liveness;
use registers::{Assignment, Registers};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The one failure that is no fault. Cranelift shares words between values and extends the reach of jumps, so
/// it may still manage.
pub const TOO_LARGE: &str = "its baseline frame or code is too large";

/// A function's code, and the tables that go with it.
pub struct Emitted {
    pub bytes: Vec<u8>,
    pub sites: Vec<SnapshotSite>,
    pub guards: Vec<Guard>,
    pub origins_by_offset: Vec<(u32, u32)>,
}

/// Nodes that nothing needs are left out.
pub fn emit(graph: &Graph, linkage: Linkage) -> Result<Emitted, String> {
    let liveness = Liveness::of(graph);
    let mut emitter = Emitter::new(graph, &liveness, linkage);
    emitter.emit_blocks();
    emitter.emit_slow_paths();
    emitter.emit_exits();
    let Emitter { code, registers, sites, guards, origins_by_offset, .. } = emitter;
    if 8 * registers.area_words() > tuning::MAX_FRAME {
        return Err(TOO_LARGE.into());
    }
    let bytes = code.finish(registers.area_words()).ok_or(TOO_LARGE)?;
    Ok(Emitted { bytes, sites, guards, origins_by_offset })
}

/// A block that something emitted leads to.
#[derive(Clone)]
struct Entry {
    label: Label,
    assignment: Assignment,
    is_emitted: bool,
}

struct Emitter<'a> {
    graph: &'a Graph,
    liveness: &'a Liveness,
    linkage: Linkage,
    code: Assembler,
    registers: Registers,
    entries: Vec<Option<Entry>>,
    /// The blocks that have an entry, by whether they are cold and then by number.
    waiting: BinaryHeap<Reverse<(bool, usize)>>,
    /// The node being emitted.
    node: Id,
    exits: exits::Exits,
    slow_paths: Vec<memory::SlowPath>,
    sites: Vec<SnapshotSite>,
    guards: Vec<Guard>,
    origins_by_offset: Vec<(u32, u32)>,
}

impl<'a> Emitter<'a> {
    fn new(graph: &'a Graph, liveness: &'a Liveness, linkage: Linkage) -> Self {
        let mut code = Assembler::new();
        Self {
            graph,
            liveness,
            linkage,
            registers: Registers::new(graph.nodes.len()),
            entries: vec![None; graph.blocks.len()],
            waiting: BinaryHeap::new(),
            node: Id(0),
            exits: exits::Exits::new(&mut code, graph.snapshots.len()),
            code,
            slow_paths: Vec::new(),
            sites: Vec::new(),
            guards: Vec::new(),
            origins_by_offset: Vec::new(),
        }
    }

    fn emit_blocks(&mut self) {
        self.prepare_area();
        for (&param, register) in self.graph.blocks[0].params.iter().zip(assembler::LUA_FUNCTION.arguments) {
            self.registers.define(param, register);
        }
        self.add_entry(0, self.registers.assignment());
        let mut next = Some(0);
        while let Some(block) = next.or_else(|| self.take_waiting()) {
            next = self.emit_block(block);
        }
    }

    fn add_entry(&mut self, block: usize, assignment: Assignment) -> Label {
        let label = self.code.new_label();
        self.entries[block] = Some(Entry { label, assignment, is_emitted: false });
        self.waiting.push(Reverse((self.graph.blocks[block].cold, block)));
        label
    }

    /// The block that is to be emitted next, unless the current one falls into another.
    fn first_waiting(&mut self) -> Option<usize> {
        while let Some(&Reverse((_, block))) = self.waiting.peek() {
            if self.entries[block].as_ref().is_some_and(|entry| !entry.is_emitted) {
                return Some(block);
            }
            self.waiting.pop();
        }
        None
    }

    fn take_waiting(&mut self) -> Option<usize> {
        let block = self.first_waiting();
        self.waiting.pop();
        block
    }

    /// Tells the profiler what the code from here on is for.
    fn note_origin(&mut self, origin: u32) {
        if self.origins_by_offset.last().is_none_or(|&(_, last)| last != origin) {
            self.origins_by_offset.push((self.code.offset(), origin));
        }
    }

    /// Gives the block that it falls into.
    fn emit_block(&mut self, index: usize) -> Option<usize> {
        let block = &self.graph.blocks[index];
        let entry = self.entries[index].as_mut().expect("something leads to it");
        entry.is_emitted = true;
        self.code.bind(entry.label);
        self.registers.assume(&entry.assignment);
        self.registers.keep_only(|id| self.liveness.is_live_at_start(index, id));
        for &id in block.nodes.iter().filter(|&&id| self.liveness.is_needed(id)) {
            self.note_origin(self.graph[id].origin);
            self.node = id;
            self.emit_node(id);
            self.registers.end_operation(self.liveness.last_used_by(id));
        }
        match &block.end {
            End::Jump(target, args) => self.jump(*target, args),
            End::Branch(flag, targets) => self.branch(*flag, *targets),
            End::Open | End::Leave => None,
        }
    }
}
