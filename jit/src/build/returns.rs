//! Handing results on, and runs of values that end at the top.

use super::state::{Top, Val, Vals};
use super::{Builder, Start};
use crate::ir::{Cond, End, FrameKind, Helper, Id, Op, Reason, Ty, convention};
use crate::opt::Emit;
use perilune_vm::profile::seen;
use perilune_vm::{MULTI, Value};

/// Where the results of a call or an operation go.
#[derive(Clone, Copy, Debug)]
pub enum Dest {
    /// To positions from `first` on, after which the path goes to `next`. `counts` has a bit for
    /// each number of results that was seen.
    Registers { first: u32, wanted: i32, next: usize, counts: u32 },
    /// The first decides the current test.
    Branch,
    /// They are the current frame's own.
    Return,
}

#[derive(Clone, Debug)]
pub enum Results {
    Static(Vals),
    /// On the Lua stack.
    Dynamic {
        start: u32,
        count: Id,
    },
}

impl Builder<'_> {
    /// A register, and then the instruction `ahead` after the current one.
    pub fn to_register(&self, register: usize, ahead: usize) -> Dest {
        self.to_registers(register, 1, ahead)
    }

    pub fn to_registers(&self, register: usize, wanted: i32, ahead: usize) -> Dest {
        let counts = if self.is_generic() {
            0
        } else {
            (self.profile() / seen::RESULTS) & ((2 << seen::MANY_RESULTS) - 1)
        };
        Dest::Registers {
            first: self.frame().base + register as u32,
            wanted,
            next: self.frame().pc + ahead,
            counts,
        }
    }

    /// The results that `dest` takes, seen from the frame at `depth`, and the counts seen there.
    pub fn demand(&self, depth: usize, dest: Dest) -> (i32, u32) {
        match (dest, self.frames[depth].kind) {
            (Dest::Registers { wanted, counts, .. }, _) => (wanted, counts),
            (Dest::Branch, _) => (1, 0),
            (Dest::Return, _) if depth == 0 => (MULTI, 0),
            (Dest::Return, FrameKind::Lua { .. }) => self.demand(depth - 1, self.frames[depth].dest),
            (Dest::Return, _) => match self.demand(depth - 1, self.frames[depth].dest) {
                (MULTI, counts) => (MULTI, if counts >> seen::MANY_RESULTS == 0 { counts >> 1 } else { 0 }),
                (wanted, _) => ((wanted - 1).max(0), 0),
            },
        }
    }

    pub fn wanted_of_frame(&self, depth: usize) -> i32 {
        if depth == 0 { MULTI } else { self.demand(depth - 1, self.frames[depth].dest).0 }
    }

    pub fn deliver_one(&mut self, dest: Dest, value: Val) {
        self.deliver(dest, Results::Static(Vals::from_slice(&[value])));
    }

    /// Ends the path by handing results to `dest`.
    pub fn deliver(&mut self, dest: Dest, results: Results) {
        if self.block.is_none() {
            return;
        }
        self.state.top = None;
        match dest {
            Dest::Return => self.return_results(results),
            Dest::Branch => {
                let value = self.adjust(results, 1)[0];
                self.branch_on_result(value);
            }
            Dest::Registers { first, wanted, next, .. } => {
                let values = match results {
                    Results::Static(values) if wanted == MULTI => {
                        self.state.top = Some(Top::Static(first + values.len() as u32));
                        values
                    }
                    Results::Dynamic { start, count } if wanted == MULTI => {
                        let target = self.stack_address(first);
                        self.move_values(target, start, count);
                        self.state.registers.truncate(first as usize);
                        self.state.top = Some(Top::Dynamic { start: first, count });
                        Vals::new()
                    }
                    _ => self.adjust(results, wanted as usize),
                };
                (first..).zip(values).for_each(|(position, value)| self.set(position, value));
                self.goto(next);
            }
        }
    }

    /// Exactly `wanted` values.
    fn adjust(&mut self, results: Results, wanted: usize) -> Vals {
        match results {
            Results::Static(mut values) => {
                values.resize(wanted, self.nil());
                values
            }
            Results::Dynamic { start, count } => {
                self.extent = self.extent.max(start + wanted as u32);
                let address = self.stack_address(start);
                (0..wanted).map(|index| self.value_or_nil(address, index, count)).collect()
            }
        }
    }

    /// Moves `count` values down from position `start`.
    pub fn move_values(&mut self, target: Id, start: u32, count: Id) {
        let source = self.stack_address(start);
        if self.graph.split_offset(source) != self.graph.split_offset(target) {
            self.helper(Helper::MoveValues, &[target, source, count]);
        }
    }

    fn return_results(&mut self, mut results: Results) {
        if self.depth == 0 {
            return self.return_from_root(results);
        }
        let frame = self.frame();
        let (func, dest, origin) = (frame.func, frame.dest, frame.caller);
        if !matches!(frame.kind, FrameKind::Lua { .. }) {
            let success = self.constant(true);
            match &mut results {
                Results::Static(values) => values.insert(0, success),
                Results::Dynamic { start, count } => {
                    *start -= 1;
                    *count = self.with_constant(Op::Add, *count, 1);
                    self.spill(*start, &[success]);
                }
            }
        }
        self.state.registers.truncate(func as usize);
        let own = std::mem::replace(&mut self.origin, origin.unwrap_or(0));
        self.depth -= 1;
        self.deliver(dest, results);
        self.depth += 1;
        self.origin = own;
    }

    /// The first result goes in registers, and the others to their slots above the function's.
    fn return_from_root(&mut self, results: Results) {
        let entry = self.root.entry;
        let (first, count) = match results {
            Results::Static(values) => {
                values
                    .iter()
                    .skip(1)
                    .enumerate()
                    .for_each(|(index, &value)| self.store_value(entry, index, value));
                self.extent = self.extent.max(values.len() as u32);
                (values.first().copied().unwrap_or_else(|| self.nil()), self.word(values.len() as i64))
            }
            Results::Dynamic { start, count } => {
                let func = self.with_constant(Op::Sub, entry, size_of::<Value>() as i64);
                self.move_values(func, start, count);
                (self.value_or_nil(func, 0, count), count)
            }
        };
        let [tag, bits] = self.operands(first);
        let (tag, count) = (
            self.pure(Op::Widen, Ty::Word, &[tag]),
            self.with_constant(Op::Shl, count, convention::RESULTS_SHIFT.into()),
        );
        let status = self.binary(Op::Or, tag, count);
        self.place(Op::Return, Ty::None, &[status, bits]);
        self.end(End::Leave);
    }

    /// The values from position `first` on: `count` of them, or else up to the top.
    pub fn values_from(&mut self, first: u32, count: Option<usize>) -> Results {
        let (end, dynamic) = match (count, self.state.top) {
            (Some(count), _) => (first + count as u32, None),
            (None, Some(Top::Static(end))) => (end, None),
            (None, Some(Top::Dynamic { start, count })) => (start, Some(count)),
            (None, None) => (first, None),
        };
        let values: Vals = (first..end).map(|position| self.get(position)).collect();
        let Some(count) = dynamic else { return Results::Static(values) };
        self.spill(first, &values);
        Results::Dynamic { start: first, count: self.with_constant(Op::Add, count, values.len() as i64) }
    }

    /// Puts the values that the current instruction takes up to the top on the Lua stack.
    pub fn make_top_dynamic(&mut self) {
        let i = self.instruction();
        let start = self.frame().base + i.a() as u32 + u32::from(i.op() != perilune_vm::bytecode::Op::Return);
        let count = match self.values_from(start, None) {
            Results::Dynamic { count, .. } => count,
            Results::Static(values) => {
                self.spill(start, &values);
                self.word(values.len() as i64)
            }
        };
        self.state.registers.truncate(start as usize);
        self.state.top = Some(Top::Dynamic { start, count });
    }

    pub fn return_instruction(&mut self, count: Option<usize>) {
        if self.depth == 0 && self.start != Start::Function {
            return self.exit(Reason::Done);
        }
        let (i, base) = (self.instruction(), self.frame().base);
        let closes = self.closes_variables();
        if matches!(self.state.top, Some(Top::Dynamic { .. })) {
            if closes {
                return self.exit(Reason::Done);
            }
            self.before_long_operation();
        }
        self.close_cells(base);
        let results = self.values_from(base + i.a() as u32, count);
        if let (true, Results::Static(values)) = (closes, &results) {
            let count = values.len() as u32;
            self.close_variables(base, self.frame_end().max(base + i.a() as u32 + count), count);
        }
        self.deliver(Dest::Return, results);
    }

    pub fn vararg(&mut self) {
        let (i, frame) = (self.instruction(), self.frame());
        let (wanted, fixed) = (i.c() as i32 - 1, i64::from(frame.proto.param_count));
        let dest = self.to_registers(i.a(), wanted, 1);
        if let Some(count) = frame.varargs {
            let values = self.values_from(frame.base - 1 - count, Some(count as usize));
            return self.deliver(dest, values);
        }
        let first = self.with_constant(Op::Add, self.root.entry, fixed * size_of::<Value>() as i64);
        let bytes = self.binary(Op::Sub, self.root.base, first);
        let slots = self.with_constant(Op::Div, bytes, size_of::<Value>() as i64);
        let count = self.with_constant(Op::Sub, slots, 1);
        let values = match (wanted, expected_count(self.demand(self.depth, dest).1)) {
            (MULTI, Some(expected)) => {
                let is_same = self.equals(count, expected as i64);
                self.guard(is_same, Reason::Count);
                (0..expected).map(|index| self.load_value(first, index)).collect()
            }
            (MULTI, None) => return self.copy_varargs(dest, first, count),
            _ => (0..wanted as usize).map(|index| self.value_or_nil(first, index, count)).collect(),
        };
        self.deliver(dest, Results::Static(values));
    }

    fn copy_varargs(&mut self, dest: Dest, first: Id, count: Id) {
        let start = self.frame().base + self.instruction().a() as u32;
        let (target, most) = (self.stack_address(start), self.word(convention::MAX_ARGUMENTS as i64 - 256));
        let is_passable = self.compare(Cond::Below, count, most);
        self.guard(is_passable, Reason::Done);
        let copied = self.helper(Helper::CopyVarargs, &[target, first, count]);
        let is_short = self.equals(copied, 0);
        self.guard_not(is_short, Reason::Done);
        self.deliver(dest, Results::Dynamic { start, count });
    }
}

/// The number of values, if only one was ever seen.
pub fn expected_count(counts: u32) -> Option<usize> {
    Some(counts.trailing_zeros() as usize)
        .filter(|&count| counts.count_ones() == 1 && count < seen::MANY_RESULTS)
}
