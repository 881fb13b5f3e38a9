//! Computing and comparing.

use super::encoding::{opcode, sized, with_immediate};
use super::{
    Address, Assembler, CONSTANT, Condition, FLOAT_SCRATCH, Label, OFFSET, Register, SCRATCH, Source, Width,
    ZERO,
};
use crate::ir::{Cond, Op};

/// Integers.
impl Assembler {
    /// `target = target op source`, for any operation on two integers.
    pub fn integer(&mut self, op: Op, width: Width, target: Register, source: Source) {
        let opcode = match (op, source) {
            (Op::Shl | Op::Shr | Op::Sar, Source::Constant(count)) => {
                return self.shift(op, width, target, count as u32);
            }
            (Op::Div | Op::Mod, _) => return self.floor_divide(op, target, source),
            (Op::Add, _) => opcode::ADD,
            (Op::Sub, _) => opcode::SUB,
            (Op::Mul, _) => opcode::MUL,
            (Op::MulHigh, _) => opcode::UMULH,
            (Op::And, _) => opcode::AND,
            (Op::Or, _) => opcode::ORR,
            (Op::Xor, _) => opcode::EOR,
            (Op::Shl, _) => opcode::LSLV,
            (Op::Shr, _) => opcode::LSRV,
            (Op::Sar, _) => opcode::ASRV,
            _ => unreachable!("{op:?} is not an operation on two integers"),
        };
        self.compute(opcode, width, target, target, source);
    }

    fn compute(&mut self, opcode: u32, width: Width, target: Register, first: Register, second: Source) {
        if let Source::Constant(bits) = second
            && let Some(instruction) = with_immediate(opcode, width, bits)
        {
            return self.code.unary(instruction, target, first);
        }
        let second = self.register(second, SCRATCH[1]);
        self.code.binary(sized(opcode, width), target, [first, second]);
    }

    pub fn negate(&mut self, target: Register) {
        self.compute(opcode::SUB, Width::Wide, target, ZERO, Source::Register(target));
    }

    /// Takes one from a word, and gives the condition that it has become zero.
    pub fn count_down(&mut self, address: Address) -> Condition {
        let count = SCRATCH[0];
        self.load(count, Width::Wide, address);
        self.compute(opcode::SUBS, Width::Wide, count, count, Source::Constant(1));
        self.store(Width::Wide, address, Source::Register(count));
        Condition::EQUAL
    }

    /// A shift by a constant is a move of a field of bits, given by a rotation and the field's highest bit.
    fn shift(&mut self, op: Op, width: Width, target: Register, count: u32) {
        let is_wide = u32::from(width == Width::Wide);
        let size = 32 << is_wide;
        let count = count % size;
        let (opcode, rotation, highest) = match op {
            Op::Shl => (opcode::UBFM, (size - count) % size, size - 1 - count),
            Op::Shr => (opcode::UBFM, count, size - 1),
            _ => (opcode::SBFM, count, size - 1),
        };
        self.code.unary(
            sized(opcode, width) | is_wide << 22 | rotation << 16 | highest << 10,
            target,
            target,
        );
    }

    /// Truncating division, corrected where the remainder's sign is not the divisor's.
    fn floor_divide(&mut self, op: Op, target: Register, divisor: Source) {
        let wide = |opcode| sized(opcode, Width::Wide);
        let divisor = self.register(divisor, SCRATCH[1]);
        let [quotient, remainder, correction] = [SCRATCH[0], OFFSET, CONSTANT];
        self.code.binary(wide(opcode::SDIV), quotient, [target, divisor]);
        self.code.binary(wide(opcode::MSUB) | target.number() << 10, remainder, [quotient, divisor]);
        self.code.binary(wide(opcode::EOR), correction, [remainder, divisor]);
        self.shift(Op::Sar, Width::Wide, correction, 63);
        let is_exact =
            self.compare(Cond::Equal, Width::Wide, Source::Register(remainder), Source::Constant(0));
        self.copy_if(is_exact, correction, Source::Register(remainder));
        if op == Op::Div {
            return self.code.binary(wide(opcode::ADD), target, [quotient, correction]);
        }
        self.code.binary(wide(opcode::AND), correction, [correction, divisor]);
        self.code.binary(wide(opcode::ADD), target, [remainder, correction]);
    }

