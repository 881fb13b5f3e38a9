//! Whether snapshots restore all that the interpreter will need.
//!
//! Liveness alone asks too much. A register is live before a conditional write, or below a callee, even
//! if nothing has been put in it. So a register is needed where it is live, and has also been assigned on
//! every path. Passes never change a snapshot's map, so this is checked only after the builder.

use super::snapshots::Use;
use super::{Checked, Verdict, require};
use crate::ir::{self, FrameKind, SnapshotMap};
use perilune_vm::bytecode::{Flow, Op, Prototype, RegisterSet, flow};
use rustc_hash::FxHashMap;

struct Function<'a> {
    source: &'a Prototype,
    flow: Flow,
    /// For each instruction that can be reached, the registers that hold a value on every path to it.
    assigned: Vec<Option<RegisterSet>>,
}

pub fn check(checked: &Checked) -> Verdict {
    let graph = checked.graph;
    let sources = checked.sources();
    let mut functions = FxHashMap::default();
    let mut untouched = None;
    for Use { index, user, is_call } in checked.snapshot_uses() {
        let map = &*graph.snapshots[index as usize].map;
        if map.is_as_entered {
            let is_first = graph.entered_loop.is_some() && map.frames.len() == 1 && !is_call;
            require!(is_first, LiveRegisters, user, "s{index} is not of a loop's entry");
            continue;
        }
        for (depth, frame) in map.frames.iter().enumerate() {
            let FrameKind::Lua { proto, pc, .. } = frame.kind else { continue };
            let function = functions.entry(proto).or_insert_with(|| Function::new(sources[&proto]));
            let pc = pc as usize;
            let is_calling = is_call || depth + 1 < map.frames.len();
            let mut needed =
                if is_calling { function.needed_during_call(pc) } else { function.needed_at(pc) };
            // A running frame keeps its captured variables in their slots, and what the loop never writes.
            if let (0, Some(instructions)) = (depth, &graph.entered_loop) {
                needed -= *untouched.get_or_insert_with(|| function.untouched_by(instructions.clone()));
                needed -= function.flow.open_in(pc - usize::from(is_calling));
            }
            // Fixed arguments that have been put before a list of unknown length are in their slots, as it is.
            let values = &graph.snapshots[index as usize].values;
            if !is_calling
                && map.top.is_some_and(|top| !matches!(graph[values[top as usize]].op, ir::Op::Const(_)))
            {
                needed &= RegisterSet::below(function.source.code[pc].a() + 1);
            }
            for register in needed.iter() {
                let is_restored = restores(map, frame.base + register as u32);
                require!(
                    is_restored,
                    LiveRegisters,
                    user,
                    "s{index} lacks register {register} of frame {depth}, at pc {pc}"
                );
            }
        }
    }
    Ok(())
}

fn restores(map: &SnapshotMap, position: u32) -> bool {
    map.slots.binary_search_by_key(&position, |&(own, _)| own).is_ok()
        || map.upvalues.iter().any(|&(own, _)| own == position)
}

impl<'a> Function<'a> {
    fn new(source: &'a Prototype) -> Self {
        let mut assigned = vec![None; source.code.len()];
        let mut pending = vec![(0, RegisterSet::below(source.param_count.into()))];
        while let Some((pc, arriving)) = pending.pop() {
            let before = assigned[pc].map_or(arriving, |known| known & arriving);
            if assigned[pc].replace(before) != Some(before) {
                for (way, next) in flow::successors(source, pc).enumerate() {
                    pending.push((next, assigned_after(source, pc, before, way > 0)));
                }
            }
        }
        Self { source, flow: Flow::new(source), assigned }
    }

    fn needed_at(&self, pc: usize) -> RegisterSet {
        self.flow.live_in(pc) & self.assigned[pc].unwrap_or_default()
    }

    /// What an instruction that is making a call will leave as it is, if `next` follows it.
    fn needed_during_call(&self, next: usize) -> RegisterSet {
        let is_arithmetic = self.source.code[next - 1].op().is_metamethod_call();
        let pc = next.saturating_sub(1 + usize::from(is_arithmetic));
        let instruction = self.source.code[pc];
        let mut needed = self.needed_at(pc) - flow::writes(self.source, pc);
        // This calls just above its operands. Only a damaged chunk keeps anything there.
        if instruction.op() == Op::Concat {
            needed &= RegisterSet::below(instruction.a());
        }
        // This copies the object before it looks for the method.
        if instruction.op() == Op::Method {
            needed.insert(instruction.a() + 1);
        }
        needed
    }

    fn untouched_by(&self, instructions: std::ops::Range<usize>) -> RegisterSet {
        let all = RegisterSet::below(self.source.max_stack.into());
        let existing = instructions.take_while(|&pc| pc < self.source.code.len());
        existing.fold(all, |untouched, pc| untouched - flow::writes(self.source, pc))
    }
}

/// The registers that hold a value after an instruction, on the way that `branches` or on the other.
fn assigned_after(source: &Prototype, pc: usize, before: RegisterSet, branches: bool) -> RegisterSet {
    let instruction = source.code[pc];
    let written = flow::writes(source, pc);
    let results = |first: usize, count: usize| (before - written) | RegisterSet::range(first..first + count);
    match instruction.op() {
        // How many values there are up to the top is only known at run time.
        Op::Call | Op::Vararg => results(instruction.a(), instruction.c().saturating_sub(1)),
        Op::TForCall => results(instruction.a() + source.dialect.generic_for.variables, instruction.c()),
        // A metamethod's frame may have overwritten all above it.
        Op::Concat => (before & RegisterSet::below(instruction.a())) | RegisterSet::single(instruction.a()),
        Op::TestSet | Op::ForLoop | Op::TForLoop if !branches => before,
        Op::ForPrep if branches => before,
        _ => before | written,
    }
}
