//! What one instruction does to control and to registers.

use super::RegisterSet;
use crate::instruction::{Instruction, Op};
use crate::prototype::Prototype;

/// Whether it is an `MmBin*` or `ExtraArg`, which only completes the instruction before it.
pub(super) fn is_suffix(instruction: Instruction) -> bool {
    instruction.op().is_metamethod_call() || instruction.op() == Op::ExtraArg
}

/// Where control can go after `pc`, with the way that does not branch first.
///
/// Arithmetic goes past its `MmBin*`, and an `ExtraArg` is skipped. A test goes past its `Jmp` or
/// to that one's target. A `TailCall` goes nowhere.
pub fn successors(proto: &Prototype, pc: usize) -> impl Iterator<Item = usize> + use<> {
    let instruction = proto.code[pc];
    let (next, branch) = match instruction.op() {
        Op::Return | Op::Return0 | Op::Return1 | Op::TailCall => (None, None),
        Op::Jmp | Op::TForPrep => (None, instruction.target(pc)),
        Op::LFalseSkip => (Some(pc + 2), None),
        op if op.is_test() => (Some(pc + 2), proto.code[pc + 1].target(pc + 1)),
        op if op.is_arithmetic() || instruction.has_extra_arg() => (Some(pc + 2), None),
        _ => (Some(pc + 1), instruction.target(pc)),
    };
    next.into_iter().chain(branch)
}

/// The registers that a `Closure` at `pc` captures; none for any other instruction.
pub fn captured_by(proto: &Prototype, pc: usize) -> RegisterSet {
    let instruction = proto.code[pc];
    if instruction.op() != Op::Closure {
        return RegisterSet::EMPTY;
    }
    let upvalues = proto.children[instruction.bx()].upvalues.iter();
    upvalues.filter(|upvalue| upvalue.in_stack).map(|upvalue| upvalue.index.into()).collect()
}

/// The register that becomes a to-be-closed variable.
pub(super) fn marked_to_close(proto: &Prototype, pc: usize) -> RegisterSet {
    let instruction = proto.code[pc];
    match instruction.op() {
        Op::Tbc => RegisterSet::single(instruction.a()),
        Op::TForPrep => RegisterSet::single(instruction.a() + proto.dialect.generic_for.closing),
        _ => RegisterSet::EMPTY,
    }
}

/// The registers that a `Close` closes.
pub(super) fn closed_by(instruction: Instruction) -> RegisterSet {
    if instruction.op() == Op::Close {
        RegisterSet::range(instruction.a()..usize::MAX)
    } else {
        RegisterSet::EMPTY
    }
}

/// The registers that the instruction at `pc` may read.
///
/// One that takes values up to the stack top reads to the end of the frame, and a `Closure` reads
/// what it captures. What closing reads depends on the path, so only [`Flow`](super::Flow) has it.
pub fn reads(proto: &Prototype, pc: usize) -> RegisterSet {
    let instruction = proto.code[pc];
    let op = instruction.op();
    let a = instruction.a();
    let b = instruction.b();
    let from_a = |count: usize| RegisterSet::range(a..a + count);
    match op {
        _ if instruction.uses_top() => RegisterSet::range(a..proto.max_stack.into()),
        Op::Call | Op::TailCall | Op::Concat => from_a(b),
        Op::Return => from_a(b - 1),
        Op::SetList => from_a(b + 1),
        Op::ForPrep | Op::ForLoop => from_a(3),
        Op::TForCall => from_a(2) | RegisterSet::single(a + proto.dialect.generic_for.control),
        Op::TForPrep => from_a(4),
        Op::TForLoop => RegisterSet::single(a + proto.dialect.generic_for.variables),
        Op::Vararg => proto.vararg_table().into_iter().collect(),
        Op::Closure => captured_by(proto, pc),
        Op::VarargPrep => RegisterSet::below(a),
        Op::Close => RegisterSet::EMPTY,
        _ => {
            let operands = instruction.fields().skip(op.sets_a().into());
            operands
                .filter(|&(kind, _)| instruction.names_register(kind))
                .map(|(_, register)| register)
                .collect()
        }
    }
}

/// The registers that the instruction at `pc` may write.
///
/// A call clobbers its callee's register and all above it, and `Concat` clobbers its operands.
pub fn writes(proto: &Prototype, pc: usize) -> RegisterSet {
    let instruction = proto.code[pc];
    let op = instruction.op();
    let a = instruction.a();
    let from_a = |count: usize| RegisterSet::range(a..a + count);
    let from = |first: usize| RegisterSet::range(first..proto.max_stack.into());
    let generic = proto.dialect.generic_for;
    match op {
        Op::Call | Op::TailCall => from(a),
        Op::TForPrep if generic.is_compact() => RegisterSet::range(a + 2..a + 4),
        Op::TForCall => from(a + generic.variables),
        Op::Vararg => instruction.c().checked_sub(1).map_or_else(|| from(a), from_a),
        Op::LoadNil => from_a(instruction.b() + 1),
        Op::Concat => from_a(instruction.b()),
        Op::Method => from_a(2),
        Op::ForPrep | Op::ForLoop => from_a(proto.dialect.numeric_for.variable + 1),
        Op::TForLoop => RegisterSet::single(a + generic.control),
        Op::VarargPrep => proto.vararg_register().into_iter().collect(),
        Op::MmBin | Op::MmBinI | Op::MmBinK => RegisterSet::single(proto.code[pc - 1].a()),
        _ if op.sets_a() => RegisterSet::single(a),
        _ => RegisterSet::EMPTY,
    }
}

/// The registers whose old values are gone after `pc`, whichever way it goes.
pub(super) fn kills(proto: &Prototype, pc: usize) -> RegisterSet {
    match proto.code[pc].op() {
        Op::TestSet | Op::ForPrep | Op::ForLoop | Op::TForLoop => RegisterSet::EMPTY,
        _ => writes(proto, pc),
    }
}
