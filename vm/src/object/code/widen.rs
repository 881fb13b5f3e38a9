//! Making the executed form of a function from its bytecode.
//!
//! It is six times the size, which a giant table constructor would pay for a single run. So in a large
//! function, each block of instructions that only builds data is left as zeros, which take no memory
//! while nothing writes them. The interpreter runs those from the bytecode (`Exec::Data`).

use super::constructor::Room;
use super::{Code, Constructor, Exec, Insn};
use crate::object::shape::ShapeWord;
use crate::object::value::tag;
use crate::{Proto, Sealed, Upvalue, Value};
use perilune_bytecode::flow::Captures;
use perilune_bytecode::{Instruction, Op, Prototype};
use perilune_gc::OutOfMemory;
use std::cell::{Cell, OnceCell, RefCell};

/// A function with more instructions may have some without a profile, so it must not be compiled.
pub const LARGE_FUNCTION: usize = 20_000;

/// So many executed instructions fill three pages.
const BLOCK: usize = 512;

impl Proto {
    /// Makes the executed form, once the constants are there. Its loops are hot after `hot_iterations`.
    pub(crate) fn widen(self, hot_iterations: u32) -> Result<(), OutOfMemory> {
        assert_eq!(self.constants.len(), self.source.constants.len());
        let instructions = if self.source.code.len() > LARGE_FUNCTION {
            widen_all_but_data(self, hot_iterations)?
        } else {
            widen_all(self, hot_iterations)?
        };
        self.set_code(Code {
            instructions,
            captures: OnceCell::new(),
            sites: RefCell::default(),
            handler_sites: RefCell::default(),
            // What is called only once is cold at the first review.
            calls_at_review: Cell::new(Some(1)),
        });
        Ok(())
    }

    /// Finds out which of the variables that its closures capture are assigned, and gives the bytes that
    /// the answer takes. Without this, or without memory for it, every one counts as assigned.
    pub(crate) fn analyse_captures(self) -> Option<usize> {
        let code = self.code()?;
        let flags = capture_flags(&self.source, &code.instructions)?;
        Some(code.captures.get_or_init(|| flags).len())
    }
}

fn widen_all(proto: Proto, hot_iterations: u32) -> Result<Box<[Insn]>, OutOfMemory> {
    let count = proto.source.code.len();
    let mut instructions = Vec::new();
    instructions.try_reserve_exact(count).map_err(|_| OutOfMemory)?;
    instructions.extend((0..count).map(|pc| widen_one(proto, pc, hot_iterations)));
    for pc in 0..count {
        // Arithmetic skips the instruction that would call its metamethod.
        let mut later = instructions[pc + 1..].iter().map(|next| next.dispatched);
        if let Some(next) = later.nth(usize::from(proto.source.code[pc].op().is_arithmetic())) {
            instructions[pc].dispatched = instructions[pc].dispatched.fused_with(next);
        }
    }
    Ok(instructions.into())
}

#[cold]
fn widen_all_but_data(proto: Proto, hot_iterations: u32) -> Result<Box<[Insn]>, OutOfMemory> {
    let code = &proto.source.code;
    let mut instructions = bytemuck::try_zeroed_slice_box(code.len()).map_err(|()| OutOfMemory)?;
    for (index, block) in code.chunks(BLOCK).enumerate() {
        if !block.iter().copied().all(is_data) {
            for pc in index * BLOCK..index * BLOCK + block.len() {
                instructions[pc] = widen_rarely(proto, pc, hot_iterations);
            }
        }
    }
    Ok(instructions)
}

/// Whether an instruction is one of those that constant data compiles to. None of them jumps, takes the
/// stack's top, or has work left after a metamethod, so nothing else needs its executed form.
fn is_data(instruction: Instruction) -> bool {
    match instruction.op() {
        Op::LoadI | Op::LoadF | Op::LoadK | Op::LoadKX | Op::LoadFalse | Op::LoadTrue | Op::LoadNil => true,
        Op::Move | Op::NewTable | Op::SetField | Op::SetI | Op::SetTable | Op::ExtraArg => true,
        Op::SetList => instruction.b() != 0,
        _ => false,
    }
}

