//! The bytes of x86-64 instructions, and jumps to labels.

use super::{Address, Register};

/// A place in the code, which may be jumped to before it is bound.
#[derive(Clone, Copy)]
pub struct Label(u32);

/// The size of an instruction's operands.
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
pub struct Condition(pub(super) u8);

impl Condition {
    pub const OVERFLOW: Self = Self(0);
    pub const BELOW: Self = Self(2);
    pub const EQUAL: Self = Self(4);
    pub const ABOVE: Self = Self(7);
    pub const UNORDERED: Self = Self(10);
    pub const LESS: Self = Self(12);
    pub const GREATER: Self = Self(15);

    pub fn negated(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// Itself if `holds`, and else its negation.
    pub fn being(self, holds: bool) -> Self {
        Self(self.0 ^ u8::from(!holds))
    }
}

/// The operand that a ModRM byte describes.
#[derive(Clone, Copy)]
pub enum Place {
    Register(Register),
    Memory(Address),
}

/// The bytes so far.
#[derive(Default)]
pub struct Encoder {
    bytes: Vec<u8>,
    /// The offset of each label that has been bound.
    labels: Vec<u32>,
    /// The end of each jump, whose last four bytes are to be its distance from the label.
    jumps: Vec<(u32, Label)>,
}

impl Encoder {
    pub fn offset(&self) -> u32 {
        self.bytes.len() as u32
    }

    pub fn put(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Overwrites the four bytes before `end`.
    pub fn patch(&mut self, end: u32, value: u32) {
        self.bytes[end as usize - 4..end as usize].copy_from_slice(&value.to_le_bytes());
    }

    /// An instruction with a ModRM byte. `field` is its register operand, or more of the opcode. An opcode
    /// of several bytes is given as one number, with any prefix that it requires.
    #[inline]
    pub fn instruction(&mut self, width: Width, opcode: u32, field: u8, place: Place) {
        let opcode = opcode.to_be_bytes();
        let mut opcode = &opcode[opcode[..3].iter().take_while(|&&byte| byte == 0).count()..];
        if width == Width::Half {
            self.bytes.push(0x66);
        } else if let [prefix @ (0x66 | 0xf2), rest @ ..] = opcode {
            self.bytes.push(*prefix);
            opcode = rest;
        }
        let (base, index) = match place {
            Place::Register(register) => (register.number(), 0),
            Place::Memory(Address { base, index, .. }) => {
                (base.number(), index.map_or(0, |(index, _)| index.number()))
            }
        };
        let extension = u8::from(width == Width::Wide) << 3 | field >> 3 << 2 | index >> 3 << 1 | base >> 3;
        // Without the prefix, byte registers 4 to 7 would be the second bytes of registers 0 to 3.
        if extension != 0 || (width == Width::Byte && field >= 4) {
            self.bytes.push(0x40 | extension);
        }
        for &byte in opcode {
            self.bytes.push(byte);
        }
        match place {
            Place::Register(_) => self.bytes.push(0xc0 | (field & 7) << 3 | base & 7),
            Place::Memory(address) => self.memory_operand(field & 7, address),
        }
    }

    fn memory_operand(&mut self, field: u8, Address { base, index, offset }: Address) {
        // As a base, 4 means that an index byte follows, and 5 without an offset means no base at all.
        const INDEXED: u8 = 4;
        const NEEDS_OFFSET: u8 = 5;
        let base = base.number() & 7;
        let mode = match i8::try_from(offset) {
            Ok(0) if base != NEEDS_OFFSET => 0,
            Ok(_) => 0x40,
            Err(_) => 0x80,
        };
        if index.is_none() && base != INDEXED {
            self.bytes.push(mode | field << 3 | base);
        } else {
            let (index, shift) = index.map_or((INDEXED, 0), |(index, shift)| (index.number() & 7, shift));
            self.put(&[mode | field << 3 | INDEXED, shift << 6 | index << 3 | base]);
        }
        match mode {
            0 => {}
            0x40 => self.bytes.push(offset as u8),
            _ => self.put(&offset.to_le_bytes()),
        }
    }

    /// The shortest move of a constant. It leaves the flags alone.
    pub fn move_constant(&mut self, target: Register, bits: u64) {
        let number = target.number();
        if let Ok(narrow) = u32::try_from(bits) {
            if number >= 8 {
                self.bytes.push(0x41);
            }
            self.bytes.push(0xb8 | number & 7);
            self.put(&narrow.to_le_bytes());
        } else if let Ok(negative) = i32::try_from(bits as i64) {
            self.instruction(Width::Wide, 0xc7, 0, Place::Register(target));
            self.put(&negative.to_le_bytes());
        } else {
            self.put(&[0x48 | number >> 3, 0xb8 | number & 7]);
            self.put(&bits.to_le_bytes());
        }
    }

    pub fn new_label(&mut self) -> Label {
        self.labels.push(u32::MAX);
        Label(self.labels.len() as u32 - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0 as usize] = self.offset();
    }

    /// A jump or a call, with a distance of four bytes.
    pub fn relative(&mut self, opcode: &[u8], label: Label) {
        self.put(opcode);
        self.put(&[0; 4]);
        self.jumps.push((self.offset(), label));
    }

    pub fn finish(mut self) -> Vec<u8> {
        for (end, label) in std::mem::take(&mut self.jumps) {
            let target = self.labels[label.0 as usize];
            assert!(target != u32::MAX, "a label that is jumped to is bound");
            self.patch(end, target.wrapping_sub(end));
        }
        self.bytes
    }
}
