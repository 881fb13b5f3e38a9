//! Computing and comparing.

use super::encoding::Place;
use super::{
    Address, Assembler, Condition, FLOAT_SCRATCH, Label, RAX, RCX, RDX, Register, SCRATCH, Source, Width,
    immediate,
};
use crate::ir::{Cond, Op};

/// The number of each operation in the group that shares its encodings with `add`.
const ADD: u8 = 0;
const OR: u8 = 1;
const AND: u8 = 4;
const SUB: u8 = 5;
const XOR: u8 = 6;
const CMP: u8 = 7;

/// Integers.
impl Assembler {
    /// `target = target op source`, for any operation on two integers.
    pub fn integer(&mut self, op: Op, width: Width, target: Register, source: Source) {
        let own = Place::Register(target);
        match op {
            Op::Add => self.grouped(ADD, width, own, source),
            Op::Sub => self.grouped(SUB, width, own, source),
            Op::And => self.grouped(AND, width, own, source),
            Op::Or => self.grouped(OR, width, own, source),
            Op::Xor => self.grouped(XOR, width, own, source),
            Op::Mul => {
                let place = self.place(source, SCRATCH);
                self.code.instruction(width, 0x0faf, target.number(), place);
            }
            Op::Shl => self.shift(4, target, source),
            Op::Shr => self.shift(5, target, source),
            Op::Sar => self.shift(7, target, source),
            Op::MulHigh | Op::Div | Op::Mod => self.double_word(op, target, source),
            _ => unreachable!("{op:?} is not an operation on two integers"),
        }
    }

    pub fn negate(&mut self, target: Register) {
        self.code.instruction(Width::Wide, 0xf7, 3, Place::Register(target));
    }

    /// Takes one from a word, and gives the condition that it has become zero.
    pub fn count_down(&mut self, address: Address) -> Condition {
        self.grouped(SUB, Width::Wide, Place::Memory(address), Source::Constant(1));
        Condition::EQUAL
    }

    fn grouped(&mut self, number: u8, width: Width, first: Place, second: Source) {
        let opcode = u32::from(number) << 3;
        match (immediate(width, second), first, second) {
            (Some(constant), ..) => {
                let is_short = i8::try_from(constant).is_ok();
                self.code.instruction(width, if is_short { 0x83 } else { 0x81 }, number, first);
                self.code.put(&constant.to_le_bytes()[..if is_short { 1 } else { 4 }]);
            }
            (_, Place::Register(own), Source::Word(word)) => {
                self.code.instruction(width, opcode | 3, own.number(), Place::Memory(Address::of_word(word)));
            }
            _ => {
                let second = self.register(second, SCRATCH);
                self.code.instruction(width, opcode | 1, second.number(), first);
            }
        }
    }

    /// A variable count must be in `rcx`, whose own value waits in the scratch register meanwhile.
    fn shift(&mut self, number: u8, target: Register, count: Source) {
        if let Source::Constant(count) = count {
            self.code.instruction(Width::Wide, 0xc1, number, Place::Register(target));
            return self.code.put(&[count as u8 & 63]);
        }
        self.copy(SCRATCH, Source::Register(RCX));
        self.copy(RCX, count);
        let shifted = if target == RCX { SCRATCH } else { target };
        self.code.instruction(Width::Wide, 0xd3, number, Place::Register(shifted));
        self.copy(RCX, Source::Register(SCRATCH));
    }

    /// These work in `rax` and `rdx`, whose own values wait in the float scratch registers meanwhile.
    fn double_word(&mut self, op: Op, target: Register, source: Source) {
        let borrowed = [RAX, RDX].into_iter().zip(FLOAT_SCRATCH).filter(|&(own, _)| own != target);
        for (own, keeper) in borrowed.clone() {
            self.copy(keeper, Source::Register(own));
        }
        self.copy(SCRATCH, source);
        self.copy(RAX, Source::Register(target));
        if op == Op::MulHigh {
            self.code.instruction(Width::Wide, 0xf7, 4, Place::Register(SCRATCH));
        } else {
            self.floor_divide();
        }
        self.copy(target, Source::Register(if op == Op::Div { RAX } else { RDX }));
        for (own, keeper) in borrowed {
            self.copy(own, Source::Register(keeper));
        }
    }

    /// Divides `rax` by the scratch register, and corrects that where the remainder's sign is not the divisor's.
    fn floor_divide(&mut self) {
        let done = self.new_label();
        let divisor = Source::Register(SCRATCH);
        // cqo; idiv
        self.code.put(&[0x48, 0x99]);
        self.code.instruction(Width::Wide, 0xf7, 7, Place::Register(SCRATCH));
        let is_exact = self.compare(Cond::Equal, Width::Wide, Source::Register(RDX), Source::Constant(0));
        self.jump_if(is_exact, done);
        // The second `xor` undoes the first.
        let agrees = self.new_label();
        self.grouped(XOR, Width::Wide, Place::Register(RDX), divisor);
        self.jump_if(Condition::LESS.negated(), agrees);
        self.grouped(XOR, Width::Wide, Place::Register(RDX), divisor);
        self.grouped(ADD, Width::Wide, Place::Register(RDX), divisor);
        self.grouped(SUB, Width::Wide, Place::Register(RAX), Source::Constant(1));
        self.jump(done);
        self.bind(agrees);
        self.grouped(XOR, Width::Wide, Place::Register(RDX), divisor);
        self.bind(done);
    }

