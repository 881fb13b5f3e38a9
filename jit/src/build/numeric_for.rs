//! Numeric `for`.
//!
//! The interpreter keeps an index, a count of iterations left and the visible variable. With a step
//! of one, only the index is a parameter of the loop; the count is computed from it where an exit
//! needs it.

use super::Builder;
use super::analysis::writes_in;
use super::loops::Region;
use super::state::{Location, Val};
use crate::ir::{Cond, Helper, Id, Op, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::bytecode::{Op as Bytecode, RegisterSet};
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

/// A loop that steps by one.
#[derive(Clone, Copy)]
pub struct Counting {
    /// The position of the index.
    position: u32,
    pub rises: bool,
    /// The body never assigns the visible variable.
    variable_is_index: bool,
}

impl Counting {
    /// The locations that follow from the index.
    pub fn derived(self) -> Vec<Location> {
        [1, 3]
            .into_iter()
            .take(1 + usize::from(self.variable_is_index))
            .map(|offset| Location::Register(self.position + offset))
            .collect()
    }
}

impl Region {
    pub fn numeric_for(body: usize, end: usize) -> Self {
        Self { header: body, counter: end, is_jump: false, parts: [body..end + 1, 0..0] }
    }
}

impl Builder<'_> {
    pub fn counting(&mut self, region: &Region) -> Option<Counting> {
        let (proto, flow) = (self.frame().proto, &self.frame().analysis.flow);
        let a = Some(proto.source.code[region.counter]).filter(|i| i.op() == Bytecode::ForLoop)?.a();
        let (written, hidden) =
            (writes_in(proto, region.header..region.counter), RegisterSet::range(a..a + 3));
        let is_tampered = !((written | flow.open_in(region.counter)) & hidden).is_empty();
        let position = self.frame().base + a as u32;
        let [index, count, step, variable] = [0, 1, 2, 3].map(|offset| self.get(position + offset));
        let step = self.known(step)?.as_int().filter(|step| matches!(step, 1 | -1) && !is_tampered)?;
        let variable_is_index =
            !written.contains(a + 3) && (variable.tag, variable.bits) == (index.tag, index.bits);
        (index.is(tag::INT) && count.is(tag::INT)).then_some(Counting {
            position,
            rises: step > 0,
            variable_is_index,
        })
    }

    /// The first and last values of the index.
    pub fn counter_bounds(&mut self, counting: Counting) -> (Id, Id) {
        let (first, count) = (self.get(counting.position).bits, self.get(counting.position + 1).bits);
        (first, self.binary(if counting.rises { Op::Add } else { Op::Sub }, first, count))
    }

    /// At the header: sets what follows from the index, and returns that.
    pub fn derive_from_counter(&mut self, counting: Counting, last: Id) -> Id {
        let index = self.get(counting.position);
        let count = if counting.rises {
            self.binary(Op::Sub, last, index.bits)
        } else {
            self.binary(Op::Sub, index.bits, last)
        };
        let count = self.int(count);
        self.state.set_register(counting.position + 1, count);
        if counting.variable_is_index {
            self.state.set_register(counting.position + 3, index);
        }
        index.bits
    }

    pub fn for_prepare(&mut self) {
        let (i, pc) = (self.instruction(), self.frame().pc);
        let operands = [0, 1, 2].map(|offset| self.register(i.a() + offset));
        let (state, runs) = match self.profile()
            & (seen::INT_INT | seen::INT_FLOAT | seen::FLOAT_FLOAT | seen::OTHER | seen::GENERIC)
        {
            0 => return self.exit(Reason::Unreached),
            seen::FLOAT_FLOAT => self.prepare_floats(operands),
            kinds if kinds & !(seen::INT_INT | seen::INT_FLOAT) == 0 => {
                self.prepare_integers(operands, kinds)
            }
            // The interpreter starts the loop, which is then compiled by itself.
            _ => return self.exit(Reason::Done),
        };
        let end = pc + 1 + i.bx();
        if self.saw(seen::JUMPED) {
            let skips = self.fork(runs);
            self.on_path(skips, |builder| builder.goto(end + 1));
        } else {
            self.guard(runs, Reason::Branch);
        }
        if !self.saw(seen::FELL) {
            return self.exit(Reason::Branch);
        }
        [state[0], state[1], state[2], state[0]]
            .into_iter()
            .enumerate()
            .for_each(|(offset, value)| self.set_register(i.a() + offset, value));
        self.at(pc + 1, |builder| builder.build_loop(&Region::numeric_for(pc + 1, end)));
    }

    fn prepare_integers(&mut self, [start, limit, step]: [Val; 3], kinds: u32) -> ([Val; 3], Id) {
        let (start, step, zero) = (self.require(start, tag::INT), self.require(step, tag::INT), self.word(0));
        let is_stuck = self.equals(step.bits, 0);
        self.guard_not(is_stuck, Reason::Range);
        let rises = self.compare(Cond::Less, zero, step.bits);
        let limit = match kinds {
            _ if limit.is(tag::INT) => limit.bits,
            seen::INT_INT => self.require(limit, tag::INT).bits,
            _ => self.integer_limit(limit, rises),
        };
        let (up, down) = (
            self.compare(Cond::LessEqual, start.bits, limit),
            self.compare(Cond::LessEqual, limit, start.bits),
        );
        let count = match self.graph.value_of(step.bits) {
            Some(1) => self.binary(Op::Sub, limit, start.bits),
            Some(-1) => self.binary(Op::Sub, start.bits, limit),
            _ => self.helper(Helper::ForCount, &[start.bits, limit, step.bits]),
        };
        ([start, self.int(count), step], self.select(rises, up, down))
    }

    /// A limit that may be a float, rounded towards the start and clipped.
    fn integer_limit(&mut self, limit: Val, rises: Id) -> Id {
        let limit = self.require(limit, tag::NUMBER);
        let float = self.number_to_float(limit);
        let (lowest, highest) = (self.float_constant(-9e18), self.float_constant(9e18));
        let (above, below) =
            (self.compare(Cond::Less, lowest, float), self.compare(Cond::Less, float, highest));
        let is_reachable = self.select(rises, above, below);
        self.guard(is_reachable, Reason::Range);
        let (floor, ceiling) =
            (self.pure(Op::FFloor, Ty::Float, &[float]), self.pure(Op::FCeil, Ty::Float, &[float]));
        let rounded = self.select(rises, floor, ceiling);
        let (rounded, is_int, bits) = (
            self.pure(Op::FloatToInt, Ty::Word, &[rounded]),
            self.has_type(limit, tag::INT),
            self.payload(limit),
        );
        self.select(is_int, bits, rounded)
    }

    fn prepare_floats(&mut self, operands: [Val; 3]) -> ([Val; 3], Id) {
        let operands = operands.map(|operand| self.require(operand, tag::NUMBER));
        let (start_is_int, step_is_int) =
            (self.has_type(operands[0], tag::INT), self.has_type(operands[2], tag::INT));
        let is_integer_loop = self.binary(Op::And, start_is_int, step_is_int);
        self.guard_not(is_integer_loop, Reason::Type(tag::FLOAT as u16));
        let ([start, limit, step], zero) =
            (operands.map(|operand| self.number_to_float(operand)), self.float_constant(0.0));
        let is_stuck = self.compare(Cond::Equal, step, zero);
        self.guard_not(is_stuck, Reason::Range);
        let (rises, short, long) = (
            self.compare(Cond::Less, zero, step),
            self.compare(Cond::Less, limit, start),
            self.compare(Cond::Less, start, limit),
        );
        let skips = self.select(rises, short, long);
        ([start, limit, step].map(|bits| self.float(bits)), self.not(skips))
    }

    pub fn for_loop(&mut self) {
        let (i, pc) = (self.instruction(), self.frame().pc);
        let kind = if self.register(i.a() + 2).is(tag::FLOAT) { tag::FLOAT } else { tag::INT };
        let [index, limit, step] =
            [0, 1, 2].map(|offset| self.register(i.a() + offset)).map(|value| self.require(value, kind));
        let goes_on = if kind == tag::INT {
            let ends = match self.graph.as_binary(limit.bits, Op::Sub) {
                Some((a, b)) => self.compare(Cond::Equal, a, b),
                None => self.equals(limit.bits, 0),
            };
            self.not(ends)
        } else {
            let (next, zero) = (self.binary(Op::FAdd, index.bits, step.bits), self.float_constant(0.0));
            let rises = self.compare(Cond::Less, zero, step.bits);
            let (up, down) = (
                self.compare(Cond::LessEqual, next, limit.bits),
                self.compare(Cond::LessEqual, limit.bits, next),
            );
            self.select(rises, up, down)
        };
        let ended = self.fork(goes_on);
        self.on_path(ended, |builder| builder.advance(1));
        let next = self.binary(if kind == tag::INT { Op::Add } else { Op::FAdd }, index.bits, step.bits);
        let next = self.typed(kind, next);
        self.set_register(i.a(), next);
        self.set_register(i.a() + 3, next);
        if kind == tag::INT {
            let count = self.with_constant(Op::Sub, limit.bits, 1);
            let count = self.int(count);
            self.set_register(i.a() + 1, count);
        }
        let body = pc + 1 - i.bx();
        self.jump_back(body, |open| open.counter == pc && open.jump_header.is_none());
    }
}
