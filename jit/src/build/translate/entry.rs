//! How a graph is entered: by a call, or from the interpreter at the head of a loop.

use super::Builder;
use crate::build::Start;
use crate::build::control::Region;
use crate::build::emit::{Emitter, Val};
use crate::build::heap::{Profile, writes_in};
use crate::build::state::{Capture, Frame, Root};
use crate::ir::{Class, Cond, End, Id, Op, Reason, Ty, convention};
use crate::opt::Emit;
use perilune_vm::bytecode::{Op as Bytecode, RegisterSet};
use perilune_vm::profile::seen;
use perilune_vm::thread::ThreadObject;
use perilune_vm::value::tag;
use perilune_vm::{Proto, Value, Vm};
use std::mem::offset_of;
use std::ops::Range;

/// What [`Builder::check_entry`] leaves to be settled once the body is built.
struct EntryChecks {
    /// A constant for the bytes of Lua stack that the graph uses.
    frame_size: Id,
    /// The blocks that end in the checks of the native stack and of the signals.
    polls: [Option<usize>; 2],
}

impl Builder<'_> {
    pub fn build_function(&mut self, params: [Id; convention::WORDS]) {
        let proto = self.frame().proto;
        let [_, entry, arguments, ..] = params;
        let count = self.emit.with_constant(Op::Shr, arguments, convention::COUNT_SHIFT.into());
        let count = self.emit.with_constant(Op::And, count, convention::MAX_ARGUMENTS as i64);
        let passed: Vec<_> = (0..convention::IN_REGISTERS)
            .map(|index| register_argument(&mut self.emit, params, index))
            .collect();
        let base =
            if proto.is_vararg { base_above_varargs(&mut self.emit, proto, entry, count) } else { entry };
        let checks = self.check_entry(params, base);
        let top_area = self.emit.word(self.request.runtime.top_area as i64);
        let parent = self.emit.load_raw(Class::RawWord, top_area, 0);
        self.state.set_root(Root { parent, base, entry, arguments, untouched: RegisterSet::EMPTY });
        if proto.is_vararg {
            self.state.store_values(&mut self.emit, &mut self.heap, entry, 0, &passed);
        }
        for index in 0..usize::from(proto.param_count) {
            let value =
                passed.get(index).copied().unwrap_or_else(|| self.emit.value_or_nil(entry, index, count));
            self.set_register(index, value);
        }
        self.move_to(self.frame().first_instruction());
        self.count_heat(proto.source.code.len());
        self.specialise_on_closure();
        self.build_body();
        self.emit
            .fill_constant(checks.frame_size, u64::from(self.state.extent()) * size_of::<Value>() as u64);
        if !self.state.polls_on_entry() {
            for block in checks.polls.into_iter().flatten() {
                self.emit.assume_branch_holds(block);
            }
        }
    }

    /// Hands the call to the runtime if either stack is short or a signal is raised.
    fn check_entry(&mut self, params: [Id; convention::WORDS], base: Id) -> EntryChecks {
        let vm = self.heap.vm_address(&mut self.emit);
        let frame_size = self.emit.unplaced(Op::Const(0), Ty::Word, &[]);
        let end = self.emit.place(Op::Add, Ty::Word, &[base, frame_size]);
        let thread = self.heap.running_thread(&mut self.emit);
        let limit = self.emit.load_raw(Class::RawWord, thread, offset_of!(ThreadObject, limit));
        let fits = self.emit.compare(Cond::Below, end, limit);
        let overflows = self.fork(fits);

        let stack_check = self.emit.block();
        let pointer = self.emit.place(Op::StackPointer, Ty::Word, &[]);
        let limit = self.emit.load_raw(Class::RawWord, vm, offset_of!(Vm, stack.limit));
        let is_shallow = self.emit.compare(Cond::Below, limit, pointer);
        let too_deep = self.fork(is_shallow);

        let signal_check = self.emit.block();
        let is_quiet = self.is_quiet();
        let signalled = self.fork(is_quiet);

        let own = self.suspend();
        let refusals = self.made_cold([overflows, too_deep, signalled].into_iter().flatten());
        self.join(refusals);
        let refuse = self.emit.word(self.request.runtime.refuse_entry as i64);
        self.emit.place(Op::TailCall, Ty::None, &[&[refuse], &params[..]].concat());
        self.emit.end(End::Leave);
        self.follow(own);
        EntryChecks { frame_size, polls: [stack_check, signal_check] }
    }

    /// A function with one closure is compiled for that closure, whose upvalues are then known.
    fn specialise_on_closure(&mut self) {
        let sole = self.heap.sole_closure(self.frame().proto);
        let Some(sole) = sole.filter(|sole| !sole.upvalues().is_empty()) else { return };
        let own = self.frame().closure;
        let sole = self.constant(sole);
        let is_same = self.emit.compare(Cond::Equal, own.bits, sole.bits);
        self.guard(is_same, Reason::Closure);
        self.frame_mut().closure = sole;
        self.state.forget_snapshot();
    }

    pub fn build_entered_loop(&mut self, params: [Id; convention::WORDS], counter: usize) {
        let proto = self.frame().proto;
        let [_, base, entry, ..] = params;
        let region = region_of(proto, counter);
        let instructions = reach_of(self.frame(), &region);
        let written = writes_in(proto, instructions.clone());
        self.emit.set_entered_loop(instructions);
        let untouched = RegisterSet::below(proto.max_stack.into()) - written;
        let zero = self.emit.word(0);
        self.state.set_root(Root { parent: zero, base, entry, arguments: zero, untouched });
        self.move_to(region.header);
        self.load_frame(written);
        self.state.is_as_entered = true;
        self.specialise_on_closure();

        // A failure of the guards that follow is blamed on the loop.
        let origin = self.at(counter, |builder| builder.emit.origin());
        self.emit.replace_origin(origin);
        let may_guess = !Profile::of(proto, counter).saw(seen::HOISTED_BADLY);
        let i = proto.source.code[counter];
        if i.op() == Bytecode::ForLoop {
            self.specialise_on_step(i.a(), may_guess);
        }
        if may_guess {
            self.specialise_on_numbers(written);
        }
        self.build_loop(&region);
        self.abandon_waiting(0..usize::MAX);
    }

    /// Whether the current frame is the one in which the interpreter entered a loop. Only the
    /// interpreter can return from that.
    pub fn is_in_entered_frame(&self) -> bool {
        self.state.frames().depth() == 0 && self.request.start != Start::Function
    }

    /// Takes over the interpreter's live registers and open upvalues.
    fn load_frame(&mut self, written: RegisterSet) {
        let frame = self.frame();
        let analysis = frame.analysis.clone();
        let live = frame.live_registers() & RegisterSet::below(frame.proto.max_stack.into());
        let open = analysis.flow.open_in(frame.pc);
        for register in live.iter() {
            let position = self.frame().position(register);
            let value = self.emit.load_value(self.state.root().base, register);
            self.state.path_mut().set_register(position, value);
        }
        for register in open.iter() {
            let position = self.frame().position(register);
            let flags = analysis.capture_flags[register];
            let in_memory = self.heap.may_be_assigned(flags) || written.contains(register);
            self.state.path_mut().add_capture(Capture { position, object: None, flags, in_memory });
        }
    }

    /// Guesses that the variables which the loop writes, and which now hold numbers, always enter so.
    fn specialise_on_numbers(&mut self, written: RegisterSet) {
        for register in (self.frame().live_registers() & written).iter() {
            let current = self.heap.current_register(register);
            let is_captured = self.state.path().capture(self.frame().position(register)).is_some();
            if current.is(tag::NUMBER) && !is_captured {
                let value = self.register(register);
                self.require_for(value, current.tag(), Reason::Hoisted);
            }
        }
    }

    /// Takes the kind of a numeric loop from the frame that is about to run it.
    fn specialise_on_step(&mut self, a: usize, may_guess: bool) {
        let layout = self.frame().dialect().numeric_for;
        let step = self.heap.current_register(a + layout.step);
        let kind = if step.is(tag::FLOAT) { tag::FLOAT } else { tag::INT };
        let [index, _, own_step] = [layout.index, layout.limit, layout.step]
            .map(|offset| self.register(a + offset))
            .map(|value| self.require_for(value, kind, Reason::Hoisted));
        if !matches!(step.as_int(), Some(1 | -1)) || !may_guess {
            return;
        }
        let step = self.constant(step);
        let variable = self.register(a + layout.variable);
        let variable = self.require_for(variable, tag::INT, Reason::Hoisted);
        for (own, expected) in [(own_step, step), (variable, index)] {
            let is_same = self.emit.compare(Cond::Equal, own.bits, expected.bits);
            self.guard(is_same, Reason::Hoisted);
        }
        self.set_register(a + layout.step, step);
        self.set_register(a + layout.variable, index);
    }
}

