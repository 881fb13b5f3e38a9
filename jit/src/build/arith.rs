//! Arithmetic, bitwise operators, length and concatenation.

use super::Builder;
use super::returns::{Dest, Results};
use super::state::Val;
use crate::ir::{Class, Cond, Helper, Id, Op, Operation, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::bytecode::{ArithOp, Event, Op as Bytecode};
use perilune_vm::profile::{Site, seen};
use perilune_vm::shape::ShapeWord;
use perilune_vm::string::StrObject;
use perilune_vm::value::tag;
use std::mem::offset_of;

/// The four pairings of integers and floats.
pub const NUMERIC: u32 = seen::INT_INT | seen::INT_FLOAT | seen::FLOAT_INT | seen::FLOAT_FLOAT;

/// The tags of the first and second operand in some pairings.
pub fn operand_types(kinds: u32) -> [u32; 2] {
    let types = |ints: u32, floats: u32| {
        (u32::from(kinds & ints != 0) * tag::INT) | (u32::from(kinds & floats != 0) * tag::FLOAT)
    };
    [
        types(seen::INT_INT | seen::INT_FLOAT, seen::FLOAT_INT | seen::FLOAT_FLOAT),
        types(seen::INT_INT | seen::FLOAT_INT, seen::INT_FLOAT | seen::FLOAT_FLOAT),
    ]
}

impl Builder<'_> {
    /// A number as a float.
    pub fn number_to_float(&mut self, value: Val) -> Id {
        if value.is(tag::FLOAT) {
            return value.bits;
        }
        let converted = self.pure(Op::IntToFloat, Ty::Float, &[value.bits]);
        if value.is(tag::INT) {
            return converted;
        }
        let (is_int, own) =
            (self.has_type(value, tag::INT), self.pure(Op::BitsToFloat, Ty::Float, &[value.bits]));
        self.select(is_int, converted, own)
    }

    /// A number as an integer, under a guard that it has such a value.
    pub fn number_to_integer(&mut self, value: Val) -> Id {
        if value.is(tag::INT) {
            return value.bits;
        }
        let bits = self.payload(value);
        let (is_int, float) =
            (self.has_type(value, tag::INT), self.pure(Op::BitsToFloat, Ty::Float, &[bits]));
        let (int, is_exact) = self.exact_integer(float);
        let holds = self.binary(Op::Or, is_int, is_exact);
        self.guard(holds, Reason::Range);
        self.select(is_int, bits, int)
    }

    /// A float truncated, and whether that is its value.
    pub fn exact_integer(&mut self, float: Id) -> (Id, Id) {
        let int = self.pure(Op::FloatToInt, Ty::Word, &[float]);
        let back = self.pure(Op::IntToFloat, Ty::Float, &[int]);
        let (is_same, is_clipped) = (self.compare(Cond::Equal, back, float), self.equals(int, i64::MAX));
        let is_unclipped = self.not(is_clipped);
        (int, self.binary(Op::And, is_same, is_unclipped))
    }

    /// Guards that an operand is a number of a type that was seen, unless it is known to be one.
    pub fn require_number(&mut self, value: Val, seen: u32) -> Val {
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
        if self.block.is_some() {
            numeric(self, a, b);
        }
        // Nothing virtual differs between these paths, so the operands stay valid.
        self.join(others);
    }

    /// A binary operator. The instruction after it tells the operands and their order.
    pub fn arithmetic(&mut self) {
        let (i, proto) = (self.instruction(), self.frame().proto);
        let next = proto.source.code[self.frame().pc + 1];
        let op = ArithOp::from_event(Event::ALL[next.c()]).expect("verified");
        let first = self.register(next.a());
        let other = match next.op() {
            Bytecode::MmBinI => self.constant(i64::from(next.sb())),
            Bytecode::MmBinK => self.constant(proto.constants[next.b()]),
            _ => self.register(next.b()),
        };
        let operands = if next.k() && next.op() != Bytecode::MmBin { [other, first] } else { [first, other] };
        // The fast form of the instruction has its constant second.
        let kinds = self.profile() & NUMERIC;
        let kinds = if other == operands[0] && next.op() != Bytecode::MmBin && i.op() != Bytecode::ShlI {
            mirrored(kinds)
        } else {
            kinds
        };
        // `x - 1` runs as `x + -1`, which differs for a zero.
        let is_addition = i.op() == Bytecode::AddI && op == ArithOp::Sub && i.sc() == 0;
        let dest = self.to_register(i.a(), 2);
        self.operator(
            op,
            if is_addition { ArithOp::Add } else { op },
            operands,
            kinds,
            self.insn(1).site(),
            dest,
        );
    }

    pub fn unary(&mut self, op: ArithOp) {
        let i = self.instruction();
        let (operand, dest) = (self.register(i.b()), self.to_register(i.a(), 1));
        self.operator(op, op, [operand; 2], self.profile() & NUMERIC, self.insn(0).site(), dest);
    }

    fn operator(
        &mut self,
        op: ArithOp,
        numeric_op: ArithOp,
        operands: [Val; 2],
        kinds: u32,
        site: Option<&Site>,
        dest: Dest,
    ) {
        let (has_others, are_numbers) =
            (self.saw(seen::OTHER), operands.iter().all(|operand| operand.is(tag::NUMBER)));
        if self.is_generic() && (op.is_bitwise() || has_others) {
            return self.operate(Operation::Arith(op), &operands, dest);
        }
        if kinds != 0 || are_numbers || (op == ArithOp::BNot && has_others) {
            self.for_numbers(operands, kinds, has_others, |builder, a, b| {
                builder.on_numbers(numeric_op, a, b, dest)
            });
        }
        if !has_others {
            return self.exit(Reason::Unreached);
        }
        let operands = operands.map(|operand| self.refined(operand));
        // A number's own metamethod would come before that of a table to its right.
        self.watch(perilune_vm::tier::TYPE_METATABLES);
        let site = site.filter(|_| self.vm.metatable_of(0.into()).is_none());
        match site.filter(|site| !site.megamorphic.get()).map(|site| site.cases.borrow().clone()) {
            Some(cases) if !cases.is_empty() && cases.iter().all(|case| case.slot == cases[0].slot) => {
                if cases[0].slot == 1 {
                    self.require(operands[0], tag::NUMBER);
                }
                let owner = self.require(operands[usize::from(cases[0].slot)], tag::TABLE);
                self.with_handler(owner, op.event(), &cases, &mut |builder, handler| {
                    let handler = builder.require_for(handler, tag::ANY & !tag::NIL, Reason::Metatable);
                    builder.call_handler(handler, &operands, dest);
                });
            }
            _ => self.operate(Operation::Arith(op), &operands, dest),
        }
    }

    fn on_numbers(&mut self, op: ArithOp, a: Val, b: Val, dest: Dest) {
        if op.is_bitwise() {
            let (a, b) = (self.number_to_integer(a), self.number_to_integer(b));
            let bits = self.bitwise(op, a, b);
            let result = self.int(bits);
            return self.deliver_one(dest, result);
        }
        if !matches!(op, ArithOp::Div | ArithOp::Pow) {
            let (a_is_int, b_is_int) = (self.has_type(a, tag::INT), self.has_type(b, tag::INT));
            let are_ints = self.binary(Op::And, a_is_int, b_is_int);
            if self.saw(seen::INT_INT) || self.is_generic() || self.graph.value_of(are_ints).is_some() {
                let floats = self.fork(are_ints);
                if self.block.is_some() {
                    self.on_integers(op, a.bits, b.bits, dest);
                }
                if !self.follow(floats) {
                    return;
                }
            } else {
                self.guard_not(are_ints, Reason::Type(tag::FLOAT as u16));
            }
        }
        let (x, y) = (self.number_to_float(a), self.number_to_float(b));
        let bits = self.on_floats(op, x, y);
        let result = self.float(bits);
        self.deliver_one(dest, result);
    }

    fn on_integers(&mut self, op: ArithOp, a: Id, b: Id, dest: Dest) {
        let bits = match op {
            ArithOp::Add => self.binary(Op::Add, a, b),
            ArithOp::Sub => self.binary(Op::Sub, a, b),
            ArithOp::Mul => self.binary(Op::Mul, a, b),
            ArithOp::Unm => {
                let zero = self.word(0);
                self.binary(Op::Sub, zero, a)
            }
            _ => {
                let (next, two) = (self.with_constant(Op::Add, b, 1), self.word(2));
                let is_special = self.compare(Cond::Below, next, two);
                if self.is_generic() {
                    let ordinary = self.fork(is_special);
                    let operands = [self.int(a), self.int(b)];
                    self.operate(Operation::Arith(op), &operands, dest);
                    self.follow(ordinary);
                }
                let proof =
                    if self.is_generic() { self.anchor() } else { self.guard_not(is_special, Reason::Range) };
                let result = self.binary(if op == ArithOp::Mod { Op::Mod } else { Op::Div }, a, b);
                if matches!(self.graph[result].op, Op::Div | Op::Mod) && self.graph.value_of(b).is_none() {
                    self.graph[result].proof = Some(proof);
                }
                result
            }
        };
        let result = self.int(bits);
        self.deliver_one(dest, result);
    }

    fn on_floats(&mut self, op: ArithOp, x: Id, y: Id) -> Id {
        match op {
            ArithOp::Add => self.binary(Op::FAdd, x, y),
            ArithOp::Sub => self.binary(Op::FSub, x, y),
            ArithOp::Mul => self.binary(Op::FMul, x, y),
            ArithOp::Div => self.binary(Op::FDiv, x, y),
            ArithOp::Unm => self.pure(Op::FNeg, Ty::Float, &[x]),
            ArithOp::IDiv => {
                let quotient = self.binary(Op::FDiv, x, y);
                self.pure(Op::FFloor, Ty::Float, &[quotient])
            }
            ArithOp::Pow if self.graph.value_of(y) == Some(2f64.to_bits() as i64) => {
                self.binary(Op::FMul, x, x)
            }
            ArithOp::Pow => self.helper(Helper::Power, &[x, y]),
            _ => self.helper(Helper::FloatModulo, &[x, y]),
        }
    }

    fn bitwise(&mut self, op: ArithOp, a: Id, b: Id) -> Id {
        let (forwards, backwards) = match op {
            ArithOp::BAnd => return self.binary(Op::And, a, b),
            ArithOp::BOr => return self.binary(Op::Or, a, b),
            ArithOp::BXor => return self.binary(Op::Xor, a, b),
            ArithOp::BNot => return self.with_constant(Op::Xor, a, -1),
            ArithOp::Shl => (Op::Shl, Op::Shr),
            _ => (Op::Shr, Op::Shl),
        };
        let (zero, width) = (self.word(0), self.word(64));
        let negated = self.binary(Op::Sub, zero, b);
        let (is_forwards, is_backwards) =
            (self.compare(Cond::Below, b, width), self.compare(Cond::Below, negated, width));
        let (ahead, back) = (self.binary(forwards, a, b), self.binary(backwards, a, negated));
        let other = self.select(is_backwards, back, zero);
        self.select(is_forwards, ahead, other)
    }

    pub fn string_length(&mut self, string: Val) -> Id {
        match self.known(string).and_then(|string| string.as_string()) {
            Some(string) => self.word(string.len() as i64),
            None => self.load_from(string, Class::Fixed, offset_of!(StrObject, length)),
        }
    }

    pub fn length(&mut self) {
        let i = self.instruction();
        let (operand, dest) = (self.register(i.b()), self.to_register(i.a(), 1));
        if self.saw(seen::OTHER | seen::GENERIC) {
            return self.operate(Operation::Length, &[operand], dest);
        }
        let kinds = [(tag::STRING, seen::STRINGS), (tag::TABLE, seen::ARRAY | seen::METATABLE)];
        let types: Vec<_> = kinds
            .into_iter()
            .filter(|&(own, bits)| operand.may_be(own) && (self.saw(bits) || operand.is(own)))
            .map(|(own, _)| own)
            .collect();
        let reason = Reason::Type(types.iter().sum::<u32>() as u16);
        self.dispatch(
            &types,
            (reason, false),
            |builder, own| builder.has_type(operand, own),
            |builder, own, proof| {
                let operand = builder.learn(operand, own, proof);
                if own == tag::TABLE {
                    builder.require_no_metamethod(operand, ShapeWord::LEN_OR_PAIRS);
                }
                let length = match own {
                    tag::STRING => builder.string_length(operand),
                    _ if builder.saw(seen::HOLES) => builder.any_length(operand),
                    _ => builder.dense_length(operand),
                };
                let length = builder.int(length);
                builder.deliver_one(dest, length);
            },
        );
    }

    pub fn concat(&mut self) {
        const TEXT: u32 = tag::STRING | tag::NUMBER;
        let (i, dest) = (self.instruction(), self.to_register(self.instruction().a(), 1));
        let first = self.frame().base + i.a() as u32;
        let Results::Static(mut values) = self.values_from(first, Some(i.b())) else { return };
        let count = self.word(values.len() as i64);
        if self.saw(seen::OTHER | seen::GENERIC) {
            self.spill(first, &values);
            let result = self.run_operation(Operation::Concat, first + values.len() as u32, count, 0);
            return self.deliver_one(dest, result);
        }
        let seen = Some(self.profile() & TEXT).filter(|&seen| seen == tag::STRING).unwrap_or(TEXT);
        values
            .iter_mut()
            .for_each(|value| *value = if value.is(TEXT) { *value } else { self.require(*value, seen) });
        let string = match values[..] {
            [a, b] if a.is(tag::STRING) && b.is(tag::STRING) => {
                self.try_helper(Helper::ConcatTwo, &[a.bits, b.bits])
            }
            _ => {
                let address = self.spill(first, &values);
                self.try_helper(Helper::Concat, &[address, count])
            }
        };
        let string = self.typed(tag::STRING, string);
        self.deliver_one(dest, string);
    }
}

/// The pairings with their operands exchanged.
pub fn mirrored(kinds: u32) -> u32 {
    let is = |kind: u32| u32::from(kinds & kind != 0);
    (kinds & (seen::INT_INT | seen::FLOAT_FLOAT))
        | (is(seen::INT_FLOAT) * seen::FLOAT_INT)
        | (is(seen::FLOAT_INT) * seen::INT_FLOAT)
}
