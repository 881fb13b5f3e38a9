//! Damaged binary chunks. Random bytes would seldom pass the header, so this edits a sound chunk.

use arbitrary::Unstructured;
use perilune_generator::Program;
use perilune_vm::Options;
use perilune_vm::bytecode::{Dialect, Prototype, chunk};

/// The opcode, `A`, `k`, `B` and `C` of an instruction, each as its lowest bit and its mask.
const FIELDS: [(u32, u32); 5] = [(0, 0x7f), (7, 0xff), (15, 1), (16, 0xff), (24, 0xff)];
/// The kinds of edit below this change an instruction, and the others any byte.
const FIRST_BYTE_EDIT: u8 = 224;
/// From this kind on, an edit is kept even if the chunk no longer loads.
const FIRST_UNCHECKED_EDIT: u8 = 254;

/// A Lua file that loads and runs a damaged chunk. Four bytes choose a program, and each further
/// four make an edit.
pub fn file(input: &mut Unstructured, dialect: Dialect) -> String {
    let choice: u32 = input.arbitrary().unwrap_or(0);
    let program = Program::small(&crate::noise((choice >> 2).into()), crate::version(dialect));
    let (mut bytes, instructions) = compiled(program.source(), dialect, choice & 3 != 0);
    while let Ok(&[low, high, kind, byte]) = input.bytes(4) {
        let mut edited = bytes.clone();
        let place = usize::from(u16::from_le_bytes([low, high]));
        if kind < FIRST_BYTE_EDIT {
            edit_instruction(&mut edited, &instructions, place, kind, byte);
        } else {
            edit_byte(&mut edited, place, kind, byte);
        }
        // Nearly every edit is kept only if the chunk still loads, so that much damage gets to run.
        if kind >= FIRST_UNCHECKED_EDIT || chunk::undump(&edited, b"=chunk", dialect).is_ok() {
            bytes = edited;
        }
    }
    format!("return assert(load({}, '=chunk', 'b'))()\n", crate::quote(&bytes))
}

fn edit_byte(bytes: &mut Vec<u8>, place: usize, kind: u8, byte: u8) {
    let at = place % bytes.len();
    match (place / bytes.len() + usize::from(kind)) % 8 {
        0 => bytes.truncate(at + 1),
        1 => bytes.insert(at, byte),
        2 | 3 => bytes[at] = byte,
        _ => bytes[at] ^= 1 << (byte % 8),
    }
}

/// Replaces an instruction with one nearby, or changes one of its fields a little.
fn edit_instruction(
    bytes: &mut [u8],
    instructions: &[usize],
    place: usize,
    kind: u8,
    byte: u8,
) -> Option<()> {
    let offset = |place: usize| instructions[place % instructions.len()];
    let read = |place| Some(u32::from_ne_bytes(*bytes.get(offset(place)..)?.first_chunk()?));
    let old = read(place)?;
    let new = match FIELDS.get(usize::from(kind) % (FIELDS.len() + 1)) {
        Some(&(shift, mask)) => {
            let field = (old >> shift).wrapping_add(u32::from(byte % 9)).wrapping_sub(4);
            old & !(mask << shift) | (field & mask) << shift
        }
        None => read(place + usize::from(byte % 32))?,
    };
    *bytes.get_mut(offset(place)..)?.first_chunk_mut()? = new.to_ne_bytes();
    Some(())
}

/// A chunk, and the offsets of its instructions.
fn compiled(source: &str, dialect: Dialect, strip: bool) -> (Vec<u8>, Vec<usize>) {
    let mut vm =
        perilune_stdlib::new_state(Options { dialect, ..Options::default() }).expect("memory for a state");
    let function = vm.load(source.as_bytes(), b"=program", b"t").expect("generated programs compile");
    let bytes = chunk::dump(&function.proto.source, strip).expect("memory for a chunk");
    let mut offsets = Vec::new();
    find_instructions(&function.proto.source, &bytes, &mut offsets);
    // The main function only sets things up, and damage there would end most runs at once.
    if offsets.len() > function.proto.source.code.len() {
        offsets.drain(..function.proto.source.code.len() * 3 / 4);
    }
    (bytes, offsets)
}

/// A function's code comes before that of the functions inside it.
fn find_instructions(function: &Prototype, bytes: &[u8], offsets: &mut Vec<usize>) {
    let code: Vec<u8> =
        (0..function.code.len()).flat_map(|pc| chunk::stored_word(function, pc).to_ne_bytes()).collect();
    let from = offsets.last().copied().unwrap_or(0);
    let start =
        from + bytes[from..].windows(code.len()).position(|part| part == code).expect("it was dumped");
    offsets.extend((start..start + code.len()).step_by(4));
    for child in &function.children {
        find_instructions(child, bytes, offsets);
    }
}