    /// Gives the condition that the two stand in the relation.
    pub fn compare(&mut self, relation: Cond, width: Width, a: Source, b: Source) -> Condition {
        let [condition, mirrored] = match relation {
            Cond::Equal => [Condition::EQUAL; 2],
            Cond::Less => [Condition::LESS, Condition::GREATER],
            Cond::LessEqual => [Condition::GREATER.negated(), Condition::LESS.negated()],
            Cond::Below => [Condition::BELOW, Condition::ABOVE],
        };
        let (a, b, condition) = match (a, b) {
            (Source::Constant(_), Source::Constant(_)) => unreachable!("the caller folds constants"),
            (Source::Constant(_), _) => (b, a, mirrored),
            _ => (a, b, condition),
        };
        let first = self.place(a, SCRATCH);
        self.grouped(CMP, width, first, b);
        condition
    }

    /// Gives the condition that a register is above a word of memory, taking both as unsigned.
    pub fn is_above(&mut self, register: Register, address: Address) -> Condition {
        self.code.instruction(
            Width::Wide,
            u32::from(CMP) << 3 | 3,
            register.number(),
            Place::Memory(address),
        );
        Condition::ABOVE
    }

    /// Gives the condition that a value has none of these bits.
    pub fn lacks(&mut self, value: Source, bits: u32) -> Condition {
        let place = self.place(value, SCRATCH);
        self.code.instruction(Width::Narrow, 0xf7, 0, place);
        self.code.put(&bits.to_le_bytes());
        Condition::EQUAL
    }

    /// The same for a byte of memory.
    pub fn byte_lacks(&mut self, address: Address, bits: u8) -> Condition {
        self.code.instruction(Width::Byte, 0xf6, 0, Place::Memory(address));
        self.code.put(&[bits]);
        Condition::EQUAL
    }
}

/// Floats.
impl Assembler {
    /// `target = target op source`, or for an operation on one float, `target = op target`.
    pub fn float(&mut self, op: Op, target: Register, source: Source) {
        const SIGN: u64 = 1 << 63;
        let (opcode, source, rounding) = match op {
            Op::FAdd => (0xf20f58, source, None),
            Op::FSub => (0xf20f5c, source, None),
            Op::FMul => (0xf20f59, source, None),
            Op::FDiv => (0xf20f5e, source, None),
            Op::FNeg => (0x0f57, Source::Constant(SIGN), None),
            Op::FAbs => (0x0f54, Source::Constant(!SIGN), None),
            Op::FSqrt => (0xf20f51, Source::Register(target), None),
            Op::FFloor => (0x660f_3a0b, Source::Register(target), Some(9)),
            Op::FCeil => (0x660f_3a0b, Source::Register(target), Some(10)),
            _ => unreachable!("{op:?} is not an operation on floats"),
        };
        let place = self.place(source, FLOAT_SCRATCH[0]);
        self.code.instruction(Width::Narrow, opcode, target.number(), place);
        self.code.put(rounding.as_slice());
    }

    pub fn int_to_float(&mut self, target: Register, source: Source) {
        // The conversion writes half of the register, and would wait for the other half.
        self.code.instruction(Width::Narrow, 0x0f57, target.number(), Place::Register(target));
        let place = self.place(source, SCRATCH);
        self.code.instruction(Width::Wide, 0xf20f2a, target.number(), place);
    }

    /// Rounds towards zero and saturates. The processor gives the least integer for all that does not fit.
    pub fn float_to_int(&mut self, target: Register, source: Source) {
        let done = self.new_label();
        let place = self.place(source, FLOAT_SCRATCH[0]);
        self.code.instruction(Width::Wide, 0xf20f2c, target.number(), place);
        self.grouped(CMP, Width::Wide, Place::Register(target), Source::Constant(1));
        self.jump_if(Condition::OVERFLOW.negated(), done);
        let zero = Source::Constant(0);
        self.jump_on_floats(Cond::Less, [source, zero], true, done);
        self.copy(target, zero);
        self.jump_on_floats(Cond::Less, [zero, source], false, done);
        self.copy(target, Source::Constant(i64::MAX as u64));
        self.bind(done);
    }

    /// Jumps if whether the two stand in the relation is as `holds` says.
    pub fn jump_on_floats(&mut self, relation: Cond, [a, b]: [Source; 2], holds: bool, label: Label) {
        // Comparing the second with the first makes NaN count as less, so the relation fails.
        let second = self.register(b, FLOAT_SCRATCH[0]);
        let first = self.place(a, FLOAT_SCRATCH[1]);
        self.code.instruction(Width::Narrow, 0x660f2e, second.number(), first);
        match relation {
            Cond::Less | Cond::Below => self.jump_if(Condition::ABOVE.being(holds), label),
            Cond::LessEqual => self.jump_if(Condition::BELOW.being(!holds), label),
            Cond::Equal => {
                let after = self.new_label();
                self.jump_if(Condition::UNORDERED, if holds { after } else { label });
                self.jump_if(Condition::EQUAL.being(holds), label);
                self.bind(after);
            }
        }
    }
}
