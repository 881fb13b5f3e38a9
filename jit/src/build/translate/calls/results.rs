//! Handing results on: to registers, to a test, or down to the caller.

use crate::build::emit::{Val, Vals};
use crate::build::state::{Dest, Frame, Library, Top, ValueList};
use crate::build::translate::Builder;
use crate::ir::{End, Helper, Id, Op, Operation, Reason, Ty, convention};
use crate::opt::Emit;
use perilune_vm::value::tag;
use perilune_vm::{MULTI, Value};

impl Builder<'_> {
    pub fn deliver_one(&mut self, dest: Dest, value: Val) {
        self.deliver(dest, ValueList::of(&[value]));
    }

    /// Ends the path by handing results to `dest`.
    pub fn deliver(&mut self, dest: Dest, results: ValueList) {
        if !self.emit.is_reachable() {
            return;
        }
        self.state.path_mut().set_top(None);
        match dest {
            Dest::Return if self.state.frames().depth() == 0 => self.return_from_root(results),
            Dest::Return => self.return_to_caller(results),
            Dest::Branch => {
                let value = self.adjust(results, 1)[0];
                self.branch_on_result(value);
            }
            Dest::Registers { first, wanted, next, .. } => {
                self.set_results(first, wanted, results);
                self.goto(next);
            }
        }
    }

    /// Puts results at the positions from `first` on. If all are wanted, the top marks their end.
    fn set_results(&mut self, first: u32, wanted: i32, results: ValueList) {
        let values = match results {
            _ if wanted != MULTI => self.adjust(results, wanted as usize),
            ValueList::Static(values) => {
                self.state.path_mut().set_top(Some(Top::Static(first + values.len() as u32)));
                values
            }
            ValueList::Dynamic { start, count } => {
                let target = self.state.stack_address(&mut self.emit, first);
                self.move_values(target, start, count);
                self.state.path_mut().truncate(first);
                self.state.path_mut().set_top(Some(Top::Dynamic { start: first, count }));
                return;
            }
        };
        for (position, value) in (first..).zip(values) {
            self.state.set(&mut self.emit, &mut self.heap, position, value);
        }
    }

    /// Exactly `wanted` values.
    fn adjust(&mut self, results: ValueList, wanted: usize) -> Vals {
        match results {
            ValueList::Static(mut values) => {
                values.resize(wanted, self.emit.nil());
                values
            }
            ValueList::Dynamic { start, count } => {
                self.state.reserve(start + wanted as u32);
                let address = self.state.stack_address(&mut self.emit, start);
                (0..wanted).map(|index| self.emit.value_or_nil(address, index, count)).collect()
            }
        }
    }

    /// Moves `count` values down from position `start`.
    pub fn move_values(&mut self, target: Id, start: u32, count: Id) {
        let source = self.state.stack_address(&mut self.emit, start);
        if self.emit.inspect().split_offset(source) != self.emit.inspect().split_offset(target) {
            self.call_helper(Helper::MoveValues, &[target, source, count]);
        }
    }

    /// After a call, builds the way from its failure to the end of the `pcall` that catches that, if one does.
    pub fn catch_error_of(&mut self, status: Id) {
        let Some(catcher) = self.state.frames().catcher() else { return };
        let has_returned = self.emit.differs(status, 0);
        let failed = self.fork(has_returned);
        self.on_path(failed, |builder| {
            builder.emit.make_cold();
            let caught = builder.call_helper(Helper::Caught, &[]);
            let error = builder.emit.result_of(caught);
            let is_abandoned = builder.emit.equals(caught, 0);
            let catches = builder.fork(is_abandoned);
            builder.emit.place(Op::Return, Ty::None, &[caught, caught]);
            builder.emit.end(End::Leave);
            builder.follow(catches);
            builder.return_error(catcher, error);
        });
    }

    /// Drops the frames above the `pcall` at a depth, and has that return `error`.
    fn return_error(&mut self, catcher: usize, error: Val) {
        if self.state.frames().depth() > catcher {
            self.state.frames_mut().visit_caller();
            self.return_error(catcher, error);
            return self.state.frames_mut().return_to_callee();
        }
        let base = self.frame().base;
        self.state.close_captures(&mut self.emit, base);
        let failure = self.constant(false);
        self.leave_frame(ValueList::of(&[failure, error]));
    }

    /// Returns from an inlined frame.
    fn return_to_caller(&mut self, mut results: ValueList) {
        let library = self.frame().library;
        if library == Some(Library::ToString) {
            let shown = self.adjust(results, 1)[0];
            return self.return_display(shown);
        }
        if library.is_some() {
            let success = self.constant(true);
            match &mut results {
                ValueList::Static(values) => values.insert(0, success),
                ValueList::Dynamic { start, count } => {
                    *start -= 1;
                    *count = self.emit.with_constant(Op::Add, *count, 1);
                    self.spill(*start, &[success]);
                }
            }
        }
        self.leave_frame(results);
    }

    /// Ends an inlined `tostring`, whose `__tostring` has given `shown`.
    fn return_display(&mut self, shown: Val) {
        let shown = self.refined(shown);
        let (text, other) = self.fork_on_type(shown, tag::STRING);
        self.leave_frame(ValueList::of(&[text]));
        if self.follow(other) {
            self.emit.make_cold();
            let top = self.frame().base + 1;
            let zero = self.emit.word(0);
            self.spill(top, &[shown]);
            let text = self.run_operation(Operation::Display, top, zero, 0);
            self.leave_frame(ValueList::of(&[text]));
        }
    }

    /// Hands the results of an inlined frame, as they are, to its caller.
    fn leave_frame(&mut self, results: ValueList) {
        let &Frame { func, dest, caller, .. } = self.frame();
        self.state.path_mut().truncate(func);
        let origin = self.emit.replace_origin(caller.expect("an inlined frame has a caller"));
        self.state.frames_mut().visit_caller();
        self.deliver(dest, results);
        self.state.frames_mut().return_to_callee();
        self.emit.replace_origin(origin);
    }

    /// Returns by the convention. The slots of the results are above the function's.
    fn return_from_root(&mut self, results: ValueList) {
        let entry = self.state.root().entry;
        let second = match &results {
            ValueList::Static(values) if !self.request.is_baseline => values.get(1).copied(),
            _ => None,
        };
        let (first, count) = match results {
            ValueList::Static(values) => {
                let others = values.get(1..).unwrap_or_default();
                self.state.store_values(&mut self.emit, &mut self.heap, entry, 0, others);
                self.state.reserve(values.len() as u32);
                let first = values.first().copied().unwrap_or_else(|| self.emit.nil());
                (first, self.emit.word(values.len() as i64))
            }
            ValueList::Dynamic { start, count } => {
                let func = self.emit.with_constant(Op::Sub, entry, size_of::<Value>() as i64);
                self.move_values(func, start, count);
                (self.emit.value_or_nil(func, 0, count), count)
            }
        };
        let [tag, bits] = self.operands(first);
        let tag = self.emit.pure(Op::Widen, Ty::Word, &[tag]);
        let count = self.emit.with_constant(Op::Shl, count, convention::RESULTS_SHIFT.into());
        let mut words = vec![self.emit.binary(Op::Or, tag, count), bits];
        if let Some([tag, bits]) = second.map(|second| self.operands(second)) {
            words[0] = self.emit.pack_tag(words[0], tag, convention::SECOND_TAG_SHIFT);
            words.push(bits);
        }
        self.count_instructions();
        self.emit.place(Op::Return, Ty::None, &words);
        self.emit.end(End::Leave);
    }

    /// Returns `count` values, or else those up to the top.
    pub fn return_instruction(&mut self, count: Option<usize>) {
        if self.is_in_entered_frame() {
            return self.exit(Reason::Done);
        }
        let closes = self.frame().closes_variables();
        if matches!(self.state.path().top(), Some(Top::Dynamic { .. })) {
            if closes {
                return self.exit(Reason::Done);
            }
            self.before_long_operation();
        }
        let base = self.frame().base;
        let first = self.frame().position(self.instruction().a());
        self.state.close_captures(&mut self.emit, base);
        let closes = closes && !(count.is_some() && self.close_in_line(base));
        if !self.emit.is_reachable() {
            return;
        }
        let results = self.state.values_from(&mut self.emit, &mut self.heap, first, count);
        if closes && let ValueList::Static(values) = &results {
            let count = values.len() as u32;
            self.close_variables(base, self.frame().end().max(first + count), count);
        }
        self.deliver(Dest::Return, results);
    }
}
