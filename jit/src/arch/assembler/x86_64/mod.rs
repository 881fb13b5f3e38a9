//! The assembler for x86-64.

mod arithmetic;
mod encoding;

use super::{Address, Assembler, Buffer, Condition, Convention, Label, Register, Source, Width};
use crate::arch::abi::{PROBE_INTERVAL, PROBES_STACK};
use crate::ir::Op;
#[cfg(not(windows))]
use cranelift_codegen::gimli::{self, X86_64, write::CallFrameInstruction};
use encoding::Place;

const RAX: Register = Register(0);
const RCX: Register = Register(1);
const RDX: Register = Register(2);
pub(super) const STACK_POINTER: Register = Register(4);
const SCRATCH: Register = Register(11);
/// For an absolute address or a jump's number.
pub(super) const CONSTANT: Register = SCRATCH;
const FLOAT_SCRATCH: [Register; 2] = [Register(30), Register(31)];

/// The sets of registers that may hold values. A call may change any of them.
pub const INTEGER_REGISTERS: u32 = 0b111_1100_0111;
pub const FLOAT_REGISTERS: u32 = 0x3fff << 16;
/// Holds one word of either kind across copies.
pub const SPARE: Register = FLOAT_SCRATCH[1];
pub const C_FUNCTION: Convention = Convention {
    arguments: [Register(7), Register(6), RDX, RCX, Register(8), Register(9)],
    results: [RAX, RDX],
};
pub const LUA_FUNCTION: Convention = C_FUNCTION;
pub const FLOAT_ARGUMENTS: [Register; 4] = [Register(16), Register(17), Register(18), Register(19)];
pub const FLOAT_RESULT: Register = FLOAT_ARGUMENTS[0];
/// Holds the address to call. It takes no argument.
pub const CALLEE: Register = RAX;

/// How an unwinder finds the caller: at any function's entry, and from each offset of a frame's set-up on.
#[cfg(not(windows))]
pub const RETURN_ADDRESS: gimli::Register = X86_64::RA;
#[cfg(not(windows))]
pub const UNWINDING_AT_ENTRY: [CallFrameInstruction; 2] =
    [CallFrameInstruction::Cfa(X86_64::RSP, 8), CallFrameInstruction::Offset(X86_64::RA, -8)];
#[cfg(not(windows))]
pub const UNWINDING: [(u32, CallFrameInstruction); 3] = [
    (1, CallFrameInstruction::CfaOffset(16)),
    (1, CallFrameInstruction::Offset(X86_64::RBP, -16)),
    (4, CallFrameInstruction::CfaRegister(X86_64::RBP)),
];

/// The constant as an operand of four bytes, which the processor extends by its sign.
fn immediate(width: Width, source: Source) -> Option<i32> {
    let Source::Constant(bits) = source else { return None };
    if width == Width::Wide { i32::try_from(bits as i64).ok() } else { Some(bits as i32) }
}

/// The frame, and control.
impl Assembler {
    /// Starts a function, by setting its frame up.
    pub fn new() -> Self {
        let mut code = Buffer::default();
        // push rbp; mov rbp, rsp; sub rsp, size
        code.put(&[0x55, 0x48, 0x89, 0xe5, 0x48, 0x81, 0xec, 0, 0, 0, 0]);
        Self { frame_end: code.offset(), code }
    }

    /// There always is code, since every jump reaches.
    pub fn finish(mut self, area_words: u32) -> Option<Vec<u8>> {
        let size = 8 * area_words.next_multiple_of(2);
        self.code.patch(self.frame_end, |_| size);
        if PROBES_STACK && size >= PROBE_INTERVAL {
            self.probe_frame(size);
        }
        self.code.finish(|_, distance| Some(distance as u32))
    }

    /// Has the function touch each page of its frame in turn. A frame's size is known last, so a jump to
    /// that code takes the place of the instruction that makes room.
    fn probe_frame(&mut self, size: u32) {
        let start = self.frame_end - 7;
        let distance = self.offset() - (start + 5);
        self.code.bytes[start as usize] = 0xe9;
        self.code.patch(start + 5, |_| distance);
        for depth in (PROBE_INTERVAL..=size).step_by(PROBE_INTERVAL as usize) {
            self.byte_lacks(Address::at(STACK_POINTER, -(depth as i32)), 0);
        }
        self.integer(Op::Sub, Width::Wide, STACK_POINTER, Source::Constant(size.into()));
        self.code.put(&[0xe9]);
        self.code.put(&self.frame_end.wrapping_sub(self.offset() + 4).to_le_bytes());
    }

    pub fn jump(&mut self, label: Label) {
        self.code.relative(&[0xe9], label);
    }

    pub fn jump_if(&mut self, condition: Condition, label: Label) {
        self.code.relative(&[0x0f, 0x80 | condition.0], label);
    }

