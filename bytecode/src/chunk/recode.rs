//! Between the instructions that run and those of a Lua 5.5 chunk.
//!
//! | In the chunk | |
//! |---|---|
//! | opcodes | `ShlI` comes before `ShrI`, and `GetVarg` and `ErrNNil` follow `Vararg` |
//! | `NewTable`, `SetList` | `B` has six bits and `C` ten, so the `ExtraArg` counts in units of 1,024 |
//! | `Method` | its name is always a constant, and `k` is clear |
//! | `VarargPrep` | has no operands; the function says whether there is a table |
//! | `Vararg` | `B` is the vararg register, and `k` says that it holds a table |
//! | returns | a function with a vararg table returns as one without varargs does |
//!
//! Nothing here is trusted: what has been read is verified afterwards.

use super::read::{Problem, Result};
use crate::budget::Budget;
use crate::dialect::Dialect;
use crate::instruction::{BIAS_J, Instruction, MAX_AX, MAX_BX, MAX_BYTE, Op};
use crate::lines::LinesBuilder;
use crate::prototype::Prototype;

/// The operations by their opcodes in a chunk.
const STORED: [Op; Op::ALL.len()] = {
    let mut order = Op::ALL;
    order.swap(Op::ShrI as usize, Op::ShlI as usize);
    order.swap(Op::VarargPrep as usize, Op::GetVarg as usize);
    order.swap(Op::ExtraArg as usize, Op::ErrNNil as usize);
    order
};

/// The bits of a table instruction's `B` and `C` in a chunk.
const SIZE_BITS: u32 = 6;
const COUNT_BITS: u32 = 10;

const TOO_LARGE: Problem = Problem::Format("table size out of range");
const TOO_LONG: Problem = Problem::Format("control structure too long");

/// The same operands under the other encoding's opcode. Since the opcodes are swapped in pairs, it works both ways.
fn with_other_opcode(mut instruction: Instruction) -> Instruction {
    if instruction.is_valid() {
        instruction.set_op(STORED[instruction.op() as usize]);
    }
    instruction
}

fn is_about_table(instruction: Instruction) -> bool {
    matches!(instruction.op(), Op::NewTable | Op::SetList)
}

/// An instruction of a verified function, as a chunk of its dialect has it.
#[inline]
pub fn stored_word(proto: &Prototype, pc: usize) -> u32 {
    match proto.dialect {
        Dialect::Lua54 => proto.code[pc].0,
        Dialect::Lua55 => with_other_opcode(with_stored_operands(proto, pc)).0,
    }
}

fn with_stored_operands(proto: &Prototype, pc: usize) -> Instruction {
    let has_table = proto.vararg_table().is_some();
    let mut instruction = proto.code[pc];
    match instruction.op() {
        Op::NewTable | Op::SetList => {
            let low_count = proto.item_count(pc) % (1 << COUNT_BITS);
            instruction.set_b(instruction.b() | (low_count << SIZE_BITS) & MAX_BYTE);
            instruction.set_c(low_count >> (COUNT_BITS - u8::BITS));
        }
        Op::ExtraArg if is_about_table(proto.code[pc - 1]) => {
            return Instruction::extra_arg(proto.item_count(pc - 1) >> COUNT_BITS);
        }
        Op::Method => instruction.set_k(false),
        Op::VarargPrep => return Instruction::abc(Op::VarargPrep, 0, 0, 0),
        Op::Vararg => {
            instruction.set_b(proto.param_count.into());
            instruction.set_k(has_table);
        }
        Op::Return | Op::TailCall if has_table => instruction.set_c(0),
        _ => {}
    }
    instruction
}

