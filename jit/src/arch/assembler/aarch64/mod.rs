//! The assembler for AArch64. It leaves `x18` alone, which a system may reserve.

mod arithmetic;
mod encoding;

use super::{Address, Assembler, Buffer, Condition, Convention, Label, Register, Source, Width};
use cranelift_codegen::gimli::write::CallFrameInstruction;
use cranelift_codegen::gimli::{self, AArch64};
use encoding::{opcode, sized};

/// For operands that are in no register: `x14` and `x15`, and `v22` and `v23`.
const SCRATCH: [Register; 2] = [Register(14), Register(15)];
const FLOAT_SCRATCH: [Register; 2] = [Register(30), Register(31)];
/// `x16`, for the part of an address that an instruction cannot hold.
const OFFSET: Register = Register(32);
/// `x17`, for an absolute address or a jump's number.
pub(super) const CONSTANT: Register = Register(33);
/// Register 31 is either of these, as the instruction has it.
pub(super) const STACK_POINTER: Register = Register(47);
const ZERO: Register = STACK_POINTER;

/// The sets of registers that may hold values. A call may change any of them.
pub const INTEGER_REGISTERS: u32 = 0x3fff;
pub const FLOAT_REGISTERS: u32 = 0x3fff << 16;
/// Holds one word of either kind across copies.
pub const SPARE: Register = FLOAT_SCRATCH[1];
pub const C_FUNCTION: Convention = Convention {
    arguments: [Register(0), Register(1), Register(2), Register(3), Register(4), Register(5)],
    results: [Register(0), Register(1)],
};
/// As Cranelift has it for [`lua_signature`](crate::arch::abi::lua_signature).
pub const LUA_FUNCTION: Convention = Convention {
    arguments: [Register(2), Register(3), Register(4), Register(5), Register(6), Register(7)],
    results: [Register(2), Register(4)],
};
pub const FLOAT_ARGUMENTS: [Register; 4] = [Register(16), Register(17), Register(18), Register(19)];
pub const FLOAT_RESULT: Register = FLOAT_ARGUMENTS[0];
/// Holds the address to call. It takes no argument.
pub const CALLEE: Register = Register(8);

/// How an unwinder finds the caller: at any function's entry, and from each offset of a frame's set-up on.
pub const RETURN_ADDRESS: gimli::Register = AArch64::X30;
pub const UNWINDING_AT_ENTRY: [CallFrameInstruction; 1] = [CallFrameInstruction::Cfa(AArch64::SP, 0)];
pub const UNWINDING: [(u32, CallFrameInstruction); 4] = [
    (4, CallFrameInstruction::CfaOffset(16)),
    (4, CallFrameInstruction::Offset(AArch64::X29, -16)),
    (4, CallFrameInstruction::Offset(AArch64::X30, -8)),
    (8, CallFrameInstruction::CfaRegister(AArch64::X29)),
];

/// The frame, and control.
impl Assembler {
    /// Starts a function, by setting its frame up.
    pub fn new() -> Self {
        let mut code = Buffer::default();
        // stp x29, x30, [sp, -16]!; mov x29, sp; sub sp, sp, high, lsl 12; sub sp, sp, low
        for instruction in [0xa9bf_7bfd, 0x9100_03fd, 0xd140_03ff, 0xd100_03ff] {
            code.word(instruction);
        }
        Self { frame_end: code.offset(), code }
    }

    /// None if the code is too long for its conditional jumps, which reach a megabyte.
    pub fn finish(mut self, area_words: u32) -> Option<Vec<u8>> {
        let size = 8 * area_words.next_multiple_of(2);
        self.code.patch(self.frame_end - 4, |instruction| instruction | size >> 12 << 10);
        self.code.patch(self.frame_end, |instruction| instruction | (size & 0xfff) << 10);
        self.code.finish(encoding::aim)
    }

    pub fn jump(&mut self, label: Label) {
        self.code.branch(opcode::B, label);
    }