    /// Gives the condition that the two stand in the relation.
    pub fn compare(&mut self, relation: Cond, width: Width, a: Source, b: Source) -> Condition {
        let first = self.register(a, SCRATCH[0]);
        self.compute(opcode::SUBS, width, ZERO, first, b);
        match relation {
            Cond::Equal => Condition::EQUAL,
            Cond::Less => Condition::LESS,
            Cond::LessEqual => Condition::GREATER.negated(),
            Cond::Below => Condition::BELOW,
        }
    }

    /// Gives the condition that a register is above a word of memory, taking both as unsigned.
    pub fn is_above(&mut self, register: Register, address: Address) -> Condition {
        self.load(SCRATCH[0], Width::Wide, address);
        self.compare(Cond::Below, Width::Wide, Source::Register(SCRATCH[0]), Source::Register(register))
    }

    /// Gives the condition that a value has none of these bits.
    pub fn lacks(&mut self, value: Source, bits: u32) -> Condition {
        let value = self.register(value, SCRATCH[0]);
        self.compute(opcode::ANDS, Width::Narrow, ZERO, value, Source::Constant(bits.into()));
        Condition::EQUAL
    }

    /// The same for a byte of memory.
    pub fn byte_lacks(&mut self, address: Address, bits: u8) -> Condition {
        self.load(SCRATCH[0], Width::Byte, address);
        self.lacks(Source::Register(SCRATCH[0]), bits.into())
    }
}

/// Floats.
impl Assembler {
    /// `target = target op source`, or for an operation on one float, `target = op target`.
    pub fn float(&mut self, op: Op, target: Register, source: Source) {
        let opcode = match op {
            Op::FAdd => opcode::FADD,
            Op::FSub => opcode::FSUB,
            Op::FMul => opcode::FMUL,
            Op::FDiv => opcode::FDIV,
            Op::FNeg => return self.code.unary(opcode::FNEG, target, target),
            Op::FAbs => return self.code.unary(opcode::FABS, target, target),
            Op::FSqrt => return self.code.unary(opcode::FSQRT, target, target),
            Op::FFloor => return self.code.unary(opcode::FRINTM, target, target),
            Op::FCeil => return self.code.unary(opcode::FRINTP, target, target),
            _ => unreachable!("{op:?} is not an operation on floats"),
        };
        let second = self.register(source, FLOAT_SCRATCH[0]);
        self.code.binary(opcode, target, [target, second]);
    }

    pub fn int_to_float(&mut self, target: Register, source: Source) {
        let own = self.register(source, SCRATCH[0]);
        self.code.unary(opcode::SCVTF, target, own);
    }

    /// Rounds towards zero and saturates.
    pub fn float_to_int(&mut self, target: Register, source: Source) {
        let own = self.register(source, FLOAT_SCRATCH[0]);
        self.code.unary(opcode::FCVTZS, target, own);
    }

    /// Jumps if whether the two stand in the relation is as `holds` says.
    pub fn jump_on_floats(&mut self, relation: Cond, [a, b]: [Source; 2], holds: bool, label: Label) {
        let first = self.register(a, FLOAT_SCRATCH[0]);
        let second = self.register(b, FLOAT_SCRATCH[1]);
        self.code.word(opcode::FCMP | second.number() << 16 | first.number() << 5);
        let condition = match relation {
            Cond::Equal => Condition::EQUAL,
            Cond::Less | Cond::Below => Condition::NEGATIVE,
            Cond::LessEqual => Condition::ABOVE.negated(),
        };
        self.jump_if(condition.being(holds), label);
    }
}
