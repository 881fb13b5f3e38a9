//! The words of AArch64 instructions.

use super::{Address, Buffer, Condition, Label, OFFSET, Register, Width, ZERO};

impl Condition {
    pub(super) const EQUAL: Self = Self(0);
    pub(super) const BELOW: Self = Self(3);
    /// After comparing floats it means less, and NaN makes it false.
    pub(super) const NEGATIVE: Self = Self(4);
    /// After comparing floats, NaN makes it true.
    pub(super) const ABOVE: Self = Self(8);
    pub(super) const LESS: Self = Self(11);
    pub(super) const GREATER: Self = Self(12);
}

impl Register {
    /// The float registers leave out `v8` to `v15`, which a callee preserves.
    pub(super) fn number(self) -> u32 {
        u32::from(match self.0 {
            0..16 => self.0,
            24..32 => self.0 - 8,
            _ => self.0 - 16,
        })
    }
}

/// Instructions with all their fields zero, by the names that the manual gives them. Those on integers are
/// the 32-bit forms, unless they have no other.
pub mod opcode {
    pub const ADD: u32 = 0x0b00_0000;
    pub const SUB: u32 = 0x4b00_0000;
    pub const SUBS: u32 = 0x6b00_0000;
    pub const AND: u32 = 0x0a00_0000;
    pub const ORR: u32 = 0x2a00_0000;
    pub const EOR: u32 = 0x4a00_0000;
    pub const ANDS: u32 = 0x6a00_0000;
    /// The form of `add` whose first operand may be the stack pointer, and whose second may be shifted.
    pub const ADD_EXTENDED: u32 = 0x8b20_6000;
    pub const MUL: u32 = 0x1b00_7c00;
    pub const MSUB: u32 = 0x1b00_8000;
    pub const UMULH: u32 = 0x9bc0_7c00;
    pub const SDIV: u32 = 0x1ac0_0c00;
    pub const LSLV: u32 = 0x1ac0_2000;
    pub const LSRV: u32 = 0x1ac0_2400;
    pub const ASRV: u32 = 0x1ac0_2800;
    pub const UBFM: u32 = 0x5300_0000;
    pub const SBFM: u32 = 0x1300_0000;
    pub const CSEL: u32 = 0x1a80_0000;
    pub const MOVN: u32 = 0x9280_0000;
    pub const MOVZ: u32 = 0xd280_0000;
    pub const MOVK: u32 = 0xf280_0000;

    pub const FADD: u32 = 0x1e60_2800;
    pub const FSUB: u32 = 0x1e60_3800;
    pub const FMUL: u32 = 0x1e60_0800;
    pub const FDIV: u32 = 0x1e60_1800;
    pub const FNEG: u32 = 0x1e61_4000;
    pub const FABS: u32 = 0x1e60_c000;
    pub const FSQRT: u32 = 0x1e61_c000;
    pub const FRINTM: u32 = 0x1e65_4000;
    pub const FRINTP: u32 = 0x1e64_c000;
    pub const FCMP: u32 = 0x1e60_2000;
    pub const FMOV: u32 = 0x1e60_4000;
    pub const FMOV_TO_INTEGER: u32 = 0x9e66_0000;
    pub const FMOV_FROM_INTEGER: u32 = 0x9e67_0000;
    pub const SCVTF: u32 = 0x9e62_0000;
    pub const FCVTZS: u32 = 0x9e78_0000;

    pub const STUR: u32 = 0x3800_0000;
    pub const LDUR: u32 = 0x3840_0000;

    pub const B: u32 = 0x1400_0000;
    pub const BL: u32 = 0x9400_0000;
    pub const B_COND: u32 = 0x5400_0000;
    pub const BR: u32 = 0xd61f_0000;
    pub const BLR: u32 = 0xd63f_0000;
    pub const RET: u32 = 0xd65f_03c0;
}

/// The form of an instruction on integers of some width.
pub fn sized(opcode: u32, width: Width) -> u32 {
    opcode | u32::from(width == Width::Wide) << 31
}

/// The form of an instruction on two integers that has `bits` in place of the second, if there is one.
/// An addition or subtraction in this form takes register 31 for the stack pointer.
pub fn with_immediate(opcode: u32, width: Width, bits: u64) -> Option<u32> {
    /// The bits that tell an instruction from its kin, in either form; and the one that negates an addition.
    const KIND: u32 = 3 << 29;
    const SUBTRACTS: u32 = 1 << 30;
    let fields = match opcode {
        opcode::ADD | opcode::SUB | opcode::SUBS => {
            let value = if width == Width::Wide { bits as i64 } else { (bits as i32).into() };
            let size = u32::try_from(value.unsigned_abs()).ok().filter(|&size| size < 1 << 12)?;
            let kind = if value < 0 { opcode ^ SUBTRACTS } else { opcode } & KIND;
            0x1100_0000 | kind | size << 10
        }
        opcode::AND | opcode::ORR | opcode::EOR | opcode::ANDS => {
            0x1200_0000 | opcode & KIND | mask_fields(width, bits)? << 10
        }
        _ => return None,
    };
    Some(sized(fields, width))
}

/// A logical instruction can take a run of ones at any rotation. Gives the fields that say so.
fn mask_fields(width: Width, bits: u64) -> Option<u32> {
    // Twice over, a narrow mask rotates as it does in its own 32 bits.
    let (size, pattern) = match width {
        Width::Wide => (64, bits),
        _ => (32, u64::from(bits as u32) * (1 << 32 | 1)),
    };
    let starts = pattern & !pattern.rotate_left(1);
    if starts.count_ones() != 64 / size {
        return None;
    }
    let length = pattern.count_ones() * size / 64;
    let rotation = (size - starts.trailing_zeros()) % size;
    Some(u32::from(size == 64) << 12 | rotation << 6 | (length - 1))
}

