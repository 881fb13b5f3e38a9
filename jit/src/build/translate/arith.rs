//! Arithmetic and bitwise operators.

use super::Builder;
use crate::build::emit::{Emitter, Val};
use crate::build::state::Dest;
use crate::ir::{Cond, Helper, Id, Op, Operation, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::bytecode::{ArithOp, Event, Op as Bytecode};
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

/// The four pairings of integers and floats.
pub const NUMERIC: u32 = seen::INT_INT | seen::INT_FLOAT | seen::FLOAT_INT | seen::FLOAT_FLOAT;

/// The tags of the first and second operand in some pairings.
fn operand_types(kinds: u32) -> [u32; 2] {
    let types = |ints: u32, floats: u32| {
        (u32::from(kinds & ints != 0) * tag::INT) | (u32::from(kinds & floats != 0) * tag::FLOAT)
    };
    [
        types(seen::INT_INT | seen::INT_FLOAT, seen::FLOAT_INT | seen::FLOAT_FLOAT),
        types(seen::INT_INT | seen::FLOAT_INT, seen::INT_FLOAT | seen::FLOAT_FLOAT),
    ]
}

/// The pairings with their operands exchanged.
pub fn mirrored(kinds: u32) -> u32 {
    let is = |kind: u32| u32::from(kinds & kind != 0);
    (kinds & (seen::INT_INT | seen::FLOAT_FLOAT))
        | (is(seen::INT_FLOAT) * seen::FLOAT_INT)
        | (is(seen::FLOAT_INT) * seen::INT_FLOAT)
}

/// An operator about to be built.
struct Operator {
    op: ArithOp,
    /// What it does to numbers, which may differ from the metamethod that it calls.
    on_numbers: ArithOp,
    /// A unary operator has its operand twice.
    operands: [Val; 2],
    /// The pairings of numbers that were seen.
    kinds: u32,
    dest: Dest,
}

impl Builder<'_> {
    /// A number as an integer, under a guard that it has such a value.
    pub fn number_to_integer(&mut self, value: Val) -> Id {
        if value.is(tag::INT) {
            return value.bits;
        }
        let bits = self.emit.payload(value);
        let is_int = self.emit.has_type(value, tag::INT);
        let float = self.emit.pure(Op::BitsToFloat, Ty::Float, &[bits]);
        let (int, is_exact) = exact_integer(&mut self.emit, float);
        let holds = self.emit.binary(Op::Or, is_int, is_exact);
        self.guard(holds, Reason::Range);
        self.emit.select(is_int, bits, int)
    }

    /// Guards that an operand is a number of a type that was seen, unless it is known to be one.
    fn require_number(&mut self, value: Val, seen: u32) -> Val {
        let value = self.refined(value);
        let is_settled = value.is(tag::NUMBER) && !value.may_be(seen);
        if is_settled { value } else { self.require(value, if seen == 0 { tag::NUMBER } else { seen }) }
    }

    /// Builds `numeric` where both operands are numbers. If other types were `seen`, the path goes
    /// on for them; otherwise it ends.
    pub fn for_numbers(
        &mut self,
        [a, b]: [Val; 2],
        kinds: u32,
        has_others: bool,
        numeric: impl FnOnce(&mut Self, Val, Val),
    ) {
        let types = if self.is_generic() { [tag::NUMBER; 2] } else { operand_types(kinds) };
        let mut others = Vec::new();
        let [a, b] = [(a, types[0]), (b, types[1])].map(|(value, seen)| {
            let mut value = self.refined(value);
            if has_others {
                let (number, other) = self.fork_on_type(value, tag::NUMBER);
                others.extend(other);
                value = number;
            }
            self.require_number(value, seen)
        });
        if self.emit.is_reachable() {
            numeric(self, a, b);
        }
        // Nothing virtual differs between these paths, so the operands stay valid.
        self.join(others);
    }

    /// A binary operator. The instruction after it tells the operands and their order.
    pub fn arithmetic(&mut self) {
        let i = self.instruction();
        let proto = self.frame().proto;
        let next = proto.source.code[self.frame().pc + 1];
        let op = ArithOp::from_event(Event::ALL[next.c()]).expect("verified");
        let first = self.register(next.a());
        let other = match next.op() {
            Bytecode::MmBinI => self.constant(i64::from(next.sb())),
            Bytecode::MmBinK => self.constant(proto.constants[next.b()]),
            _ => self.register(next.b()),
        };
        let has_constant = next.op() != Bytecode::MmBin;
        let operands = if has_constant && next.k() { [other, first] } else { [first, other] };
        // The fast form of the instruction has its constant second.
        let is_mirrored = has_constant && other == operands[0] && i.op() != Bytecode::ShlI;
        let kinds = self.profile().bits() & NUMERIC;
        // `x - 1` runs as `x + -1`, which differs for a zero.
        let is_addition = i.op() == Bytecode::AddI && op == ArithOp::Sub && i.sc() == 0;
        self.operator(Operator {
            op,
            on_numbers: if is_addition { ArithOp::Add } else { op },
            operands,
            kinds: if is_mirrored { mirrored(kinds) } else { kinds },
            dest: self.frame().to_register(i.a(), 2),
        });
    }

    pub fn unary(&mut self, op: ArithOp) {
        let i = self.instruction();
        let operand = self.register(i.b());
        self.operator(Operator {
            op,
            on_numbers: op,
            operands: [operand; 2],
            kinds: self.profile().bits() & NUMERIC,
            dest: self.frame().to_register(i.a(), 1),
        });
    }

    fn operator(&mut self, operator: Operator) {
        let Operator { op, on_numbers, operands, kinds, dest } = operator;
        let has_others = self.saw(seen::OTHER);
        if self.is_generic() && (op.is_bitwise() || has_others) {
            return self.operate(Operation::Arith(op), &operands, dest);
        }
        let are_numbers = operands.iter().all(|operand| operand.is(tag::NUMBER));
        if kinds != 0 || are_numbers || (op == ArithOp::BNot && has_others) {
            self.for_numbers(operands, kinds, has_others, |builder, a, b| {
                builder.on_numbers(on_numbers, a, b, dest)
            });
        }
        if has_others {
            self.operate_by_handler(Operation::Arith(op), op.event(), operands, dest)
        } else {
            self.exit(Reason::Unreached)
        }
    }

    fn on_numbers(&mut self, op: ArithOp, a: Val, b: Val, dest: Dest) {
        if op.is_bitwise() {
            let a = self.number_to_integer(a);
            let b = self.number_to_integer(b);
            let bits = bitwise(&mut self.emit, op, a, b);
            let result = self.emit.int(bits);
            return self.deliver_one(dest, result);
        }
        if !matches!(op, ArithOp::Div | ArithOp::Pow) {
            let a_is_int = self.emit.has_type(a, tag::INT);
            let b_is_int = self.emit.has_type(b, tag::INT);
            let are_ints = self.emit.binary(Op::And, a_is_int, b_is_int);
            if self.saw(seen::INT_INT) || self.is_generic() || self.emit.value_of(are_ints).is_some() {
                let floats = self.fork(are_ints);
                if self.emit.is_reachable() {
                    self.on_integers(op, a.bits, b.bits, dest);
                }
                if !self.follow(floats) {
                    return;
                }
            } else {
                self.guard_not(are_ints, Reason::Type(tag::FLOAT as u16));
            }
        }
        let x = self.emit.number_to_float(a);
        let y = self.emit.number_to_float(b);
        if op == ArithOp::Mod {
            self.modulo_by_power_of_two(x, y, dest);
        }
        let bits = self.on_floats(op, x, y);
        let result = self.emit.float(bits);
        self.deliver_one(dest, result);
    }

    fn on_integers(&mut self, op: ArithOp, a: Id, b: Id, dest: Dest) {
        let bits = match op {
            ArithOp::Add => self.emit.binary(Op::Add, a, b),
            ArithOp::Sub => self.emit.binary(Op::Sub, a, b),
            ArithOp::Mul => self.emit.binary(Op::Mul, a, b),
            ArithOp::Unm => {
                let zero = self.emit.word(0);
                self.emit.binary(Op::Sub, zero, a)
            }
            _ => self.divide_integers(op, a, b, dest),
        };
        let result = self.emit.int(bits);
        self.deliver_one(dest, result);
    }

    /// `//` or `%`. A divisor of 0 or -1 would trap, so it is left to the interpreter or the runtime.
    fn divide_integers(&mut self, op: ArithOp, a: Id, b: Id, dest: Dest) -> Id {
        let next = self.emit.with_constant(Op::Add, b, 1);
        let is_special = self.emit.is_below(next, 2);
        let proof = if self.is_generic() {
            let ordinary = self.fork(is_special);
            let operands = [self.emit.int(a), self.emit.int(b)];
            self.operate(Operation::Arith(op), &operands, dest);
            self.follow(ordinary);
            self.emit.anchor()
        } else {
            self.guard_not(is_special, Reason::Range)
        };
        let result = self.emit.binary(if op == ArithOp::Mod { Op::Mod } else { Op::Div }, a, b);
        if matches!(self.emit.inspect()[result].op, Op::Div | Op::Mod) && self.emit.value_of(b).is_none() {
            self.emit.set_proof(result, Some(proof));
        }
        result
    }

    fn on_floats(&mut self, op: ArithOp, x: Id, y: Id) -> Id {
        match op {
            ArithOp::Add => self.emit.binary(Op::FAdd, x, y),
            ArithOp::Sub => self.emit.binary(Op::FSub, x, y),
            ArithOp::Mul => self.emit.binary(Op::FMul, x, y),
            ArithOp::Div => self.emit.binary(Op::FDiv, x, y),
            ArithOp::Unm => self.emit.pure(Op::FNeg, Ty::Float, &[x]),
            ArithOp::IDiv => {
                let quotient = self.emit.binary(Op::FDiv, x, y);
                self.emit.pure(Op::FFloor, Ty::Float, &[quotient])
            }
            ArithOp::Pow if self.emit.value_of(y) == Some(2f64.to_bits() as i64) => {
                self.emit.binary(Op::FMul, x, x)
            }
            ArithOp::Pow => self.call_helper(Helper::Power, &[x, y]),
            _ => self.call_helper(Helper::FloatModulo, &[x, y]),
        }
    }
}

