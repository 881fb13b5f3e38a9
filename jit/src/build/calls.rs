//! Calls: choosing targets, inlining them, and calling for real.

use super::base_case::BaseCase;
use super::objects::PROTO;
use super::returns::{Dest, Results, expected_count};
use super::state::{Val, Vals};
use super::{Builder, Frame, Start};
use crate::ir::{
    Class, Cond, End, FrameKind, Helper, Id, Op, Operation, Reason, Ty, VirtualLayout, convention,
};
use crate::opt::Emit;
use crate::tuning;
use perilune_vm::function::ProtoObject;
use perilune_vm::profile::{Site, Target};
use perilune_vm::thread::{MIN_STACK, flag};
use perilune_vm::value::tag;
use perilune_vm::{Builtin, Gc, Intrinsic, MULTI, Proto, Value};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::mem::offset_of;

/// A call about to be built.
#[derive(Clone)]
pub struct Call<'a> {
    pub callee: Val,
    /// The position of the function.
    pub func: u32,
    pub arguments: Results,
    pub dest: Dest,
    /// The callee's frame flags.
    pub flags: u32,
    pub site: Option<&'a Site>,
    /// A Lua callee takes the place of the current frame.
    pub is_tail: bool,
}

impl Builder<'_> {
    /// A `Call` or `TailCall` instruction.
    pub fn call_instruction(&mut self, is_tail: bool) {
        let (i, base) = (self.instruction(), self.frame().base);
        if is_tail && self.depth == 0 && self.start != Start::Function {
            return self.exit(Reason::Done);
        }
        let Some(site) = self.insn(0).site() else { return self.exit(Reason::Unreached) };
        let func = base + i.a() as u32;
        let (callee, arguments) = (self.get(func), self.values_from(func + 1, i.b().checked_sub(1)));
        let dest = self.to_registers(i.a(), if is_tail { MULTI } else { i.c() as i32 - 1 }, 1);
        self.call(Call { callee, func, arguments, dest, flags: 0, site: Some(site), is_tail });
    }

    /// Calls a metamethod above the current frame.
    pub fn call_handler(&mut self, handler: Val, arguments: &[Val], dest: Dest) {
        let arguments = Results::Static(arguments.into());
        self.call(Call {
            callee: handler,
            func: self.frame_end(),
            arguments,
            dest,
            flags: flag::TO_DRIVER,
            site: None,
            is_tail: false,
        });
    }

    /// The function that a value is certain to be a closure of.
    fn known_proto(&self, callee: Val) -> Option<Proto> {
        match self.as_virtual(callee) {
            // SAFETY: the builder took the address from a live proto.
            Some((_, VirtualLayout::Closure { proto })) => Some(unsafe { Gc::from_address(proto) }),
            _ => self.known(callee)?.as_closure().map(|closure| closure.proto),
        }
    }

    pub fn call(&mut self, mut call: Call) {
        call.callee = self.refined(call.callee);
        if self.block.is_none() {
            return;
        } else if let Some(proto) = self.known_proto(call.callee) {
            return self.call_function(call, proto);
        } else if let Some(builtin) = self.known(call.callee).and_then(Value::as_builtin) {
            return self.call_builtin(call, builtin);
        }
        let Some(site) = call.site.filter(|site| !site.megamorphic.get() && !self.is_generic()) else {
            return self.call_unknown(call, true);
        };
        let targets = site.targets.borrow().clone();
        let protos: Vec<_> = targets
            .iter()
            .filter_map(|target| if let Target::Lua(proto) = *target { Some(proto) } else { None })
            .collect();
        let builtins: Vec<_> = targets
            .iter()
            .filter_map(|target| if let Target::Builtin(builtin) = *target { Some(builtin) } else { None })
            .collect();
        if !protos.is_empty() {
            let (callee, other) = match protos.len() == targets.len() {
                true => (self.require_for(call.callee, tag::CLOSURE, Reason::Callee), None),
                false => self.fork_on_type(call.callee, tag::CLOSURE),
            };
            self.call_closures(Call { callee, ..call.clone() }, &protos);
            if !self.follow(other) {
                return;
            }
        }
        let special: Vec<_> =
            builtins.into_iter().filter(|builtin| builtin.intrinsic != Intrinsic::None).collect();
        let has_rest = targets.is_empty() || protos.len() + special.len() < targets.len();
        let callee =
            if has_rest { call.callee } else { self.require_for(call.callee, tag::BUILTIN, Reason::Callee) };
        let test =
            |builder: &mut Self, builtin: &'static Builtin| builder.is_identical(callee, builtin.into());
        self.dispatch(&special, (Reason::Callee, has_rest), test, |builder, builtin, _| {
            let callee = builder.constant(builtin);
            builder.call_builtin(Call { callee, ..call.clone() }, builtin);
        });
        self.call_unknown(call, targets.is_empty());
    }

    /// Whether a value is this very object or function.
    pub fn is_identical(&mut self, value: Val, other: Value) -> Id {
        let (has_type, other) = (self.has_type(value, other.tag()), self.constant(other));
        if self.as_virtual(value).is_some() {
            return self.graph.flag(false);
        }
        let bits = self.payload(value);
        let is_same = self.compare(Cond::Equal, bits, other.bits);
        self.binary(Op::And, has_type, is_same)
    }

    fn call_closures(&mut self, call: Call, protos: &[Proto]) {
        let is_worth_a_test = |proto: &Proto| {
            protos.len() <= tuning::MAX_INLINED_TARGETS
                && (self.should_inline(&call, *proto) || self.base_case_of(&call, *proto).is_some())
        };
        let chosen: Vec<_> = protos.iter().copied().filter(is_worth_a_test).collect();
        let test = |builder: &mut Self, proto: Proto| match proto.sole_closure.get() {
            Some(sole) => builder.is_identical(call.callee, sole.into()),
            None => {
                let (own, expected) = (builder.field_of(call.callee, PROTO), builder.object_constant(proto));
                builder.compare(Cond::Equal, own, expected)
            }
        };
        self.dispatch(
            &chosen,
            (Reason::Callee, chosen.len() < protos.len()),
            test,
            |builder, proto, proof| {
                let callee = proto
                    .sole_closure
                    .get()
                    .map_or(Val { proof: Some(proof), ..call.callee }, |sole| builder.constant(sole));
                builder.call_function(Call { callee, ..call.clone() }, proto);
            },
        );
        self.call_lua(call, None);
    }

    fn call_unknown(&mut self, call: Call, may_be_lua: bool) {
        if self.block.is_none() {
            return;
        }
        // A tail call of a Lua function must never become a nested one.
        if may_be_lua {
            let (callee, other) = self.fork_on_type(call.callee, tag::CLOSURE);
            self.call_lua(Call { callee, ..call.clone() }, None);
            self.follow(other);
        }
        if call.is_tail {
            let reason = if may_be_lua { Reason::Done } else { Reason::Callee };
            self.require_for(call.callee, tag::FUNCTION & !tag::CLOSURE, reason);
        }
        self.call_value(call);
    }

    fn call_builtin(&mut self, call: Call, builtin: &'static Builtin) {
        if builtin.intrinsic == Intrinsic::Yield {
            self.call_yield(call);
        } else if self.is_generic() || !self.intrinsic(&call, builtin) {
            self.call_value(call);
        }
    }

    fn call_yield(&mut self, call: Call) {
        self.yields = true;
        let can_exit = call.site.is_some() && matches!(call.arguments, Results::Static(_));
        if can_exit && !self.is_generic() && !self.environment.parks_yields {
            return self.exit(Reason::Done);
        }
        // Growing the stack for its frame would materialise this one.
        self.extent = self.extent.max(self.frame_end() + MIN_STACK as u32);
        self.call_through(Helper::Yield, call);
    }

    fn call_function(&mut self, call: Call, proto: Proto) {
        match (&call.arguments, self.should_inline(&call, proto)) {
            (Results::Static(arguments), true) => self.inline(&call, proto, arguments.clone(), None),
            _ => {
                self.inline_base_case(&call, proto);
                self.call_lua(call, Some(proto));
            }
        }
    }

    /// Whether there is room for some of a function, and its frame can be left out.
    pub fn may_inline(&self, call: &Call, proto: Proto) -> bool {
        let is_tiny = proto.source.code.len() <= tuning::TINY_FUNCTION;
        let budget = if is_tiny { tuning::INLINING_BUDGET * 2 } else { tuning::INLINING_BUDGET };
        let moves_base = call.is_tail && self.replaces_root() && self.frames[0].proto.is_vararg;
        self.depth < tuning::MAX_INLINING_DEPTH
            && self.graph.nodes.len() <= budget
            && self.weight() <= self.max_weight / 2
            && !moves_base
            && (self.analyse)(proto).is_some_and(|analysis| !analysis.closes_variables(proto))
    }

    fn should_inline(&self, call: &Call, proto: Proto) -> bool {
        let (Results::Static(arguments), size) = (&call.arguments, proto.source.code.len()) else {
            return false;
        };
        let is_lua = |frame: &&Frame| matches!(frame.kind, FrameKind::Lua { .. });
        let recursions =
            self.frames[..=self.depth].iter().filter(is_lua).filter(|frame| frame.proto == proto).count();
        let is_cold = call.site.is_some_and(|site| {
            site.count.get().saturating_mul(tuning::COLD_CALL_RATIO) < self.frame().proto.calls.get()
        });
        let takes_virtual = arguments
            .iter()
            .chain([&call.callee])
            .any(|&value| matches!(self.as_virtual(value), Some((_, VirtualLayout::Closure { .. }))));
        if size > tuning::MAX_INLINED_FUNCTION
            || recursions > usize::from(size <= 2 * tuning::TINY_FUNCTION && !call.is_tail)
            || (is_cold && size > tuning::TINY_FUNCTION)
            || !self.may_inline(call, proto)
        {
            return false;
        }
        let has_loops = (self.analyse)(proto).is_some_and(|analysis| analysis.has_loops);
        !has_loops || takes_virtual || size <= tuning::MAX_INLINED_LOOP
    }

    /// Whether the current frame is the graph's own, or has taken its place by tail calls.
    fn replaces_root(&self) -> bool {
        self.frames[..self.depth].iter().all(|frame| frame.replaced)
    }

    /// Gives up the current frame for a tail call, and adapts the call. Undo it with `replaced`.
    fn give_up_frame<'a>(&mut self, call: &Call<'a>) -> Call<'a> {
        self.close_cells(self.frame().base);
        let frame = self.frame_mut();
        frame.replaced = true;
        Call { func: frame.func, dest: Dest::Return, flags: frame.flags | flag::TAIL, ..call.clone() }
    }

    /// Builds `body` in a new frame, whose registers start at `values`.
    fn in_frame(&mut self, mut frame: Frame, values: &[Val], body: impl FnOnce(&mut Self)) {
        self.state.top = None;
        if matches!(self.frame().kind, FrameKind::Lua { .. }) && !self.frame().replaced {
            self.keep_registers(self.live_during_call());
        }
        self.state.registers.truncate(frame.func as usize);
        (frame.func..).zip(values).for_each(|(position, &value)| self.set(position, value));
        frame.lineage =
            FxBuildHasher.hash_one((self.frame().lineage, self.frame().pc, frame.proto.address()));
        frame.caller = Some(self.origin);
        let (origin, above) = (self.origin, self.frames.split_off(self.depth + 1));
        self.frames.push(frame);
        self.depth += 1;
        self.extent = self.extent.max(self.frame_end());
        body(self);
        self.depth -= 1;
        self.frames.pop();
        self.frames.extend(above);
        self.origin = origin;
    }

    /// Builds a function in place of its call; given a `base_case`, only that.
    pub fn inline(&mut self, call: &Call, proto: Proto, mut arguments: Vals, base_case: Option<BaseCase>) {
        let analysis = (self.analyse)(proto).expect("it was analysed to be chosen");
        self.object_constant(proto);
        // With the snapshot taken here, the callee's first guards need no frame of its own.
        self.snapshot();
        let call = if call.is_tail { self.give_up_frame(call) } else { call.clone() };
        let (fixed, nil) = (usize::from(proto.param_count), self.nil());
        arguments.resize(if proto.is_vararg { arguments.len().max(fixed) } else { fixed }, nil);
        let mut frame = Frame {
            flags: call.flags,
            base_case,
            ..Frame::new(proto, analysis, call.callee, call.func, call.dest)
        };
        // The function's own slot keeps a virtual closure known to joins.
        let mut values = vec![call.callee];
        if proto.is_vararg {
            values.extend(std::iter::repeat_n(nil, fixed).chain(arguments.drain(fixed..)).chain([nil]));
            frame.varargs = Some((values.len() - fixed - 2) as u32);
            frame.base = call.func + values.len() as u32;
        }
        values.extend(arguments);
        self.in_frame(frame, &values, |builder| {
            builder.move_to(proto.is_vararg.into());
            builder.count_step();
            builder.advance(0);
            builder.build_range(0..proto.source.code.len());
            builder.abandon_waiting(..);
        });
        self.frame_mut().replaced = false;
    }

    /// Builds `pcall` or `xpcall`, whose frame holds `values`, the last `arguments + 1` of them the
    /// protected call.
    pub fn inline_protected(&mut self, call: &Call, kind: FrameKind, mut values: Vals, skipped: usize) {
        self.snapshot();
        let own = self.frame();
        let frame = Frame {
            kind,
            flags: call.flags,
            pc: own.pc,
            ..Frame::new(own.proto, own.analysis.clone(), own.closure, call.func, call.dest)
        };
        let arguments = Results::Static(values.drain(skipped + 1..).collect());
        let (callee, func) = (values.pop().unwrap_or(call.callee), call.func + skipped as u32);
        self.in_frame(frame, &values, |builder| {
            builder.call(Call {
                callee,
                func,
                arguments,
                dest: Dest::Return,
                flags: flag::TO_DRIVER,
                site: None,
                is_tail: false,
            });
        });
    }

    /// The last four words of the calling convention. Further arguments go above `base`.
    fn pass_arguments(&mut self, arguments: &Results, base: Id, is_tail: bool) -> [Id; 4] {
        let (passed, count): (Vals, _) = match *arguments {
            Results::Static(ref values) => {
                values
                    .iter()
                    .enumerate()
                    .skip(convention::IN_REGISTERS)
                    .for_each(|(index, &value)| self.store_value(base, index, value));
                let nil = self.nil();
                (
                    values.iter().copied().chain([nil; 3]).take(convention::IN_REGISTERS).collect(),
                    self.word(values.len() as i64),
                )
            }
            Results::Dynamic { start, count } => {
                self.move_values(base, start, count);
                (
                    (0..convention::IN_REGISTERS)
                        .map(|index| self.value_or_nil(base, index, count))
                        .collect(),
                    count,
                )
            }
        };
        let mut word = self.with_constant(Op::Shl, count, convention::COUNT_SHIFT.into());
        word = self.with_constant(Op::Or, word, if is_tail { convention::TAIL as i64 } else { 0 });
        let mut parts = [0, 1, 2].map(|index| (index, self.operands(passed[index])));
        let payloads = parts.map(|(_, [_, bits])| bits);
        // Constant tags first, so that they fold into one.
        parts.sort_by_key(|(_, [tag, _])| self.graph.value_of(*tag).is_none());
        for (index, [tag, _]) in parts {
            let tag = self.pure(Op::Widen, Ty::Word, &[tag]);
            let tag = self.with_constant(Op::Shl, tag, 16 * index as i64);
            word = self.binary(Op::Or, word, tag);
        }
        [word, payloads[0], payloads[1], payloads[2]]
    }

    /// Calls a closure through its function's entry.
    fn call_lua(&mut self, call: Call, proto: Option<Proto>) {
        if self.block.is_none() {
            return;
        }
        match call.arguments {
            Results::Static(ref values) => self.extent = self.extent.max(call.func + 1 + values.len() as u32),
            Results::Dynamic { count, .. } => {
                let most = self.word(convention::MAX_ARGUMENTS as i64);
                let is_passable = self.compare(Cond::Below, count, most);
                self.guard(is_passable, Reason::Done);
            }
        }
        let leaves = call.is_tail && self.replaces_root();
        if leaves {
            self.count_elided(0);
        }
        let call = if call.is_tail { self.give_up_frame(&call) } else { call };
        let callee = self.escape(call.callee);
        let base = if leaves { self.root.entry } else { self.stack_address(call.func + 1) };
        let words = self.pass_arguments(&call.arguments, base, leaves);
        let proto =
            proto.map(|proto| self.object_constant(proto)).unwrap_or_else(|| self.field_of(callee, PROTO));
        let entry = self.load_raw(Class::RawWord, proto, offset_of!(ProtoObject, entry));
        let operands = [&[entry, callee.bits, base], &words[..]].concat();
        if leaves {
            self.polls_on_entry = true;
            self.place(Op::TailCall, Ty::None, &[&operands[..], &[self.root.parent]].concat());
            self.end(End::Leave);
        } else {
            self.make_call(Op::CallLua, &operands, &call);
        }
        self.frame_mut().replaced = false;
    }

    /// Calls anything, through the runtime.
    pub fn call_value(&mut self, call: Call) {
        self.call_through(Helper::CallValue, call);
    }

    /// Puts a call on the Lua stack for `helper` to make.
    fn call_through(&mut self, helper: Helper, call: Call) {
        if self.block.is_none() {
            return;
        }
        let func = self.spill(call.func, &[call.callee]);
        let count = match call.arguments {
            Results::Static(ref values) => {
                self.spill(call.func + 1, values);
                self.word(values.len() as i64)
            }
            Results::Dynamic { count, .. } => count,
        };
        let (vm, wanted) = (self.vm_address(), self.word(self.demand(self.depth, call.dest).0.into()));
        self.make_call(Op::Call(helper), &[vm, func, count, wanted], &call);
    }

    fn make_call(&mut self, op: Op, operands: &[Id], call: &Call) {
        let (wanted, counts) = self.demand(self.depth, call.dest);
        let snapshot = self.call_snapshot(call.func, (wanted, call.flags), 0);
        let status = self.place(op, Ty::Word, operands);
        self.graph[status].snapshot = Some(snapshot);
        let first = self.result_of(status);
        let count = self.with_constant(Op::Shr, status, convention::RESULTS_SHIFT.into());
        let expected = if wanted == MULTI { expected_count(counts) } else { Some(wanted as usize) };
        let as_many = |builder: &mut Self| {
            builder.spill(call.func, &[first]);
            builder.deliver(call.dest, Results::Dynamic { start: call.func, count });
        };
        let Some(expected) = expected else { return as_many(self) };
        if wanted == MULTI {
            let is_same = self.equals(count, expected as i64);
            let other = self.fork(is_same);
            self.on_path(other, |builder| {
                builder.make_cold();
                builder.state.doomed = Some((Reason::Count, builder.origin));
                as_many(builder);
            });
        }
        self.extent = self.extent.max(call.func + expected as u32);
        let address = self.stack_address(call.func);
        let values = (0..expected)
            .map(|index| if index == 0 { first } else { self.value_or_nil(address, index, count) })
            .collect();
        self.deliver(call.dest, Results::Static(values));
    }

    /// Has the runtime do an operation that may call Lua, with its top at position `top`.
    pub fn run_operation(&mut self, operation: Operation, top: u32, detail: Id, results: u32) -> Val {
        let limit = if operation == Operation::Concat {
            self.frame().base + self.instruction().a() as u32
        } else {
            top
        };
        let operands = [self.vm_address(), self.stack_address(top), self.word(operation.encode()), detail];
        self.extent = self.extent.max(top + 4);
        let snapshot = self.call_snapshot(limit, (1, flag::TO_DRIVER), results);
        let call = self.place(Op::Call(Helper::Operate), Ty::Word, &operands);
        self.graph[call].snapshot = Some(snapshot);
        self.result_of(call)
    }

    /// The generic form of an instruction: its operands go just above the frame.
    pub fn operate(&mut self, operation: Operation, operands: &[Val], dest: Dest) {
        if self.block.is_some() {
            let (top, zero) = (self.frame_end(), self.word(0));
            self.spill(top, operands);
            let value = self.run_operation(operation, top, zero, 0);
            self.deliver_one(dest, value);
        }
    }
}