/// Argument `index` of those that are passed in registers.
fn register_argument(emit: &mut Emitter, params: [Id; convention::WORDS], index: usize) -> Val {
    let tag = emit.unpack_tag(params[2], convention::TAG_BITS * index as u32);
    Val::dynamic(tag, params[3 + index])
}

/// The registers of a function with varargs lie above all its arguments and a copy of the function.
fn base_above_varargs(emit: &mut Emitter, proto: Proto, entry: Id, count: Id) -> Id {
    let fixed = emit.word(proto.param_count.into());
    let is_short = emit.compare(Cond::Less, count, fixed);
    let slots = emit.select(is_short, fixed, count);
    let slots = emit.with_constant(Op::Add, slots, 1);
    emit.item_address(entry, slots, size_of::<Value>())
}

/// The loop that an instruction counts.
fn region_of(proto: Proto, counter: usize) -> Region {
    let code = &proto.source.code;
    let i = code[counter];
    match i.op() {
        Bytecode::ForLoop => Region::numeric_for(counter + 1 - i.bx(), counter),
        Bytecode::TForCall => Region::generic_for(counter, counter + 2 - code[counter + 1].bx()),
        _ => Region::jumping(counter + 1 - i.sj().unsigned_abs() as usize, counter),
    }
}

/// The instructions that the graph of a loop may run. A `for` that starts inside a loop of jumps may
/// end after it.
fn reach_of(frame: &Frame, region: &Region) -> Range<usize> {
    let code = &frame.proto.source.code;
    let span = region.span();
    let inner = span.clone().filter(|&pc| matches!(code[pc].op(), Bytecode::ForPrep | Bytecode::TForPrep));
    let ends = inner.map(|pc| pc + 3 + code[pc].bx());
    let own_end = frame.analysis.flow.loop_end(span.start).map(|end| end + 1);
    span.start..ends.chain(own_end).fold(span.end, usize::max).min(code.len())
}
