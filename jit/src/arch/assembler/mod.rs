//! The instructions that the baseline tier emits, for x86-64 System V.
//!
//! Each operation takes its operands wherever they are, and hides what the processor demands of them. For
//! that it has [`SCRATCH`] and two float registers, which hold nothing from one operation to the next.
//! Baseline code uses no register that a callee preserves, so its frame is only the caller's frame pointer
//! and the spill area, which starts at the stack pointer.

mod arithmetic;
mod encoding;

pub use encoding::{Condition, Label, Width};

use cranelift_codegen::gimli::write::CallFrameInstruction;
use cranelift_codegen::gimli::{self, X86_64};
use encoding::{Encoder, Place};

/// An integer register, from 0 to 15, or a float register, from 16 on.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Register(pub u8);

impl Register {
    pub const COUNT: usize = 32;

    pub fn is_float(self) -> bool {
        self.0 >= 16
    }

    /// Its bit in a set.
    pub fn bit(self) -> u32 {
        1 << self.0
    }

    fn number(self) -> u8 {
        self.0 & 15
    }
}

const RAX: Register = Register(0);
const RCX: Register = Register(1);
const RDX: Register = Register(2);
const RSP: Register = Register(4);
const SCRATCH: Register = Register(11);
const FLOAT_SCRATCH: [Register; 2] = [Register(30), Register(31)];

/// The sets of registers that may hold values. A call may change any of them.
pub const INTEGER_REGISTERS: u32 = 0b111_1100_0111;
pub const FLOAT_REGISTERS: u32 = 0x3fff << 16;
/// Holds one word of either kind across copies.
pub const SPARE: Register = FLOAT_SCRATCH[1];
/// Where C functions and compiled functions alike take their arguments and leave their results.
pub const INTEGER_ARGUMENTS: [Register; 6] = [Register(7), Register(6), RDX, RCX, Register(8), Register(9)];
pub const FLOAT_ARGUMENTS: [Register; 4] = [Register(16), Register(17), Register(18), Register(19)];
pub const INTEGER_RESULTS: [Register; 2] = [RAX, RDX];
pub const FLOAT_RESULT: Register = FLOAT_ARGUMENTS[0];
/// Holds the address to call. It takes no argument.
pub const CALLEE: Register = RAX;

/// How an unwinder finds the caller: at any function's entry, and from each offset of a frame's set-up on.
pub const RETURN_ADDRESS: gimli::Register = X86_64::RA;
pub const UNWINDING_AT_ENTRY: [CallFrameInstruction; 2] =
    [CallFrameInstruction::Cfa(X86_64::RSP, 8), CallFrameInstruction::Offset(X86_64::RA, -8)];
pub const UNWINDING: [(u32, CallFrameInstruction); 3] = [
    (1, CallFrameInstruction::CfaOffset(16)),
    (1, CallFrameInstruction::Offset(X86_64::RBP, -16)),
    (4, CallFrameInstruction::CfaRegister(X86_64::RBP)),
];

/// Where a value is.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Source {
    Register(Register),
    /// A word of the spill area.
    Word(u32),
    Constant(u64),
}

/// The base, plus the index shifted left by up to three bits, plus the offset.
#[derive(Clone, Copy)]
pub struct Address {
    pub base: Register,
    pub index: Option<(Register, u8)>,
    pub offset: i32,
}

impl Address {
    pub fn at(base: Register, offset: i32) -> Self {
        Self { base, index: None, offset }
    }

    pub fn of_word(word: u32) -> Self {
        Self::at(RSP, 8 * word as i32)
    }
}

/// The constant as an operand of four bytes, which the processor extends by its sign.
fn immediate(width: Width, source: Source) -> Option<i32> {
    let Source::Constant(bits) = source else { return None };
    if width == Width::Wide { i32::try_from(bits as i64).ok() } else { Some(bits as i32) }
}

/// One function's code.
pub struct Assembler {
    code: Encoder,
    /// The end of the instruction that makes room for the area.
    frame_end: u32,
}

/// The frame, and control.
impl Assembler {
    /// Starts a function, by setting its frame up.
    pub fn new() -> Self {
        let mut code = Encoder::default();
        // push rbp; mov rbp, rsp; sub rsp, size
        code.put(&[0x55, 0x48, 0x89, 0xe5, 0x48, 0x81, 0xec, 0, 0, 0, 0]);
        Self { frame_end: code.offset(), code }
    }

    pub fn finish(mut self, area_words: u32) -> Vec<u8> {
        self.code.patch(self.frame_end, 8 * area_words.next_multiple_of(2));
        self.code.finish()
    }

    pub fn offset(&self) -> u32 {
        self.code.offset()
    }

    pub fn new_label(&mut self) -> Label {
        self.code.new_label()
    }

    pub fn bind(&mut self, label: Label) {
        self.code.bind(label);
    }

    pub fn jump(&mut self, label: Label) {
        self.code.relative(&[0xe9], label);
    }

    pub fn jump_if(&mut self, condition: Condition, label: Label) {
        self.code.relative(&[0x0f, 0x80 | condition.0], label);
    }

    /// Jumps with a number, which [`Assembler::NUMBER`] holds until the next other operation.
    pub fn jump_with(&mut self, number: u64, label: Label) {
        self.code.move_constant(SCRATCH, number);
        self.jump(label);
    }

    pub const NUMBER: Source = Source::Register(SCRATCH);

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

    /// The address of the area, which is the stack pointer.
    pub const AREA: Source = Source::Register(RSP);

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

    /// An address that is good for as long as the operations have only registers for other operands.
    pub fn absolute(&mut self, address: u64) -> Address {
        self.code.move_constant(SCRATCH, address);
        Address::at(SCRATCH, 0)
    }

    /// The value in a register, which is `spare` unless it has one.
    fn register(&mut self, source: Source, spare: Register) -> Register {
        match source {
            Source::Register(own) => own,
            _ => {
                self.copy(spare, source);
                spare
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
