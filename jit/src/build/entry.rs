//! How a graph is entered: by a call, or from the interpreter at the head of a loop.

use super::analysis::{Analysis, writes_in};
use super::loops::Region;
use super::returns::Dest;
use super::state::{Cell, Val};
use super::{Builder, Frame, Root, Start};
use crate::ir::{Class, Cond, End, FrameKind, Id, Op, Reason, Ty, convention};
use crate::opt::Emit;
use perilune_vm::bytecode::{Op as Bytecode, RegisterSet};
use perilune_vm::profile::seen;
use perilune_vm::thread::ThreadObject;
use perilune_vm::value::tag;
use perilune_vm::{Proto, Value, Vm};
use std::mem::offset_of;
use std::rc::Rc;

impl Frame {
    pub fn new(proto: Proto, analysis: Rc<Analysis>, closure: Val, func: u32, dest: Dest) -> Self {
        Self {
            kind: FrameKind::Lua { closure: 0, proto: 0, pc: 0 },
            proto,
            analysis,
            closure,
            func,
            base: func + 1,
            varargs: None,
            dest,
            flags: 0,
            replaced: false,
            base_case: None,
            pc: 0,
            return_pc: 0,
            lineage: 0,
            caller: None,
            waiting: Default::default(),
            loops: Vec::new(),
        }
    }
}