fn capture_flags(source: &Prototype, instructions: &[Insn]) -> Option<Vec<u8>> {
    let captures = Captures::try_new(source).ok()?;
    let mut flags = Vec::new();
    for (pc, insn) in instructions.iter().enumerate().filter(|(_, insn)| insn.op() == Exec::Closure) {
        let by_closures = captures.assigned_by_closures(pc);
        let while_open = captures.assigned_while_open(pc);
        insn.data.set(flags.len() as u64);
        let upvalues = &source.children[insn.child()].upvalues;
        flags.try_reserve(upvalues.len()).ok()?;
        flags.extend(upvalues.iter().map(|upvalue| {
            let register = upvalue.index.into();
            (u8::from(by_closures.contains(register)) * Upvalue::ASSIGNED)
                | (u8::from(while_open.contains(register)) * Upvalue::ASSIGNED_WHILE_OPEN)
        }));
    }
    Some(flags)
}

/// Builds an instruction field by field.
struct Widened(Insn);

impl Widened {
    fn new(op: Exec, source: Instruction) -> Self {
        let offset = |register: usize| (register * size_of::<Value>()) as u16;
        Self(Insn {
            dispatched: op,
            k: source.k(),
            a: offset(source.a()),
            b: Sealed::new(offset(source.b())),
            c: Sealed::new(offset(source.c())),
            data: Cell::new(0),
            extra: Cell::new(0),
            profile: Cell::new(0),
        })
    }

    fn b(self, b: usize) -> Self {
        self.0.b.set(b as u16);
        self
    }

    fn c(self, c: usize) -> Self {
        self.0.c.set(c as u16);
        self
    }

    fn data(self, data: u64) -> Self {
        self.0.data.set(data);
        self
    }

    fn extra(self, extra: u32) -> Self {
        self.0.extra.set(extra);
        self
    }

    fn constant(self, value: impl Into<Value>) -> Self {
        let value = value.into();
        self.data(value.bits()).extra(value.tag())
    }

    fn jump(self, instructions: i32) -> Self {
        self.extra((instructions * size_of::<Insn>() as i32) as u32)
    }

    fn uncached(self) -> Self {
        self.extra(ShapeWord::NONE.0)
    }
}

/// `widen_one` out of line, for the callers that only giant functions reach.
#[inline(never)]
pub(crate) fn widen_rarely(proto: Proto, pc: usize, hot_iterations: u32) -> Insn {
    widen_one(proto, pc, hot_iterations)
}

