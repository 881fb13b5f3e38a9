//! Checks that bytecode is safe to run without bounds checks.

use std::fmt;

use crate::dialect::Dialect;
use crate::instruction::{Event, Instruction, MAX_BYTE, Op, Operand};
use crate::number::ArithOp;
use crate::prototype::{Constant, MAX_SHORT_STRING, Prototype};

/// How many levels of functions there can be inside a main function.
pub const MAX_DEPTH: usize = 200;

/// The first rule that a function breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VerifyError {
    /// What is wrong.
    pub reason: &'static str,
    /// The instruction at fault, if there is one.
    pub pc: Option<usize>,
}

impl fmt::Display for VerifyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason)?;
        self.pc.map_or(Ok(()), |pc| write!(f, " at instruction {}", pc + 1))
    }
}

impl std::error::Error for VerifyError {}

/// Checks a function and all those inside it. The types of values are left to run time.
///
/// **Operands.** Every register that an instruction touches is below `max_stack`, and so are the
/// parameters and the vararg register. Indices of constants, upvalues and children are in range, as are the
/// children's upvalue descriptors. Field keys are short strings, a method's constant key is a string, and
/// arithmetic constants are numbers (integers for bitwise operators). `Concat` has at least two operands.
/// Table sizes are in proportion to the code. `GetVarg` and `ErrNNil` occur only in dialects that have them.
///
/// **Sequences.** These come only together, and control enters them only at their start:
/// - a test and a `Jmp`;
/// - arithmetic and the `MmBin*` with the same operands and event;
/// - `LoadKX`, `NewTable` or `SetList` with `k`, and an `ExtraArg`;
/// - `TForCall` and a `TForLoop` with the same `A`;
/// - an instruction that sets the stack top, and one that uses it and whose first value is not
///   above it; after a `TailCall` that is a `Return`.
///
/// **Control.** It never leaves the code. `TForPrep` leads to a `TForCall`, and `ForPrep` skips to
/// just after a `ForLoop`, with the same `A`. A loop's end leads back to just after such a start of its own.
///
/// **Frames.** Exactly the vararg functions start with `VarargPrep`, which runs once, and only they
/// use `Vararg` and `GetVarg`. The `C` of a `Return` or `TailCall` describes the frame, and its `k` is set if the
/// function has captured or to-be-closed variables. `Return0` and `Return1` occur only in functions
/// with neither those nor varargs.
pub fn verify(proto: &Prototype) -> Result<(), VerifyError> {
    verify_at_depth(proto, 0)
}

fn verify_at_depth(proto: &Prototype, depth: usize) -> Result<(), VerifyError> {
    let checker = Checker::new(proto);
    checker.outline(depth).map_err(|reason| VerifyError { reason, pc: None })?;
    for pc in 0..proto.code.len() {
        checker.instruction(pc).map_err(|reason| VerifyError { reason, pc: Some(pc) })?;
    }
    proto.children.iter().try_for_each(|child| verify_at_depth(child, depth + 1))
}

type Check = Result<(), &'static str>;

#[inline]
fn ensure(condition: bool, reason: &'static str) -> Check {
    if condition { Ok(()) } else { Err(reason) }
}

struct Checker<'a> {
    proto: &'a Prototype,
    must_close: bool,
}

impl<'a> Checker<'a> {
    fn new(proto: &'a Prototype) -> Self {
        let marks_to_close =
            proto.code.iter().any(|instruction| matches!(instruction.op(), Op::Tbc | Op::TForPrep));
        Checker { proto, must_close: marks_to_close || proto.has_captured_registers() }
    }

    fn outline(&self, depth: usize) -> Check {
        let proto = self.proto;
        ensure(depth <= MAX_DEPTH, "functions nested too deeply")?;
        ensure(!proto.code.is_empty(), "function without code")?;
        ensure(proto.code.iter().all(|&instruction| self.is_known(instruction)), "unknown opcode")?;
        ensure(proto.param_count <= proto.max_stack, "more parameters than registers")?;
        self.registers_below(proto.vararg_register().map_or(0, |register| register + 1))?;
        ensure(proto.upvalues.len() <= MAX_BYTE, "too many upvalues")?;
        ensure(proto.is_vararg == (proto.code[0].op() == Op::VarargPrep), "bad vararg prologue")?;
        ensure(!self.continues_sequence(0), "broken instruction sequence")?;
        for upvalue in proto.children.iter().flat_map(|child| &child.upvalues) {
            let limit = if upvalue.in_stack { proto.max_stack.into() } else { proto.upvalues.len() };
            ensure(usize::from(upvalue.index) < limit, "captured variable out of range")?;
        }
        Ok(())
    }

