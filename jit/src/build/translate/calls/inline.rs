//! Inlining: building a callee in a frame of its own, in the middle of the instruction that calls it.

use super::Call;
use crate::build::emit::{Val, Vals};
use crate::build::heap::BaseCase;
use crate::build::state::{Dest, Frame, Library, ValueList};
use crate::build::translate::Builder;
use crate::ir::VirtualLayout;
use crate::tuning;
use perilune_vm::Proto;
use perilune_vm::thread::flag;

impl Builder<'_> {
    /// Whether there is room for some of a function, and its frame can be left out.
    pub fn may_inline(&self, call: &Call, proto: Proto) -> bool {
        let frames = self.state.frames();
        let is_tiny = proto.source.code.len() <= tuning::TINY_FUNCTION;
        let budget = if is_tiny { tuning::INLINING_BUDGET * 2 } else { tuning::INLINING_BUDGET };
        let moves_base = call.is_tail && frames.replaces_root() && self.request.proto.is_vararg;
        frames.may_nest()
            && self.emit.inspect().nodes.len() <= budget
            && self.emit.weight() <= self.request.max_weight / 2
            && !moves_base
            && (self.request.analyse)(proto).is_some_and(|analysis| !analysis.closes_variables(proto))
    }

    pub fn should_inline(&self, call: &Call, proto: Proto) -> bool {
        let ValueList::Static(arguments) = &call.arguments else { return false };
        let size = proto.source.code.len();
        let frames = self.state.frames().active();
        let recursions = frames.iter().filter(|frame| frame.is_lua() && frame.proto == proto).count();
        let max_recursions =
            usize::from(size <= 2 * tuning::TINY_FUNCTION && !call.is_tail && !self.request.is_baseline);
        let is_cold = call.profile.is_some_and(|profile| profile.is_cold(self.frame().proto));
        let max_size =
            if self.request.is_baseline { tuning::TINY_FUNCTION } else { tuning::MAX_INLINED_FUNCTION };
        if size > max_size
            || recursions > max_recursions
            || (is_cold && size > tuning::TINY_FUNCTION)
            || !self.may_inline(call, proto)
        {
            return false;
        }
        // A call costs little beside a loop, unless it would make a closure escape.
        let has_loops = (self.request.analyse)(proto).is_some_and(|analysis| analysis.has_loops);
        let is_virtual_closure =
            |&value: &Val| matches!(self.as_virtual(value), Some((_, VirtualLayout::Closure { .. })));
        let takes_virtual = arguments.iter().chain([&call.callee]).any(is_virtual_closure);
        !has_loops || takes_virtual || size <= tuning::MAX_INLINED_LOOP
    }

    /// Builds `body` for a call, adapted if it is a tail call: the current frame is then given up on
    /// this path, and the callee's results are its own.
    pub fn with_tail_call(&mut self, call: &Call, body: impl FnOnce(&mut Self, &Call)) {
        if call.is_tail {
            let base = self.frame().base;
            self.state.close_captures(&mut self.emit, base);
            let frame = self.frame_mut();
            frame.replaced = true;
            let call = Call {
                func: frame.func,
                dest: Dest::Return,
                flags: frame.flags | flag::TAIL,
                ..call.clone()
            };
            body(self, &call);
        } else {
            body(self, call);
        }
        self.frame_mut().replaced = false;
    }

    /// Builds `body` in a frame whose slots, from its function's on, hold `values`.
    fn in_frame(&mut self, frame: Frame, values: &[Val], body: impl FnOnce(&mut Self)) {
        self.state.path_mut().set_top(None);
        if self.frame().has_registers() {
            self.state.keep_registers(self.frame().live_during_call());
        }
        self.state.path_mut().truncate(frame.func);
        for (position, &value) in (frame.func..).zip(values) {
            self.state.set(&mut self.emit, &mut self.heap, position, value);
        }
        let origin = self.emit.origin();
        self.state.reserve(frame.end());
        self.state.frames_mut().push(frame, origin);
        self.control.push_frame();
        body(self);
        self.control.pop_frame();
        self.state.frames_mut().pop();
        self.emit.replace_origin(origin);
    }

    /// Builds a function in place of its call; given a `base_case`, only that.
    pub fn inline(&mut self, call: &Call, proto: Proto, mut arguments: Vals, base_case: Option<BaseCase>) {
        let analysis = (self.request.analyse)(proto).expect("it was analysed to be chosen");
        self.heap.proto_constant(&mut self.emit, proto);
        // With the snapshot taken here, the callee's first guards need no frame of its own.
        if call.may_repeat {
            self.state.snapshot(&mut self.emit);
        }
        self.with_tail_call(call, |builder, call| {
            let fixed = usize::from(proto.param_count);
            let nil = builder.emit.nil();
            arguments.resize(if proto.is_vararg { arguments.len().max(fixed) } else { fixed }, nil);
            let mut frame = Frame {
                flags: call.flags,
                base_case,
                ..Frame::new(proto, analysis, call.callee, call.func, call.dest)
            };
            // The function's own slot keeps a virtual closure known to joins.
            let mut values = vec![call.callee];
            if proto.is_vararg {
                // The varargs stay where they were passed. The function and its parameters move above them.
                frame.varargs = Some((arguments.len() - fixed) as u32);
                values.extend(std::iter::repeat_n(nil, fixed));
                values.extend(arguments.drain(fixed..));
                values.push(nil);
                frame.base = call.func + values.len() as u32;
            }
            values.extend(arguments);
            builder.in_frame(frame, &values, |builder| {
                builder.move_to(builder.frame().first_instruction());
                builder.build_body();
            });
        });
    }

    /// Builds `pcall`, `xpcall` or `tostring`. Its frame holds `own`, its function and what it keeps, and
    /// above them is the call of `callee`.
    pub fn inline_library(
        &mut self,
        call: &Call,
        library: Library,
        own: &[Val],
        callee: Val,
        arguments: &[Val],
    ) {
        self.state.snapshot(&mut self.emit);
        let caller = self.frame();
        let frame = Frame {
            library: Some(library),
            flags: call.flags,
            pc: caller.pc,
            ..Frame::new(caller.proto, caller.analysis.clone(), caller.closure, call.func, call.dest)
        };
        let protected = Call::implicit(callee, call.func + own.len() as u32, arguments.into(), Dest::Return);
        self.in_frame(frame, own, |builder| builder.call(protected));
    }
}