// In line, it writes each field straight to its place.
#[inline(always)]
fn widen_one(proto: Proto, pc: usize, hot_iterations: u32) -> Insn {
    let source = &*proto.source;
    let constants = &*proto.constants;
    let i = source.code[pc];
    let plain = |op| Widened::new(op, i);
    let with_k = |op| plain(op).constant(constants[i.c()]);
    let stored = |op| if i.k() { with_k(op) } else { plain(op) };
    let counted = |op| plain(op).b(i.b()).c(i.c());
    let looping = |op| plain(op).data(hot_iterations.into());
    let numeric = |op: Exec| op.compact_if(source.dialect.numeric_for.is_compact());
    let generic = |op: Exec| op.compact_if(source.dialect.generic_for.is_compact());
    // A backward jump is left to its own instruction, which counts and polls.
    let test = |op| {
        plain(op)
            .jump(Some(source.code[pc + 1].sj()).filter(|&offset| offset >= 0).map_or(0, |offset| offset + 1))
    };
    let compare = |op| test(op).data(i64::from(i.sb()) as u64);
    let equals = |value: Value| {
        let op = match value.as_string() {
            Some(string) if string.is_interned() => Exec::EqShort,
            _ if value.is(tag::EMPTY) => Exec::EqTag,
            _ => Exec::EqK,
        };
        test(op).data(value.bits()).b(value.tag() as usize)
    };
    macro_rules! same {
        ($($plain:ident)*; $($with_k:ident)*; $($test:ident)*; $($compare:ident)*; $($counted:ident)*; $($rest:tt)*) => {
            match i.op() {
                $(Op::$plain => plain(Exec::$plain),)*
                $(Op::$with_k => with_k(Exec::$with_k),)*
                $(Op::$test => test(Exec::$test),)*
                $(Op::$compare => compare(Exec::$compare),)*
                $(Op::$counted => counted(Exec::$counted),)*
                $($rest)*
            }
        };
    }
    let widened = same! {
        Move GetTable Add Sub Mul Mod Pow Div IDiv BAnd BOr BXor Shl Shr Unm BNot Not Len Close Tbc Return0 Return1 VarargPrep GetVarg ErrNNil;
        AddK SubK MulK ModK PowK DivK IDivK BAndK BOrK BXorK;
        Eq Lt Le Test TestSet;
        LtI LeI GtI GeI;
        LoadNil GetUpval SetUpval Concat Call TailCall Return SetList;
        Op::Vararg => counted(if source.vararg_table().is_some() { Exec::VarargOfTable } else { Exec::Vararg }),
        Op::LoadI => plain(Exec::Load).constant(i64::from(i.sbx())),
        Op::LoadF => plain(Exec::Load).constant(f64::from(i.sbx())),
        Op::LoadK => plain(Exec::Load).constant(constants[i.bx()]),
        Op::LoadKX => plain(Exec::LoadAndSkip).constant(constants[source.code[pc + 1].ax()]),
        Op::LoadFalse => plain(Exec::Load).constant(false),
        Op::LFalseSkip => plain(Exec::LoadAndSkip).constant(false),
        Op::LoadTrue => plain(Exec::Load).constant(true),
        Op::GetTabUp => plain(Exec::GetTabUp).b(i.b()).uncached(),
        Op::GetI => plain(Exec::GetI).c(i.c()),
        Op::GetField => plain(Exec::GetField).uncached(),
        Op::Method => plain(Exec::Method).uncached(),
        Op::SetTabUp => plain(Exec::SetTabUp).uncached(),
        Op::SetTable => stored(Exec::SetTable),
        Op::SetI => stored(Exec::SetI).b(i.b()),
        Op::SetField => plain(Exec::SetField).uncached(),
        Op::NewTable => {
            let (b, c) = Constructor::operands(Room::of_source(source, pc));
            plain(Exec::NewTable).b(b).c(c)
        }
        Op::AddI => plain(Exec::AddI).constant(i64::from(i.sc())),
        Op::ShrI => plain(Exec::ShrK).constant(i64::from(i.sc())),
        Op::ShlI => plain(Exec::ShlOfK).constant(i64::from(i.sc())),
        Op::Jmp if i.sj() < 0 => looping(Exec::Loop).jump(i.sj()),
        Op::Jmp => plain(Exec::Jmp).jump(i.sj()),
        Op::EqK => equals(constants[i.b()]),
        Op::EqI => equals(i64::from(i.sb()).into()),
        Op::ForLoop => looping(numeric(Exec::ForLoop)).jump(-(i.bx() as i32)),
        Op::ForPrep => plain(numeric(Exec::ForPrep)).jump(i.bx() as i32 + 1),
        Op::TForPrep => plain(generic(Exec::TForPrep)).jump(i.bx() as i32),
        Op::TForCall => looping(generic(Exec::TForCall)).c(i.c()),
        Op::TForLoop => plain(generic(Exec::TForLoop)).jump(-(i.bx() as i32)),
        Op::Closure => plain(Exec::Closure).extra(i.bx() as u32),
        Op::MmBin | Op::MmBinI | Op::MmBinK | Op::ExtraArg => plain(Exec::Operand),
    };
    widened.0
}