    fn is_known(&self, instruction: Instruction) -> bool {
        match instruction.op() {
            Op::GetVarg => self.proto.dialect.has_vararg_tables,
            Op::ErrNNil => self.proto.dialect.syntax.declares_globals,
            _ => instruction.is_valid(),
        }
    }

    fn instruction(&self, pc: usize) -> Check {
        let instruction = self.proto.code[pc];
        for (kind, value) in instruction.fields() {
            self.operand(instruction, kind, value)?;
        }
        self.registers_below(register_end(instruction, self.proto.dialect))?;
        self.sequence(pc)?;
        self.control(pc)?;
        self.particulars(pc)
    }

    fn registers_below(&self, end: usize) -> Check {
        ensure(end <= self.proto.max_stack.into(), "register out of range")
    }

    fn constant(&self, index: usize) -> Result<&Constant, &'static str> {
        self.proto.constants.get(index).ok_or("constant out of range")
    }

    #[inline]
    fn operand(&self, instruction: Instruction, kind: Operand, value: usize) -> Check {
        match kind {
            Operand::Either if instruction.k() => self.constant(value).map(drop),
            Operand::Register | Operand::Either => self.registers_below(value + 1),
            Operand::Constant => self.constant(value).map(drop),
            Operand::Key => ensure(
                matches!(self.constant(value)?, Constant::String(key) if key.len() <= MAX_SHORT_STRING),
                "field name is not a short string",
            ),
            Operand::Upvalue => ensure(value < self.proto.upvalues.len(), "upvalue out of range"),
            Operand::Unused | Operand::Plain | Operand::Signed => Ok(()),
        }
    }

    /// Whether the instruction at `pc` makes sense only after the one before it.
    fn continues_sequence(&self, pc: usize) -> bool {
        let instruction = self.proto.code[pc];
        match instruction.op() {
            Op::MmBin | Op::MmBinI | Op::MmBinK | Op::ExtraArg | Op::TForLoop => true,
            Op::Jmp => pc > 0 && self.proto.code[pc - 1].op().is_test(),
            _ => instruction.uses_top(),
        }
    }

    /// Checks that the next instruction is the one that this one needs, or else needs none.
    fn sequence(&self, pc: usize) -> Check {
        let this = self.proto.code[pc];
        let op = this.op();
        let Some(&next) = self.proto.code.get(pc + 1) else {
            return ensure(
                matches!(op, Op::Return | Op::Return0 | Op::Return1 | Op::Jmp),
                "code runs off its end",
            );
        };
        let fits = if op.is_arithmetic() {
            is_fallback(this, next)
        } else if op.is_test() {
            next.op() == Op::Jmp
        } else if this.has_extra_arg() {
            next.op() == Op::ExtraArg
        } else if op == Op::TForCall {
            next.op() == Op::TForLoop && next.a() == this.a()
        } else if this.sets_top() {
            let returns = next.op() == Op::Return;
            next.uses_top() && next.a() + usize::from(!returns) <= this.a() && (returns || op != Op::TailCall)
        } else {
            !self.continues_sequence(pc + 1)
        };
        ensure(fits, "broken instruction sequence")
    }

    fn control(&self, pc: usize) -> Check {
        let code = &self.proto.code;
        let this = code[pc];
        let skips = this.op().is_test() || this.op() == Op::LFalseSkip;
        let Some(target) = this.target(pc).or(skips.then_some(pc + 2)) else {
            return Ok(());
        };
        ensure(target < code.len(), "jump out of range")?;
        ensure(!self.continues_sequence(target) && code[target].op() != Op::VarargPrep, "bad jump target")?;
        let is_partner = |other: Instruction, op| other.op() == op && other.a() == this.a();
        let starts_with = |op, leads_to| {
            let start = target.checked_sub(1);
            start.is_some_and(|start| is_partner(code[start], op) && code[start].target(start) == leads_to)
        };
        match this.op() {
            Op::ForLoop => ensure(starts_with(Op::ForPrep, Some(pc + 1)), "loop without a start"),
            Op::TForLoop => ensure(starts_with(Op::TForPrep, pc.checked_sub(1)), "loop without a start"),
            Op::ForPrep => ensure(is_partner(code[target - 1], Op::ForLoop), "loop without an end"),
            Op::TForPrep => ensure(is_partner(code[target], Op::TForCall), "loop without an end"),
            _ => Ok(()),
        }
    }

    /// The rules of single operations. Any `ExtraArg` is known to be there.
    fn particulars(&self, pc: usize) -> Check {
        let proto = self.proto;
        let this = proto.code[pc];
        let parameters = usize::from(proto.param_count);
        match this.op() {
            Op::LoadK => self.constant(this.bx()).map(drop),
            Op::LoadKX => self.constant(proto.code[pc + 1].ax()).map(drop),
            Op::Closure => ensure(this.bx() < proto.children.len(), "function out of range"),
            Op::Method if this.k() => {
                ensure(matches!(self.constant(this.c())?, Constant::String(_)), "method name is not a string")
            }
            Op::BAndK | Op::BOrK | Op::BXorK => {
                ensure(matches!(self.constant(this.c())?, Constant::Int(_)), "operand is not an integer")
            }
            Op::MmBinK => ensure(
                matches!(self.constant(this.b())?, Constant::Int(_) | Constant::Float(_)),
                "operand is not a number",
            ),
            Op::Concat => ensure(this.b() >= 2, "too few operands"),
            Op::TForCall => ensure(this.c() >= 1, "loop without variables"),
            Op::NewTable | Op::SetList => self.table_size(pc),
            Op::VarargPrep => ensure(pc == 0 && this.a() == parameters, "bad vararg prologue"),
            Op::ErrNNil => this.bx().checked_sub(1).map_or(Ok(()), |name| self.constant(name).map(drop)),
            Op::Vararg | Op::GetVarg => ensure(proto.is_vararg, "varargs outside a vararg function"),
            Op::Return0 | Op::Return1 => ensure(!proto.is_vararg && !self.must_close, "bad return"),
            Op::Return | Op::TailCall => {
                let frame = if proto.is_vararg { parameters + 1 } else { 0 };
                ensure(this.c() == frame && (this.k() || !self.must_close), "bad return")
            }
            _ => Ok(()),
        }
    }

    /// A field takes an instruction, and so does a batch of list items.
    fn table_size(&self, pc: usize) -> Check {
        let code = &self.proto.code;
        let this = code[pc];
        let batches = if this.k() { code[pc + 1].ax() } else { 0 };
        let field_bits = if this.op() == Op::NewTable { this.b() } else { 0 };
        ensure(
            batches <= code.len() && field_bits <= code.len().ilog2() as usize + 2,
            "table size out of range",
        )
    }
}

