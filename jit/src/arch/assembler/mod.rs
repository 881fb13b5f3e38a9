//! The instructions that the baseline tier emits. Each processor gives the same operations and constants.
//!
//! Each operation takes its operands wherever they are, and hides what the processor demands of them. For
//! that it has a few scratch registers, which hold nothing from one operation to the next.
//! Baseline code uses no register that a callee preserves, so its frame is only the caller's frame pointer
//! and the spill area, which starts at the stack pointer.

mod buffer;
#[cfg_attr(target_arch = "aarch64", path = "aarch64/mod.rs")]
#[cfg_attr(not(target_arch = "aarch64"), path = "x86_64/mod.rs")]
mod processor;

pub use buffer::Label;
pub use processor::*;

use buffer::Buffer;

/// An integer register, from 0 to 15, or a float register, from 16 on. A processor may number further
/// integer registers from [`Register::COUNT`] on, which never hold a value and are in no set.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Register(pub u8);

impl Register {
    pub const COUNT: usize = 32;

    pub fn is_float(self) -> bool {
        self.0 & 16 != 0
    }

    /// Its bit in a set.
    pub fn bit(self) -> u32 {
        1 << self.0
    }
}

/// Where a kind of function takes its integer arguments, and leaves its two results.
#[derive(Clone, Copy)]
pub struct Convention {
    pub arguments: [Register; 6],
    pub results: [Register; 2],
}

/// The size of an instruction's operands. Its number is the logarithm of that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Width {
    Byte,
    Half,
    /// 32 bits. A result is extended with zeros.
    Narrow,
    Wide,
}

/// A condition on the flags. Its number is its part of an opcode, and the lowest bit negates it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Condition(u8);

impl Condition {
    pub fn negated(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// Itself if `holds`, and else its negation.
    pub fn being(self, holds: bool) -> Self {
        Self(self.0 ^ u8::from(!holds))
    }
}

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
        Self::at(STACK_POINTER, 8 * word as i32)
    }
}

/// One function's code.
pub struct Assembler {
    code: Buffer,
    /// The end of the instructions that make room for the area.
    frame_end: u32,
}

impl Assembler {
    /// The address of the area.
    pub const AREA: Source = Source::Register(STACK_POINTER);
    pub const NUMBER: Source = Source::Register(CONSTANT);

    pub fn offset(&self) -> u32 {
        self.code.offset()
    }

    pub fn new_label(&mut self) -> Label {
        self.code.new_label()
    }

    pub fn bind(&mut self, label: Label) {
        self.code.bind(label);
    }

    /// Jumps with a number, which [`Assembler::NUMBER`] holds until the next other operation.
    pub fn jump_with(&mut self, number: u64, label: Label) {
        self.code.move_constant(CONSTANT, number);
        self.jump(label);
    }

    /// An address that is good for as long as the operations have only registers for other operands.
    pub fn absolute(&mut self, address: u64) -> Address {
        self.code.move_constant(CONSTANT, address);
        Address::at(CONSTANT, 0)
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
}
