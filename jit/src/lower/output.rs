//! What lowering gives: machine code, and the tables by which the runtime reads its frames.

use crate::ir::{Op, Reason, SnapshotMap};
use crate::system::UnwindTable;
use cranelift_codegen::isa::OwnedTargetIsa;
use std::sync::Arc;

/// Machine code and its side tables.
pub struct Lowered {
    pub code: MachineCode,
    pub unwinding: Option<UnwindTable>,
    pub sites: Vec<SnapshotSite>,
    pub guards: Vec<Guard>,
    /// The origin of the code from each offset on.
    pub origins_by_offset: Vec<(u32, u32)>,
    pub listing: Option<String>,
}

/// Machine code that is not yet in place.
pub struct MachineCode {
    pub isa: OwnedTargetIsa,
    pub bytes: Vec<u8>,
    pub alignment: u64,
    /// What profilers call it.
    pub name: String,
}

/// A guard or exit, by the number that it passes to the runtime.
#[derive(Clone, Copy)]
pub struct Guard {
    pub reason: Reason,
    pub origin: u32,
}

/// Where one of a snapshot's values is.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Operand {
    Constant(u64),
    /// A word of the spill area.
    Spilled(u32),
    /// One of the runtime's scratch words.
    Scratch(u32),
    /// An index into the map's objects.
    Object(u32),
}

impl Operand {
    /// For a node that has no value at run time: a constant, or a virtual object of this map.
    pub fn of_fixed(op: Op, map: &SnapshotMap) -> Option<Self> {
        match op {
            Op::Const(bits) => Some(Operand::Constant(bits)),
            Op::Virtual(number) => Some(Operand::Object(
                map.objects.iter().take_while(|object| object.0 != number).count() as u32,
            )),
            _ => None,
        }
    }
}

/// A list of operands, packed, since those of its sites take more memory than the machine code does.
///
/// Each has a word: a number above its kind. A constant that is too large for that has two more, after all of those.
pub struct Operands(Box<[u32]>);

impl Operands {
    const KIND_BITS: u32 = 3;
    const SMALL_CONSTANT: u32 = 0;
    const LARGE_CONSTANT: u32 = 1;
    const SPILLED: u32 = 2;
    const SCRATCH: u32 = 3;
    const OBJECT: u32 = 4;

    fn is_small(number: u64) -> bool {
        number >> (u32::BITS - Self::KIND_BITS) == 0
    }

    pub fn new(operands: &[Operand]) -> Self {
        let is_large =
            |operand: &&Operand| matches!(operand, Operand::Constant(bits) if !Self::is_small(*bits));
        let mut words = vec![0; operands.len() + 2 * operands.iter().filter(is_large).count()];
        let mut end = operands.len();
        for (index, &operand) in operands.iter().enumerate() {
            let (kind, number) = match operand {
                Operand::Constant(bits) if Self::is_small(bits) => (Self::SMALL_CONSTANT, bits as u32),
                Operand::Constant(bits) => {
                    let start = end;
                    end += 2;
                    words[start..end].copy_from_slice(&[bits as u32, (bits >> u32::BITS) as u32]);
                    (Self::LARGE_CONSTANT, start as u32)
                }
                Operand::Spilled(word) => (Self::SPILLED, word),
                Operand::Scratch(word) => (Self::SCRATCH, word),
                Operand::Object(object) => (Self::OBJECT, object),
            };
            assert!(Self::is_small(number.into()), "a graph has far fewer values than that");
            words[index] = number << Self::KIND_BITS | kind;
        }
        Self(words.into())
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Operand {
        let number = self.0[index] >> Self::KIND_BITS;
        match self.0[index] & ((1 << Self::KIND_BITS) - 1) {
            Self::SMALL_CONSTANT => Operand::Constant(number.into()),
            Self::LARGE_CONSTANT => {
                let low = self.0[number as usize];
                let high = self.0[number as usize + 1];
                Operand::Constant(u64::from(high) << u32::BITS | u64::from(low))
            }
            Self::SPILLED => Operand::Spilled(number),
            Self::SCRATCH => Operand::Scratch(number),
            _ => Operand::Object(number),
        }
    }

    /// Whether it was made of these operands, given that it was made of as many.
    pub fn is_made_of(&self, operands: &[Operand]) -> bool {
        operands.iter().enumerate().all(|(index, &operand)| self.get(index) == operand)
    }
}

/// A snapshot as compiled.
pub struct SnapshotSite {
    pub map: Arc<SnapshotMap>,
    pub operands: Operands,
}

impl SnapshotSite {
    /// The bytes that it holds.
    pub fn size(&self) -> usize {
        let SnapshotMap { frames, slots, upvalues, objects, .. } = &*self.map;
        let fields: usize = objects.iter().map(|(.., fields)| size_of_val(&**fields)).sum();
        let lists = size_of_val(&**frames)
            + size_of_val(&**slots)
            + size_of_val(&**upvalues)
            + size_of_val(&**objects);
        size_of::<Self>() + size_of::<SnapshotMap>() + size_of_val(&*self.operands.0) + lists + fields
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_operands_read_as_they_were_given() {
        let constants =
            [0, (1 << 29) - 1, 1 << 29, 1 << 32, 0x1234_5678_9abc_def0, u64::MAX].map(Operand::Constant);
        let places = [Operand::Spilled(3000), Operand::Scratch(0), Operand::Object(7)];
        let mut operands = [&constants[..], &places].concat();
        let packed = Operands::new(&operands);
        assert_eq!((0..operands.len()).map(|index| packed.get(index)).collect::<Vec<_>>(), operands);
        assert!(packed.is_made_of(&operands));
        operands[3] = Operand::Constant(1 << 33);
        assert!(!packed.is_made_of(&operands));
    }
}