/// The end of the run of registers that an instruction touches, or 0 if it has none.
fn register_end(instruction: Instruction, dialect: Dialect) -> usize {
    let (a, b, c) = (instruction.a(), instruction.b(), instruction.c());
    a + match instruction.op() {
        Op::LoadNil | Op::SetList => b + 1,
        Op::Method => 2,
        Op::Concat | Op::TailCall => b,
        Op::Call => b.max(c.saturating_sub(1)),
        Op::Return => b.saturating_sub(1),
        // It returns nothing, but from the place that `A` gives.
        Op::Return0 => 0,
        Op::Vararg => c.saturating_sub(1),
        Op::ForPrep | Op::ForLoop => dialect.numeric_for.variable + 1,
        Op::TForPrep => 4,
        Op::TForCall => dialect.generic_for.variables + c.max(3),
        Op::TForLoop => dialect.generic_for.variables + 1,
        _ => return 0,
    }
}

/// Whether `next` calls the metamethod that stands in for the arithmetic of `this`.
fn is_fallback(this: Instruction, next: Instruction) -> bool {
    let is = |op, event: Event| next.op() == op && next.a() == this.b() && next.c() == event as usize;
    let same = next.b() == this.c();
    let negated = next.sb() == -this.sc();
    let swapped = next.k();
    match this.op() {
        Op::AddI => {
            (is(Op::MmBinI, Event::Add) && same) || (is(Op::MmBinI, Event::Sub) && negated && !swapped)
        }
        Op::ShrI => {
            !swapped && ((is(Op::MmBinI, Event::Shr) && same) || (is(Op::MmBinI, Event::Shl) && negated))
        }
        Op::ShlI => is(Op::MmBinI, Event::Shl) && same && swapped,
        op if op < Op::Add => {
            let operator = ArithOp::ALL[op as usize - Op::AddK as usize];
            let commutes = matches!(operator, ArithOp::Add | ArithOp::Mul) || operator.is_bitwise();
            is(Op::MmBinK, operator.event()) && same && (commutes || !swapped)
        }
        op => is(Op::MmBin, ArithOp::ALL[op as usize - Op::Add as usize].event()) && same && !swapped,
    }
}