    /// Calls [`CALLEE`].
    pub fn call(&mut self) {
        self.code.instruction(Width::Narrow, 0xff, 2, Place::Register(CALLEE));
    }

    /// Gives the frame up, and goes to [`CALLEE`].
    pub fn tail_call(&mut self) {
        self.code.put(&[0xc9]);
        self.code.instruction(Width::Narrow, 0xff, 4, Place::Register(CALLEE));
    }

    pub fn leave(&mut self) {
        self.code.put(&[0xc9, 0xc3]);
    }

    /// Calls what [`Assembler::register_routine`] has made.
    pub fn call_routine(&mut self, label: Label) {
        self.code.relative(&[0xe8], label);
    }

    /// A routine that copies each of some registers to its word of the area, or else back.
    pub fn register_routine(&mut self, words: impl Iterator<Item = (Register, u32)>, saves: bool) {
        for (register, word) in words {
            // The routine's return address lies below the area.
            let place = Place::Memory(Address::of_word(word + 1));
            self.code.instruction(Width::Wide, if saves { 0x89 } else { 0x8b }, register.number(), place);
        }
        self.code.put(&[0xc3]);
    }
}

/// Moving data. Nothing here changes the flags.
impl Assembler {
    /// Copies all 64 bits, within one kind of register or between the two.
    pub fn copy(&mut self, target: Register, source: Source) {
        let field = target.number();
        match (target.is_float(), source) {
            (_, Source::Register(own)) if own == target => {}
            (false, Source::Register(own)) if own.is_float() => {
                self.code.instruction(Width::Wide, 0x660f7e, own.number(), Place::Register(target));
            }
            (false, Source::Register(own)) => {
                self.code.instruction(Width::Wide, 0x8b, field, Place::Register(own))
            }
            (false, Source::Word(word)) => self.load(target, Width::Wide, Address::of_word(word)),
            (false, Source::Constant(bits)) => self.code.move_constant(target, bits),
            (true, Source::Register(own)) if own.is_float() => {
                self.code.instruction(Width::Narrow, 0x0f28, field, Place::Register(own));
            }
            (true, Source::Register(own)) => {
                self.code.instruction(Width::Wide, 0x660f6e, field, Place::Register(own));
            }
            (true, Source::Word(word)) => {
                self.code.instruction(Width::Narrow, 0xf20f10, field, Place::Memory(Address::of_word(word)));
            }
            (true, Source::Constant(bits)) => {
                self.code.move_constant(SCRATCH, bits);
                self.copy(target, Source::Register(SCRATCH));
            }
        }
    }

    /// Copies the low 32 bits of an integer, and clears the rest.
    pub fn copy_narrow(&mut self, target: Register, source: Source) {
        let place = self.place(source, SCRATCH);
        self.code.instruction(Width::Narrow, 0x8b, target.number(), place);
    }

    /// Copies an integer if the condition holds.
    pub fn copy_if(&mut self, condition: Condition, target: Register, source: Source) {
        let place = self.place(source, SCRATCH);
        self.code.instruction(Width::Wide, 0x0f40 | u32::from(condition.0), target.number(), place);
    }

    /// Loads an integer, and extends it with zeros.
    pub fn load(&mut self, target: Register, width: Width, address: Address) {
        let (width, opcode) = match width {
            Width::Byte => (Width::Narrow, 0x0fb6),
            Width::Half => (Width::Narrow, 0x0fb7),
            _ => (width, 0x8b),
        };
        self.code.instruction(width, opcode, target.number(), Place::Memory(address));
    }

    pub fn load_address(&mut self, target: Register, address: Address) {
        self.code.instruction(Width::Wide, 0x8d, target.number(), Place::Memory(address));
    }

    pub fn store(&mut self, width: Width, address: Address, source: Source) {
        let place = Place::Memory(address);
        let is_byte = u32::from(width == Width::Byte);
        match (source, immediate(width, source)) {
            (_, Some(constant)) => {
                self.code.instruction(width, 0xc7 - is_byte, 0, place);
                self.code.put(&constant.to_le_bytes()[..4.min(1 << width as usize)]);
            }
            (Source::Register(own), _) if own.is_float() => {
                self.code.instruction(Width::Narrow, 0xf20f11, own.number(), place);
            }
            _ => {
                let own = self.register(source, SCRATCH);
                self.code.instruction(width, 0x89 - is_byte, own.number(), place);
            }
        }
    }

    /// The value in a register or in memory. A constant goes to `spare`.
    fn place(&mut self, source: Source, spare: Register) -> Place {
        match source {
            Source::Word(word) => Place::Memory(Address::of_word(word)),
            _ => Place::Register(self.register(source, spare)),
        }
    }
}
