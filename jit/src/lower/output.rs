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

/// A snapshot as compiled.
pub struct SnapshotSite {
    pub map: Arc<SnapshotMap>,
    pub operands: Box<[Operand]>,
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
        size_of::<Self>() + size_of::<SnapshotMap>() + size_of_val(&*self.operands) + lists + fields
    }
}
