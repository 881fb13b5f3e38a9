//! Which registers hold local variables. A local keeps its object alive until its scope ends, even
//! if nothing reads it again.

use super::blocks::Blocks;
use super::effects::writes;
use super::{RegisterSet, Result, filled};
use crate::instruction::{Instruction, Op};
use crate::prototype::Prototype;

/// For each instruction, the registers that may hold a local in scope.
pub fn locals(proto: &Prototype, blocks: &Blocks) -> Result<Vec<RegisterSet>> {
    let is_stripped = proto.lines.is_empty();
    if is_stripped { infer(proto, blocks) } else { declared(proto) }
}

fn declared(proto: &Prototype) -> Result<Vec<RegisterSet>> {
    let len = proto.code.len();
    let mut changes = filled(0i32, len + 1)?;
    for local in proto.locals.iter().filter(|local| local.start_pc < local.end_pc) {
        changes[len.min(local.start_pc as usize)] += 1;
        changes[len.min(local.end_pc as usize)] -= 1;
    }
    let mut held = filled(RegisterSet::EMPTY, len)?;
    let mut count = 0;
    for (held, change) in held.iter_mut().zip(changes) {
        count += change;
        *held = RegisterSet::below((count as usize).min(proto.max_stack.into()));
    }
    Ok(held)
}

/// Without debug information, a register counts as a local if every path has written it, and nothing
/// has shown since that it is free. That takes some temporaries for locals, but misses no local.
fn infer(proto: &Prototype, blocks: &Blocks) -> Result<Vec<RegisterSet>> {
    let frame = RegisterSet::below(proto.max_stack.into());
    let mut held = filled(frame, proto.code.len())?;
    held[0] &= RegisterSet::below(proto.param_count.into());
    blocks.settle(false, |block, queue| {
        let mut now = held[blocks.range(block).start];
        for pc in blocks.range(block) {
            now &= RegisterSet::below(first_free(proto.code[pc]));
            held[pc] = now;
            now |= results(proto, pc) & frame;
        }
        for next in blocks.successors(block) {
            let start = &mut held[blocks.range(next).start];
            if *start & now != *start {
                *start &= now;
                queue.add(next);
            }
        }
    })?;
    Ok(held)
}

/// The register from which an instruction shows that there are no locals, since it works at the top
/// of the registers in use.
fn first_free(instruction: Instruction) -> usize {
    match instruction.op() {
        Op::Call | Op::TailCall | Op::Method | Op::Concat | Op::SetList => instruction.a(),
        Op::NewTable | Op::Closure => instruction.a(),
        Op::ForPrep => instruction.a() + 3,
        Op::TForPrep | Op::TForCall => instruction.a() + 4,
        _ => usize::MAX,
    }
}

/// The registers that an instruction leaves a value in, without those that it only clobbers.
fn results(proto: &Prototype, pc: usize) -> RegisterSet {
    let instruction = proto.code[pc];
    let (a, c) = (instruction.a(), instruction.c());
    match instruction.op() {
        Op::Call | Op::Vararg => RegisterSet::range(a..a + c.saturating_sub(1)),
        Op::TForCall => {
            let first = a + proto.dialect.generic_for.variables;
            RegisterSet::range(first..first + c)
        }
        Op::Concat | Op::SetList => RegisterSet::single(a),
        _ => writes(proto, pc),
    }
}