/// A float truncated, and whether that is its value.
fn exact_integer(emit: &mut Emitter, float: Id) -> (Id, Id) {
    let int = emit.pure(Op::FloatToInt, Ty::Word, &[float]);
    let back = emit.pure(Op::IntToFloat, Ty::Float, &[int]);
    let is_same = emit.compare(Cond::Equal, back, float);
    let is_unclipped = emit.differs(int, i64::MAX);
    (int, emit.binary(Op::And, is_same, is_unclipped))
}

pub fn bitwise(emit: &mut Emitter, op: ArithOp, a: Id, b: Id) -> Id {
    let (forwards, backwards) = match op {
        ArithOp::BAnd => return emit.binary(Op::And, a, b),
        ArithOp::BOr => return emit.binary(Op::Or, a, b),
        ArithOp::BXor => return emit.binary(Op::Xor, a, b),
        ArithOp::BNot => return emit.with_constant(Op::Xor, a, -1),
        ArithOp::Shl => (Op::Shl, Op::Shr),
        _ => (Op::Shr, Op::Shl),
    };
    let zero = emit.word(0);
    let width = emit.word(64);
    let negated = emit.binary(Op::Sub, zero, b);
    let is_forwards = emit.compare(Cond::Below, b, width);
    let is_backwards = emit.compare(Cond::Below, negated, width);
    let ahead = emit.binary(forwards, a, b);
    let back = emit.binary(backwards, a, negated);
    let other = emit.select(is_backwards, back, zero);
    emit.select(is_forwards, ahead, other)
}
