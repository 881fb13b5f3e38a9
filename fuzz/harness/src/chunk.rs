//! Damaged binary chunks. Random bytes would seldom pass the header, so this edits a sound chunk.

use arbitrary::Unstructured;
use perilune_generator::Program;
use perilune_vm::bytecode::chunk;
use perilune_vm::{Options, Vm};

/// A Lua file that loads and runs a damaged chunk. Four bytes choose a program, and each further
/// four make an edit.
pub fn file(input: &mut Unstructured) -> String {
    let choice: u32 = input.arbitrary().unwrap_or(0);
    let mut bytes = compiled(Program::from_seed((choice >> 2).into()).source(), choice & 3 != 0);
    while let Ok(&[low, high, kind, byte]) = input.bytes(4) {
        let at = usize::from(u16::from_le_bytes([low, high])) % bytes.len();
        let sound = bytes.clone();
        match byte.wrapping_add(kind) % 32 {
            0 => bytes.truncate(at + 1),
            1 => bytes.insert(at, byte),
            2..=9 => bytes[at] = byte,
            10..=15 => bytes[at] = bytes[at].wrapping_add(byte % 5).wrapping_sub(2),
            _ => bytes[at] ^= 1 << (byte % 8),
        }
        // Most edits are kept only if the chunk still loads, so that much damage reaches both tiers.
        if kind < 248 && chunk::undump(&bytes, b"=chunk").is_err() {
            bytes = sound;
        }
    }
    format!("return assert(load({}, '=chunk', 'b'))()\n", crate::quote(&bytes))
}

fn compiled(source: &str, strip: bool) -> Vec<u8> {
    let mut vm = Vm::new(Options::default()).expect("memory for a state");
    let function = vm.load(source.as_bytes(), b"=program", b"t").expect("generated programs compile");
    chunk::dump(&function.proto.source, strip).expect("memory for a chunk")
}
