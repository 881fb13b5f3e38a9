//! Calls that are not inlined: of compiled functions, by the calling convention, and of anything else,
//! through the runtime.

use super::Call;
use crate::build::emit::{Val, places};
use crate::build::state::{Demand, Dest, PendingExit, ValueList};
use crate::build::translate::Builder;
use crate::ir::{Class, End, Helper, Id, Op, Operation, Reason, Ty, convention};
use crate::opt::Emit;
use perilune_vm::frameless::MAX_RESULTS;
use perilune_vm::function::ProtoObject;
use perilune_vm::thread::{MAY_BAR_YIELDS, ThreadObject, flag};
use perilune_vm::{Builtin, MULTI, Proto};
use std::mem::offset_of;

impl Builder<'_> {
    /// Calls a closure through its function's entry.
    pub fn call_lua(&mut self, call: Call, proto: Option<Proto>) {
        if !self.emit.is_reachable() {
            return;
        }
        match call.arguments {
            ValueList::Static(ref values) => self.state.reserve(call.func + 1 + values.len() as u32),
            ValueList::Dynamic { count, .. } => {
                let is_passable = self.emit.is_below(count, convention::MAX_ARGUMENTS as i64);
                self.guard(is_passable, Reason::Done);
            }
        }
        let leaves = call.is_tail && self.state.frames().replaces_root();
        if leaves {
            self.count_elided(0);
        }
        self.with_tail_call(&call, |builder, call| {
            let operands = builder.lua_operands(call, proto, leaves);
            if leaves {
                let parent = builder.state.root().parent;
                builder.state.note_call();
                builder.count_instructions();
                builder.emit.place(Op::TailCall, Ty::None, &[&operands[..], &[parent]].concat());
                builder.emit.end(End::Leave);
            } else {
                builder.make_call(Op::CallLua, &operands, call);
            }
        });
    }

    /// A function's entry and the words that it takes. If the call `leaves`, it takes the graph's place.
    fn lua_operands(&mut self, call: &Call, proto: Option<Proto>, leaves: bool) -> Vec<Id> {
        let callee = self.escape(call.callee);
        let base = if leaves {
            self.state.root().entry
        } else {
            self.state.stack_address(&mut self.emit, call.func + 1)
        };
        let words = self.pass_arguments(&call.arguments, base, leaves);
        let proto = match proto {
            Some(proto) => self.heap.proto_constant(&mut self.emit, proto),
            None => self.emit.field_of(callee, places::PROTO),
        };
        let entry = self.emit.load_raw(Class::RawWord, proto, offset_of!(ProtoObject, entry));
        [&[entry, callee.bits, base], &words[..]].concat()
    }

    /// The last four words of the calling convention. Further arguments go above `base`.
    fn pass_arguments(&mut self, arguments: &ValueList, base: Id, is_tail: bool) -> [Id; 4] {
        let (passed, count): ([Val; convention::IN_REGISTERS], Id) = match *arguments {
            ValueList::Static(ref values) => {
                let further = values.get(convention::IN_REGISTERS..).unwrap_or_default();
                self.state.store_values(
                    &mut self.emit,
                    &mut self.heap,
                    base,
                    convention::IN_REGISTERS,
                    further,
                );
                let nil = self.emit.nil();
                let passed = std::array::from_fn(|index| values.get(index).copied().unwrap_or(nil));
                (passed, self.emit.word(values.len() as i64))
            }
            ValueList::Dynamic { start, count } => {
                self.move_values(base, start, count);
                (std::array::from_fn(|index| self.emit.value_or_nil(base, index, count)), count)
            }
        };
        let mut word = self.emit.with_constant(Op::Shl, count, convention::COUNT_SHIFT.into());
        word = self.emit.with_constant(Op::Or, word, if is_tail { convention::TAIL as i64 } else { 0 });
        let parts = passed.map(|value| self.operands(value));
        let mut tags = [0, 1, 2].map(|index| (index, parts[index][0]));
        // Constant tags first, so that they fold into one.
        tags.sort_by_key(|&(_, tag)| self.emit.value_of(tag).is_none());
        for (index, tag) in tags {
            word = self.emit.pack_tag(word, tag, convention::TAG_BITS * index as u32);
        }
        [word, parts[0][1], parts[1][1], parts[2][1]]
    }

    /// Puts a call on the Lua stack for `helper` to make.
    pub fn call_through(&mut self, helper: Helper, call: Call) {
        if !self.emit.is_reachable() {
            return;
        }
        let func = self.spill(call.func, &[call.callee]);
        let count = self.state.spill_list(&mut self.emit, &mut self.heap, call.func + 1, &call.arguments);
        let vm = self.heap.vm_address(&mut self.emit);
        let wanted = self.emit.word(self.state.frames().demand(call.dest).wanted.into());
        self.make_call(Op::Call(helper), &[vm, func, count, wanted], &call);
    }

    /// Calls a built-in by its frameless form.
    pub fn call_frameless(&mut self, builtin: &'static Builtin, call: &Call) {
        let count = self.state.spill_list(&mut self.emit, &mut self.heap, call.func + 1, &call.arguments);
        self.state.reserve(call.func + MAX_RESULTS as u32);
        let func = self.state.stack_address(&mut self.emit, call.func);
        let outcome = self.try_helper(Helper::Frameless(builtin), &[func, count]);
        let count = self.emit.with_constant(Op::Sub, outcome, 1);
        let first = self.emit.load_value(func, 0);
        self.deliver_results(call, first, None, count);
    }

    /// Places a call that may run Lua.
    fn place_call(&mut self, op: Op, operands: &[Id], snapshot: u32) -> Id {
        if self.state.frames().bars_yields() {
            let thread = self.heap.running_thread(&mut self.emit);
            let count = self.emit.load_raw(Class::RawTag, thread, offset_of!(ThreadObject, unyieldable));
            let count = self.emit.with_constant(Op::Or, count, MAY_BAR_YIELDS.into());
            self.emit.store_raw(Class::RawTag, thread, offset_of!(ThreadObject, unyieldable), count);
        }
        self.emit.place_with_snapshot(op, Ty::Word, operands, snapshot)
    }

    /// Places a call that returns a status word, and delivers its results.
    fn make_call(&mut self, op: Op, operands: &[Id], call: &Call) {
        let wanted = self.state.frames().demand(call.dest).wanted;
        self.count_instructions();
        let snapshot = self.state.call_snapshot(&mut self.emit, call.func, (wanted, call.flags), 0);
        let status = self.place_call(op, operands, snapshot);
        let mut first = self.emit.result_of(status);
        let wants_second = op == Op::CallLua && wanted >= 2 && !self.request.is_baseline;
        let second = wants_second.then(|| self.emit.place(Op::Third, Ty::Word, &[status]));
        self.catch_error_of(status);
        let count = self.emit.with_constant(Op::Shr, status, convention::RESULTS_SHIFT.into());
        if op == Op::CallLua {
            first.tag = self.emit.with_constant(Op::And, first.tag, convention::TAG_MASK);
        }
        if let Some(bits) = second {
            let tag = self.emit.unpack_tag(status, convention::SECOND_TAG_SHIFT);
            let is_in_registers = self.emit.differs(tag, 0);
            let in_slot = self.fork(is_in_registers);
            self.deliver_results(call, first, Some(Val::dynamic(tag, bits)), count);
            self.follow(in_slot);
            self.emit.make_cold();
        }
        self.deliver_results(call, first, None, count);
    }

    /// Delivers `count` results. Those that are not given are in their slots.
    fn deliver_results(&mut self, call: &Call, first: Val, second: Option<Val>, count: Id) {
        let Demand { wanted, counts } = self.state.frames().demand(call.dest);
        let deliver_all = |builder: &mut Self| {
            builder.spill(call.func, &[first]);
            builder.deliver(call.dest, ValueList::Dynamic { start: call.func, count });
        };
        let expected = if wanted == MULTI { counts.only() } else { Some(wanted as usize) };
        let Some(expected) = expected else { return deliver_all(self) };
        if wanted == MULTI {
            // The call cannot be made again, so no guard can check the count.
            let is_same = self.emit.equals(count, expected as i64);
            let other = self.fork(is_same);
            self.on_path(other, |builder| {
                builder.emit.make_cold();
                let exit = PendingExit { reason: Reason::Count, origin: builder.emit.origin() };
                builder.state.path_mut().set_pending_exit(exit);
                deliver_all(builder);
            });
        }
        self.state.reserve(call.func + expected as u32);
        let address = self.state.stack_address(&mut self.emit, call.func);
        let given = |index: usize| [Some(first), second].get(index).copied().flatten();
        let values = (0..expected)
            .map(|index| given(index).unwrap_or_else(|| self.emit.value_or_nil(address, index, count)))
            .collect();
        self.deliver(call.dest, ValueList::Static(values));
    }

    /// Has the runtime do an operation that may call Lua, with its top at position `top`.
    pub fn run_operation(&mut self, operation: Operation, top: u32, detail: Id, results: u32) -> Val {
        let limit =
            if operation == Operation::Concat { self.frame().position(self.instruction().a()) } else { top };
        let vm = self.heap.vm_address(&mut self.emit);
        let address = self.state.stack_address(&mut self.emit, top);
        let operands = [vm, address, self.emit.word(operation.encode()), detail];
        // A metamethod and up to three arguments go above the top.
        self.state.reserve(top + 4);
        let snapshot = self.state.call_snapshot(&mut self.emit, limit, (1, flag::TO_DRIVER), results);
        let call = self.place_call(Op::Call(Helper::Operate), &operands, snapshot);
        let value = self.emit.result_of(call);
        self.catch_error_of(call);
        value
    }

    /// The generic form of an instruction: its operands go just above the frame.
    pub fn operate(&mut self, operation: Operation, operands: &[Val], dest: Dest) {
        if self.emit.is_reachable() {
            let top = self.frame().end();
            let zero = self.emit.word(0);
            self.spill(top, operands);
            let value = self.run_operation(operation, top, zero, 0);
            self.deliver_one(dest, value);
        }
    }
}
