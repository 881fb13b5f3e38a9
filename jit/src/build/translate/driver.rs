//! The order in which instructions are built, and the bound on how many are.
//!
//! Cranelift can neither be interrupted nor survive a refusal of memory. So the builder bounds what
//! it hands on, and a graph that has reached a bound ends in exits.

use super::Builder;
use crate::build::control;
use crate::build::control::{Paths, Region};
use crate::build::state::{Frame, PathState};
use crate::ir::Reason;
use crate::tuning;
use perilune_vm::bytecode::Op as Bytecode;
use perilune_vm::value::tag;
use std::ops::Range;

impl Builder<'_> {
    /// Builds the current frame's function, from the current instruction on.
    pub fn build_body(&mut self) {
        self.count_step();
        self.advance(0);
        self.build_range(0..self.frame().proto.source.code.len());
        self.abandon_waiting(0..usize::MAX);
    }

    /// Builds the instructions in `range` at which paths wait, in order.
    pub fn build_range(&mut self, range: Range<usize>) {
        while let Some((pc, paths)) = self.control.worklist(&self.state).take_first(range.clone()) {
            self.move_to(pc);
            let innermost = self.control.worklist(&self.state).innermost_loop();
            let is_open = innermost.is_some_and(|region| region.jumps_to(pc));
            if !is_open && let Some(&end) = self.frame().analysis.jump_loops.get(&pc) {
                self.merge(paths);
                self.build_loop(&Region::jumping(pc, end));
                continue;
            }
            if paths.len() == 1 {
                self.build_merged(paths);
                continue;
            }
            let (apart, together): (Paths, Paths) =
                paths.into_iter().partition(|path| is_better_apart(self.frame(), path.state()));
            for path in apart {
                self.build_merged(Paths::from_buf([path]));
            }
            self.build_merged(together);
        }
    }

    fn build_merged(&mut self, paths: Paths) {
        if self.merge(paths) {
            if self.is_over_budget() { self.exit(Reason::Done) } else { self.build_instruction() }
        }
    }

    /// Follows the join of paths that are at the start of the current instruction; false if none.
    pub fn merge(&mut self, paths: Paths) -> bool {
        let merged = control::merge(&mut self.emit, &mut self.heap, &mut self.state, paths);
        self.follow(merged)
    }

    /// Ends every path that waits in `range` with an exit.
    pub fn abandon_waiting(&mut self, range: Range<usize>) {
        while let Some((pc, paths)) = self.control.worklist(&self.state).take_first(range.clone()) {
            self.at(pc, |builder| {
                builder.merge(paths);
                builder.exit(Reason::Done);
            });
        }
    }

    /// Whether no further instruction may be built on this path.
    fn is_over_budget(&mut self) -> bool {
        self.emit.inspect().nodes.len() > tuning::MAX_NODES
            || self.emit.weight() > self.request.max_weight
            // Allocating and recording an object recurse through the objects that it holds.
            || self.state.path().object_count() > tuning::MAX_OBJECTS
            || self.control.worklist(&self.state).loop_depth() > tuning::MAX_LOOP_DEPTH
            || self.heap.is_stopped()
    }
}

/// Whether the current instruction should be built for this path alone: because the path
/// decides it, or because it only hands values on to where they may be decided.
fn is_better_apart(frame: &Frame, path: &PathState) -> bool {
    let i = frame.instruction();
    let decides = |register: usize, mask: u32| {
        path.register(frame.position(register)).is_some_and(|value| value.is(mask) || !value.may_be(mask))
    };
    match i.op() {
        Bytecode::Test => decides(i.a(), tag::FALSY),
        Bytecode::TestSet => decides(i.b(), tag::FALSY),
        Bytecode::EqK => frame.proto.constants[i.b()].is_nil() && decides(i.a(), tag::NIL),
        Bytecode::TForLoop => decides(i.a() + frame.dialect().generic_for.variables, tag::NIL),
        Bytecode::Jmp => i.sj() >= 0,
        Bytecode::Return | Bytecode::Return0 | Bytecode::Return1 => true,
        _ => false,
    }
}
