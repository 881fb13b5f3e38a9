//! Numeric `for`.
//!
//! The interpreter keeps an index, a count of iterations left and the visible variable. With a step
//! of one, only the index is a parameter of the loop; the count is computed from it where an exit
//! needs it.

use super::Builder;
use crate::build::control::Region;
use crate::build::emit::{Emitter, Val};
use crate::build::heap::writes_in;
use crate::build::state::{Location, State};
use crate::ir::{Cond, Counter, Helper, Id, Op, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::bytecode::{Op as Bytecode, RegisterSet, flow};
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

/// The index of a loop that steps by one.
#[derive(Clone, Copy)]
pub struct Induction {
    /// The positions of the index and of the count.
    index: u32,
    count: u32,
    /// That of the visible variable, if it is a copy of the index which the body never assigns.
    copy: Option<u32>,
    rises: bool,
}

impl Induction {
    /// The locations that follow from the index.
    pub fn derived(self) -> Vec<Location> {
        std::iter::once(self.count).chain(self.copy).map(Location::Register).collect()
    }

    /// Before the header: the first and last values of the index.
    pub fn bounds(self, emit: &mut Emitter, state: &mut State) -> [Id; 2] {
        let first = state.get(emit, self.index).bits;
        let count = state.get(emit, self.count).bits;
        [first, emit.binary(if self.rises { Op::Add } else { Op::Sub }, first, count)]
    }

    /// At the header: sets what follows from the index.
    pub fn derive(self, emit: &mut Emitter, state: &mut State, [first, last]: [Id; 2]) -> Counter {
        let index = state.get(emit, self.index);
        let count = if self.rises {
            emit.binary(Op::Sub, last, index.bits)
        } else {
            emit.binary(Op::Sub, index.bits, last)
        };
        state.path_mut().set_register(self.count, emit.int(count));
        if let Some(copy) = self.copy {
            state.path_mut().set_register(copy, index);
        }
        Counter { phi: index.bits, first, last, rises: self.rises }
    }
}

impl Builder<'_> {
    /// None unless the loop is a numeric `for` over integers, with a step of one either way.
    pub fn induction(&mut self, region: &Region) -> Option<Induction> {
        let frame = self.frame();
        let i = frame.proto.source.code[region.counter];
        if i.op() != Bytecode::ForLoop {
            return None;
        }
        let layout = frame.dialect().numeric_for;
        let registers =
            [layout.index, layout.limit, layout.step, layout.variable].map(|offset| i.a() + offset);
        let positions = registers.map(|register| frame.position(register));
        let written = writes_in(frame.proto, region.header..region.counter);
        let is_tampered = self.may_change_control(region, RegisterSet::range(i.a()..i.a() + 3), written);
        let [index, count, step, variable] = registers.map(|register| self.register(register));
        let step = self.known(step)?.as_int()?;
        if is_tampered || !matches!(step, 1 | -1) || !index.is(tag::INT) || !count.is(tag::INT) {
            return None;
        }
        let has_copy = !layout.is_compact()
            && !written.contains(registers[3])
            && (variable.tag, variable.bits) == (index.tag, index.bits);
        Some(Induction {
            index: positions[0],
            count: positions[1],
            copy: has_copy.then_some(positions[3]),
            rises: step > 0,
        })
    }

    /// Whether a body that has `written` some registers may change the `control` registers of its loop, itself or by
    /// a closure. Only a damaged chunk can, though any body may capture an index that is its variable.
    fn may_change_control(&mut self, region: &Region, control: RegisterSet, written: RegisterSet) -> bool {
        let frame = self.frame();
        let analysis = &frame.analysis;
        if !((written | analysis.flow.open_in(region.counter)) & control).is_empty() {
            return true;
        }
        let mut captured = analysis.flow.open_in(region.header);
        for pc in region.header..region.counter {
            captured |= flow::captured_by(&frame.proto.source, pc);
        }
        let flags =
            (captured & control).iter().map(|register| analysis.capture_flags[register]).reduce(|a, b| a | b);
        flags.is_some_and(|flags| self.heap.may_be_assigned(flags))
    }

    pub fn for_prepare(&mut self) {
        let a = self.instruction().a();
        let operands = [0, 1, 2].map(|offset| self.register(a + offset));
        let integers = self.profile().bits() & (seen::INT_INT | seen::INT_FLOAT);
        if self.saw(seen::OTHER | seen::GENERIC) {
            // The interpreter starts the loop, which is then compiled by itself.
            return self.exit(Reason::Done);
        } else if integers == 0 && !self.saw(seen::FLOAT_FLOAT) {
            return self.exit(Reason::Unreached);
        }
        if integers != 0 {
            let are_integers =
                [operands[0], operands[2]].map(|operand| self.emit.has_type(operand, tag::INT));
            let floats =
                if self.saw(seen::FLOAT_FLOAT) { self.fork_on_all(&are_integers) } else { Vec::new() };
            let prepared = self.prepare_integers(operands, integers);
            self.start_loop(prepared);
            self.join(floats);
        }
        if self.emit.is_reachable() {
            // A second copy of the body gets hints of its own.
            let context = self.frame().context;
            self.frame_mut().context ^= u64::from(integers != 0);
            let prepared = self.prepare_floats(operands);
            self.start_loop(prepared);
            self.frame_mut().context = context;
        }
    }

    /// Takes the loop's index, its count or limit and its step, and whether it runs at all.
    fn start_loop(&mut self, ([index, limit, step], runs): ([Val; 3], Id)) {
        let i = self.instruction();
        let pc = self.frame().pc;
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
        let layout = self.frame().dialect().numeric_for;
        for (offset, value) in
            [(layout.index, index), (layout.limit, limit), (layout.step, step), (layout.variable, index)]
        {
            self.set_register(i.a() + offset, value);
        }
        self.at(pc + 1, |builder| builder.build_loop(&Region::numeric_for(pc + 1, end)));
    }

    /// The loop's index, count and step, and whether it runs at all.
    fn prepare_integers(&mut self, [start, limit, step]: [Val; 3], kinds: u32) -> ([Val; 3], Id) {
        let start = self.require(start, tag::INT);
        let step = self.require(step, tag::INT);
        let zero = self.emit.word(0);
        let is_stuck = self.emit.equals(step.bits, 0);
        self.guard_not(is_stuck, Reason::Range);
        let rises = self.emit.compare(Cond::Less, zero, step.bits);
        let limit = match kinds {
            _ if limit.is(tag::INT) => limit.bits,
            seen::INT_INT => self.require(limit, tag::INT).bits,
            _ => self.integer_limit(limit, rises),
        };
        let up = self.emit.compare(Cond::LessEqual, start.bits, limit);
        let down = self.emit.compare(Cond::LessEqual, limit, start.bits);
        let count = match self.emit.value_of(step.bits) {
            Some(1) => self.emit.binary(Op::Sub, limit, start.bits),
            Some(-1) => self.emit.binary(Op::Sub, start.bits, limit),
            _ => self.call_helper(Helper::ForCount, &[start.bits, limit, step.bits]),
        };
        ([start, self.emit.int(count), step], self.emit.select(rises, up, down))
    }

    /// A limit that may be a float, rounded towards the start and clipped.
    fn integer_limit(&mut self, limit: Val, rises: Id) -> Id {
        let limit = self.require(limit, tag::NUMBER);
        let float = self.emit.number_to_float(limit);
        let lowest = self.emit.float_constant(-9e18);
        let highest = self.emit.float_constant(9e18);
        let above = self.emit.compare(Cond::Less, lowest, float);
        let below = self.emit.compare(Cond::Less, float, highest);
        let is_in_range = self.emit.select(rises, above, below);
        self.guard(is_in_range, Reason::Range);
        let floor = self.emit.pure(Op::FFloor, Ty::Float, &[float]);
        let ceiling = self.emit.pure(Op::FCeil, Ty::Float, &[float]);
        let rounded = self.emit.select(rises, floor, ceiling);
        let rounded = self.emit.pure(Op::FloatToInt, Ty::Word, &[rounded]);
        let is_int = self.emit.has_type(limit, tag::INT);
        let bits = self.emit.payload(limit);
        self.emit.select(is_int, bits, rounded)
    }

    /// The loop's index, limit and step, and whether it runs at all.
    fn prepare_floats(&mut self, operands: [Val; 3]) -> ([Val; 3], Id) {
        let operands = operands.map(|operand| self.require(operand, tag::NUMBER));
        let start_is_int = self.emit.has_type(operands[0], tag::INT);
        let step_is_int = self.emit.has_type(operands[2], tag::INT);
        let is_integer_loop = self.emit.binary(Op::And, start_is_int, step_is_int);
        self.guard_not(is_integer_loop, Reason::Type(tag::FLOAT as u16));
        let [start, limit, step] = operands.map(|operand| self.emit.number_to_float(operand));
        let zero = self.emit.float_constant(0.0);
        let is_stuck = self.emit.compare(Cond::Equal, step, zero);
        self.guard_not(is_stuck, Reason::Range);
        let rises = self.emit.compare(Cond::Less, zero, step);
        let short = self.emit.compare(Cond::Less, limit, start);
        let long = self.emit.compare(Cond::Less, start, limit);
        let skips = self.emit.select(rises, short, long);
        ([start, limit, step].map(|bits| self.emit.float(bits)), self.emit.not(skips))
    }

    pub fn for_loop(&mut self) {
        let i = self.instruction();
        let pc = self.frame().pc;
        let layout = self.frame().dialect().numeric_for;
        let kind = if self.register(i.a() + layout.step).is(tag::FLOAT) { tag::FLOAT } else { tag::INT };
        let [index, limit, step] = [layout.index, layout.limit, layout.step]
            .map(|offset| self.register(i.a() + offset))
            .map(|value| self.require(value, kind));
        let goes_on = if kind == tag::INT {
            has_turns_left(&mut self.emit, limit.bits)
        } else {
            stays_within_limit(&mut self.emit, index.bits, limit.bits, step.bits)
        };
        let ended = self.fork(goes_on);
        self.on_path(ended, |builder| builder.advance(1));
        let next = self.emit.binary(if kind == tag::INT { Op::Add } else { Op::FAdd }, index.bits, step.bits);
        let next = self.emit.typed(kind, next);
        self.set_register(i.a() + layout.index, next);
        self.set_register(i.a() + layout.variable, next);
        if kind == tag::INT {
            let count = self.emit.with_constant(Op::Sub, limit.bits, 1);
            let count = self.emit.int(count);
            self.set_register(i.a() + layout.limit, count);
        }
        let body = pc + 1 - i.bx();
        self.jump_back(body, |region| region.is_for(pc));
    }
}

/// Whether a loop over integers goes on. Where its count is derived from the index, this tests the index, so
/// that only exits need the count.
fn has_turns_left(emit: &mut Emitter, count: Id) -> Id {
    let ends = match emit.inspect().as_binary(count, Op::Sub) {
        Some((a, b)) => emit.compare(Cond::Equal, a, b),
        None => emit.equals(count, 0),
    };
    emit.not(ends)
}

/// Whether a loop over floats goes on.
fn stays_within_limit(emit: &mut Emitter, index: Id, limit: Id, step: Id) -> Id {
    let next = emit.binary(Op::FAdd, index, step);
    let zero = emit.float_constant(0.0);
    let rises = emit.compare(Cond::Less, zero, step);
    let up = emit.compare(Cond::LessEqual, next, limit);
    let down = emit.compare(Cond::LessEqual, limit, next);
    emit.select(rises, up, down)
}