/// Makes the code that has been read into code that can run.
pub(super) fn from_stored(proto: &mut Prototype, has_table: bool, budget: &Budget) -> Result {
    for instruction in &mut proto.code {
        *instruction = with_other_opcode(*instruction);
    }
    let parameters = usize::from(proto.param_count);
    // With the most parameters there is no room for a vararg register, which the verifier will find.
    let frame = (parameters + 1).min(MAX_BYTE);
    let mut additions = Vec::new();
    for pc in 0..proto.code.len() {
        let (instruction, later) = proto.code[pc..].split_first_mut().expect("it is within the code");
        match instruction.op() {
            Op::NewTable | Op::SetList => {
                if let Some(addition) = split_count(instruction, later.first_mut())? {
                    budget.push(&mut additions, (pc, addition))?;
                }
            }
            Op::Method => instruction.set_k(true),
            Op::VarargPrep => *instruction = Instruction::abck(Op::VarargPrep, parameters, 0, 0, has_table),
            Op::Vararg => *instruction = Instruction::abc(Op::Vararg, instruction.a(), 0, instruction.c()),
            Op::Return | Op::TailCall if has_table => instruction.set_c(frame),
            Op::Return0 if has_table => *instruction = Instruction::abc(Op::Return, 0, 1, frame),
            Op::Return1 if has_table => {
                *instruction = Instruction::abc(Op::Return, instruction.a(), 2, frame)
            }
            _ => {}
        }
    }
    if additions.is_empty() { Ok(()) } else { insert(proto, &additions, budget) }
}

/// Divides a table instruction's count anew between itself and the `ExtraArg` that is `next`. If it needs one and
/// has none, gives that: a stored `C` holds counts that ours cannot.
fn split_count(instruction: &mut Instruction, next: Option<&mut Instruction>) -> Result<Option<Instruction>> {
    let extra = next.filter(|next| next.op() == Op::ExtraArg && instruction.has_extra_arg());
    let high = extra.as_ref().filter(|_| instruction.k()).map_or(0, |extra| extra.ax() as u64);
    let low = instruction.c() << (COUNT_BITS - u8::BITS) | instruction.b() >> SIZE_BITS;
    let excess = (high << COUNT_BITS | low as u64) >> u8::BITS;
    if excess > MAX_AX as u64 {
        return Err(TOO_LARGE);
    }
    let lacks_extra = excess > 0 && !instruction.has_extra_arg();
    instruction.set_b(instruction.b() % (1 << SIZE_BITS));
    instruction.set_c(low & MAX_BYTE);
    instruction.set_k(instruction.k() || excess > 0);
    let new_extra = Instruction::extra_arg(excess as usize);
    if let Some(extra) = extra {
        *extra = new_extra;
    }
    Ok(lacks_extra.then_some(new_extra))
}

/// Puts each addition after the instruction at its position, and moves the jumps, lines and scopes to match.
fn insert(proto: &mut Prototype, additions: &[(usize, Instruction)], budget: &Budget) -> Result {
    let added_before = |pc: usize| additions.partition_point(|&(after, _)| after < pc);
    let mut code = Vec::new();
    budget.grow(&mut code, proto.code.len() + additions.len())?;
    let mut waiting = additions.iter().peekable();
    for (pc, &instruction) in proto.code.iter().enumerate() {
        code.push(match instruction.target(pc) {
            None => instruction,
            Some(target) if target < proto.code.len() => {
                lengthened(instruction, added_before(target).abs_diff(added_before(pc)))?
            }
            Some(_) => return Err(Problem::Format("jump out of range")),
        });
        if let Some(&(_, addition)) = waiting.next_if(|&&(after, _)| after == pc) {
            code.push(addition);
        }
    }
    proto.code = code;
    let moved = |pc: u32| (pc as usize + added_before(pc as usize)) as u32;
    let mut lines = LinesBuilder::default();
    for (pc, line) in proto.lines.changes() {
        lines.set(moved(pc), line, budget)?;
    }
    proto.lines = lines.finish(budget);
    for local in &mut proto.locals {
        local.start_pc = moved(local.start_pc);
        local.end_pc = moved(local.end_pc);
    }
    Ok(())
}

/// A jump or a loop instruction that goes further, whichever way it goes.
fn lengthened(mut instruction: Instruction, by: usize) -> Result<Instruction> {
    if instruction.op() == Op::Jmp {
        let distance = instruction.sj().unsigned_abs() as usize + by;
        if distance > BIAS_J as usize {
            return Err(TOO_LONG);
        }
        return Ok(Instruction::jump(distance as i32 * instruction.sj().signum()));
    }
    let distance = instruction.bx() + by;
    if distance > MAX_BX {
        return Err(TOO_LONG);
    }
    instruction.set_bx(distance);
    Ok(instruction)
}