/// Gives a branch its distance, which counts from its end here and from its start in the instruction.
pub fn aim(branch: u32, distance: i32) -> Option<u32> {
    let (bits, shift) = if branch & 0xff00_0000 == opcode::B_COND { (19, 5) } else { (26, 0) };
    let words = distance / 4 + 1;
    let reach = 1 << (bits - 1);
    (-reach..reach).contains(&words).then_some(branch | (words as u32 & ((1 << bits) - 1)) << shift)
}

impl Buffer {
    pub(super) fn word(&mut self, instruction: u32) {
        self.put(&instruction.to_le_bytes());
    }

    pub(super) fn unary(&mut self, opcode: u32, target: Register, operand: Register) {
        self.word(opcode | operand.number() << 5 | target.number());
    }

    pub(super) fn binary(&mut self, opcode: u32, target: Register, [first, second]: [Register; 2]) {
        self.unary(opcode | second.number() << 16, target, first);
    }

    pub(super) fn branch(&mut self, opcode: u32, label: Label) {
        self.word(opcode);
        self.add_jump(self.offset(), label);
    }

    /// Builds a constant in pieces of 16 bits, on zeros or on ones. It leaves the flags alone.
    pub fn move_constant(&mut self, target: Register, bits: u64) {
        let piece = |index: u32| u32::from((bits >> (16 * index)) as u16);
        let count = |filler: u32| (0..4).filter(|&index| piece(index) == filler).count();
        let (first_opcode, filler) =
            if count(0xffff) > count(0) { (opcode::MOVN, 0xffff) } else { (opcode::MOVZ, 0) };
        let mut needed = (0..4).filter(|&index| piece(index) != filler);
        let first = needed.next().unwrap_or(0);
        self.word(first_opcode | first << 21 | (piece(first) ^ filler) << 5 | target.number());
        for index in needed {
            self.word(opcode::MOVK | index << 21 | piece(index) << 5 | target.number());
        }
    }

    /// `target = base + offset`, where the base may be the stack pointer.
    pub(super) fn add_offset(&mut self, target: Register, base: Register, offset: i32) {
        match with_immediate(opcode::ADD, Width::Wide, offset as u64) {
            Some(instruction) => self.unary(instruction, target, base),
            None => {
                self.move_constant(OFFSET, offset as u64);
                self.binary(opcode::ADD_EXTENDED, target, [base, OFFSET]);
            }
        }
    }

    /// `target = base + (index << shift)`, likewise.
    pub(super) fn add_index(&mut self, target: Register, base: Register, (index, shift): (Register, u8)) {
        self.binary(opcode::ADD_EXTENDED | u32::from(shift) << 10, target, [base, index]);
    }

    /// A load or a store. What the instruction cannot hold of the address is added up in [`OFFSET`].
    pub(super) fn access(&mut self, opcode: u32, width: Width, own: Register, address: Address) {
        /// The form whose offset is unsigned, and counts in operands.
        const SCALED: u32 = 1 << 24;
        let Address { mut base, index, offset } = address;
        let operands = offset >> width as u32;
        let fields = if (0..1 << 12).contains(&operands) && operands << width as u32 == offset {
            SCALED | (operands as u32) << 10
        } else if (-256..256).contains(&offset) {
            (offset as u32 & 0x1ff) << 12
        } else {
            self.add_offset(OFFSET, base, offset);
            base = OFFSET;
            0
        };
        if let Some(index) = index {
            self.add_index(OFFSET, base, index);
            base = OFFSET;
        }
        self.unary(opcode | (width as u32) << 30 | u32::from(own.is_float()) << 26 | fields, own, base);
    }

    /// Copies an integer register other than the stack pointer.
    pub(super) fn move_register(&mut self, width: Width, target: Register, source: Register) {
        self.binary(sized(opcode::ORR, width), target, [ZERO, source]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected words are GNU `as`'s, for register 0.
    #[test]
    fn immediates_are_encoded_only_where_they_fit() {
        use {Width::*, opcode::*};
        let cases = [
            (ADD, Wide, 4095, Some(0x913f_fc00)),
            (ADD, Wide, -8_i64 as u64, Some(0xd100_2000)),
            (SUBS, Narrow, 0xffff_ffff, Some(0x3100_0400)),
            (SUBS, Wide, 0xffff_ffff, None),
            (SUB, Wide, 4096, None),
            (ADD, Wide, 1 << 63, None),
            (ANDS, Narrow, 0x200, Some(0x7217_0000)),
            (AND, Narrow, 0x8000_0001, Some(0x1201_0400)),
            (ORR, Wide, 0xffff_0000, Some(0xb270_3c00)),
            (EOR, Wide, !2, Some(0xd27e_f800)),
            (AND, Wide, 0b101, None),
            (AND, Wide, 0, None),
            (AND, Narrow, 0xffff_ffff, None),
            (MUL, Wide, 2, None),
        ];
        for (opcode, width, bits, expected) in cases {
            assert_eq!(with_immediate(opcode, width, bits), expected, "{opcode:#x} with {bits:#x}");
        }
    }

    #[test]
    fn a_conditional_branch_reaches_a_megabyte_and_no_further() {
        assert_eq!(aim(opcode::B_COND, (1 << 20) - 8), Some(0x547f_ffe0));
        assert_eq!(aim(opcode::B_COND, -(1 << 20) - 4), Some(0x5480_0000));
        assert_eq!(aim(opcode::B_COND, (1 << 20) - 4), None);
        assert_eq!(aim(opcode::B_COND, -(1 << 20) - 8), None);
        assert_eq!(aim(opcode::B, (1 << 20) - 4), Some(0x1404_0000));
    }
}
