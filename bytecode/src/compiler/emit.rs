//! Appends instructions and constants to the current function, and hands out its registers.

use foldhash::HashMap;

use super::Compiler;
use super::fault::{Fault, Limit, Result};
use super::token::Literal;
use crate::instruction::{BIAS_BX, Instruction, MAX_BX, MAX_BYTE, Op};
use crate::number::float_to_int;
use crate::prototype::{Bytes, Constant};

/// The most registers that a function can have.
const MAX_REGISTERS: usize = 254;

/// For each constant that is not a string, the index that it last got in some function.
///
/// All functions share the hints, so that nothing is cleared or restored between them. A hint is
/// checked before use; one that an inner function overwrote only costs a duplicate.
pub type ConstantHints = HashMap<(u8, u64), u32>;

/// `int` as an `sBx` operand, if it fits.
fn wide_immediate(int: i64) -> Option<i32> {
    i32::try_from(int).ok().filter(|int| (-BIAS_BX..=BIAS_BX + 1).contains(int))
}

/// The operand for a count of values, where `None` means all that there are.
pub fn count_operand(count: Option<usize>) -> usize {
    count.map_or(0, |count| count + 1)
}

impl Compiler<'_> {
    /// The position of the next instruction.
    #[inline]
    pub fn pc(&self) -> usize {
        self.function.proto.code.len()
    }

    #[inline]
    pub fn code(&mut self, pc: usize) -> &mut Instruction {
        &mut self.function.proto.code[pc]
    }

    #[inline]
    pub fn emit(&mut self, instruction: Instruction) -> Result {
        self.emit_at(self.line, instruction)
    }

    pub fn emit_at(&mut self, line: u32, instruction: Instruction) -> Result {
        let proto = &mut self.function.proto;
        Limit::Instructions.admit(proto.code.len())?;
        self.budget.push(&mut proto.code, instruction)?;
        Ok(self.budget.push(&mut proto.lines, line)?)
    }

    /// Takes back the latest instruction.
    pub fn retract(&mut self) {
        self.function.proto.code.pop();
        self.function.proto.lines.pop();
    }

    /// The latest instruction, if it is an `op` that always runs just before the next one.
    pub fn mergeable(&mut self, op: Op) -> Option<&mut Instruction> {
        let open = self.pc() > self.function.barrier;
        self.function.proto.code.last_mut().filter(|last| open && last.op() == op)
    }

    pub fn emit_close(&mut self, level: usize) -> Result {
        self.emit(Instruction::abc(Op::Close, level, 0, 0))
    }

    pub fn emit_return(&mut self, first: usize, count: Option<usize>) -> Result {
        let op = match count {
            Some(0) => Op::Return0,
            Some(1) => Op::Return1,
            _ => Op::Return,
        };
        self.emit(Instruction::abc(op, first, count_operand(count), 0))
    }

    /// Tells each return what it has to undo, which is known only at the end of the function.
    pub fn complete_returns(&mut self) {
        let (must_close, proto) = (self.function.must_close, &mut self.function.proto);
        if !must_close && !proto.is_vararg {
            return;
        }
        let frame = count_operand(proto.is_vararg.then_some(proto.param_count.into()));
        for instruction in &mut proto.code {
            let op = match instruction.op() {
                Op::Return | Op::Return0 | Op::Return1 => Op::Return,
                Op::TailCall => Op::TailCall,
                _ => continue,
            };
            *instruction = Instruction::abck(op, instruction.a(), instruction.b(), frame, must_close);
        }
    }

    /// Sets `count` registers to nil, by widening the instruction before if they touch its range.
    pub fn load_nils(&mut self, first: usize, count: usize) -> Result {
        let end = first + count;
        if let Some(last) = self.mergeable(Op::LoadNil) {
            let (last_first, last_end) = (last.a(), last.a() + last.b() + 1);
            if first <= last_end && last_first <= end {
                let first = first.min(last_first);
                *last = Instruction::abc(Op::LoadNil, first, end.max(last_end) - first - 1, 0);
                return Ok(());
            }
        }
        self.emit(Instruction::abc(Op::LoadNil, first, count - 1, 0))
    }

    pub fn load_literal(&mut self, register: usize, literal: Literal) -> Result {
        let immediate = match literal {
            Literal::Nil => return self.load_nils(register, 1),
            Literal::Bool(false) => Some(Instruction::abc(Op::LoadFalse, register, 0, 0)),
            Literal::Bool(true) => Some(Instruction::abc(Op::LoadTrue, register, 0, 0)),
            Literal::Int(int) => wide_immediate(int).map(|int| Instruction::asbx(Op::LoadI, register, int)),
            Literal::Float(float) => {
                let int = float_to_int(float).and_then(wide_immediate);
                int.map(|int| Instruction::asbx(Op::LoadF, register, int))
            }
            Literal::String(_) => None,
        };
        match immediate {
            Some(instruction) => self.emit(instruction),
            None => self.constant(literal).and_then(|index| self.load_constant(register, index)),
        }
    }

    pub fn load_constant(&mut self, register: usize, index: usize) -> Result {
        if index <= MAX_BX {
            return self.emit(Instruction::abx(Op::LoadK, register, index));
        }
        self.emit(Instruction::abx(Op::LoadKX, register, 0))?;
        self.emit(Instruction::extra_arg(index))
    }

    /// The index of `literal` among the constants, adding it if need be.
    pub fn constant(&mut self, literal: Literal) -> Result<usize> {
        let constants = &mut self.function.proto.constants;
        let (hint, constant) = if let Literal::String(symbol) = literal {
            let meaning = &mut self.lexer.symbols[symbol];
            if let Some(Constant::String(text)) = constants.get(meaning.constant_hint as usize)
                && Bytes::ptr_eq(text, &meaning.text)
            {
                return Ok(meaning.constant_hint as usize);
            }
            (&mut meaning.constant_hint, Constant::String(meaning.text.clone()))
        } else {
            let (key, constant) = match literal {
                Literal::Bool(truth) => ((1, truth.into()), Constant::Bool(truth)),
                Literal::Int(int) => ((2, int as u64), Constant::Int(int)),
                Literal::Float(float) => ((3, float.to_bits()), Constant::Float(float)),
                _ => ((0, 0), Constant::Nil),
            };
            self.budget.reserve_entry(&mut self.hints)?;
            let hint = self.hints.entry(key).or_insert(u32::MAX);
            if constants.get(*hint as usize) == Some(&constant) {
                return Ok(*hint as usize);
            }
            (hint, constant)
        };
        Limit::Constants.admit(constants.len())?;
        *hint = constants.len() as u32;
        self.budget.push(constants, constant)?;
        Ok(*hint as usize)
    }

    /// Likewise, if the index fits an 8-bit operand.
    pub fn near_constant(&mut self, literal: Literal) -> Result<Option<usize>> {
        Ok(Some(self.constant(literal)?).filter(|&index| index <= MAX_BYTE))
    }

    /// Makes sure that the frame has `count` free registers.
    #[inline]
    pub fn make_room(&mut self, count: usize) -> Result {
        let needed = self.function.top + count;
        if needed > MAX_REGISTERS {
            return Err(Fault::TooManyRegisters);
        }
        self.function.proto.max_stack = self.function.proto.max_stack.max(needed as u8);
        Ok(())
    }

    /// Takes the next `count` registers and gives the first.
    #[inline]
    pub fn allocate(&mut self, count: usize) -> Result<usize> {
        self.make_room(count)?;
        self.function.top += count;
        Ok(self.function.top - count)
    }

    /// Ends a use of `register`. Temporaries form a stack, so freeing one lowers its top.
    #[inline]
    pub fn release(&mut self, register: usize) {
        self.function.top -= usize::from(register >= self.function.local_registers);
    }
}