impl Builder<'_> {
    pub fn build_root(&mut self, proto: Proto, analysis: Rc<Analysis>) {
        let block = self.graph.new_block(false);
        let params = [(); 6].map(|()| self.graph.add(Op::Param, Ty::Word, &[], 0));
        self.graph.blocks[block].params = params.into();
        self.block = Some(block);
        self.object_constant(proto);
        let closure = self.typed(tag::CLOSURE, params[0]);
        self.frames.push(Frame::new(proto, analysis, closure, 0, Dest::Return));
        self.extent = self.frame_end();
        self.move_to(0);
        match self.start {
            Start::Function => self.build_function(params),
            Start::Loop(counter) => self.build_entered_loop(params, counter),
        }
    }

    fn build_function(&mut self, params: [Id; 6]) {
        let (proto, [_, entry, arguments, ..]) = (self.frame().proto, params);
        let count = self.with_constant(Op::Shr, arguments, convention::COUNT_SHIFT.into());
        let count = self.with_constant(Op::And, count, convention::MAX_ARGUMENTS as i64);
        let passed: Vec<_> =
            (0..convention::IN_REGISTERS).map(|index| self.register_argument(params, index)).collect();
        let mut base = entry;
        if proto.is_vararg {
            let fixed = self.word(proto.param_count.into());
            let is_short = self.compare(Cond::Less, count, fixed);
            let slots = self.select(is_short, fixed, count);
            let slots = self.with_constant(Op::Add, slots, 1);
            let bytes = self.with_constant(Op::Mul, slots, size_of::<Value>() as i64);
            base = self.binary(Op::Add, entry, bytes);
        }
        let (extent, skippable) = self.check_entry(params, base);
        let top_area = self.word(self.environment.runtime.top_area as i64);
        self.root = Root { parent: self.load_raw(Class::RawWord, top_area, 0), base, entry, arguments };
        if proto.is_vararg {
            passed.iter().enumerate().for_each(|(index, &value)| self.store_value(entry, index, value));
        }
        for index in 0..usize::from(proto.param_count) {
            let value = passed.get(index).copied().unwrap_or_else(|| self.value_or_nil(entry, index, count));
            self.set_register(index, value);
        }
        self.move_to(proto.is_vararg.into());
        self.specialise_on_closure();
        self.count_step();
        self.advance(0);
        self.build_range(0..proto.source.code.len());
        self.abandon_waiting(..);
        self.graph[extent].op = Op::Const(u64::from(self.extent) * size_of::<Value>() as u64);
        // A function that calls nothing cannot recurse, and a quick one need only poll in its loops.
        let always = self.graph.flag(true);
        for block in skippable.into_iter().filter(|_| !self.polls_on_entry) {
            if let End::Branch(flag, _) = &mut self.graph.blocks[block].end {
                *flag = always;
            }
        }
    }

    fn register_argument(&mut self, params: [Id; 6], index: usize) -> Val {
        let shifted = self.with_constant(Op::Shr, params[2], 16 * index as i64);
        let tag = self.pure(Op::Narrow, Ty::Tag, &[shifted]);
        let tag = self.with_constant(Op::And, tag, 0xffff);
        self.dynamic(tag, params[3 + index])
    }

    /// Value `index` of the `count` values at `address`, or nil. The slot must be a valid one.
    pub fn value_or_nil(&mut self, address: Id, index: usize, count: Id) -> Val {
        let (value, nil, index) = (self.load_value(address, index), self.nil(), self.word(index as i64));
        let is_there = self.compare(Cond::Less, index, count);
        self.choose(is_there, value, nil)
    }

    /// Hands the call to the runtime if either stack is short or a signal is raised. Returns the
    /// constant to fill with the frame's size, and the blocks that end in the last two checks.
    fn check_entry(&mut self, params: [Id; 6], base: Id) -> (Id, [usize; 2]) {
        let (vm, signals) = (self.vm_address(), self.address(&raw const *self.vm.signals));
        let extent = self.graph.add(Op::Const(0), Ty::Word, &[], 0);
        let end = self.place(Op::Add, Ty::Word, &[base, extent]);
        let thread = self.load_raw(Class::RawWord, vm, offset_of!(Vm, thread));
        let limit = self.load_raw(Class::RawWord, thread, offset_of!(ThreadObject, limit));
        let fits = self.compare(Cond::Below, end, limit);
        let mut refusals = vec![self.fork(fits)];
        let (first, pointer) = (self.block, self.place(Op::StackPointer, Ty::Word, &[]));
        let limit = self.load_raw(Class::RawWord, vm, offset_of!(Vm, stack.limit));
        let is_shallow = self.compare(Cond::Below, limit, pointer);
        refusals.push(self.fork(is_shallow));
        let (second, pending) = (self.block, self.load_raw(Class::RawTag, signals, 0));
        let is_quiet = self.equals(pending, 0);
        refusals.push(self.fork(is_quiet));
        let own = self.suspend();
        refusals.iter().flatten().for_each(|path| self.graph.blocks[path.block].cold = true);
        self.join(refusals.into_iter().flatten().collect());
        let refuse = self.word(self.environment.runtime.refuse_entry as i64);
        self.place(Op::TailCall, Ty::None, &[&[refuse], &params[..]].concat());
        self.end(End::Leave);
        self.follow(own);
        (extent, [first, second].map(|block| block.unwrap_or(0)))
    }

    /// A function with one closure is compiled for that closure, whose upvalues are then known.
    fn specialise_on_closure(&mut self) {
        let (proto, own) = (self.frame().proto, self.frame().closure);
        if let Some(sole) = proto.sole_closure.get().filter(|sole| !sole.upvalues().is_empty()) {
            let sole = self.constant(sole);
            let is_same = self.compare(Cond::Equal, own.bits, sole.bits);
            self.guard(is_same, Reason::Closure);
            self.frame_mut().closure = sole;
            self.state.resume = None;
        }
    }

    fn build_entered_loop(&mut self, params: [Id; 6], counter: usize) {
        let (proto, analysis) = (self.frame().proto, self.frame().analysis.clone());
        let (i, zero) = (proto.source.code[counter], self.word(0));
        let region = match i.op() {
            Bytecode::ForLoop => Region::numeric_for(counter + 1 - i.bx(), counter),
            Bytecode::TForCall => {
                Region::generic_for(counter, counter + 2 - proto.source.code[counter + 1].bx())
            }
            _ => Region::jumping(counter + 1 - i.sj().unsigned_abs() as usize, counter),
        };
        self.root = Root { parent: zero, base: params[1], entry: params[2], arguments: zero };
        self.move_to(region.header);
        // A `for` that starts inside a loop of jumps may end after it.
        let inner = region
            .span()
            .filter(|&pc| matches!(proto.source.code[pc].op(), Bytecode::ForPrep | Bytecode::TForPrep));
        let end = inner
            .map(|pc| pc + 3 + proto.source.code[pc].bx())
            .chain(analysis.flow.loop_end(region.span().start).map(|end| end + 1));
        let instructions =
            region.span().start..end.fold(region.span().end, usize::max).min(proto.source.code.len());
        let written = writes_in(proto, instructions.clone());
        self.graph.entered_loop = Some(instructions);
        self.untouched = RegisterSet::below(proto.max_stack.into()) - written;
        for register in self.live_registers().iter().filter(|&register| register < proto.max_stack.into()) {
            let value = self.load_value(params[1], register);
            self.state.set_register(1 + register as u32, value);
        }
        for register in analysis.flow.open_in(region.header).iter() {
            let (position, flags) = (1 + register as u32, analysis.capture_flags[register]);
            let in_memory = self.is_shared(flags) || written.contains(register);
            self.state.cells.push(Cell { position, object: None, flags, in_memory });
        }
        self.specialise_on_closure();
        self.origin = self.at(counter, |builder| builder.origin);
        let may_guess = super::analysis::insn(proto, counter).profile.get() & seen::HOISTED_BADLY == 0;
        if i.op() == Bytecode::ForLoop {
            self.specialise_on_step(i.a(), may_guess);
        }
        for register in (self.live_registers() & written).iter().filter(|_| may_guess) {
            let now = self.vm.thread.get(self.vm.base() + register);
            if now.is(tag::NUMBER) && self.state.cell(1 + register as u32).is_none() {
                let value = self.register(register);
                self.require_for(value, now.tag(), Reason::Hoisted);
            }
        }
        self.build_loop(&region);
        self.abandon_waiting(..);
    }

    /// Takes the kind of a numeric loop from the frame that is about to run it.
    fn specialise_on_step(&mut self, a: usize, may_guess: bool) {
        let step = self.vm.thread.get(self.vm.base() + a + 2);
        let kind = if step.is(tag::FLOAT) { tag::FLOAT } else { tag::INT };
        let [index, _, own_step] = [0, 1, 2]
            .map(|offset| self.register(a + offset))
            .map(|value| self.require_for(value, kind, Reason::Hoisted));
        if !matches!(step.as_int(), Some(1 | -1)) || !may_guess {
            return;
        }
        let (step, variable) = (self.constant(step), self.register(a + 3));
        let variable = self.require_for(variable, tag::INT, Reason::Hoisted);
        for (own, expected) in [(own_step, step), (variable, index)] {
            let is_same = self.compare(Cond::Equal, own.bits, expected.bits);
            self.guard(is_same, Reason::Hoisted);
        }
        self.set_register(a + 2, step);
        self.set_register(a + 3, index);
    }
}
