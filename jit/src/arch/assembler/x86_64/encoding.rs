//! The bytes of x86-64 instructions.

use super::{Address, Buffer, Condition, Label, Register, Width};

impl Register {
    pub(super) fn number(self) -> u8 {
        self.0 & 15
    }
}

impl Condition {
    pub const OVERFLOW: Self = Self(0);
    pub const BELOW: Self = Self(2);
    pub const EQUAL: Self = Self(4);
    pub const ABOVE: Self = Self(7);
    pub const UNORDERED: Self = Self(10);
    pub const LESS: Self = Self(12);
    pub const GREATER: Self = Self(15);
}

/// The operand that a ModRM byte describes.
#[derive(Clone, Copy)]
pub enum Place {
    Register(Register),
    Memory(Address),
}

impl Buffer {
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

    /// A jump or a call, with a distance of four bytes.
    pub fn relative(&mut self, opcode: &[u8], label: Label) {
        self.put(opcode);
        self.put(&[0; 4]);
        self.add_jump(self.offset(), label);
    }
}
