//! What messages and tracebacks call a value, as in `local 'x'` or `field 'y'`.
//!
//! Bytecode does not record that. A register is named after its variable if it has one, and otherwise
//! after the instruction that [`flow::origin`] finds to have filled it.

use crate::flow;
use crate::instruction::Op;
use crate::prototype::{Constant, Prototype};
use crate::text::until_nul;

/// A longer name is cut.
pub const MAX_NAME: usize = 1 << 20;

const UNKNOWN: &[u8] = b"?";

/// What a message says about a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    /// `local`, `global`, `field`, `upvalue`, `constant`, `method`, `metamethod` or `for iterator`.
    pub kind: &'static str,
    /// The name up to its first NUL and to [`MAX_NAME`] bytes, or `?` if it is not known.
    pub name: Vec<u8>,
}

impl Name {
    fn new(kind: &'static str, name: &[u8]) -> Name {
        Name { kind, name: until_nul(&name[..name.len().min(MAX_NAME)]).to_vec() }
    }
}

/// Where a value came from.
#[derive(Clone, Copy)]
enum Source<'a> {
    Local(&'a [u8]),
    Upvalue(&'a [u8]),
    String(&'a [u8]),
    /// The instruction at this position, which may be one that reads a table.
    Instruction(usize),
    Unknown,
}

impl<'a> Source<'a> {
    /// Of what `register` holds when `pc` starts, through any copies.
    fn of(proto: &'a Prototype, mut pc: usize, mut register: usize) -> Self {
        loop {
            if let Some(name) = proto.local_name(register + 1, pc) {
                return Source::Local(name);
            }
            let Some(origin) = flow::origin(proto, pc, register) else { return Source::Unknown };
            let instruction = proto.code[origin];
            return match instruction.op() {
                // A copy downwards is an assignment, after which the old name would mislead.
                Op::Move if instruction.b() < register => {
                    (pc, register) = (origin, instruction.b());
                    continue;
                }
                Op::GetUpval => Source::Upvalue(upvalue_name(proto, instruction.b())),
                Op::LoadK => Source::constant(proto, instruction.bx()),
                Op::LoadKX => Source::constant(proto, proto.code[origin + 1].ax()),
                _ if instruction.a() == register => Source::Instruction(origin),
                _ => Source::Unknown,
            };
        }
    }

    fn constant(proto: &'a Prototype, index: usize) -> Self {
        if let Constant::String(text) = &proto.constants[index] {
            Source::String(text)
        } else {
            Source::Unknown
        }
    }

    /// The name of an entry that has this as its key.
    fn as_key(self) -> &'a [u8] {
        if let Source::String(text) = self { text } else { UNKNOWN }
    }

    /// What kind of thing an entry of this table is.
    fn kind_of_entries(self) -> &'static str {
        if matches!(self, Source::Local(b"_ENV") | Source::Upvalue(b"_ENV")) { "global" } else { "field" }
    }
}

/// The name of an upvalue, or `?` if it was stripped.
pub fn upvalue_name(proto: &Prototype, index: usize) -> &[u8] {
    proto.upvalues.get(index).and_then(|upvalue| upvalue.name.as_deref()).unwrap_or(UNKNOWN)
}

/// The name of the value that `register` holds when the instruction at `pc` starts.
pub fn register_name(proto: &Prototype, pc: usize, register: usize) -> Option<Name> {
    match Source::of(proto, pc, register) {
        Source::Local(name) => Some(Name::new("local", name)),
        Source::Upvalue(name) => Some(Name::new("upvalue", name)),
        Source::String(text) => Some(Name::new("constant", text)),
        Source::Instruction(origin) => entry_name(proto, origin),
        Source::Unknown => None,
    }
}

/// The name of the table entry that the instruction at `pc` reads, if it does.
fn entry_name(proto: &Prototype, pc: usize) -> Option<Name> {
    let read = proto.code[pc];
    let kind = match read.op() {
        Op::GetI => return Some(Name::new("field", b"integer index")),
        Op::GetTabUp => Source::Upvalue(upvalue_name(proto, read.b())).kind_of_entries(),
        Op::GetField | Op::GetTable => Source::of(proto, pc, read.b()).kind_of_entries(),
        Op::Method => "method",
        _ => return None,
    };
    let [.., key] = read.op().operands();
    let key = if read.names_register(key) {
        Source::of(proto, pc, read.c())
    } else {
        Source::constant(proto, read.c())
    };
    Some(Name::new(kind, key.as_key()))
}

/// The name of the function that the instruction at `pc` calls, directly or as a metamethod.
pub fn callee_name(proto: &Prototype, pc: usize) -> Option<Name> {
    let instruction = *proto.code.get(pc)?;
    match instruction.op() {
        Op::Call | Op::TailCall => register_name(proto, pc, instruction.a()),
        Op::TForCall => Some(Name::new("for iterator", b"for iterator")),
        _ => Some(Name::new("metamethod", &instruction.event()?.name().as_bytes()["__".len()..])),
    }
}
