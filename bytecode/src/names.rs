//! Works out from verified bytecode what the source called a value, for messages and tracebacks.

use crate::instruction::{Event, Instruction, Op};
use crate::prototype::{Constant, Prototype, until_nul};

/// What a message says about a value, as in `local 'x'`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    /// `local`, `global`, `field`, `upvalue`, `constant`, `method`, `metamethod` or `for iterator`.
    pub kind: &'static str,
    /// The name up to its first NUL and to [`MAX_NAME`] bytes, or `?` if it is not known.
    pub name: Vec<u8>,
}

/// A longer name is cut.
pub const MAX_NAME: usize = 1 << 20;
const UNKNOWN: &[u8] = b"?";

impl Name {
    fn new(kind: &'static str, text: &[u8]) -> Name {
        let (text, mut name) = (until_nul(&text[..text.len().min(MAX_NAME)]), Vec::new());
        let fits = name.try_reserve_exact(text.len()).is_ok();
        name.extend_from_slice(if fits { text } else { UNKNOWN });
        Name { kind, name }
    }
}

/// The name of an upvalue, or `?` if it was stripped.
pub fn upvalue_name(proto: &Prototype, index: usize) -> &[u8] {
    proto.upvalues.get(index).and_then(|upvalue| upvalue.name.as_deref()).unwrap_or(UNKNOWN)
}

/// The name of the value that `register` holds when the instruction at `pc` starts.
pub fn register_name(proto: &Prototype, pc: usize, register: usize) -> Option<Name> {
    let (pc, source) = match trace(proto, pc, register)? {
        Origin::Local(name) => return Some(Name::new("local", name)),
        Origin::Upvalue(name) => return Some(Name::new("upvalue", name)),
        Origin::Constant(text) => return Some(Name::new("constant", text)),
        Origin::Result(pc) => (pc, proto.code[pc]),
    };
    let constant_key = || string_constant(proto, source.c()).unwrap_or(UNKNOWN);
    let register_key = || match trace(proto, pc, source.c()) {
        Some(Origin::Constant(key)) => key,
        _ => UNKNOWN,
    };
    let kind_in = |table: &[u8]| if table == b"_ENV" { "global" } else { "field" };
    let kind_in_register = || match trace(proto, pc, source.b()) {
        Some(Origin::Local(table) | Origin::Upvalue(table)) => kind_in(table),
        _ => "field",
    };
    Some(match source.op() {
        Op::GetTabUp => Name::new(kind_in(upvalue_name(proto, source.b())), constant_key()),
        Op::GetField => Name::new(kind_in_register(), constant_key()),
        Op::GetTable => Name::new(kind_in_register(), register_key()),
        Op::GetI => Name::new("field", b"integer index"),
        Op::Method => Name::new("method", if source.k() { constant_key() } else { register_key() }),
        _ => return None,
    })
}

/// The name of the function that the instruction at `pc` calls, directly or as a metamethod.
pub fn callee_name(proto: &Prototype, pc: usize) -> Option<Name> {
    let instruction = *proto.code.get(pc)?;
    let event = match instruction.op() {
        Op::Call | Op::TailCall => return register_name(proto, pc, instruction.a()),
        Op::TForCall => return Some(Name::new("for iterator", b"for iterator")),
        Op::Method | Op::GetTabUp | Op::GetTable | Op::GetI | Op::GetField => Event::Index,
        Op::SetTabUp | Op::SetTable | Op::SetI | Op::SetField => Event::NewIndex,
        Op::MmBin | Op::MmBinI | Op::MmBinK => *Event::ALL.get(instruction.c())?,
        op if op.is_arithmetic() => *Event::ALL.get(proto.code.get(pc + 1)?.c())?,
        Op::Unm => Event::Unm,
        Op::BNot => Event::BNot,
        Op::Len => Event::Len,
        Op::Concat => Event::Concat,
        Op::Eq => Event::Eq,
        Op::Lt | Op::LtI | Op::GtI => Event::Lt,
        Op::Le | Op::LeI | Op::GeI => Event::Le,
        Op::Close | Op::Return => Event::Close,
        _ => return None,
    };
    Some(Name::new("metamethod", event.name().trim_start_matches('_').as_bytes()))
}

/// Where a value came from, seen through copies.
enum Origin<'a> {
    Local(&'a [u8]),
    Upvalue(&'a [u8]),
    Constant(&'a [u8]),
    /// Some other instruction made it.
    Result(usize),
}

fn string_constant(proto: &Prototype, index: usize) -> Option<&[u8]> {
    if let Constant::String(text) = proto.constants.get(index)? { Some(text) } else { None }
}

/// Follows copies only from lower registers, so there are at most 255 steps.
fn trace(proto: &Prototype, mut pc: usize, mut register: usize) -> Option<Origin<'_>> {
    loop {
        if let Some(name) = proto.local_name(register.saturating_add(1), pc) {
            return Some(Origin::Local(name));
        }
        pc = last_assignment(proto, pc, register)?;
        let source = proto.code[pc];
        match source.op() {
            Op::Move if source.b() < register => register = source.b(),
            Op::GetUpval => return Some(Origin::Upvalue(upvalue_name(proto, source.b()))),
            Op::LoadK => return string_constant(proto, source.bx()).map(Origin::Constant),
            Op::LoadKX => return string_constant(proto, proto.code.get(pc + 1)?.ax()).map(Origin::Constant),
            _ => return Some(Origin::Result(pc)),
        }
    }
}

/// The last instruction before `pc` that sets `register`, unless a jump may pass over it.
fn last_assignment(proto: &Prototype, pc: usize, register: usize) -> Option<usize> {
    // The arithmetic before a metamethod call has not stored its result.
    let end = pc.checked_sub(proto.code.get(pc)?.op().is_metamethod_call().into())?;
    let found = proto.code[..end].iter().rposition(|&instruction| assigns(instruction, register))?;
    let passes_over = |(at, jump): (usize, &Instruction)| {
        jump.op() == Op::Jmp && jump.target(at).is_some_and(|target| found < target && target <= end)
    };
    (!proto.code[..found].iter().enumerate().any(passes_over)).then_some(found)
}

fn assigns(instruction: Instruction, register: usize) -> bool {
    let a = instruction.a();
    match instruction.op() {
        Op::LoadNil => (a..=a + instruction.b()).contains(&register),
        Op::Call | Op::TailCall => register >= a,
        Op::TForCall => register >= a + 2,
        op => op.sets_a() && register == a,
    }
}