    pub fn jump_if(&mut self, condition: Condition, label: Label) {
        self.code.branch(opcode::B_COND | u32::from(condition.0), label);
    }

    /// Calls [`CALLEE`].
    pub fn call(&mut self) {
        self.code.word(opcode::BLR | CALLEE.number() << 5);
    }

    /// Gives the frame up, and goes to [`CALLEE`].
    pub fn tail_call(&mut self) {
        self.drop_frame();
        self.code.word(opcode::BR | CALLEE.number() << 5);
    }

    pub fn leave(&mut self) {
        self.drop_frame();
        self.code.word(opcode::RET);
    }

    fn drop_frame(&mut self) {
        // mov sp, x29; ldp x29, x30, [sp], 16
        self.code.word(0x9100_03bf);
        self.code.word(0xa8c1_7bfd);
    }

    /// Calls what [`Assembler::register_routine`] has made.
    pub fn call_routine(&mut self, label: Label) {
        self.code.branch(opcode::BL, label);
    }

    /// A routine that copies each of some registers to its word of the area, or else back.
    pub fn register_routine(&mut self, words: impl Iterator<Item = (Register, u32)>, saves: bool) {
        let opcode = if saves { opcode::STUR } else { opcode::LDUR };
        for (register, word) in words {
            self.code.access(opcode, Width::Wide, register, Address::of_word(word));
        }
        self.code.word(opcode::RET);
    }
}

/// Moving data. Nothing here changes the flags.
impl Assembler {
    /// Copies all 64 bits, within one kind of register or between the two.
    pub fn copy(&mut self, target: Register, source: Source) {
        match source {
            Source::Register(own) if own == target => {}
            Source::Register(STACK_POINTER) => self.code.add_offset(target, STACK_POINTER, 0),
            Source::Register(own) => match (target.is_float(), own.is_float()) {
                (false, false) => self.code.move_register(Width::Wide, target, own),
                (false, true) => self.code.unary(opcode::FMOV_TO_INTEGER, target, own),
                (true, false) => self.code.unary(opcode::FMOV_FROM_INTEGER, target, own),
                (true, true) => self.code.unary(opcode::FMOV, target, own),
            },
            Source::Word(word) => self.load(target, Width::Wide, Address::of_word(word)),
            Source::Constant(bits) if target.is_float() => {
                self.code.move_constant(SCRATCH[0], bits);
                self.copy(target, Source::Register(SCRATCH[0]));
            }
            Source::Constant(bits) => self.code.move_constant(target, bits),
        }
    }

    /// Copies the low 32 bits of an integer, and clears the rest.
    pub fn copy_narrow(&mut self, target: Register, source: Source) {
        let own = self.register(source, target);
        self.code.move_register(Width::Narrow, target, own);
    }

    /// Copies an integer if the condition holds.
    pub fn copy_if(&mut self, condition: Condition, target: Register, source: Source) {
        let own = self.register(source, SCRATCH[0]);
        self.code.binary(
            sized(opcode::CSEL, Width::Wide) | u32::from(condition.0) << 12,
            target,
            [own, target],
        );
    }

    /// Loads an integer, and extends it with zeros.
    pub fn load(&mut self, target: Register, width: Width, address: Address) {
        self.code.access(opcode::LDUR, width, target, address);
    }

    pub fn load_address(&mut self, target: Register, Address { base, index, offset }: Address) {
        let Some(index) = index else { return self.code.add_offset(target, base, offset) };
        self.code.add_offset(OFFSET, base, offset);
        self.code.add_index(target, OFFSET, index);
    }

    pub fn store(&mut self, width: Width, address: Address, source: Source) {
        let own = match source {
            Source::Constant(0) => ZERO,
            Source::Register(own) if own != STACK_POINTER => own,
            _ => {
                self.copy(SCRATCH[0], source);
                SCRATCH[0]
            }
        };
        self.code.access(opcode::STUR, width, own, address);
    }
}
